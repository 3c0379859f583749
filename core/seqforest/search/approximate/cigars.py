"""The alignment of each hit, as a CIGAR. Any shard can work it out, as each has the whole text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U8, Strings, offsets_of
from seqforest.errors import InvalidQueryError, UnavailableError
from seqforest.index.packed import prefetch_symbol
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.index.text import Text
from seqforest.intrinsics import signed
from seqforest.jit import kernel, routine
from seqforest.matching import MAX_EDITS, MAX_MISMATCHES
from seqforest.search import limits
from seqforest.search.approximate.compare import slide
from seqforest.search.approximate.job import SLICE_BYTES
from seqforest.search.approximate.patterns import (
    Patterns,
    Scheme,
    Symbols,
    encode,
    numbers,
    pattern_columns,
    received_patterns,
    trial_patterns,
)
from seqforest.search.approximate.wavefront import Stretch, new_fronts, spread
from seqforest.search.call import Call, Frame, Task
from seqforest.search.cigar_steps import DELETED, EQUAL, INSERTED, UNEQUAL, push, spell
from seqforest.search.letters import shard_for
from seqforest.search.sites import Sites
from seqforest.search.view import Catalog, SegmentView, ShardView, column

CIGARS = "cigars"
_LONGEST_HIT = limits.MAX_QUERY_SYMBOLS * 2


class _Hits(NamedTuple):
    pattern: I64
    positions: I64
    lengths: I64
    distance: I64


class _Space(NamedTuple):
    fronts: I32
    costs: I64
    steps: I64


def most_bytes(lengths: I64, distance: I64 | I32) -> I64:
    """Bound the size of each CIGAR."""
    return np.minimum(8 * (2 * distance + 1), 2 * (lengths + distance))


@routine
def _trace(
    text: Text, symbols: Symbols, part: Stretch, edits: int, space: _Space, count: int, io: I64
) -> int:
    """Walk back through the fronts, if any. Matches go first, which moves gaps to the left."""
    fronts, middle = space.fronts, space.fronts.shape[1] >> 1
    done, k = part.length, part.room - part.length
    while True:
        position, limit = part.position + done + k, min(done, done + k)
        same = slide(text, symbols, position, part.place + done, limit, edits >= 0, io)
        done, count = done - same, push(space.steps, count, EQUAL, same)
        if not edits or (done <= 0 and done + k <= 0):
            return count
        edits, letter = edits - 1, UNEQUAL
        if len(fronts) and (same == limit or fronts[edits, middle + k] < done - 1):
            inserted = done > 0 and fronts[edits, middle + k + 1] >= done - 1
            letter = INSERTED if inserted else DELETED
        done, k = done - (letter != DELETED), k + (letter == INSERTED) - (letter == DELETED)
        count = push(space.steps, count, letter, 1)


@kernel
def _align(
    text: Text,
    patterns: Patterns,
    hits: _Hits,
    first: int,
    space: _Space,
    out: U8,
    offsets: I64,
    io: I64,
) -> int:
    """Go on from the first hit, and return the next. The hits lie inside the text."""
    budget, symbols = io[BYTES_READ] + SLICE_BYTES, patterns.symbols
    for i in range(first, len(hits.pattern)):
        if io[BYTES_READ] > budget:
            return i
        prefetch_symbol(text.packed, hits.positions[min(i + 8, len(hits.pattern) - 1)])
        pattern, edits = hits.pattern[i], hits.distance[i]
        head, tail, place = (
            patterns.heads[pattern],
            patterns.tails[pattern],
            patterns.offsets[pattern],
        )
        length = patterns.offsets[pattern + 1] - place - head - tail
        room = hits.lengths[i] - head - tail
        part = Stretch(hits.positions[i] + head, place + head, length, room, edits < 0)
        io[TEXT_READS] += 1
        if len(space.fronts):
            spread(text, symbols, part, edits, space.fronts, space.costs[:0], space.costs, io)
            if (
                abs(room - length) > edits
                or space.costs[len(space.costs) // 2 + room - length] != edits
            ):
                raise InvalidQueryError("a hit of the task does not have its distance.")
        count = push(space.steps, signed(0), EQUAL, tail)
        count = _trace(text, symbols, part, edits, space, count, io)
        count = push(space.steps, count, EQUAL, head)
        offsets[i + 1] = spell(space.steps, count, out, offsets[i])
    return len(hits.pattern)


def _aligned(
    segment: SegmentView, patterns: Patterns, hits: _Hits, indels: bool, call: Call
) -> Frame:
    most = int(hits.distance.max())
    fronts = new_fronts(1 << max(1, most).bit_length(), most) if indels else new_fronts(0, 0)
    space = _Space(fronts, *np.empty((2, 2 * most + 3), np.int64))
    out = np.empty(most_bytes(hits.lengths, hits.distance).sum(), np.uint8)
    offsets, done = np.zeros(len(hits.pattern) + 1, np.int64), 0
    while done < len(hits.pattern):
        call.check()
        done = _align(segment.text.mapped, patterns, hits, done, space, out, offsets, call.io)
    return {"letters": out[: offsets[-1]], "lengths": np.diff(offsets)}


def run_cigars(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """All the hits of a task lie in one segment."""
    segment = view.segments[numbers(frame, "segment", len(view.segments) - 1, 1)[0]]
    indels, extent = bool(numbers(frame, "indels", 1, 1)[0]), segment.entry.extent
    patterns = received_patterns(frame, view.manifest.alphabet.bits, limits.FRAME_HITS)
    pattern = numbers(frame, "patterns", len(patterns.ids) - 1)
    positions = numbers(frame, "positions", extent, len(pattern))
    lengths = numbers(frame, "sizes", np.minimum(extent - positions, _LONGEST_HIT), len(pattern))
    distance = numbers(frame, "distances", MAX_EDITS if indels else MAX_MISMATCHES, len(pattern))
    too_long = np.abs(lengths - frame["lengths"][pattern]) > distance * indels
    if (too_long | (lengths < (patterns.heads + patterns.tails)[pattern])).any():
        raise InvalidQueryError("a hit of the task does not suit its pattern's length.")
    yield _aligned(segment, patterns, _Hits(pattern, positions, lengths, distance), indels, call)


RUNNERS = {CIGARS: run_cigars}


def warm_shard(segment: SegmentView) -> None:
    if segment.trees:
        patterns = trial_patterns(segment.text.mapped.packed.bits)
        _aligned(segment, patterns, _Hits._make(np.array([[0], [0], [1], [1]])), False, Call())


def fetch_cigars(
    catalog: Catalog, call: Call, queries: Strings, scheme: Scheme, indels: bool, sites: Sites
) -> Strings:
    fresh = np.diff(sites.query, prepend=-1) != 0
    patterns = encode(queries.take(sites.query[fresh]), scheme, catalog.alphabet.bits)
    pattern = (np.cumsum(fresh) - 1) * scheme.strands + sites.reverse - scheme.first_strand
    segments = np.searchsorted(catalog.bases, sites.positions, "right") - 1
    asked = []
    for segment in np.flatnonzero(np.bincount(segments)).tolist():
        rows, used = np.flatnonzero(segments == segment), np.zeros(len(patterns.ids), np.bool_)
        used[pattern[rows]] = True
        frame = pattern_columns(patterns, np.flatnonzero(used)) | {
            "segment": np.array([segment]),
            "indels": np.array([indels], np.int64),
            "patterns": (np.cumsum(used) - 1)[pattern[rows]],
            "positions": sites.positions[rows] - catalog.bases[segment],
            "sizes": sites.lengths[rows],
            "distances": sites.distance[rows].astype(np.int64),
        }
        shard = shard_for(catalog, int(sites.positions[rows[0]]))
        asked.append((rows, catalog.ask_any(call, shard, Task(CIGARS, frame))))
    parts = []
    for rows, replies in asked:
        for reply in replies:
            offsets = offsets_of(column(reply, "lengths", np.int64, len(rows)))
            parts.append(Strings(column(reply, "letters", np.uint8, int(offsets[-1])), offsets))
    if len(parts) != len(asked):
        raise UnavailableError("a shard did not send the alignments that it was asked for.")
    if len(parts) <= 1:
        return Strings.concatenate(parts)
    order = np.empty(len(segments), np.int64)
    order[np.concatenate([rows for rows, _ in asked])] = np.arange(len(order))
    return Strings.concatenate(parts).take(order)
