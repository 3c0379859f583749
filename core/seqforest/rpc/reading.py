"""One read from whichever router will answer it, for the blocking and the asyncio client."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import grpc

from seqforest.errors import OverloadedError, SeqforestError
from seqforest.rpc.attempts import Attempts
from seqforest.rpc.cursors import Cursor
from seqforest.rpc.missing import read_missing
from seqforest.rpc.queries import renumbered
from seqforest.rpc.questions import Upload
from seqforest.rpc.requests import Deadline
from seqforest.rpc.routers import Routers
from seqforest.trace import Cost, Trace

Result = TypeVar("Result")


@dataclass(frozen=True)
class Reads:
    """What all the reads of a client share."""

    routers: Routers[Any]
    retry_seconds: float
    trace: Trace | None = None

    def attempts(self, deadline: Deadline) -> Attempts:
        return Attempts(self.routers, deadline, self.retry_seconds)

    def start(self, attempts: Attempts, method: str, request: Any, *, future: bool = False) -> Any:
        """Call a method that reads, and return whatever its stub does."""
        stub, metadata = getattr(attempts.route.search, method), None
        if (trace := self.trace) is not None:
            metadata = (("x-request-id", trace.request_id),)
            # A request for a longest prefix has the field only in bulk, where it is refused.
            if trace.allow_partial and hasattr(request, "allow_partial"):
                request.allow_partial = True
        if type(request) is Upload:
            request = iter(request)
        timeout = attempts.deadline.remaining_seconds()
        return (stub.future if future else stub)(request, timeout=timeout, metadata=metadata)

    def note(self, reply: Any) -> None:
        self.routers.has_answered = True
        if self.trace is not None:
            cost = reply.cost
            own = Cost(cost.shards_asked, cost.page_reads, cost.text_reads, cost.seconds)
            self.trace._add(own, read_missing(reply))


class Reading(Generic[Result]):
    """A call that can be dropped and made again, and then goes on from where it was."""

    def __init__(
        self,
        reads: Reads,
        method: str,
        request: Any,
        deadline: Deadline,
        cursor: Cursor[Result],
        first_query: int = 0,
        future: bool = False,
    ) -> None:
        self._reads, self._method, self._request, self._cursor = reads, method, request, cursor
        self._attempts, self.is_future = reads.attempts(deadline), future
        self._first_query = first_query
        self._call: Any = None
        self.call()

    def call(self) -> Any:
        """Return the running call, which is started if there is none."""
        if self._call is None:
            asked = self._attempts, self._method, self._request
            self._call = self._reads.start(*asked, future=self.is_future)
        return self._call

    def take(self, reply: Any) -> Result | None:
        """Return what the reply adds to the answer."""
        self._reads.note(reply)
        if (result := self._cursor.read(reply)) is not None:
            self._request.snapshot.generation = reply.generation
            self._attempts.note_progress()
        return result

    def end(self) -> None:
        self._cursor.end()

    def pause_after(self, failure: grpc.RpcError, beside: Iterable[Reading[Result]]) -> float:
        """Return the seconds to wait before going on, or raise the error.

        beside are the method's open calls. Unread, they may be what keeps the router full.
        """
        is_overloaded = isinstance(self._attempts.explain(failure), OverloadedError)
        for reading in (self, *beside) if is_overloaded else (self,):
            reading.drop()
        try:
            return self._attempts.pause_after(failure)
        except SeqforestError as error:
            raise renumbered(error, self._first_query) from None

    def drop(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._call = None
            self._cursor.rewind()
