"""The kernel that prints rows of any layout.

A row is a series of fields. A field is a number or a label, followed by a literal. All text is
moved eight bytes at a time, so both the pool and the output have eight bytes to spare at the end.
"""

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.intrinsics import load_word, store_word, trailing_zeros
from seqforest.jit import inlined, kernel, routine

_EIGHT_DIGITS = np.uint64(10**8)
_ASCII_ZEROS = np.uint64(0x3030303030303030)
_LAST_DIGIT = np.uint64(1 << 56)
_MINUS = ord("-")


@inlined
def _digits(value: np.uint64) -> np.uint64:
    """Spread a value below 10^8 over eight bytes, the leading digit in the lowest.

    Each step halves every lane at once: 10486 / 2^20 divides by 100, and 103 / 2^10 by 10.
    """
    upper = value // np.uint64(10_000)
    fours = upper | (value - upper * np.uint64(10_000)) << np.uint64(32)
    upper = (fours * np.uint64(10486)) >> np.uint64(20) & np.uint64(0x0000007F0000007F)
    twos = upper | (fours - upper * np.uint64(100)) << np.uint64(16)
    upper = (twos * np.uint64(103)) >> np.uint64(10) & np.uint64(0x000F000F000F000F)
    return upper | (twos - upper * np.uint64(10)) << np.uint64(8)


@inlined
def _put_short(out: U8, at: int, value: np.uint64) -> int:
    """Print a value below 10^8 without leading zeros."""
    digits = _digits(value)
    padding = trailing_zeros(digits | _LAST_DIGIT) >> 3
    store_word(out, at, (digits | _ASCII_ZEROS) >> np.uint64(8 * padding))
    return at + 8 - padding


@inlined
def _put_eight(out: U8, at: int, value: np.uint64) -> int:
    store_word(out, at, _digits(value) | _ASCII_ZEROS)
    return at + 8


@routine
def _put_long(out: U8, at: int, value: int) -> int:
    """Print any value."""
    magnitude = np.uint64(value)
    if value < 0:
        out[at] = _MINUS
        at += 1
        magnitude = np.uint64(0) - magnitude
    upper = magnitude // _EIGHT_DIGITS
    if upper == np.uint64(0):
        return _put_short(out, at, magnitude)
    if upper < _EIGHT_DIGITS:
        at = _put_short(out, at, upper)
    else:
        at = _put_short(out, at, upper // _EIGHT_DIGITS)
        at = _put_eight(out, at, upper % _EIGHT_DIGITS)
    return _put_eight(out, at, magnitude - upper * _EIGHT_DIGITS)


@inlined
def _put_text(out: U8, at: int, pool: U8, start: int, length: int) -> int:
    store_word(out, at, load_word(pool, start))
    done = 8
    while done < length:
        store_word(out, at + done, load_word(pool, start + done))
        done += 8
    return at + length


@kernel
def print_rows(
    fields: I64, values: I64, pool: U8, bounds: I64, out: U8, limit: int, cursor: I64
) -> int:
    """Print rows from cursor[0] on while they start below limit. Return the bytes printed.

    Field f of a row holds values[f, row]. fields[f] is (table, start, length): the value is a
    number if table is negative, and otherwise stands for the bytes of pool from
    bounds[table + value] to the next bound. pool[start : start + length] follows it.
    cursor[0] moves to the first row not printed.
    """
    at, row = 0, cursor[0]
    while row < values.shape[1] and at < limit:
        for field in range(len(fields)):
            # Unsigned indices spare numba's test for negative ones.
            value = values[field, np.uint64(row)]
            table = fields[field, 0]
            if table >= 0:
                start = bounds[np.uint64(table + value)]
                at = _put_text(out, at, pool, start, bounds[np.uint64(table + value + 1)] - start)
            elif np.uint64(value) < _EIGHT_DIGITS:
                at = _put_short(out, at, np.uint64(value))
            else:
                at = _put_long(out, at, value)
            at = _put_text(out, at, pool, fields[field, 1], fields[field, 2])
        row += 1
    cursor[0] = row
    return at
