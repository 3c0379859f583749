"""The ids of requests, and their lines in the log.

A line never holds an error's message, which may quote a query.
"""

from __future__ import annotations

import logging
import random
import re
from contextvars import ContextVar
from typing import Literal, TypeAlias

from grpc import StatusCode

from seqforest.rpc.caller import Caller, ServedCall
from seqforest.search.call import Call
from seqforest.trace import PLAIN_REQUEST_ID

Logged: TypeAlias = Literal["none", "notable", "all"]

REQUEST_ID_KEY = "x-request-id"
# A request is notable if it fails or takes longer than this.
SLOW_SECONDS = 1.0
# Of notable requests, for each method. An overloaded server must not spend itself on its log.
LINES_A_SECOND = 10
_PLAIN_ID = re.compile(PLAIN_REQUEST_ID)
_SERVER_FAULTS = (
    StatusCode.INTERNAL,
    StatusCode.DATA_LOSS,
    StatusCode.UNAVAILABLE,
    StatusCode.RESOURCE_EXHAUSTED,
)

logger = logging.getLogger("seqforest.requests")
# The request that this thread works for.
serving_call: ContextVar[Call | None] = ContextVar("serving_call", default=None)


def accepted_id(offered: object) -> str:
    """Return the caller's id if it is plain, and otherwise a new one."""
    if offered and isinstance(offered, str) and _PLAIN_ID.fullmatch(offered):
        return offered
    return f"{random.getrandbits(64):016x}"


def request_id_of(caller: Caller) -> str:
    return accepted_id(dict(caller.invocation_metadata()).get(REQUEST_ID_KEY))


def mark_with_request(record: logging.LogRecord) -> bool:
    """A filter for a log handler: add the id of the request on whose behalf a line is written."""
    if (call := serving_call.get()) is not None:
        record.fields = {"request_id": call.request_id, **getattr(record, "fields", {})}
    return True


class Journal:
    """Logs the requests of one method. Threads race on its counts, which need not be exact."""

    def __init__(self, method: str, logged: Logged) -> None:
        self._method, self._logged = method, logged
        self._second = self._written = self._left_out = 0

    def note(self, call: ServedCall, status: StatusCode, seconds: float) -> None:
        if self._logged != "all":
            if (status is StatusCode.OK and seconds <= SLOW_SECONDS) or self._logged == "none":
                return
            if (second := int(call.began + seconds)) > self._second:
                self._second, self._written = second, 0
            if self._written >= LINES_A_SECOND:
                self._left_out += 1
                return
            self._written += 1
        page_reads, text_reads = call.reads()
        fields = {
            "request_id": call.request_id,
            "method": self._method,
            "status": status.name,
            "seconds": round(seconds, 6),
            "peer": call.caller.peer(),
            "queries": call.queries,
            "hits": call.hits,
            "shards_asked": len(call.shards_asked),
            "page_reads": page_reads,
            "text_reads": text_reads,
        }
        if call.user:
            fields["user"] = call.user
        if self._left_out:
            fields["lines_left_out"], self._left_out = self._left_out, 0
        level = logging.WARNING if status in _SERVER_FAULTS else logging.INFO
        logger.log(level, "request", extra={"fields": fields})
