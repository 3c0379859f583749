"""Finding which of many ascending intervals holds a position, in constant time on average."""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, read_only
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import inlined

_MIN_CELLS = 1 << 10


class Intervals(NamedTuple):
    ends: I64
    # cells[c] is the first interval that ends after position c << shift.
    cells: I64
    shift: int


def _cell_shift(count: int, extent: int) -> int:
    return (extent // max(2 * count, min(_MIN_CELLS, extent // 256), 1)).bit_length()


def index_cells(ends: I64, extent: int) -> I64:
    shift = _cell_shift(len(ends), extent)
    return np.searchsorted(ends, np.arange((extent >> shift) + 2) << shift, "right")


def cell_count(count: int, extent: int) -> int:
    return (extent >> _cell_shift(count, extent)) + 2


def intervals(ends: I64, cells: I64, extent: int) -> Intervals:
    return Intervals(read_only(ends), read_only(cells), _cell_shift(len(ends), extent))


@inlined
def interval_of(table: Intervals, position: int) -> int:
    """Return the first interval that ends after position. The table is not empty."""
    cell = position >> table.shift
    low, high = table.cells[unsigned(cell)], table.cells[unsigned(cell + 1)]
    while high - low > 1:
        middle = (low + high) >> 1
        if table.ends[unsigned(middle)] <= position:
            low = middle + 1
        else:
            high = middle
    # Most cells hold one end or none, and a branch on which would often be mispredicted.
    passed = table.ends[unsigned(min(low, len(table.ends) - 1))] <= position
    return signed(min(low + passed, high))


@inlined
def prefetch_cell(table: Intervals, position: int) -> None:
    prefetch(table.cells, position >> table.shift)


@inlined
def prefetch_interval(table: Intervals, position: int) -> None:
    """Call once prefetch_cell has had time to work."""
    prefetch(table.ends, table.cells[unsigned(position >> table.shift)])
