"""Hits and products in bulk: blocks of columns, each within one message."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import IncompatibleError
from seqforest.results import Hits, Products
from seqforest.rpc.columns import (
    PAYLOAD_BYTES,
    read_column,
    read_strings,
    write_column,
    write_strings,
)
from seqforest.v1 import search_pb2 as pb

Rows = TypeVar("Rows", Hits, Products)

# The columns that say where a row lies.
_PLACES = ("query", "record", "start", "end", "reverse")
# Names that take more go ahead of their block, as one alone may outgrow a message.
_NAME_BYTES = 1 << 18


@dataclass(frozen=True)
class Layout(Generic[Rows]):
    """What sets one kind of row apart. A column has one name in the rows and in their block."""

    rows: type[Rows]
    response: type[pb.BulkSearchResponse | pb.BulkPcrResponse]
    numbers: tuple[str, ...]
    optional_strings: tuple[str, ...]


HITS = Layout(Hits, pb.BulkSearchResponse, ("distance",), ("cigar", "matched", "before", "after"))
PRODUCTS = Layout(
    Products, pb.BulkPcrResponse, ("forward_mismatches", "reverse_mismatches"), ("sequences",)
)


def write_blocks(layout: Layout[Rows], rows: Rows, generation: int) -> Iterator[Any]:
    """Yield the messages that carry these rows, most often one."""
    response = layout.response(generation=generation)
    most_bytes = _fill(layout, response.block, rows)
    # Measuring a message costs as much as serialising it.
    if len(rows) > 1 and most_bytes > PAYLOAD_BYTES and response.ByteSize() > PAYLOAD_BYTES:
        for half in _halves(layout, rows):
            yield from write_blocks(layout, half, generation)
        return
    if len(names := rows.names.data) > _NAME_BYTES:
        for start in range(0, len(names), PAYLOAD_BYTES):
            part = names[start : start + PAYLOAD_BYTES].tobytes()
            yield layout.response(generation=generation, name_data=part)
    yield response


def _fill(layout: Layout[Rows], block: pb.HitBlock | pb.ProductBlock, rows: Rows) -> int:
    """Return a bound on the size of the block in bytes."""
    block.rows = len(rows)
    block.truncated_queries.extend(rows.truncated.tolist())
    if len(rows):
        first, last = int(rows.query[0]), int(rows.query[-1])
        block.first_query, block.query_count = first, last - first + 1
        bounds = rows.query.searchsorted(np.arange(first, last + 2))
        write_column(block.hits_per_query, bounds[1:] - bounds[:-1])
    write_column(block.record, rows.record)
    write_column(block.start, rows.start)
    write_column(block.length, rows.end - rows.start)
    block.reverse_strand = np.packbits(rows.reverse, bitorder="little").tobytes()
    write_strings(block.names, rows.names)
    if len(rows.names.data) > _NAME_BYTES:
        block.names.ClearField("data")
    packed = [block.hits_per_query, block.record, block.start, block.length, block.names.lengths]
    for name in layout.numbers:
        write_column(getattr(block, name), getattr(rows, name))
        packed.append(getattr(block, name))
    size_bytes = _NAME_BYTES + rows.truncated.nbytes + len(rows)
    for name in layout.optional_strings:
        if (strings := getattr(rows, name)) is not None:
            write_strings(getattr(block, name), strings)
            packed.append(getattr(block, name).lengths)
            size_bytes += len(strings.data)
    longest = max(len(rows), len(rows.names), block.query_count)
    return size_bytes + longest * sum(column.width for column in packed)


def _halves(layout: Layout[Rows], rows: Rows) -> Iterator[Rows]:
    middle = len(rows) // 2
    marks = np.split(rows.truncated, [rows.truncated.searchsorted(rows.query[middle])])
    for start, stop, truncated in zip((0, middle), (middle, len(rows)), marks, strict=True):
        yield rows_between(layout, rows, start, stop, truncated)


def rows_between(layout: Layout[Rows], rows: Rows, start: int, stop: int, truncated: I64) -> Rows:
    columns = {name: getattr(rows, name)[start:stop] for name in _PLACES + layout.numbers}
    for name in layout.optional_strings:
        if (strings := getattr(rows, name)) is not None:
            columns[name] = strings.slice(start, stop)
    used, record = np.unique(columns["record"], return_inverse=True)
    columns["record"] = record.astype(np.int32)
    return replace(rows, names=rows.names.take(used), truncated=truncated, **columns)


class BlockReader(Generic[Rows]):
    """Turns the messages of one bulk call into rows."""

    def __init__(self, layout: Layout[Rows], first_query: int) -> None:
        self._layout: Layout[Rows] = layout
        self._first_query = first_query
        self._name_parts: list[bytes] = []

    def read(self, response: pb.BulkSearchResponse | pb.BulkPcrResponse) -> Rows | None:
        if not response.HasField("block"):
            self._name_parts.append(response.name_data)
            return None
        block: Any = response.block
        rows = block.rows
        names = read_strings(block.names, b"".join(self._name_parts))
        self._name_parts.clear()
        first = self._first_query + block.first_query
        counts = read_column(block.hits_per_query, block.query_count)
        record = read_column(block.record, rows).astype(np.int32)
        bits = np.frombuffer(block.reverse_strand, np.uint8)
        columns: dict[str, Any] = {
            name: read_strings(getattr(block, name))
            for name in self._layout.optional_strings
            if block.HasField(name)
        }
        # Kernels that format rows trust these.
        if (
            counts.sum() != rows
            or any(len(strings) != rows for strings in columns.values())
            or (rows and record.view(np.uint32).max() >= len(names))
        ):
            raise IncompatibleError("the router sent a block whose columns disagree.")
        for name in self._layout.numbers:
            columns[name] = read_column(getattr(block, name), rows).astype(np.int32)
        start, end = read_column(block.start, rows), read_column(block.length, rows)
        end += start
        return self._layout.rows(
            query=np.repeat(np.arange(first, first + len(counts)), counts),
            record=record,
            start=start,
            end=end,
            reverse=np.unpackbits(bits, count=rows, bitorder="little").view(np.bool_),
            names=names,
            truncated=np.array(block.truncated_queries[:], np.int64) + self._first_query,
            **columns,
        )
