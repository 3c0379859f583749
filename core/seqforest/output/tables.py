"""Writers for the formats that take any columns: TSV, CSV and JSON Lines."""

from __future__ import annotations

import codecs
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from seqforest.arrays import Array, Strings
from seqforest.output import escaping
from seqforest.output.columns import Column, Labels, Sink, Table
from seqforest.output.rows import Layout, RowPrinter

# About the million rows that a spreadsheet can hold.
CSV_LOOKAHEAD_BYTES = 64 << 20

_TRUTH = Strings.of(["false", "true"])


def _decimals(column: Array, unknown: bytes) -> Labels:
    """Six digits, and each distinct value is worked out once."""
    values, index = np.unique(column, return_inverse=True)
    texts = b"%.6g\n" * len(values) % tuple((values + 0.0).tolist())
    return Labels(Strings.of(texts.replace(b"nan", unknown).split()), index)


def escaped(column: Column, escape: Callable[[Strings], Strings], unknown: bytes = b"NA") -> Column:
    """Prepare a column that has rows for a layout."""
    if isinstance(column, Labels):
        column = column.trimmed()
        return Labels(escape(column.table), column.index)
    if column.dtype.kind == "f":
        return _decimals(column, unknown)
    return Labels(_TRUTH, column.astype(np.uint8)) if column.dtype == np.bool_ else column


class Writer(ABC):
    """Prints tables of the named columns. The output does not depend on where the tables end.

    The header waits for the first row or for finish, so an early failure prints nothing.
    """

    def __init__(self, columns: Sequence[str], sink: Sink, header: bytes = b"") -> None:
        self._columns = columns
        self._sink = sink
        self._header = header
        self._printer = RowPrinter(sink)

    def write(self, table: Table) -> None:
        if len(table[self._columns[0]]):
            self._write_header()
            self._write_rows(table)

    def finish(self) -> None:
        """Call this after the last table, and only if all went well."""
        self._write_header()

    def _write_header(self) -> None:
        header, self._header = self._header, b""
        if header:
            self._sink(header)

    def _write_rows(self, table: Table) -> None:
        self._printer.print(self._layout(table))

    @abstractmethod
    def _layout(self, table: Table) -> Layout: ...


def delimited(cells: Sequence[bytes | Column], separator: bytes) -> list[bytes | Column]:
    """Lay out one line of cells."""
    return [*[part for cell in cells for part in (cell, separator)][:-1], b"\n"]


class TsvWriter(Writer):
    def __init__(self, columns: Sequence[str], sink: Sink) -> None:
        super().__init__(columns, sink, "\t".join(columns).encode() + b"\n")

    def _layout(self, table: Table) -> Layout:
        return delimited(
            [escaped(table[name], escaping.tsv_cells) for name in self._columns], b"\t"
        )


class _Utf8Marker:
    """Puts a byte order mark before output that needs one.

    Excel reads UTF-8 only after the mark, while many programs take the mark for a part of the
    first column's name. So the output is held back until it is known not to be ASCII, or is long.
    """

    def __init__(self, sink: Sink, lookahead_bytes: int) -> None:
        self._sink = sink
        self._held: list[bytes] = []
        self._undecided_bytes = lookahead_bytes

    def __call__(self, data: bytes | memoryview) -> None:
        if self._undecided_bytes <= 0:
            self._sink(data)
            return
        self._held.append(bytes(data))
        if self._held[-1][: self._undecided_bytes].isascii():
            self._undecided_bytes -= len(data)
        else:
            self._held.insert(0, codecs.BOM_UTF8)
            self._undecided_bytes = 0
        if self._undecided_bytes <= 0:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held, []
        for data in held:
            self._sink(data)


class CsvWriter(Writer):
    def __init__(
        self, columns: Sequence[str], sink: Sink, lookahead_bytes: int = CSV_LOOKAHEAD_BYTES
    ) -> None:
        self._marker = _Utf8Marker(sink, lookahead_bytes)
        super().__init__(columns, self._marker, ",".join(columns).encode() + b"\n")

    def _layout(self, table: Table) -> Layout:
        return delimited([escaped(table[name], escaping.csv_cells) for name in self._columns], b",")

    def finish(self) -> None:
        super().finish()
        self._marker.flush()


class JsonLinesWriter(Writer):
    def _layout(self, table: Table) -> Layout:
        layout: list[bytes | Column] = []
        for name in self._columns:
            quote = b'"' if isinstance(table[name], Labels) else b""
            key = b'%s"%s":' % (b"," if layout else b"{", name.encode())
            layout += [key + quote, escaped(table[name], escaping.json_strings, b"null"), quote]
        return [*layout, b"}\n"]
