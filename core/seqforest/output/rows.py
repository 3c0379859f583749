"""Printing rows from a layout: literals, integer columns and columns of labels, left to right."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from seqforest.arrays import Strings
from seqforest.output.columns import Column, Labels, Sink

# A layout holds at least one column. Its labels are trimmed, and escaped for the format.
Layout: TypeAlias = Sequence[bytes | Column]

# Small enough to stay in the processor's cache between the kernel and the write.
BUFFER_BYTES = 1 << 19
# Fewer rows are joined in Python, so that a small answer from a router never loads numba.
KERNEL_ROWS = 256

_WIDEST_NUMBER = len(str(-(2**63)))
_SPARE = bytes(8)


class RowPrinter:
    """Holds one output buffer, which grows past buffer_bytes by the width of one row."""

    def __init__(
        self, sink: Sink, *, buffer_bytes: int = BUFFER_BYTES, kernel_rows: int = KERNEL_ROWS
    ) -> None:
        self._sink = sink
        self._buffer_bytes = buffer_bytes
        self._kernel_rows = kernel_rows
        self._out = np.empty(0, np.uint8)
        self._values = np.empty(0, np.int64)

    def print(self, layout: Layout) -> None:
        (rows,) = {len(part) for part in layout if not isinstance(part, bytes)}
        if rows >= self._kernel_rows:
            self._print_by_kernel(_fields(layout, rows), rows)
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
        from seqforest.output.row_kernel import print_rows

        if len(self._values) < len(fields) * rows:
            self._values = np.empty(len(fields) * rows, np.int64)
        values = self._values[: len(fields) * rows].reshape(len(fields), rows)
        # The pool holds the literals, then each table of labels.
        literals = Strings.of(literal for _, literal in fields)
        tables = [literals]
        places = np.column_stack(
            [np.full(len(fields), -1), literals.offsets[:-1], literals.lengths]
        )
        widest = len(literals.data)
        for number, (column, _) in enumerate(fields):
            if isinstance(column, Labels):
                values[number] = column.index
                places[number, 0] = sum(map(len, tables))
                tables.append(column.table)
                widest += int(column.table.lengths.max())
            else:
                values[number] = column
                widest += _WIDEST_NUMBER
        pool = Strings.concatenate([*tables, Strings.of([_SPARE])])
        if len(self._out) < (size := self._buffer_bytes + widest + len(_SPARE)):
            self._out = np.empty(size, np.uint8)
        cursor = np.zeros(1, np.int64)
        while cursor[0] < rows:
            size = print_rows(
                places, values, pool.data, pool.offsets, self._out, self._buffer_bytes, cursor
            )
            self._sink(self._out.data[:size])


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
            fields.append((Labels(Strings.of([part]), np.zeros(rows, np.uint8)), b""))
    return fields
