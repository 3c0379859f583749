"""Reading packed symbols a word at a time.

Symbols lie end to end in a stream of bits that starts at the top of word 0, so comparing words
compares strings. Three spare words follow the last symbol.
"""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import U64
from seqforest.index.intervals import Intervals, interval_of
from seqforest.intrinsics import (
    VECTOR_WORDS,
    first_unequal,
    leading_zeros,
    prefetch,
    signed,
    unsigned,
)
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
def prefetch_symbols(text: Packed, position: int, count: int) -> None:
    first, last = (position * text.bits) >> 6, ((position + count) * text.bits >> 6) + 1
    for word in range(first, first + (count * text.bits >> 6), 8):
        prefetch(text.words, word)
    prefetch(text.words, last)


@inlined
def suffix_length(text: Packed, position: int) -> int:
    return signed(text.runs.ends[unsigned(interval_of(text.runs, position))]) - position


@inlined
def suffix_key(text: Packed, position: int, length: int) -> np.uint64:
    """Return the suffix's first 64 bits, with zeros past its end. Keys rise with suffix order."""
    return window(text.words, position * text.bits) & top_bits(length * text.bits)


@inlined
def _equal_bits(words: U64, left: int, right: int, size: int) -> int:
    """Skip equal words a vector at a time. This reads at most two words past size bits."""
    skipped = 0
    for done in range(0, size - 64 * (VECTOR_WORDS - 2), 64 * VECTOR_WORDS):
        equal = first_unequal(words, left + done, right + done)
        # A branch, so that the next load need not wait for this comparison.
        if equal < VECTOR_WORDS:
            return done + 64 * equal
        skipped = done + 64 * VECTOR_WORDS
    return skipped


@inlined
def common_length(text: Packed, left: int, right: int, limit: int) -> int:
    """Count the equal symbols from two positions on, up to limit."""
    words, bits = text.words, text.bits
    left_bit, right_bit, size, done = left * bits, right * bits, limit * bits, signed(0)
    while done < size:
        difference = window(words, left_bit + done) ^ window(words, right_bit + done)
        if difference != ZERO:
            return min(limit, symbols_in(done + leading_zeros(difference), bits))
        # Most comparisons end in their first word, and the others tend to go on for long.
        done += 64 + _equal_bits(
            words, left_bit + done + 64, right_bit + done + 64, size - done - 64
        )
    return limit
