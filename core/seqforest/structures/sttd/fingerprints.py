"""Telling whether two long stretches of the text are equal, in time that hardly grows with them.

A stretch is a polynomial, evaluated at a random point modulo 2^61 - 1 (Karp and Rabin 1987). Two
that differ agree there with a probability of at most their length over that prime.
"""

from __future__ import annotations

import secrets

import numpy as np

from seqforest.arrays import I64
from seqforest.index.packed import Packed, symbol_at
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel, routine

_PRIME = (1 << 61) - 1
_STEP = 32


@inlined
def _reduced(value: int) -> int:
    """value is not negative."""
    value = (value & _PRIME) + (value >> 61)
    return value - _PRIME if value >= _PRIME else value


@inlined
def _times(left: int, right: int) -> int:
    """Multiply in halves of 30 and 31 bits, by the rule that 2^61 is 1."""
    left_high, left_low = left >> 31, left & 0x7FFF_FFFF
    right_high, right_low = right >> 31, right & 0x7FFF_FFFF
    middle = left_high * right_low + left_low * right_high
    upper = 2 * left_high * right_high + (middle >> 30) + ((middle & 0x3FFF_FFFF) << 31)
    return _reduced(_reduced(upper) + left_low * right_low)


@routine
def _extended(text: Packed, point: int, value: int, start: int, stop: int) -> int:
    for position in range(start, stop):
        value = _reduced(_times(value, point) + signed(symbol_at(text.words, text.bits, position)))
    return value


@kernel
def _sample(text: Packed, point: int, samples: I64) -> None:
    for i in range(1, len(samples)):
        samples[i] = _extended(text, point, samples[i - 1], (i - 1) * _STEP, i * _STEP)


@routine
def _difference(text: Packed, point: int, samples: I64, left: int, right: int) -> int:
    """Subtract the fingerprints of two prefixes of the text."""
    one = _extended(text, point, samples[left // _STEP], left - left % _STEP, left)
    other = _extended(text, point, samples[right // _STEP], right - right % _STEP, right)
    return _reduced(one + _PRIME - other)


@kernel
def _all_equal(text: Packed, point: int, samples: I64, powers: I64, pairs: I64) -> bool:
    for row in range(len(pairs)):
        left, right, length = pairs[row, 0], pairs[row, 1], pairs[row, 2]
        moved = _difference(text, point, samples, left, right)
        for byte in range(len(powers)):
            moved = _times(moved, powers[byte, (length >> (8 * byte)) & 0xFF])
        if moved != _difference(text, point, samples, left + length, right + length):
            return False
    return True


class Fingerprints:
    def __init__(self, text: Packed, extent: int) -> None:
        self._text, self._point = text, secrets.randbelow(_PRIME)
        self._powers = np.array(
            [[pow(self._point, n << 8 * byte, _PRIME) for n in range(256)] for byte in range(4)]
        )
        self._samples = np.zeros(extent // _STEP + 1, np.int64)
        _sample(text, self._point, self._samples)

    def all_equal(self, pairs: I64) -> bool:
        """Each row is two positions and a length."""
        return _all_equal(self._text, self._point, self._samples, self._powers, pairs)
