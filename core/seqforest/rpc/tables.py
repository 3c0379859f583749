"""Findings on the wire."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqforest.arrays import Array, Labels
from seqforest.errors import UnavailableError
from seqforest.findings import Findings
from seqforest.questions import Question
from seqforest.rpc.columns import (
    PAYLOAD_BYTES,
    read_column,
    read_strings,
    write_column,
    write_strings,
)
from seqforest.v1 import analysis_pb2 as pb


def _write_column(message: pb.TableColumn, column: Array | Labels, plain: bool) -> None:
    if isinstance(column, Labels):
        column = column.trimmed() if len(column) else Labels.of(column.table.slice(0, 0))
        if plain:
            texts = [text.decode("utf-8", "replace") for text in column.table]
            message.texts.extend(texts[index] for index in column.index.tolist())
            return
        write_strings(message.labels, column.table)
        column = column.index
    if column.dtype.kind == "f":
        message.reals.extend(column.tolist())
    elif plain:
        message.values.extend(column.tolist())
    else:
        write_column(message.numbers, column)


def write_blocks(found: Findings, plain: bool) -> Iterator[pb.TableBlock]:
    rows, columns = len(found), found.columns.values()
    texts = [each for each in columns if isinstance(each, Labels) and plain and rows]
    if sum(each.table.lengths[each.index].sum() for each in texts) <= PAYLOAD_BYTES or rows == 1:
        block = pb.TableBlock(rows=rows, truncated_queries=found.truncated.tolist())
        for name, column in found.columns.items():
            _write_column(block.columns.add(name=name), column, plain)
        if rows <= 1 or block.ByteSize() <= PAYLOAD_BYTES:
            yield block
            return
    yield from write_blocks(found.take(slice(rows // 2)), plain)
    yield from write_blocks(
        Findings(found.take(slice(rows // 2, rows)).columns, found.truncated), plain
    )


class FindingsCursor:
    """A Cursor for blocks of a table. It drops the columns that a later router may add."""

    def __init__(self, question: Question, first_query: int) -> None:
        self._question, self._first_query = question, first_query
        self._seen = self._delivered = 0
        self._last_truncated = -1

    def read(self, reply: Any) -> Findings | None:
        rows, truncated = reply.block.rows, np.array(reply.block.truncated_queries[:], np.int64)
        truncated = truncated[truncated > self._last_truncated]
        skipped = min(rows, self._delivered - self._seen)
        self._seen, self._delivered = self._seen + rows, self._delivered + rows - skipped
        if rows == skipped and not len(truncated):
            return None
        self._last_truncated = int(truncated.max(initial=self._last_truncated))
        messages = {message.name: message for message in reply.block.columns}
        columns: dict[str, Array | Labels] = {}
        for name in self._question.columns:
            message = messages[name]
            if name in self._question.real_columns:
                columns[name] = np.array(message.reals[skipped:], np.float64)
                continue
            numbers = read_column(message.numbers, rows)[skipped:]
            if message.HasField("labels"):
                columns[name] = Labels(read_strings(message.labels), numbers)
            else:
                columns[name] = numbers + self._first_query if name == "query" else numbers
        return Findings(columns, truncated + self._first_query)

    def rewind(self) -> None:
        self._seen = 0

    def end(self) -> None:
        if self._seen < self._delivered:
            raise UnavailableError(
                "a router was lost in mid-answer, and the next gave fewer rows. Ask again."
            )
