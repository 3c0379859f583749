"""What happens round every request: access, parsing, deadline, cost, status, metrics and log.

A service is any object with one method per RPC, of the same name, that takes the request and a
Call, and returns the reply or yields the replies. A method that answers a stream of requests with
one reply takes an iterator of them; where both stream, each request is a call of its own unless
the method is marked one_call. The wrappers are made once per method, where a
grpc.ServerInterceptor would run per call.
"""

from __future__ import annotations

import logging
import time
import traceback
from collections.abc import Callable, Generator, Iterator
from typing import Any, TypeVar

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from seqforest.errors import CancelledError, InvalidQueryError, SeqforestError, UnavailableError
from seqforest.rpc.caller import Caller, ServedCall
from seqforest.rpc.columns import MAX_MESSAGE_BYTES
from seqforest.rpc.journal import REQUEST_ID_KEY, Journal, request_id_of, serving_call
from seqforest.rpc.metrics import Recorder
from seqforest.rpc.missing import write_missing
from seqforest.rpc.serving import Serving
from seqforest.rpc.status import abort, classify
from seqforest.search.call import Call

# gRPC reports the absence of a deadline as one that is aeons away.
_NO_DEADLINE_SECONDS = 1e9

logger = logging.getLogger(__name__)


Method = TypeVar("Method", bound=Callable[..., Any])


def one_call(method: Method) -> Method:
    """Mark a method that takes its whole stream of requests, and yields replies."""
    vars(method)["one_call"] = True
    return method


def _with_cost(reply: Any, call: Call) -> Any:
    cost = reply.cost
    cost.page_reads, cost.text_reads = call.reads()
    cost.shards_asked, cost.request_id = len(call.shards_asked), call.request_id
    cost.seconds = time.monotonic() - call.began
    if call.missing:
        write_missing(reply, call.missing)
    return reply


def _serialize(reply: Message) -> bytes:
    data = reply.SerializeToString()
    if len(data) > MAX_MESSAGE_BYTES:
        raise InvalidQueryError(
            f"the reply would take {len(data):,} bytes, and a message may take "
            f"{MAX_MESSAGE_BYTES:,}. Ask for less at a time."
        )
    return data


def _not_ready(request: Message, call: Call) -> Any:
    raise UnavailableError("the server is still starting. Try again when it reports SERVING.")


class Interceptor:
    """Serves one method; UNAVAILABLE until behaviour is set."""

    def __init__(self, method: MethodDescriptor, serving: Serving, record: Recorder) -> None:
        self.behaviour: Callable[[Any, Call], Any] = _not_ready
        # The ids of the open calls. A set needs no lock, as a counter would.
        self.running: set[int] = set()
        self.streams = method.server_streaming
        self._method = method
        self._may_be_partial = "allow_partial" in method.input_type.fields_by_name
        self._parse = GetMessageClass(method.input_type).FromString
        self._has_cost = "cost" in method.output_type.fields_by_name
        self._guard = serving.access.guard(method)
        self._journal = Journal(method.name, serving.logged)
        self._record = record

    def handler(self) -> Callable[[Iterator[bytes], Any], Any]:
        """Return what gRPC calls. It takes a stream of requests even where there is only one."""
        if not self._method.server_streaming:
            return self._unary
        return self._streams if self._method.client_streaming else self._stream

    def new_call(self, caller: Caller) -> ServedCall:
        now, remaining = time.monotonic(), caller.time_remaining()
        deadline = now + remaining if remaining < _NO_DEADLINE_SECONDS else None
        return ServedCall(
            deadline, caller.is_active, request_id=request_id_of(caller), began=now, caller=caller
        )

    def reply(self, data: bytes | Iterator[bytes], call: ServedCall) -> bytes:
        """Answer a request that has one reply. Any failure is raised as a SeqforestError."""
        status = grpc.StatusCode.OK
        try:
            reply = self.behaviour(self._begin(data, call), call)
            return _serialize(_with_cost(reply, call) if self._has_cost else reply)
        except Exception as failure:
            # As failure, which Python unbinds: a cycle would keep the request in memory.
            failure = self._explain(failure)
            status = classify(failure)[1]
            raise failure from None
        finally:
            self._end(call, status)

    def replies(self, data: bytes | Iterator[bytes], call: ServedCall) -> Generator[bytes]:
        """Do as reply does, for a stream. Closing it cancels the request."""
        # gRPC drops the generator of a stream that is cancelled, which leaves this status.
        status, reply = grpc.StatusCode.CANCELLED, None
        try:
            for reply in self.behaviour(self._begin(data, call), call):
                if call.missing:
                    write_missing(reply, call.missing)
                yield _serialize(reply)
            if self._has_cost and reply is not None:
                yield _serialize(_with_cost(type(reply)(generation=reply.generation), call))
            status = grpc.StatusCode.OK
        except Exception as failure:
            failure = self._explain(failure)
            status = classify(failure)[1]
            raise failure from None
        finally:
            self._end(call, status)

    def _begin(self, data: bytes | Iterator[bytes], call: ServedCall) -> Any:
        self.running.add(id(call))
        serving_call.set(call)
        if self._guard is not None:
            call.user = self._guard(call.caller)
        if not isinstance(data, bytes):
            if self._method.client_streaming:
                return map(self._parse, data)
            # Only now, so that a caller who is refused holds neither a thread nor a message.
            if (first := next(data, None)) is None:
                call.check()
                raise InvalidQueryError("the call has no request.")
            data = first
        request: Any = self._parse(data)
        call.request_bytes = len(data)
        if self._may_be_partial and request.allow_partial:
            call.missing = {}
        return request

    def _end(self, call: ServedCall, status: grpc.StatusCode) -> None:
        ended = time.monotonic()
        if status is grpc.StatusCode.CANCELLED and ended > (call.deadline or ended):
            status = grpc.StatusCode.DEADLINE_EXCEEDED
        self._record(call, status, ended - call.began)
        self._journal.note(call, status, ended - call.began)
        serving_call.set(None)
        self.running.remove(id(call))

    def _unary(self, data: Iterator[bytes], context: Any) -> bytes:
        call = self.new_call(context)
        try:
            return self.reply(data, call)
        except SeqforestError as error:
            abort(context, error, (REQUEST_ID_KEY, call.request_id))

    def _stream(self, data: bytes | Iterator[bytes], context: Any) -> Iterator[bytes]:
        call = self.new_call(context)
        try:
            yield from self.replies(data, call)
        except SeqforestError as error:
            abort(context, error, (REQUEST_ID_KEY, call.request_id))

    def _streams(self, requests: Iterator[bytes], context: Any) -> Iterator[bytes]:
        if hasattr(self.behaviour, "one_call"):
            yield from self._stream(requests, context)
            return
        try:
            if self._guard is not None:
                self._guard(context)
        except SeqforestError:
            # It is refused again, as a call that is counted and logged, with no wait for a request.
            requests = iter([b""])
        for data in requests:
            yield from self._stream(data, context)

    def _explain(self, failure: Exception) -> SeqforestError:
        if isinstance(failure, SeqforestError):
            return failure
        if type(failure) is grpc.RpcError:
            # A stream of requests raises this when its caller has gone.
            return CancelledError("the caller cancelled the request.")
        if isinstance(failure, DecodeError):
            return InvalidQueryError(f"the request is not a {self._method.input_type.full_name}.")
        # Not its message, which may quote a query.
        stack = "".join(traceback.format_tb(failure.__traceback__))
        logger.error("%s failed with %s:\n%s", self._method.name, type(failure).__name__, stack)
        return SeqforestError(
            f"the server failed with {type(failure).__name__}. Its log has the details."
        )
