"""Sorting suffixes that tie to the depth cap, by the ranks of the cover's samples."""

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import inlined, routine
from seqforest.sorting import scattered
from seqforest_builder.cover import Cover, ranked_before

_INSERTION_SIZE = 12
_PREFETCHED = 32


@inlined
def _before(cover: Cover, mask: int, left: np.uint64, right: np.uint64) -> bool:
    return ranked_before(cover, signed(left) & mask, signed(right) & mask)


@inlined
def _is_monotone(cover: Cover, mask: int, entries: U64, start: int, stop: int) -> bool:
    """Repeats often arrive in order or in reverse. If so, leave them in order and say so."""
    rising = _before(cover, mask, entries[start], entries[start + 1])
    for i in range(start + 2, stop):
        if _before(cover, mask, entries[i - 1], entries[i]) != rising:
            return False
    if not rising:
        for i in range((stop - start) >> 1):
            entries[start + i], entries[stop - 1 - i] = entries[stop - 1 - i], entries[start + i]
    return True


@inlined
def _partition(cover: Cover, mask: int, entries: U64, start: int, stop: int) -> int:
    """Lomuto's scheme without a branch, round the median of three. Entries are distinct."""
    a, b, c = scattered(start, stop, 0), scattered(start, stop, 1), scattered(start, stop, 2)
    if _before(cover, mask, entries[b], entries[a]):
        a, b = b, a
    if _before(cover, mask, entries[c], entries[b]):
        b = a if _before(cover, mask, entries[c], entries[a]) else c
    pivot, entries[b] = entries[b], entries[stop - 1]
    split = unsigned(start)
    for i in range(start, stop - 1):
        entry = entries[unsigned(i)]
        entries[unsigned(i)], entries[split] = entries[split], entry
        split += unsigned(_before(cover, mask, entry, pivot))
    entries[stop - 1], entries[split] = entries[split], pivot
    return signed(split)


@routine
def sort_by_ranks(
    cover: Cover, mask: int, entries: U64, start: int, stop: int, pending: I64
) -> None:
    """mask selects an entry's position. The larger side waits, so pending needs 64 rows."""
    per_period = len(cover.residues)
    for i in range(start, min(stop, start + _PREFETCHED)):
        # A suffix steps into the cover somewhere in the period that follows it.
        first = (signed(entries[i]) & mask) * per_period >> cover.shift
        for index in range(first, first + per_period + 8, 16):
            prefetch(cover.ranks, index)
    if stop - start > _INSERTION_SIZE and _is_monotone(cover, mask, entries, start, stop):
        return
    waiting = 0
    while True:
        while stop - start > _INSERTION_SIZE:
            split = _partition(cover, mask, entries, start, stop)
            if split - start < stop - split:
                pending[waiting, 0], pending[waiting, 1], stop = split + 1, stop, split
            else:
                pending[waiting, 0], pending[waiting, 1], start = start, split, split + 1
            waiting += 1
        for i in range(start + 1, stop):
            entry, j = entries[unsigned(i)], i
            while j > start and _before(cover, mask, entry, entries[unsigned(j - 1)]):
                entries[unsigned(j)] = entries[unsigned(j - 1)]
                j -= 1
            entries[unsigned(j)] = entry
        if not waiting:
            return
        waiting -= 1
        start, stop = pending[waiting, 0], pending[waiting, 1]
