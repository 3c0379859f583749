"""Comparing a pattern with the text, a word at a time."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64
from seqforest.index.packed import ONE, symbols_in, top_bits, window
from seqforest.index.tally import BYTES_READ
from seqforest.index.text import Text, checked_window
from seqforest.intrinsics import count_ones, leading_zeros, signed, trailing_zeros
from seqforest.jit import inlined
from seqforest.search.approximate.patterns import Symbols


@inlined
def nonzero_symbols(symbols: Symbols, word: np.uint64) -> np.uint64:
    """Set the top bit of each symbol that has any bit set. The other bits mean nothing."""
    return ((word & symbols.rests) + symbols.rests) | word


@inlined
def _unequal(
    text: Text, symbols: Symbols, position: int, place: int, count: int, io: I64
) -> np.uint64:
    """Flag the top bit of each symbol that does not match. count symbols fit in a word."""
    bits = symbols.bits
    io[BYTES_READ] += 16
    theirs = checked_window(text, position * bits, io)
    tops = symbols.tops & top_bits(count * bits)
    marks = window(symbols.marks, place * bits) & tops
    flags = nonzero_symbols(symbols, theirs ^ window(symbols.words, place * bits)) & (tops ^ marks)
    while marks:
        bit = leading_zeros(marks)
        flag, symbol = ONE << (63 - bit), signed(theirs << bit >> (64 - bits))
        if not signed(symbols.classes[place + symbols_in(bit, bits)]) >> (symbol & 31) & 1:
            flags |= flag
        marks ^= flag
    return flags


@inlined
def count_unequal(
    text: Text, symbols: Symbols, position: int, place: int, length: int, most: int, io: I64
) -> int:
    """Count the mismatches of a stretch, or stop at a number above most."""
    per_word, done, count = symbols_in(64, symbols.bits), 0, 0
    while done < length and count <= most:
        size = min(per_word, length - done)
        count += signed(
            count_ones(_unequal(text, symbols, position + done, place + done, size, io))
        )
        done += per_word
    return count


@inlined
def slide(
    text: Text, symbols: Symbols, position: int, place: int, limit: int, backward: bool, io: I64
) -> int:
    """Count the matching symbols from here on, or if backward those before here, up to limit."""
    bits, done = symbols.bits, 0
    while done < limit:
        size = min(symbols_in(64, bits), limit - done)
        offset = -done - size if backward else done
        flags = _unequal(text, symbols, position + offset, place + offset, size, io)
        if flags:
            if backward:
                return done + size - 1 - symbols_in(63 - trailing_zeros(flags), bits)
            return done + symbols_in(leading_zeros(flags), bits)
        done += size
    return limit
