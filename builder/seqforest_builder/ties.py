"""Sorting suffixes: by their first symbols, and then within each tie.

An entry is a key above a position. Entries with equal keys form a group. Each group is compared
with one of its own members, a word at a time, and keyed anew by where and how it departs from
that pivot. A round thus skips a repeat of any length, up to the cover's depth cap.

A new key, from the top: the departure (shared length if before the pivot; twice the cap less
the shared length if after; the cap if neither), the next few symbols, and how many of those
the suffix has.
"""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.index.intervals import prefetch_cell, prefetch_interval
from seqforest.index.packed import (
    ONE,
    Packed,
    common_length,
    prefetch_symbol,
    prefetch_symbols,
    suffix_key,
    suffix_length,
    symbol_at,
)
from seqforest.intrinsics import leading_zeros, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.sorting import SortSpace, scattered, sort_space, sort_stretch
from seqforest_builder.cover import Cover, depth_cap, suffix_before
from seqforest_builder.deep_ties import sort_by_ranks

# A key of 27 bits still holds a departure, a byte of text and a count.
MAX_EXTENT = 1 << 37
MAX_PERIOD = 1 << 12
_COUNT_BITS = 4
_AHEAD = 32
# Up to this many, the table of runs stays in the processor's cache.
_CACHED_RUNS = 1 << 14
_DEEP_BITS = 2048


def position_bits(extent: int) -> int:
    return max(extent.bit_length(), 8)


@inlined
def _next_symbols(cover: Cover, bits: int, shift: int) -> int:
    departure_bits = 64 - leading_zeros(unsigned(2 * depth_cap(cover)))
    return min((64 - shift - departure_bits - _COUNT_BITS) // bits, (1 << _COUNT_BITS) - 1)


@inlined
def _rekey(
    text: Packed, cap: int, group: U64, pivot: int, depth: int, shift: int, width: int
) -> None:
    words, bits, mask = text.words, text.bits, (1 << shift) - 1
    pivot_length = min(suffix_length(text, pivot), cap)
    shared = fetched = 0
    for i in range(len(group)):
        prefetch_symbol(text, (signed(group[unsigned(min(i + 8, len(group) - 1))]) & mask) + depth)
        prefetch_cell(text.runs, signed(group[unsigned(min(i + 8, len(group) - 1))]) & mask)
        prefetch_interval(text.runs, signed(group[unsigned(min(i + 4, len(group) - 1))]) & mask)
        if shared * bits > 256 * i:
            # The members so far ran on past their first cache line, so the next ones will too.
            for j in range(max(fetched, i + 1), min(i + 5, len(group))):
                prefetch_symbols(
                    text, (signed(group[j]) & mask) + depth, min(cap - depth, _DEEP_BITS // bits)
                )
            fetched = i + 5
        position = signed(group[i]) & mask
        length = suffix_length(text, position)
        limit = min(length, pivot_length)
        same = depth + common_length(text, position + depth, pivot + depth, limit - depth)
        count = min(length - same, width)
        following = signed(suffix_key(text, position + same, count) >> (64 - width * bits))
        if same == pivot_length == min(length, cap):
            departure, following, count = cap, 0, width if same == cap else 0
        elif same == pivot_length:
            departure = 2 * cap - same
        else:
            after = following >> ((width - 1) * bits) > signed(symbol_at(words, bits, pivot + same))
            departure = 2 * cap - same if after else same
        key = (departure << (width * bits) | following) << _COUNT_BITS | count
        group[i] = unsigned(key) << shift | unsigned(position)
        shared += (same - depth) * (position != pivot)


@inlined
def _depth(key: int, cap: int, bits: int, width: int) -> int:
    """Return what a rekeyed group shares, or -1 if its suffixes ended, equal and in order."""
    if key & ((1 << _COUNT_BITS) - 1) < width:
        return -1
    departure = key >> (width * bits + _COUNT_BITS)
    return min(cap, min(departure, 2 * cap - departure) + width)


@kernel
def _sort(
    text: Packed, cover: Cover, entries: U64, shift: int, levels: I64, space: SortSpace, tied: U8
) -> None:
    """levels holds the sorted stretches whose groups are being worked through, innermost last."""
    sort_stretch(entries, signed(0), len(entries), space)
    levels[0, 0], levels[0, 1] = 0, len(entries)
    cap, mask, ranked = depth_cap(cover), (1 << shift) - 1, len(cover.ranks) > 0
    width, unit = _next_symbols(cover, text.bits, shift), ONE << shift
    fetched = level = 0
    many_runs = len(text.runs.ends) > _CACHED_RUNS
    while level >= 0:
        start, limit = levels[level, 0], levels[level, 1]
        while start + 1 < limit and entries[unsigned(start)] ^ entries[unsigned(start + 1)] >= unit:
            start += 1
        if start + 1 >= limit:
            level -= 1
            continue
        stop = start + 2
        while stop < limit and entries[unsigned(start)] ^ entries[unsigned(stop)] < unit:
            stop += 1
        levels[level, 0], depth = stop, 0
        if level:
            depth = _depth(signed(entries[start] >> shift), cap, text.bits, width)
        else:
            fetched = max(fetched, stop)
            while fetched < min(stop + _AHEAD, limit - 1):
                entry, following = entries[unsigned(fetched)], entries[unsigned(fetched + 1)]
                # Untied entries fetch position 0, which costs less than a branch.
                wanted = mask * (entry ^ following < unit)
                prefetch_symbol(text, signed(entry) & wanted)
                prefetch_symbol(text, signed(following) & wanted)
                if many_runs:
                    prefetch_cell(text.runs, signed(following) & mask)
                    nearer = entries[unsigned(max(fetched - _AHEAD // 2, start))]
                    prefetch_interval(text.runs, signed(nearer) & mask)
                fetched += 1
        if depth < 0:
            continue
        if ranked and stop - start == 2:
            left, right = entries[start], entries[start + 1]
            if suffix_before(text, cover, signed(right) & mask, signed(left) & mask, depth):
                entries[start], entries[start + 1] = right, left
        elif depth == cap and ranked:
            sort_by_ranks(cover, mask, entries, start, stop, space.pending)
        elif depth == cap:
            for i in range(start + 1, stop):
                tied[i] = 1
        else:
            pivot = signed(entries[scattered(start, stop, depth)]) & mask
            _rekey(text, cap, entries[start:stop], pivot, depth, shift, width)
            level += 1
            levels[level, 0], levels[level, 1] = start, stop
            sort_stretch(entries, start, stop, space)
    for i in range(len(entries)):
        entries[i] &= unsigned(mask)


class SuffixSorter:
    """Holds one thread's scratch space."""

    def __init__(self, text: Packed, cover: Cover, shift: int) -> None:
        self._text, self._cover, self._shift = text, cover, shift
        # Each level is at least one symbol deeper than the one before.
        self._levels = np.empty(((1 << cover.shift) + 4, 2), np.int64)
        self._space = sort_space()

    def sort(self, entries: U64, tied: U8 | None = None) -> None:
        """Turn entries, of which there is at least one, into positions in suffix order.

        A cover with no ranks leaves ties at the depth cap, and marks in tied each suffix that
        ties with the one before.
        """
        tied = np.empty(0, np.uint8) if tied is None else tied
        _sort(self._text, self._cover, entries, self._shift, self._levels, self._space, tied)


@kernel
def add_keys(text: Packed, positions: U64, shift: int) -> None:
    """Turn positions into entries, in place."""
    for i in range(len(positions)):
        position = signed(positions[i])
        positions[i] |= suffix_key(text, position, suffix_length(text, position)) >> shift << shift
