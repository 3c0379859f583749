"""Comparing and turning packed symbols a word at a time."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.packed import ZERO, symbols_in, top_bits, window
from seqforest.index.text import Text, checked_window
from seqforest.intrinsics import leading_zeros, trailing_zeros, unsigned
from seqforest.jit import inlined

_PAIRS, _NIBBLES = np.uint64(0x3333333333333333), np.uint64(0x0F0F0F0F0F0F0F0F)
_BYTES, _HALVES = np.uint64(0x00FF00FF00FF00FF), np.uint64(0x0000FFFF0000FFFF)


@inlined
def turned(word: np.uint64) -> np.uint64:
    """Return the reverse complement of 32 bases."""
    word = (word >> unsigned(2) & _PAIRS) | (word & _PAIRS) << unsigned(2)
    word = (word >> unsigned(4) & _NIBBLES) | (word & _NIBBLES) << unsigned(4)
    word = (word >> unsigned(8) & _BYTES) | (word & _BYTES) << unsigned(8)
    word = (word >> unsigned(16) & _HALVES) | (word & _HALVES) << unsigned(16)
    return ~(word >> unsigned(32) | word << unsigned(32))


@inlined
def turned_before(text: Text, end: int, count: int, io: I64) -> np.uint64:
    """Return the reverse complement of the 1 to 32 bases before end, in the top bits."""
    return turned(checked_window(text, 2 * (end - count), io)) << unsigned(64 - 2 * count)


@inlined
def equal_after(words: U64, at: int, text: Text, position: int, limit: int, io: I64) -> int:
    """Count the equal symbols from words[at] and the text's position on, up to limit."""
    bits = text.packed.bits
    for done in range(0, limit * bits, 64):
        theirs = checked_window(text, position * bits + done, io)
        difference = window(words, at * bits + done) ^ theirs
        if difference != ZERO:
            return min(limit, symbols_in(done + leading_zeros(difference), bits))
    return limit


@inlined
def equal_before(words: U64, at: int, text: Text, position: int, limit: int, io: I64) -> int:
    """Count the equal symbols that end at those places."""
    bits = text.packed.bits
    for done in range(0, limit * bits, 64):
        size = min(64, limit * bits - done)
        theirs = checked_window(text, position * bits - done - size, io)
        difference = (window(words, at * bits - done - size) ^ theirs) & top_bits(size)
        if difference != ZERO:
            return symbols_in(done + trailing_zeros(difference) - (64 - size), bits)
    return limit
