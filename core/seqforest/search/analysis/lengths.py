"""A length for every position: matching statistics, and the shortest unique substrings.

Long ones come from maximal matches. Short ones would need far too many of those, and are found
by counting a few words for each position.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from seqforest.arrays import I64, U8, Bools, Strings, offsets_of
from seqforest.findings import Findings
from seqforest.questions import MatchingStatistics, ShortestUnique
from seqforest.search import exact, limits
from seqforest.search.analysis import joining
from seqforest.search.analysis.genomes import Genomes
from seqforest.search.analysis.joining import END, START, Source, Wanted
from seqforest.search.analysis.pieces import PRUNE
from seqforest.search.analysis.reach import Reach
from seqforest.search.analysis.rows import firsts_of
from seqforest.search.analysis.windows import runs_of
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Task
from seqforest.search.extract import EXTRACT
from seqforest.search.letters import fetch_letters
from seqforest.search.probes import Encoding, batches
from seqforest.sequences.queries import Queries


class _Stretch(NamedTuple):
    first: int
    # How far the long matches that cover each position reach.
    reach: I64


def _long_length(work: Work) -> int:
    return round(2 * joining.chance_length(work)) + 2


def _stretches(
    work: Work, source: Source, wanted: Wanted, bounds: Iterable[tuple[int, int]]
) -> Iterator[_Stretch]:
    sweep = Reach(1)
    blocks = joining.by_start(work, source, wanted, partial(joining.within_circles, work))
    coming = (sweep.maximal(rows[START], rows[END], 1) for rows in blocks)
    held = np.array([[-1], [0]])
    for first, stop in bounds:
        while held[0, -1] < stop and (more := next(coming, None)) is not None:
            held = np.concatenate([held, more], axis=1)
        latest = held[0].searchsorted(np.arange(first, stop), "right") - 1
        yield _Stretch(first, held[1, latest])
        held = held[:, latest[-1] :]


def _measure(
    work: Work, letters: U8, low: I64, high: I64, is_enough: Callable[[Strings], Bools]
) -> I64:
    """Find the greatest length from low to high at which a position's word occurs enough."""
    width, step = _long_length(work), 1
    words = sliding_window_view(np.append(letters, np.zeros(width, np.uint8)), width)
    places, guess = np.arange(len(low)), np.full(len(low), round(joining.chance_length(work)))
    while len(unsure := np.flatnonzero(low < high)):
        lengths = guess[unsure].clip(low[unsure] + 1, high[unsure])
        longest = int(lengths.max())
        data = words[unsure, :longest][np.arange(longest) < lengths[:, None]]
        occurs = is_enough(Strings(data, offsets_of(lengths)))
        low[unsure[occurs]], high[unsure[~occurs]] = lengths[occurs], lengths[~occurs] - 1
        # What occurs from one position also occurs from the next.
        low = np.maximum.accumulate(low + places) - places
        high = np.minimum.accumulate((high + places)[::-1])[::-1] - places
        guess[unsure] = np.where(occurs, lengths + (step + 1) // 2, lengths - (step + 1) // 2)
        step += 1
    return low


def _lengths(
    work: Work, stretch: _Stretch, letters: U8, room: I64, code: Encoding, hits: int, call: Call
) -> I64:
    """Return the greatest length at which each position's word has so many hits."""

    def is_enough(words: Strings) -> Bools:
        queries, catalog = Queries(words, words), work.catalog
        parts = batches(queries, code, catalog.alphabet)
        counts = [exact.count(catalog, call, queries, part, code) for part in parts]
        return np.concatenate(counts) >= hits

    known = np.maximum(stretch.reach - np.arange(len(room)) - stretch.first, 0)
    high = np.maximum(known, np.minimum(room, _long_length(work) - 1))
    return _measure(work, letters, known, high, is_enough)


def _room(letters: U8, breaks: I64, count: int, work: Work) -> I64:
    """Return how many matchable letters follow from each of the first count positions on."""
    starts, ends = runs_of(letters, breaks, work.catalog.alphabet)
    places = np.arange(count)
    room: I64 = np.append(ends, 0)[starts.searchsorted(places, "right") - 1] - places
    return room.clip(0)


def statistics(
    work: Work, question: MatchingStatistics, sequences: Strings, first_query: int
) -> Iterator[Findings]:
    offsets, total, code = sequences.offsets, len(sequences.data), work.strands(question.strand)

    def measure(stretch: _Stretch, call: Call) -> Iterator[Findings]:
        first, count = stretch.first, len(stretch.reach)
        letters = sequences.data[first : first + count + _long_length(work)]
        breaks = offsets[slice(*offsets.searchsorted([first, first + len(letters)]))] - first
        lengths = _lengths(
            work, stretch, letters, _room(letters, breaks, count, work), code, 1, call
        )
        places = np.arange(first, first + count)
        query = offsets.searchsorted(places, "right") - 1
        starts = places - offsets[query]
        yield Findings({"query": query + first_query, "query_start": starts, "length": lengths})

    wanted = Wanted(_long_length(work), question.strand, PRUNE, wraps=True)
    bounds = ((at, min(at + limits.BLOCK_ROWS, total)) for at in range(0, total, limits.BLOCK_ROWS))
    stretches = _stretches(work, joining.given(work, sequences), wanted, bounds)
    return work.each(measure, stretches, work.threads)


def _own_letters(work: Work, first: int, count: int, call: Call) -> tuple[U8, I64, I64]:
    """Return some letters, where records begin or end in them, and the end of each one's record."""
    catalog = work.catalog
    number = int(catalog.edges.searchsorted(first, "right")) - 1
    start, places = first - catalog.bases[number], catalog.tables[number].places
    stop = min(start + count + _long_length(work), int(places.extents.ends[-1]))
    task = Task(EXTRACT, {"span": np.array([number, start, stop], np.uint64)})
    frames = catalog.ask_any(call, first // limits.BLOCK_ROWS % len(work.shards), task)
    letters = np.concatenate([frame["letters"] for frame in frames])
    records = places.extents.ends.searchsorted(np.arange(start, stop), "right")
    ends = np.where(records, places.extents.ends[records - 1], 0) + places.lengths[records] - start
    return letters, np.unique(ends[(ends > 0) & (ends < len(letters))]), ends[:count]


def _merged(blocks: Iterable[I64]) -> Iterator[I64]:
    """Join neighbours with one length and one record, which the last column tells by its end."""
    held = np.empty((4, 0), np.int64)
    for rows in blocks:
        starts, ends, lengths, limit = rows = np.concatenate([held, rows], axis=1)
        if len(starts):
            gaps = np.cumsum(np.append(0, starts[1:] != ends[:-1]))
            firsts = firsts_of(gaps, lengths, limit)
            runs = rows[:, firsts]
            runs[1] = ends[np.append(firsts[1:], len(ends)) - 1]
            yield runs[:, :-1]
            held = runs[:, -1:]
    yield held


def shortest_unique(work: Work, question: ShortestUnique) -> Iterator[Findings]:
    genomes, code = Genomes(work, question.by, question.genomes), work.strands(question.strand)
    edges, bases = genomes.edges(genomes.chosen), work.catalog.bases

    def measure(stretch: _Stretch, call: Call) -> Iterator[I64]:
        first, count = stretch.first, len(stretch.reach)
        letters, breaks, record_ends = _own_letters(work, first, count, call)
        places = np.arange(count)
        room = np.minimum(_room(letters, breaks, count, work), record_ends - places).clip(0)
        room *= edges.searchsorted(places + first, "right") % 2
        lengths = _lengths(work, stretch, letters, room, code, 2, call) + 1
        fits = lengths <= room
        # A long repeat may end with its run, far past these letters.
        if len(far := np.flatnonzero((room > 0) & (places + lengths > len(letters)))):
            ends, index = np.unique(far + lengths[far], return_inverse=True)
            inside = ends <= record_ends[far[firsts_of(index)]]
            asked = first + ends[inside] - 1, np.ones(int(inside.sum()), np.int64)
            last = fetch_letters(work.catalog, call, *asked).data
            inside[inside] = work.catalog.alphabet.codes[last] >= 0
            fits[far] = inside[index]
        rows = np.stack([places + first, places + first + 1, lengths, record_ends + first])
        yield rows.compress(fits, axis=1)

    bounds = (
        (start := bases[number] + first, min(start + limits.BLOCK_ROWS, bases[number + 1]))
        for number, first in joining.stretches(work, edges, limits.BLOCK_ROWS)
    )
    wanted = Wanted(_long_length(work), question.strand, PRUNE, wraps=True, skips_self=True)
    stretches = _stretches(work, joining.own_text(work, edges), wanted, bounds)
    for positions, ends, lengths, _ in _merged(work.each(measure, stretches, work.threads)):
        names, starts = work.place(positions)
        ends = starts + ends - positions
        yield Findings({"sequence": names, "start": starts, "end": ends, "length": lengths})
