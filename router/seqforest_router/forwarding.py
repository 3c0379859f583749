"""The router's AdminService, which passes every call on to the builder."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from seqforest.errors import AuthenticationError, IncompatibleError, PermissionDeniedError
from seqforest.rpc.access import Access
from seqforest.rpc.caller import ServedCall
from seqforest.rpc.interceptor import one_call
from seqforest.rpc.journal import REQUEST_ID_KEY
from seqforest.rpc.status import from_status
from seqforest.rpc.updates import ADMIN_SERVICE, index_place
from seqforest.v1 import admin_pb2 as pb
from seqforest.v1.admin_pb2_grpc import AdminServiceStub

SERVICE = ADMIN_SERVICE


def _until_broken(requests: Iterator[Any]) -> Iterator[Any]:
    # gRPC reads this on a thread, and would only log a failure. The builder discards a stream that
    # stops short.
    with contextlib.suppress(grpc.RpcError, DecodeError):
        yield from requests


class AdminService:
    """index_id gives that of the index as it is served now.

    written is told the generation of each write before its caller is.
    """

    def __init__(
        self,
        index: str,
        builder: str | None,
        index_id: Callable[[], str],
        written: Callable[[int], None],
        access: Access,
    ) -> None:
        self._index, self._index_id, self._written = index, index_id, written
        self._channel = None if builder is None else access.dial(builder)
        self._stub = None if self._channel is None else AdminServiceStub(self._channel)
        self._peer = f"the builder at {builder}"
        self._token_of = partial(access.forwarded_token, builder=builder or "")

    def Append(self, request: pb.AppendRequest, call: ServedCall) -> Any:
        return self._write(self._builder.Append, self._marked(request), call)

    @one_call
    def BulkAppend(self, requests: Iterator[pb.BulkAppendRequest], call: ServedCall) -> Any:
        return self._follow(self._builder.BulkAppend, self._marked_parts(requests), call)

    def Delete(self, request: pb.DeleteRequest, call: ServedCall) -> Any:
        return self._write(self._builder.Delete, self._marked(request), call)

    def BulkDelete(self, requests: Iterator[pb.BulkDeleteRequest], call: ServedCall) -> Any:
        return self._write(self._builder.BulkDelete, self._marked_parts(requests), call)

    def Compact(self, request: pb.CompactRequest, call: ServedCall) -> Any:
        return self._follow(self._builder.Compact, self._marked(request), call)

    def Reshard(self, request: pb.ReshardRequest, call: ServedCall) -> Any:
        return self._write(self._builder.Reshard, self._marked(request), call)

    def Rollback(self, request: pb.RollbackRequest, call: ServedCall) -> Any:
        return self._write(self._builder.Rollback, self._marked(request), call)

    def ListGenerations(self, request: pb.ListGenerationsRequest, call: ServedCall) -> Any:
        with self._passed_on(
            self._builder.ListGenerations.future, self._marked(request), call
        ) as on:
            return on.result()

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()

    @property
    def _builder(self) -> AdminServiceStub:
        if self._stub is None:
            raise IncompatibleError(
                "this router takes no writes and lists no generations, as it has no builder. Start "
                "it with seqforest serve --writable, or seqforest router --builder HOST:PORT."
            )
        return self._stub

    def _marked(self, request: Any) -> Any:
        if request.HasField("served"):
            raise IncompatibleError(
                "the router's --builder is the address of a router. Give it that of a builder."
            )
        request.served.index_id = self._index_id()
        request.served.place = index_place(self._index)
        return request

    def _marked_parts(self, requests: Iterator[Any]) -> Iterator[Any]:
        head = list(islice(requests, 1))
        for request in head:
            self._marked(request.part)
        return chain(head, _until_broken(requests))

    @contextlib.contextmanager
    def _passed_on(self, start: Any, request: Any, call: ServedCall) -> Iterator[Any]:
        """Make a call to the builder that ends with the caller's."""
        timeout_seconds = call.deadline and call.deadline - time.monotonic()
        metadata = ((REQUEST_ID_KEY, call.request_id), *self._token_of(call.caller))
        onward = start(request, timeout_seconds, metadata)
        call.on_end(onward.cancel)
        try:
            yield onward
        except grpc.FutureCancelledError:
            call.check()
            raise
        except grpc.RpcError as failure:
            call.check()
            error = from_status(failure, self._peer)
            if isinstance(error, AuthenticationError | PermissionDeniedError):
                error = type(error)(f"the router passed the call on to {self._peer}: {error}")
            raise error from None

    def _write(self, method: Any, request: Any, call: ServedCall) -> Any:
        with self._passed_on(method.future, request, call) as onward:
            reply = onward.result()
        self._written(reply.update.generation)
        return reply

    def _follow(self, method: Any, request: Any, call: ServedCall) -> Iterator[Any]:
        with self._passed_on(method, request, call) as replies:
            for reply in replies:
                if reply.report.HasField("update"):
                    self._written(reply.report.update.generation)
                yield reply
