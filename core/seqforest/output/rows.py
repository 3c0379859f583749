"""Printing rows from a layout: literals, integer columns and columns of labels, left to right."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from seqforest.arrays import Strings, read_only
from seqforest.output.columns import Column, Labels, Sink

# A layout holds at least one column. Its labels are trimmed, and escaped for the format.
Layout: TypeAlias = Sequence[bytes | Column]

# Small enough to stay in the processor's cache between the kernel and the write.
BUFFER_BYTES = 1 << 19
# Fewer rows are joined in Python.
KERNEL_ROWS = 256
# So are an answer's first rows, up to so many, in a process that has had no need to load numba.
_ROWS_WORTH_LOADING = 20_000

_WIDEST_NUMBER = len(str(-(2**63)))
# numba compiles anew for each length of tuple, so the columns are padded to a multiple of this.
_TUPLE_STEP = 12
# Compiling for a longer tuple takes more time than it saves.
_MOST_KERNEL_FIELDS = 4 * _TUPLE_STEP


class RowPrinter:
    """Holds one output buffer, which grows past buffer_bytes by the width of one row."""

    def __init__(
        self, sink: Sink, *, buffer_bytes: int = BUFFER_BYTES, kernel_rows: int = KERNEL_ROWS
    ) -> None:
        self._sink = sink
        self._buffer_bytes = buffer_bytes
        self._kernel_rows = kernel_rows
        self._out = np.empty(0, np.uint8)
        self._printed = 0

    def print(self, layout: Layout) -> None:
        (rows,) = {len(part) for part in layout if not isinstance(part, bytes)}
        self._printed += rows
        is_loaded = "numba" in sys.modules or self._printed > _ROWS_WORTH_LOADING
        fields = _fields(layout, rows) if rows >= self._kernel_rows and is_loaded else []
        if 0 < len(fields) <= _MOST_KERNEL_FIELDS:
            self._print_by_kernel(fields, rows)
        else:
            self._print_by_joining(layout, rows)

    def _print_by_joining(self, layout: Layout, rows: int) -> None:
        pending = bytearray()
        for cells in zip(*(_cells(part, rows) for part in layout), strict=True):
            pending += b"".join(cells)
            if len(pending) >= self._buffer_bytes:
                self._sink(bytes(pending))
                pending.clear()
        if pending:
            self._sink(bytes(pending))

    def _print_by_kernel(self, fields: list[tuple[Column, bytes]], rows: int) -> None:
        from seqforest.output.row_kernel import CELLS_SHAPE, SPARE_BYTES, print_rows

        # The pool holds the literals, then each table of labels.
        literals = Strings.of(literal for _, literal in fields)
        tables = [literals]
        places = np.column_stack(
            [np.full(len(fields), -1), literals.offsets[:-1], literals.lengths]
        )
        widest = len(literals.data)
        values = []
        for number, (column, _) in enumerate(fields):
            if isinstance(column, Labels):
                places[number, 0] = sum(map(len, tables))
                tables.append(column.table)
                widest += int(column.table.lengths.max())
                column = column.index
            else:
                widest += _WIDEST_NUMBER
            values.append(read_only(np.ascontiguousarray(column, np.int64)))
        columns = tuple(values + values[:1] * (-len(values) % _TUPLE_STEP))
        pool = Strings.concatenate([*tables, Strings.of([bytes(SPARE_BYTES)])])
        cells = np.empty((len(fields), *CELLS_SHAPE), np.uint64)
        limit = self._buffer_bytes
        if len(self._out) < limit + widest + SPARE_BYTES:
            self._out = np.empty(limit + widest + SPARE_BYTES, np.uint8)
        out, cursor = self._out, np.zeros(1, np.int64)
        while cursor[0] < rows:
            size = print_rows(places, columns, pool.data, pool.offsets, cells, out, limit, cursor)
            self._sink(out.data[:size])


def _cells(part: bytes | Column, rows: int) -> list[bytes]:
    if isinstance(part, bytes):
        return [part] * rows
    if isinstance(part, Labels):
        labels = list(part.table)
        return [labels[index] for index in part.index.tolist()]
    return [b"%d" % number for number in part.tolist()]


def _as_literal(part: bytes | Column) -> bytes | Column:
    """Turn a column that holds one value throughout into that value's text."""
    if isinstance(part, Labels):
        return part.table[0] if len(part.table) == 1 else part
    if not isinstance(part, bytes) and part[0] == part[-1] and part.min() == part.max():
        return b"%d" % part[0]
    return part


def _fields(layout: Layout, rows: int) -> list[tuple[Column, bytes]]:
    """Pair each column that varies with all the constant text that follows it."""
    fields: list[tuple[Column, bytes]] = []
    for part in map(_as_literal, layout):
        if not isinstance(part, bytes):
            fields.append((part, b""))
        elif fields:
            fields[-1] = (fields[-1][0], fields[-1][1] + part)
        else:
            fields.append((Labels(Strings.of([part]), np.zeros(rows, np.int64)), b""))
    return fields
