"""Tests on eight bytes of text at once. Each returns how many leading bytes pass, from 0 to 8."""

import numpy as np

from seqforest.intrinsics import trailing_zeros
from seqforest.jit import inlined

_ONES = 0x0101010101010101
_EACH = np.uint64(_ONES)
_HIGH_BITS = np.uint64(0x80 * _ONES)
_LOW_BITS = np.uint64(0x7F * _ONES)
# Turns lower-case letters into capitals, and nothing else into a letter.
UPPER_CASE = np.uint64(0xDF * _ONES)


@inlined
def _differs(word: np.uint64, letter: int, ignored_bits: int) -> np.uint64:
    """Set the high bit of every byte that is not letter."""
    difference = (word ^ (_EACH * np.uint64(letter))) & ~(_EACH * np.uint64(ignored_bits))
    return ((difference & _LOW_BITS) + _LOW_BITS) | difference


@inlined
def leading_bases(word: np.uint64) -> int:
    """Count A, C, G, T, U and N in either case. C and G differ in one bit, as do T and U."""
    others = (
        _differs(word, ord("A"), 0x20)
        & _differs(word, ord("C"), 0x24)
        & _differs(word, ord("T"), 0x21)
        & _differs(word, ord("N"), 0x20)
    )
    return trailing_zeros(others & _HIGH_BITS) >> 3


@inlined
def leading_at_least(word: np.uint64, lowest: int) -> int:
    """Count bytes of lowest or more, which must be below 128."""
    passing = ((word & _LOW_BITS) + _EACH * np.uint64(0x80 - lowest)) | word
    return trailing_zeros(~passing & _HIGH_BITS) >> 3
