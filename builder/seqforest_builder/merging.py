"""Filling a partition from trees that are in order already, as a compaction can.

This is DiGeST's merge. The stored keys of pages cut the sources into stretches that fit the
processor's cache, and each stretch is merged by its suffixes' keys. Equal keys go to the cover.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import count
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64, offsets_of
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.intervals import (
    Intervals,
    index_cells,
    interval_of,
    intervals,
    prefetch_cell,
)
from seqforest.index.manifest import SegmentEntry, TreeSlice
from seqforest.index.packed import Packed, prefetch_symbol, suffix_key, suffix_length
from seqforest.index.records import RecordTable
from seqforest.index.storage import Storage
from seqforest.index.tally import new_tally
from seqforest.index.tree import TreeFile
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import kernel
from seqforest.parallel import map_ahead
from seqforest_builder.cover import Cover, suffix_before
from seqforest_builder.partition import Partition

STRETCH_LEAVES = 1 << 16
# Where one key holds more than so many stretches, sorting takes less memory.
_LARGEST_STRETCH = 4
_RELEASE_EVERY = 16
_AHEAD = 32


class _Moves(NamedTuple):
    """A source's positions, in intervals that are live and deleted by turns."""

    parts: Intervals
    # What each live interval adds to a position, to make it one of the new segment.
    shifts: I64


class _Run(NamedTuple):
    positions: U64
    keys: U64


@kernel
def _carry_over(text: Packed, moves: _Moves, bounds: U64, run: _Run) -> int:
    """Keep the live suffixes with keys from bounds[0] to bounds[1], moved and with their keys."""
    positions, live, kept = run.positions, 0, 0
    for i in range(len(positions)):
        part = interval_of(moves.parts, signed(positions[i]))
        positions[unsigned(live)] = signed(positions[i]) + moves.shifts[unsigned(part)]
        live += 1 - (part & 1)
    for i in range(live):
        coming = signed(positions[unsigned(min(i + _AHEAD, live - 1))])
        prefetch_symbol(text, coming)
        prefetch_cell(text.runs, coming)
        position = signed(positions[i])
        key = suffix_key(text, position, suffix_length(text, position))
        positions[unsigned(kept)], run.keys[unsigned(kept)] = position, key
        kept += (bounds[0] <= key) & (key <= bounds[1])
    return kept


@kernel
def _merge(text: Packed, cover: Cover, left: _Run, right: _Run, out: _Run) -> None:
    i = j = 0
    while i < len(left.keys) and j < len(right.keys):
        ours, theirs = left.keys[unsigned(i)], right.keys[unsigned(j)]
        here, there = left.positions[unsigned(i)], right.positions[unsigned(j)]
        first = ours < theirs
        if ours == theirs:
            first = suffix_before(text, cover, signed(here), signed(there), signed(0))
        out.keys[unsigned(i + j)] = min(ours, theirs)
        out.positions[unsigned(i + j)] = here if first else there
        i, j = i + first, j + 1 - first
    for k in range(i, len(left.keys)):
        out.keys[k + j], out.positions[k + j] = left.keys[k], left.positions[k]
    for k in range(j, len(right.keys)):
        out.keys[i + k], out.positions[i + k] = right.keys[k], right.positions[k]


def _moves_of(storage: Storage, segment: SegmentEntry, base: int) -> tuple[_Moves, int]:
    """base is where the live records go. Return the moves, and where the next source's go."""
    edges = np.array([0, *(edge for bounds in segment.deleted for edge in bounds), segment.records])
    table = RecordTable(storage.open(segment.records_file), segment.extent)
    edges = np.where(edges > 0, table.places.extents.ends[edges - 1], 0)
    targets = base + offsets_of(np.diff(edges) * (np.arange(len(edges) - 1) % 2 == 0))
    ends = edges[1:].copy()
    parts = intervals(ends, index_cells(ends, segment.extent), segment.extent)
    return _Moves(parts, targets - edges), int(targets[-1])


class _Source(NamedTuple):
    moves: _Moves
    tree: TreeFile

    def spans(self, first_keys: U64, last_keys: U64) -> tuple[I64, I64]:
        """Return the leaves of the pages that may hold each range of keys."""
        directory, per_page = self.tree.mapped.directory, self.tree.shape.per_page
        starts = directory[1:].searchsorted(first_keys) * per_page
        stops = directory[:-1].searchsorted(last_keys, "right") * per_page
        stops = np.minimum(stops, self.tree.stop)
        return np.minimum(starts, stops), stops


class Merger:
    """The new segment holds the live records of the sources, in order."""

    def __init__(
        self,
        storage: Storage,
        segments: Sequence[SegmentEntry],
        text: Packed,
        cover: Cover,
        pool: Executor,
        threads: int,
    ) -> None:
        self._text, self._cover, self._pool, self._threads = text, cover, pool, threads
        self._sources, base = [], 0
        for segment in segments:
            moves, base = _moves_of(storage, segment, base)
            for tree in segment.trees:
                file = TreeFile(storage.open(tree.file), segment, TreeSlice.whole(tree), text.bits)
                self._sources.append(_Source(moves, file))

    def _stretches(self, partition: Partition, sources: Sequence[_Source]) -> tuple[U64, U64]:
        """Cut the partition's keys, and return the first and the last of each stretch."""
        first, last = np.uint64(partition.first_key), np.uint64(partition.last_key)
        step = max(1, STRETCH_LEAVES // max(source.tree.shape.per_page for source in sources))
        pages = [source.tree.mapped.directory for source in sources]
        keys = np.sort(np.concatenate([part[(first < part) & (part <= last)] for part in pages]))
        cuts = np.unique(keys[step::step])
        return np.append(first, cuts), np.append(cuts - np.uint64(1), last)

    def merge(
        self, partition: Partition, room: Callable[[int], U64], advance: Callable[[int], None]
    ) -> U64 | None:
        """Return the partition's positions in suffix order, or None if it must be sorted."""
        sources = [
            source
            for source in self._sources
            if source.tree.entry.first_key <= partition.last_key
            and partition.first_key <= source.tree.entry.last_key
        ]
        if not sources or max(partition.first_suffix, partition.stop_suffix) >= 0:
            return None
        bounds = np.column_stack(self._stretches(partition, sources))
        spans = np.array([source.spans(*bounds.T) for source in sources]).T
        sizes = (spans[:, 1] - spans[:, 0]).sum(axis=1)
        slack = sum(2 * source.tree.shape.per_page for source in sources)
        if sizes.max() > _LARGEST_STRETCH * STRETCH_LEAVES + slack:
            return None
        out, done = room(int(sizes.sum())), 0

        def stretch(number: int) -> U64:
            runs = (
                self._read(source, start, stop, bounds[number])
                for source, start, stop in zip(sources, *spans[number].tolist(), strict=True)
                if start < stop
            )
            return self._join(list(runs))

        parts = map_ahead(self._pool, stretch, range(len(bounds)), 2 * self._threads)
        for number, positions in enumerate(parts, 1):
            out[done : done + len(positions)] = positions
            done += len(positions)
            advance(len(positions))
            if number % _RELEASE_EVERY == 0 or number == len(bounds):
                for source in sources:
                    source.tree.file.release()
        return out[:done]

    def _read(self, source: _Source, start: int, stop: int, bounds: U64) -> _Run:
        try:
            positions = source.tree.positions(start, stop, new_tally())
        except BadBlockError:
            raise blame([source.tree.file]) from None
        run = _Run(positions, np.empty_like(positions))
        kept = _carry_over(self._text, source.moves, bounds, run)
        return _Run(run.positions[:kept], run.keys[:kept])

    def _join(self, runs: list[_Run]) -> U64:
        """Merge the two shortest until one is left, so that a long run is passed over once."""
        ticket = count()
        heap = sorted((len(run.keys), next(ticket), run) for run in runs if len(run.keys))
        while len(heap) > 1:
            (size, _, left), (more, _, right) = heapq.heappop(heap), heapq.heappop(heap)
            out = _Run(np.empty(size + more, np.uint64), np.empty(size + more, np.uint64))
            _merge(self._text, self._cover, left, right, out)
            heapq.heappush(heap, (size + more, next(ticket), out))
        return heap[0][2].positions if heap else np.empty(0, np.uint64)
