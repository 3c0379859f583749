"""Comparing past the end of a word, in the text, without quadratic work in long repeats.

A memo holds, for every 1024th position and a distance, how far the text from there is known to
equal the text that distance on. The comparisons within a repeat use few distances.
"""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.packed import ZERO, common_length, suffix_length, symbols_in, top_bits, window
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.index.text import Text, checked_window, ensure_bits
from seqforest.intrinsics import leading_zeros, signed
from seqforest.jit import inlined, kernel, routine

STRIDE = 1024
_MIX = 0x1E3779B97F4A7C15
# The slots of a trail, which then has two lists of mismatches: the last candidate's, and the next.
KNOWN, _START, _SIDE, _LISTS = range(4)


def new_memo(extent: int) -> I64:
    return np.zeros((64 << (extent // (4 * STRIDE)).bit_length(), 2), np.int64)


def new_trail(mismatches: int) -> I64:
    return np.zeros(_LISTS + 2 * (mismatches + 2), np.int64)


@inlined
def _recall(memo: I64, mark: int, distance: int) -> tuple[int, int, int]:
    """Return a slot, its tag, and where the known stretch ends."""
    tag = distance << 23 | mark // STRIDE
    slot = (tag * _MIX >> 36) & (len(memo) - 1)
    return slot, tag, max(mark, memo[slot, 1]) if memo[slot, 0] == tag else mark


@routine
def _equal_length(text: Text, left: int, right: int, limit: int, memo: I64, io: I64) -> int:
    bits, at, stop, distance = text.packed.bits, left, left + limit, right - left
    while at < stop:
        if at % STRIDE == 0:
            at = _recall(memo, at, distance)[2]
        count = min(stop - at, STRIDE - at % STRIDE)
        if count <= 0:
            break
        ensure_bits(text, at * bits, count * bits, io)
        ensure_bits(text, (at + distance) * bits, count * bits, io)
        same = common_length(text.packed, at, at + distance, count)
        at += same
        if same < count:
            break
    mark = left + -left % STRIDE
    while mark < at:
        slot, tag, known = _recall(memo, mark, distance)
        memo[slot, 0], memo[slot, 1] = tag, max(known, at)
        mark = known + STRIDE - known % STRIDE
    return min(at, stop) - left


@routine
def count_mismatches(
    text: Text, words: U64, start: int, length: int, most: int, trail: I64, memo: I64, io: I64
) -> int:
    """Compare a pattern with the text from start on, until more than most symbols differ.

    Where the last candidate matched at length, the text is compared with that instead.
    """
    bits, known, side = text.packed.bits, trail[KNOWN], trail[_SIDE]
    old, new = _LISTS + side * (most + 2), _LISTS + (1 - side) * (most + 2)
    at, found = signed(0), 0
    io[TEXT_READS] += 1
    while at < length and found <= most:
        if at < known:
            while trail[old] < at:
                old += 1
            at += _equal_length(text, trail[_START] + at, start + at, trail[old] - at, memo, io)
            if at == length:
                break
        count = min(symbols_in(signed(64), bits), length - at)
        unequal = checked_window(text, (start + at) * bits, io) ^ window(words, at * bits)
        io[BYTES_READ] += 8
        if unequal & top_bits(count * bits) == ZERO:
            at += count
        else:
            at += symbols_in(leading_zeros(unequal), bits)
            trail[new + found], found, at = at, found + 1, at + 1
    trail[new + found] = at
    trail[KNOWN], trail[_START], trail[_SIDE] = at if at > STRIDE else 0, start, 1 - side
    return found


@routine
def _is_less(text: Text, left: int, right: int, memo: I64, io: I64) -> bool:
    lengths = suffix_length(text.packed, left), suffix_length(text.packed, right)
    limit, bits = min(lengths[0], lengths[1]), text.packed.bits
    same = _equal_length(text, min(left, right), max(left, right), limit, memo, io)
    io[TEXT_READS] += 2
    if same == limit:
        return left < right if lengths[0] == lengths[1] else lengths[0] < lengths[1]
    word = checked_window(text, (left + same) * bits, io)
    return bool(word < checked_window(text, (right + same) * bits, io))


@kernel
def merge_suffixes(
    text: Text, edges: I64, width: int, source: I64, target: I64, memo: I64, io: I64
) -> None:
    """Merge neighbouring sorted stretches of that width, within each group between two edges."""
    for group in range(len(edges) - 1):
        for first in range(edges[group], edges[group + 1], 2 * width):
            at, other = first, min(first + width, edges[group + 1])
            stop, other_stop, filled = other, min(other + width, edges[group + 1]), first
            while at < stop or other < other_stop:
                # Gallop, then bisect: to pass a tandem repeat step by step takes many distances.
                low, high, stride = at if other < other_stop else stop, stop, 1
                while low < high:
                    middle = min(low + stride - 1, (low + high) >> 1)
                    if _is_less(text, source[middle], source[other], memo, io):
                        low, stride = middle + 1, min(2 * stride, width)
                    else:
                        high = middle
                for i in range(at, low):
                    target[filled], filled = source[i], filled + 1
                if other < other_stop:
                    target[filled], filled, other = source[other], filled + 1, other + 1
                at, stop, other, other_stop = other, other_stop, low, stop
