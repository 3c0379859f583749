"""Sorting one partition: the suffixes of a segment that lie between two boundaries.

All threads work on one partition at a time, so the partitions, and with them the files, do not
depend on the number of threads.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64, offsets_of
from seqforest.index.intervals import interval_of
from seqforest.index.packed import ONE, Packed, suffix_key, top_bits, window
from seqforest.index.text import LoadedText
from seqforest.intrinsics import (
    count_ones,
    prefetch,
    signed,
    trailing_zeros,
    unsigned,
    windows_in_range,
)
from seqforest.jit import inlined, kernel, routine
from seqforest_builder.cover import Cover, suffix_before
from seqforest_builder.footprint import trim_heap
from seqforest_builder.ties import SuffixSorter, position_bits

_BUCKET_LEAVES = 1 << 15
_TASK_LEAVES = 1 << 18
_SLICE_SYMBOLS = 1 << 18
_BLOCK_SYMBOLS = 1 << 12


class Partition(NamedTuple):
    """The suffixes with keys from first_key to last_key.

    Where one key holds too many, a suffix with that key cuts among them: first_suffix is the
    first inside, and stop_suffix the first beyond. -1 leaves the key whole.
    """

    first_key: int
    first_suffix: int
    last_key: int
    stop_suffix: int
    estimated_leaves: int


class _Filter(NamedTuple):
    first_key: np.uint64
    last_key: np.uint64
    first_suffix: int
    stop_suffix: int
    # A key's bits above bucket_shift choose its bucket. The next ones go into the entry.
    bucket_shift: int
    position_bits: int


@inlined
def _select(text: Packed, wanted: _Filter, start: int, stop: int, end: int, chosen: I64) -> int:
    """List the positions in [start, stop) whose keys are in range. Their run ends at end."""
    bits, found = text.bits, 0
    lanes, spread = 64 // bits, wanted.last_key - wanted.first_key
    for base in range(start, stop, lanes):
        high, low = window(text.words, base * bits), window(text.words, base * bits + 64)
        valid = (ONE << lanes) - ONE
        if (stop - base) * bits < 128:
            high &= top_bits((end - base) * bits)
            low &= top_bits(max((end - base) * bits - 64, 0))
            valid &= (ONE << min(lanes, stop - base)) - ONE
        marks = windows_in_range(high, low, bits, wanted.first_key, spread) & valid
        # Write four at a time, wanted or not: a branch for each would often be mispredicted.
        at, found = found, found + count_ones(marks)
        while True:
            for i in range(4):
                chosen[unsigned(at + i)] = base + trailing_zeros(marks)
                marks &= marks - ONE
            at += 4
            if not marks:
                break
    return found


@routine
def _drop_outsiders(text: Packed, cover: Cover, wanted: _Filter, end: int, chosen: I64) -> int:
    """Apply the boundaries that cut within a key, and return how many positions are left."""
    kept, depth = 0, signed(0)
    for position in chosen:
        key, inside = suffix_key(text, position, end - position), True
        if key == wanted.first_key and wanted.first_suffix >= 0:
            inside = not suffix_before(text, cover, position, wanted.first_suffix, depth)
        if inside and key == wanted.last_key and wanted.stop_suffix >= 0:
            inside = suffix_before(text, cover, position, wanted.stop_suffix, depth)
        chosen[kept] = position
        kept += inside
    return kept


@inlined
def _scatter(
    text: Packed, wanted: _Filter, end: int, chosen: I64, cursors: I64, entries: U64
) -> None:
    shift, key_mask = wanted.bucket_shift, ~((ONE << wanted.position_bits) - ONE)
    first_bucket = wanted.first_key >> shift
    if not len(entries):
        for position in chosen:
            cursors[(suffix_key(text, position, end - position) >> shift) - first_bucket] += 1
        return
    for position in chosen:
        key = suffix_key(text, position, end - position)
        bucket = (key >> shift) - first_bucket
        at = cursors[bucket]
        entries[unsigned(at)] = ((key << 1 << (63 - shift)) & key_mask) | unsigned(position)
        cursors[bucket] = at + 1
        # There are more buckets than the processor follows by itself.
        prefetch(entries, at + 8)


@kernel
def _scan(
    loaded: LoadedText,
    cover: Cover,
    wanted: _Filter,
    bounds: tuple[int, int],
    chosen: I64,
    cursors: I64,
    entries: U64,
) -> None:
    """Scatter the partition's suffixes that start within bounds to their buckets' cursors.

    With no entries to fill, only the cursors move, which counts the buckets.
    """
    text, (start, stop) = loaded.packed, bounds
    for run in range(interval_of(text.runs, start), len(loaded.run_starts)):
        if loaded.run_starts[run] >= stop:
            break
        end, last = text.runs.ends[run], min(stop, loaded.run_stops[run])
        for block in range(max(start, loaded.run_starts[run]), last, _BLOCK_SYMBOLS):
            count = _select(text, wanted, block, min(block + _BLOCK_SYMBOLS, last), end, chosen)
            if max(wanted.first_suffix, wanted.stop_suffix) >= 0:
                count = _drop_outsiders(text, cover, wanted, end, chosen[:count])
            if count:
                _scatter(text, wanted, end, chosen[:count], cursors, entries)


class PartitionSorter:
    """Sorts one segment's partitions in turn, in one buffer."""

    def __init__(
        self, text: LoadedText, extent: int, cover: Cover, pool: Executor, threads: int
    ) -> None:
        self._text, self._cover, self._pool = text, cover, pool
        self._position_bits = position_bits(extent)
        slices = max(1, min(4 * threads, extent // _SLICE_SYMBOLS))
        self._slices = list(pairwise(extent * i // slices for i in range(slices + 1)))
        self._buffer = np.empty(0, np.uint64)

    def _scan_all(self, wanted: _Filter, cursors: I64, entries: U64) -> None:
        def scan(bounds: tuple[int, int], own: I64) -> None:
            chosen = np.empty(_BLOCK_SYMBOLS + 4, np.int64)
            _scan(self._text, self._cover, wanted, bounds, chosen, own, entries)

        list(self._pool.map(scan, self._slices, cursors))

    def _room(self, leaves: int) -> U64:
        if leaves > len(self._buffer):
            del self._buffer
            trim_heap(8 * leaves)
            # Room that is never touched costs nothing, and spares the next partition a new buffer.
            self._buffer = np.empty(leaves + leaves // 8, np.uint64)
        return self._buffer[:leaves]

    def sort(self, partition: Partition, advance: Callable[[int], None]) -> U64:
        """Return the partition's positions in suffix order. The next call overwrites them."""
        first, last = partition.first_key, partition.last_key
        bucket_bits = min((partition.estimated_leaves // _BUCKET_LEAVES).bit_length() + 1, 12)
        shift = max(0, (last - first).bit_length() - bucket_bits)
        suffixes = partition.first_suffix, partition.stop_suffix
        wanted = _Filter(np.uint64(first), np.uint64(last), *suffixes, shift, self._position_bits)
        # The spare cursors keep threads off each other's cache lines.
        counts = np.zeros((len(self._slices), (last >> shift) - (first >> shift) + 9), np.int64)
        self._scan_all(wanted, counts, self._buffer[:0])
        edges = offsets_of(counts.sum(axis=0))
        entries = self._room(int(edges[-1]))
        self._scan_all(wanted, edges[:-1] + counts.cumsum(axis=0) - counts, entries)

        def sort_buckets(own_edges: list[int]) -> int:
            sorter = SuffixSorter(self._text.packed, self._cover, self._position_bits)
            for start, stop in pairwise(own_edges):
                sorter.sort(entries[start:stop])
            return own_edges[-1] - own_edges[0]

        edges = np.unique(edges)
        cuts = np.unique(
            [*edges.searchsorted(np.arange(0, edges[-1], _TASK_LEAVES)), len(edges) - 1]
        )
        tasks = [edges[a : b + 1].tolist() for a, b in pairwise(cuts)]
        # The largest first, so that no thread is left alone with one at the end.
        for leaves in self._pool.map(sort_buckets, sorted(tasks, key=lambda own: own[0] - own[-1])):
            advance(leaves)
        return entries
