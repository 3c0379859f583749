"""The kernel that prints rows of any layout.

A row is a series of fields. A field is a number or a label, followed by a literal. Rows go a tile
at a time, in two passes. The first turns each column into cells of up to 16 bytes; its loops hold
no chain from row to row, so they compile to vector code. The second lays the cells end to end.
Text moves in whole words, so the pool and the output both need SPARE_BYTES after their last byte.
"""

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.intrinsics import load_word, store_word, trailing_zeros
from seqforest.jit import inlined, kernel, routine

SPARE_BYTES = 16
# The shape of one field's cells: first word, second word and length, for each row of a tile.
CELLS_SHAPE = (3, 128)

_HEAD, _TAIL, _LENGTH = range(3)
_TILE_ROWS = CELLS_SHAPE[1]
# In a longer cell, the head is the number itself or the label's place in the pool.
_CELL_BYTES = 16
_TOO_LONG = np.uint64(_CELL_BYTES + 1)
_EIGHT_DIGITS = np.uint64(10**8)
_ASCII_ZEROS = np.uint64(0x3030303030303030)
_LAST_DIGIT = np.uint64(1 << 56)
_MINUS = ord("-")


@inlined
def _digits(value: np.uint64) -> np.uint64:
    """Spread a value below 10^8 over eight bytes, the leading digit in the lowest.

    Each step halves every lane at once: 10486 / 2^20 divides by 100, and 103 / 2^10 by 10.
    """
    upper = np.uint64(np.uint32(value) // np.uint32(10_000))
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
def _put_number(out: U8, at: int, value: int) -> int:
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


@inlined
def _number_cells(values: I64, cells: U64) -> None:
    """Make cells of the values below 2^32, which have at most ten digits."""
    for row in range(len(values)):
        value = np.uint32(values[row])
        upper = np.uint64(value // np.uint32(10**8))
        digits = _digits(np.uint64(value) - upper * _EIGHT_DIGITS)
        padding = np.uint64(trailing_zeros(digits | _LAST_DIGIT) & 56)
        head, tail = digits >> padding, np.uint64(0)
        length = np.uint64(8) - (padding >> np.uint64(3))
        if upper > np.uint64(0):
            tens = (upper * np.uint64(103)) >> np.uint64(10)
            ones = upper - tens * np.uint64(10)
            head, tail, length = (
                ones | digits << np.uint64(8),
                digits >> np.uint64(56),
                np.uint64(9),
            )
            if tens > np.uint64(0):
                head, tail = tens | head << np.uint64(8), digits >> np.uint64(48)
                length = np.uint64(10)
        fits = values[row] >> 32 == 0
        cells[_HEAD, row] = head | _ASCII_ZEROS if fits else np.uint64(values[row])
        cells[_TAIL, row] = tail | _ASCII_ZEROS
        cells[_LENGTH, row] = length if fits else _TOO_LONG


@inlined
def _label_cells(labels: I64, bounds: I64, pool: U8, cells: U64) -> None:
    for row in range(len(labels)):
        # Unsigned indices spare numba's test for negative ones.
        start = bounds[np.uint64(labels[row])]
        length = bounds[np.uint64(labels[row] + 1)] - start
        cells[_HEAD, row] = load_word(pool, start) if length <= _CELL_BYTES else np.uint64(start)
        cells[_TAIL, row] = load_word(pool, start + 8)
        cells[_LENGTH, row] = length


@routine
def _join_cells(
    fields: I64, cells: U64, rows: int, pool: U8, out: U8, at: int, limit: int
) -> tuple[int, int]:
    """Print a tile's rows while they start below limit. Return the new at and the rows printed."""
    for row in range(rows):
        if at >= limit:
            return at, row
        for field in range(len(fields)):
            head, length = cells[field, _HEAD, row], int(np.int64(cells[field, _LENGTH, row]))
            if length <= _CELL_BYTES:
                store_word(out, at, head)
                store_word(out, at + 8, cells[field, _TAIL, row])
                at += length
            elif fields[field, 0] < 0:
                at = _put_number(out, at, int(np.int64(head)))
            else:
                at = _put_text(out, at, pool, int(np.int64(head)), length)
            at = _put_text(out, at, pool, fields[field, 1], fields[field, 2])
    return at, rows


@kernel
def print_rows(
    fields: I64,
    columns: tuple[I64, ...],
    pool: U8,
    bounds: I64,
    cells: U64,
    out: U8,
    limit: int,
    cursor: I64,
) -> int:
    """Print rows from cursor[0] on while they start below limit. Return the bytes printed.

    Field f of a row holds columns[f][row]. fields[f] is (table, start, length): the value is a
    number if table is negative, and otherwise stands for the bytes of pool from
    bounds[table + value] to the next bound. pool[start : start + length] follows it.
    cursor[0] moves to the first row not printed.
    """
    at, rows = 0, len(columns[0])
    for first in range(cursor[0], rows, _TILE_ROWS):
        for field in range(len(fields)):
            tile, table = columns[field][first : first + _TILE_ROWS], fields[field, 0]
            if table < 0:
                _number_cells(tile, cells[field])
            else:
                _label_cells(tile, bounds[table:], pool, cells[field])
        size = min(_TILE_ROWS, rows - first)
        at, done = _join_cells(fields, cells, size, pool, out, at, limit)
        cursor[0] = first + done
        if done < size:
            break
    return at
