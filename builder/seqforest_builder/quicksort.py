"""Sorting short stretches inside a kernel, where NumPy's sort cannot be called."""

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.intrinsics import signed
from seqforest.jit import inlined, routine
from seqforest_builder.cover import Cover, ranked_before

# The larger side waits, so no more than one stretch for each bit of a length is ever pending.
PENDING_SHAPE = (64, 2)
_INSERTION_SIZE = 12
_MIX = np.uint64(0x9E3779B97F4A7C15)


@inlined
def scattered(start: int, stop: int, salt: int) -> int:
    """Pick a place in [start, stop) that periodic input cannot foresee."""
    mixed = (np.uint64(start * 3 + salt) * _MIX + np.uint64(stop)) * _MIX
    return start + signed(((mixed >> 34) * np.uint64(stop - start)) >> 30)


@inlined
def _before(cover: Cover, mask: int, left: np.uint64, right: np.uint64) -> bool:
    if mask:
        return ranked_before(cover, signed(left) & mask, signed(right) & mask)
    return bool(left < right)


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
    split = np.uint64(start)
    for i in range(start, stop - 1):
        entry = entries[np.uint64(i)]
        entries[np.uint64(i)], entries[split] = entries[split], entry
        split += np.uint64(_before(cover, mask, entry, pivot))
    entries[stop - 1], entries[split] = entries[split], pivot
    return signed(split)


@inlined
def _sort(cover: Cover, mask: int, entries: U64, start: int, stop: int, pending: I64) -> None:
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
            entry, j = entries[np.uint64(i)], i
            while j > start and _before(cover, mask, entry, entries[np.uint64(j - 1)]):
                entries[np.uint64(j)] = entries[np.uint64(j - 1)]
                j -= 1
            entries[np.uint64(j)] = entry
        if not waiting:
            return
        waiting -= 1
        start, stop = pending[waiting, 0], pending[waiting, 1]


@routine
def sort_words(cover: Cover, entries: U64, start: int, stop: int, pending: I64) -> None:
    _sort(cover, signed(0), entries, start, stop, pending)


@routine
def sort_by_ranks(
    cover: Cover, mask: int, entries: U64, start: int, stop: int, pending: I64
) -> None:
    """Sort suffixes that share depth_cap symbols. mask selects an entry's position."""
    _sort(cover, mask | 1, entries, start, stop, pending)
