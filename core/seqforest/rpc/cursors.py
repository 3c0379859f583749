"""Turning replies into results, and leaving out what an earlier attempt at the call delivered.

On one generation, every router sends the same rows in the same order, but it may cut them into
messages differently.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from seqforest.errors import UnavailableError
from seqforest.rpc.blocks import BlockReader, Layout, Rows, rows_between

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)


class Cursor(Protocol[Result_co]):
    def read(self, reply: Any) -> Result_co | None:
        """Return what is new in the reply, if anything is."""

    def rewind(self) -> None:
        """Expect the answer from its start again."""

    def end(self) -> None:
        """Note that the stream is over."""


class WholeCursor(Generic[Result]):
    """For a call with one reply."""

    def __init__(self, read: Callable[[Any], Result]) -> None:
        self._read = read

    def read(self, reply: Any) -> Result:
        return self._read(reply)

    def rewind(self) -> None:
        """Nothing was delivered."""

    def end(self) -> None:
        """Nothing is owed."""


class ItemCursor:
    """For a stream that carries consecutive items, such as symbols or records, in one field."""

    def __init__(self, field: str) -> None:
        self._field = field
        self._seen = self._delivered = 0

    def read(self, reply: Any) -> Any:
        items = getattr(reply, self._field)
        fresh = items[self._delivered - self._seen :]
        self._seen += len(items)
        self._delivered += len(fresh)
        return fresh or None

    def rewind(self) -> None:
        self._seen = 0

    def end(self) -> None:
        if self._seen < self._delivered:
            raise _diverged()


class RowCursor(Generic[Rows]):
    """For blocks of hits or products.

    It counts within the latest query, because two partial answers may differ in earlier ones.
    """

    def __init__(self, layout: Layout[Rows], first_query: int) -> None:
        self._layout: Layout[Rows] = layout
        self._first_query = first_query
        self._blocks: BlockReader[Rows] = BlockReader(layout, first_query)
        # The last row delivered, and how many rows its query has had.
        self._last_row = (-1, b"", 0, 0, False)
        self._in_query = self._to_skip = 0
        self._last_truncated = -1
        self._is_repeat = False

    def read(self, reply: Any) -> Rows | None:
        rows = self._blocks.read(reply)
        if rows is not None and self._is_repeat:
            rows = self._fresh(rows)
        if rows is None:
            return None
        if len(rows):
            last = _identity(rows, len(rows) - 1)
            earlier = self._in_query if last[0] == self._last_row[0] else 0
            self._in_query = earlier + len(rows) - int(rows.query.searchsorted(last[0]))
            self._last_row = last
        if len(rows.truncated):
            self._last_truncated = int(rows.truncated[-1])
        return rows

    def _fresh(self, rows: Rows) -> Rows | None:
        start = 0
        if self._to_skip:
            start = int(rows.query.searchsorted(self._last_row[0]))
            skipped = min(self._to_skip, len(rows) - start)
            start, self._to_skip = start + skipped, self._to_skip - skipped
            if not self._to_skip and _identity(rows, start - 1) != self._last_row:
                raise _diverged()
        truncated = rows.truncated[rows.truncated > self._last_truncated]
        if start == len(rows) and not len(truncated):
            return None
        return rows_between(self._layout, rows, start, len(rows), truncated)

    def rewind(self) -> None:
        self._blocks = BlockReader(self._layout, self._first_query)
        self._to_skip, self._is_repeat = self._in_query, True

    def end(self) -> None:
        if self._to_skip:
            raise _diverged()


def _identity(rows: Rows, row: int) -> tuple[int, bytes, int, int, bool]:
    name = rows.names[rows.record.item(row)]
    return (
        rows.query.item(row),
        name,
        rows.start.item(row),
        rows.end.item(row),
        rows.reverse.item(row),
    )


def _diverged() -> UnavailableError:
    return UnavailableError(
        "a router was lost in mid-answer, and the next gave other rows, as it does when a partial "
        "answer lacks other shards. What was delivered is incomplete. Ask again."
    )
