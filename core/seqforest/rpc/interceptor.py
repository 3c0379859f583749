"""What happens round every request: parsing, its deadline, its status and its metrics.

A service is any object with one method per RPC, of the same name, that takes the request and a
Call, and returns the reply or yields the replies. A method that answers a stream of requests with
one reply takes an iterator of them; where both stream, each request is a call of its own unless
the method is marked one_call. The wrappers are made once per method, where a
grpc.ServerInterceptor would run per call.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from seqforest.errors import CancelledError, InvalidQueryError, SeqforestError, UnavailableError
from seqforest.rpc.columns import MAX_MESSAGE_BYTES
from seqforest.rpc.metrics import Recorder
from seqforest.rpc.status import abort, classify
from seqforest.search.call import Call

# gRPC reports the absence of a deadline as one that is aeons away.
_NO_DEADLINE_SECONDS = 1e9

logger = logging.getLogger(__name__)


Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(slots=True, kw_only=True)
class ServedCall(Call):
    context: grpc.ServicerContext

    def on_end(self, callback: Callable[[], Any]) -> None:
        """Run callback when the call is over, also if it is cancelled or already has been."""
        if not self.context.add_callback(callback):
            callback()


def one_call(method: Method) -> Method:
    """Mark a method that takes its whole stream of requests, and yields replies."""
    vars(method)["one_call"] = True
    return method


def _new_call(context: grpc.ServicerContext, now: float) -> Call:
    remaining = context.time_remaining()
    deadline = now + remaining if remaining < _NO_DEADLINE_SECONDS else None
    return ServedCall(deadline, context.is_active, context=context)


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

    def __init__(self, method: MethodDescriptor, record: Recorder) -> None:
        self.behaviour: Callable[[Any, Call], Any] = _not_ready
        # The ids of the open calls. A set needs no lock, as a counter would.
        self.running: set[int] = set()
        self._method = method
        self._request_class = GetMessageClass(method.input_type)
        self._record = record

    def handler(self) -> grpc.RpcMethodHandler[bytes, bytes]:
        if self._method.client_streaming and self._method.server_streaming:
            return grpc.stream_stream_rpc_method_handler(self._streams)
        if self._method.client_streaming:
            return grpc.stream_unary_rpc_method_handler(self._unary)
        if self._method.server_streaming:
            return grpc.unary_stream_rpc_method_handler(self._stream)
        return grpc.unary_unary_rpc_method_handler(self._unary)

    def _unary(self, data: bytes | Iterator[bytes], context: grpc.ServicerContext) -> bytes:
        began = time.monotonic()
        call, status = _new_call(context, began), grpc.StatusCode.OK
        self.running.add(id(call))
        try:
            parse = self._request_class.FromString
            request = parse(data) if isinstance(data, bytes) else map(parse, data)
            return _serialize(self.behaviour(request, call))
        except Exception as failure:
            error = self._explain(failure)
            status = classify(error)[1]
            abort(context, error)
        finally:
            self._record(call, status, time.monotonic() - began)
            self.running.remove(id(call))

    def _stream(
        self, data: bytes | Iterator[bytes], context: grpc.ServicerContext
    ) -> Iterator[bytes]:
        began = time.monotonic()
        # gRPC drops the generator of a stream that is cancelled, which leaves this status.
        call, status = _new_call(context, began), grpc.StatusCode.CANCELLED
        self.running.add(id(call))
        try:
            parse = self._request_class.FromString
            request = parse(data) if isinstance(data, bytes) else map(parse, data)
            for reply in self.behaviour(request, call):
                yield _serialize(reply)
            status = grpc.StatusCode.OK
        except Exception as failure:
            error = self._explain(failure)
            status = classify(error)[1]
            abort(context, error)
        finally:
            ended = time.monotonic()
            if status is grpc.StatusCode.CANCELLED and ended > (call.deadline or ended):
                status = grpc.StatusCode.DEADLINE_EXCEEDED
            self._record(call, status, ended - began)
            self.running.remove(id(call))

    def _streams(self, requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        if hasattr(self.behaviour, "one_call"):
            yield from self._stream(requests, context)
            return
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
        logger.error("%s failed", self._method.name, exc_info=failure)
        return SeqforestError(
            f"the server failed with {type(failure).__name__}. Its log has the details."
        )
