"""A Run stream that its user's thread drives alone.

grpcio's public API serves a stream with two helper threads, and handing a small task to and fro
among them takes a quarter of the processor time of a whole query's transport. This module, and no
other, therefore uses the layer beneath that API: a call with a completion queue of its own.
"""

from __future__ import annotations

import importlib
from typing import Any, TypeAlias

import grpc

_core: Any = importlib.import_module("grpc._cython.cygrpc")
_RUN = b"/seqforest.v1.ShardService/Run"
_STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}
_NO_FLAGS = 0
# Tags of batches of operations. Each batch ends in one event.
_OPENED, _MESSAGE, _STATUS = "opened", "message", "status"

Metadata: TypeAlias = tuple[tuple[str, str], ...]


class Stream:
    """Carries serialised messages. Only cancel may be called while another thread uses it."""

    def __init__(self, channel: Any, metadata: Metadata) -> None:
        opening = (
            _core.SendInitialMetadataOperation(metadata, _NO_FLAGS),
            _core.ReceiveInitialMetadataOperation(_NO_FLAGS),
        )
        batches = (
            (opening, _OPENED),
            ((_core.ReceiveStatusOnClientOperation(_NO_FLAGS),), _STATUS),
        )
        # No host, deadline or credentials. The metadata counts only in its operation.
        self._call = channel._channel.segregated_call(
            _NO_FLAGS, _RUN, None, None, None, None, batches
        )
        self._due = {_OPENED, _STATUS}
        self._status: Any = None
        self._is_cancelled = False
        # When its last task ended.
        self.idle_since = 0.0

    def send(self, request: bytes) -> None:
        """Send without waiting. The answer to any earlier request must have been read."""
        self._start(
            _core.SendMessageOperation(request, _NO_FLAGS), _core.ReceiveMessageOperation(_NO_FLAGS)
        )

    def receive(self) -> bytes:
        """Wait for the next message. If the stream has ended, raise its status as an RpcError."""
        if _MESSAGE not in self._due:
            self._start(_core.ReceiveMessageOperation(_NO_FLAGS))
        # A batch that sends does not end, even if cancelled, while its connection is stuck.
        while self._due and not (self._is_cancelled and self._status is not None):
            event = self._next_event()
            if event.tag is _MESSAGE:
                message: bytes | None = event.batch_operations[-1].message()
                if message is not None:
                    return message
        raise grpc.aio.AioRpcError(
            _STATUS_CODES[self._status.code()],
            grpc.aio.Metadata(),
            grpc.aio.Metadata(*self._status.trailing_metadata()),
            self._status.details(),
        )

    def cancel(self) -> None:
        """Stop any task on the stream, and wake its reader with CANCELLED."""
        self._is_cancelled = True
        self._call.cancel(_core.StatusCode.cancelled, "the router let go of the task")

    def close(self) -> None:
        self.cancel()
        # gRPC frees a call when the last of its events has been taken.
        while self._due:
            self._next_event()

    def _start(self, *operations: Any) -> None:
        if self._call.operate(operations, _MESSAGE):
            self._due.add(_MESSAGE)

    def _next_event(self) -> Any:
        event = self._call.next_event()
        self._due.remove(event.tag)
        if event.tag is _STATUS:
            self._status = event.batch_operations[0]
        return event
