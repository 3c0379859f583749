"""At the router: maximal matches of any length, from the pieces that lie in each window.

Windows overlap by the length of the shortest piece. So a match that reaches the end of one has a
piece at the start of the next, on the same diagonal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, Strings, offsets_of, spans
from seqforest.errors import InvalidQueryError
from seqforest.results import Strand
from seqforest.search import limits
from seqforest.search.analysis.pieces import KEEP_ALL, MAX_SEED, PIECES, Rule
from seqforest.search.analysis.rows import Sorter, whole_groups
from seqforest.search.analysis.windows import packed_frame
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Frame, Task
from seqforest.search.deleted import dead_positions
from seqforest.sequences.queries import batch_bounds

# The columns of a match: its interval in the query, its global position, and 1 if it is reverse.
START, END, POSITION, REVERSE = range(4)
_NONE = np.empty((4, 0), np.int64)
# About what a symbol tells, in bits.
ENTROPY = {"dna": 2.0, "protein": 4.0, "text": 2.5}
_LONGEST_OVERLAP = 1 << 10


class Wanted(NamedTuple):
    """The other fields are those of a Rule."""

    min_length: int
    strand: Strand
    prune: int = KEEP_ALL
    keeps_ties: bool = False
    wraps: bool = False
    skips_self: bool = False


class Source(NamedTuple):
    """What to compare with the index."""

    symbols: int
    # Where each window starts, and a function that gives its frame for a size.
    windows: Callable[[], Iterator[tuple[int, Callable[[int], Frame]]]]
    # Whether its words of min_length are known to be rare, though shorter ones may not be.
    is_rare: bool = False


def given(work: Work, sequences: Strings) -> Source:
    offsets, alphabet = sequences.offsets, work.catalog.alphabet

    def frame(first: int) -> Callable[[int], Frame]:
        def of_size(size: int) -> Frame:
            breaks = offsets[slice(*offsets.searchsorted([first, first + size]))] - first
            return packed_frame(sequences.data[first : first + size], breaks, alphabet)

        return of_size

    firsts = range(0, len(sequences.data), limits.WINDOW_SYMBOLS)
    return Source(len(sequences.data), lambda: ((first, frame(first)) for first in firsts))


def stretches(work: Work, edges: I64, step: int) -> Iterator[tuple[int, int]]:
    """Yield the segment and first position of each step of the text that reaches into edges."""
    bases = work.catalog.bases
    for number, base in enumerate(bases[:-1]):
        for first in range(base, bases[number + 1], step):
            low = int(edges.searchsorted(first, "right"))
            if low % 2 or (low < len(edges) and edges[low] < min(first + step, bases[number + 1])):
                yield number, first - base


def live_edges(work: Work) -> I64:
    """Return the starts and ends of the global intervals that are not deleted, in turn."""
    catalog, parts = work.catalog, [np.empty(0, np.int64)]
    for entry, table, base in zip(
        catalog.manifest.segments, catalog.tables, catalog.bases, strict=False
    ):
        table.file.check_size()
        parts.append(base + np.append(0, dead_positions(entry, table).ends))
    return np.concatenate(parts)


def own_text(work: Work, edges: I64) -> Source:
    """The records in the global intervals [edges[0], edges[1]), [edges[2], edges[3]) and so on."""

    def window(number: int, first: int) -> tuple[int, Callable[[int], Frame]]:
        start = work.catalog.bases[number] + first

        def of_size(size: int) -> Frame:
            low, high = edges.searchsorted([start, start + size], "right")
            inside = np.maximum(edges[low - low % 2 : high] - start, 0)
            return {"place": np.array([number, first], np.int64), "edges": inside}

        return start, of_size

    def windows() -> Iterator[tuple[int, Callable[[int], Frame]]]:
        return (window(*place) for place in stretches(work, edges, limits.WINDOW_SYMBOLS))

    return Source(int(edges[1::2].sum() - edges[::2].sum()), windows)


def batched(intervals: Iterable[I64], most: int) -> Iterator[I64]:
    """Gather starts and ends into blocks of at most so many, whose letters fit in memory."""

    def cut(rows: I64) -> Iterator[I64]:
        offsets = offsets_of(rows[1] - rows[0])
        for start, stop in batch_bounds(offsets, most, limits.COMPARED_SYMBOLS):
            yield rows[:, start:stop]

    held, count = [], 0
    for rows in intervals:
        held.append(rows)
        if (count := count + rows.shape[1]) >= most // 2:
            yield from cut(np.concatenate(held, axis=1))
            held, count = [], 0
    yield from cut(np.concatenate(held, axis=1)) if count else ()


def chance_length(work: Work) -> float:
    """Return the length of a word that occurs about once by chance."""
    catalog = work.catalog
    return math.log2(max(2, catalog.bases[-1])) / ENTROPY[catalog.alphabet.name]


def _rule(work: Work, source: Source, wanted: Wanted) -> Rule:
    entropy, chance = ENTROPY[work.catalog.alphabet.name], chance_length(work)
    allowed = math.log2(limits.MAX_CHANCE_MATCHES / max(1, source.symbols)) / entropy
    if wanted.min_length < (least := math.ceil(chance - allowed)):
        raise InvalidQueryError(
            f"at a length of {wanted.min_length}, chance alone gives over "
            f"{limits.MAX_CHANCE_MATCHES:,} matches. Set min_length to {least} or more."
        )
    shortest = min(wanted.min_length, _LONGEST_OVERLAP, limits.WINDOW_SYMBOLS // 4)
    seed = min(shortest, MAX_SEED, max(round(chance + 4 / entropy), shortest // 2))
    seed = min(shortest, MAX_SEED) if source.is_rare else seed
    code, options = work.strands(wanted.strand), map(int, wanted[2:])
    return Rule(seed, shortest - seed + 1, code.first_strand, code.last_strand, *options)


def _seam_keys(work: Work, rows: I64, overlap: int, side: int, wraps: bool) -> I64:
    """Name the hit of a piece's first (side 0) or last overlap symbols."""
    positions = rows[POSITION] + (rows[END] - rows[START] - overlap) * (rows[REVERSE] ^ side)
    if wraps:
        origins, sizes = work.circles(rows[POSITION])
        positions = np.where(
            sizes, origins + (positions - origins) % np.maximum(sizes, 1), positions
        )
    keys: I64 = positions << 1 | rows[REVERSE]
    return keys


def _steps(work: Work, source: Source, wanted: Wanted) -> Iterator[I64 | int]:
    """Yield matches, and now and then a position before which no further one starts."""
    rule = _rule(work, source, wanted)
    overlap, wraps = rule.seed + rule.stride - 1, wanted.wraps and work.has_circles
    size = limits.WINDOW_SYMBOLS + overlap
    options = {"rule": np.array(rule, np.int64), "size": np.array([size], np.int64)}

    def pieces(window: tuple[int, Callable[[int], Frame]], call: Call) -> Iterator[tuple[int, I64]]:
        first, frame = window
        for reply in work.ask_all(Task(PIECES, frame(size) | options), call):
            reverse = np.broadcast_to(reply["reverse"], len(reply["starts"]))
            columns = reply["starts"] + first, reply["ends"] + first, reply["positions"], reverse
            yield first, np.stack(columns)
        yield first, _NONE

    # The matches that reach this window, ordered by their keys, and those that reach the next.
    waiting, keys, going_on = _NONE, _NONE[0], [_NONE]
    for first, rows in work.each(pieces, source.windows(), work.threads):
        if rows is _NONE:
            waiting, going_on = np.concatenate(going_on, axis=1), [_NONE]
            order = (keys := _seam_keys(work, waiting, overlap, 1, wraps)).argsort()
            waiting, keys = waiting[:, order], keys[order]
            settled = int(waiting[START].min(initial=first + limits.WINDOW_SYMBOLS))
            if settled >= first:
                yield settled
            continue
        if len(keys) and len(joined := np.flatnonzero(rows[START] == first)):
            later = rows[:, joined]
            earlier = waiting[:, keys.searchsorted(_seam_keys(work, later, overlap, 0, wraps))]
            rows[START, joined] = earlier[START]
            rows[POSITION, joined] = np.where(later[REVERSE], later[POSITION], earlier[POSITION])
        is_open = rows[END] == first + size
        going_on.append(rows.compress(is_open, axis=1))
        yield rows.compress(~is_open & (rows[END] - rows[START] >= wanted.min_length), axis=1)


def unordered(work: Work, source: Source, wanted: Wanted) -> Iterator[I64]:
    return (step for step in _steps(work, source, wanted) if not isinstance(step, int))


def by_start(
    work: Work, source: Source, wanted: Wanted, change: Callable[[I64], I64] | None = None
) -> Iterator[I64]:
    """Yield the matches in order, those of one start in one block. change lowers no start."""

    def ordered(steps: Iterable[I64 | int]) -> Iterator[I64]:
        sorter = Sorter(work.call)
        for step in steps:
            if not isinstance(step, int):
                sorter.add(change(step) if change else step)
                continue
            full, sorter = sorter, Sorter(work.call)
            for rows in full.drain():
                yield rows[:, : (cut := int(rows[START].searchsorted(step)))]
                sorter.add(rows[:, cut:].copy())
        yield from sorter.drain()

    return whole_groups(ordered(_steps(work, source, wanted)), 1)


def within_circles(work: Work, rows: I64) -> I64:
    """Replace a match that is longer than its circle by one of that length for each start."""
    if not work.has_circles:
        return rows
    sizes, lengths = work.circles(rows[POSITION])[1], rows[END] - rows[START]
    sizes = np.where(sizes, np.minimum(sizes, lengths), lengths)
    counts = lengths - sizes + 1
    slid = rows.repeat(counts, axis=1)
    slid[START] = spans(rows[START], counts)
    slid[END] = slid[START] + sizes.repeat(counts)
    return slid
