"""Reading packed symbols a word at a time.

Symbols lie end to end in a stream of bits that starts at the top of word 0, so comparing words
compares strings. Three spare words follow the last symbol.
"""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import U64
from seqforest.index.intervals import Intervals, interval_of
from seqforest.intrinsics import leading_zeros, prefetch, signed, unsigned
from seqforest.jit import inlined

ZERO = np.uint64(0)
ONE = np.uint64(1)
ONES = np.uint64(2**64 - 1)


class Packed(NamedTuple):
    words: U64
    bits: int
    # The stretches of matchable symbols. A suffix stops where its run ends.
    runs: Intervals


def word_count(symbols: int, bits: int) -> int:
    return (symbols * bits + 63) // 64 + 3


@inlined
def window(words: U64, bit: int) -> np.uint64:
    """Return the 64 bits from that bit on."""
    index, shift = np.uint64(bit >> 6), bit & 63
    # Two shifts, since one of 64 is undefined.
    return np.uint64((words[index] << shift) | (words[index + ONE] >> 1 >> (63 - shift)))


@inlined
def top_bits(count: int) -> np.uint64:
    """Return a mask of the highest count bits. count is at least 0."""
    return ONES if count >= 64 else ~(ONES >> count)


@inlined
def symbols_in(bit_count: int, bits: int) -> int:
    """Divide by the symbol width; constant divisors spare the division instruction."""
    return bit_count >> 1 if bits == 2 else bit_count >> 3 if bits == 8 else bit_count // 5


@inlined
def symbol_at(words: U64, bits: int, position: int) -> np.uint64:
    return window(words, position * bits) >> (64 - bits)


@inlined
def prefetch_symbol(text: Packed, position: int) -> None:
    """Fetch the three words from a position on, which may lie in two cache lines."""
    prefetch(text.words, (position * text.bits) >> 6)
    prefetch(text.words, ((position * text.bits) >> 6) + 2)


@inlined
def suffix_length(text: Packed, position: int) -> int:
    return signed(text.runs.ends[unsigned(interval_of(text.runs, position))]) - position


@inlined
def suffix_key(text: Packed, position: int, length: int) -> np.uint64:
    """Return the suffix's first 64 bits, with zeros past its end. Keys rise with suffix order."""
    return window(text.words, position * text.bits) & top_bits(length * text.bits)


@inlined
def common_length(left: U64, left_at: int, right: U64, right_at: int, bits: int, limit: int) -> int:
    """Count the equal symbols from those two positions on, up to limit."""
    for done in range(0, limit * bits, 64):
        difference = window(left, left_at * bits + done) ^ window(right, right_at * bits + done)
        if difference != ZERO:
            return min(limit, symbols_in(done + leading_zeros(difference), bits))
    return limit
