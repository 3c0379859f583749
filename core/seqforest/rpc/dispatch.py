"""Which calls get a thread. This runs on the one thread with which gRPC takes in calls."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import grpc

from seqforest.errors import OverloadedError
from seqforest.rpc.rooms import Room
from seqforest.rpc.status import abort
from seqforest.workers import Workers

# Every open call has a thread, made on demand, and a call past the limit is refused. Were calls
# to queue for threads, streams that wait for a merge could keep out the one that it waits for.
MAX_OPEN_CALLS = 1024


class _AtOnce(ThreadPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


def _handler(serve: Callable[..., Any], pool: ThreadPoolExecutor, streams: bool) -> Any:
    """Every handler takes a stream of requests, so that it can refuse one without reading it."""

    def behaviour(requests: Any, context: Any) -> Any:
        return serve(requests, context)

    vars(behaviour)["experimental_thread_pool"] = pool
    if streams:
        return grpc.stream_stream_rpc_method_handler(behaviour)
    return grpc.stream_unary_rpc_method_handler(behaviour)


def _refusing(error: Callable[[], OverloadedError]) -> Any:
    return _handler(lambda _, context: abort(context, error()), _AtOnce(1), streams=False)


class _Route(NamedTuple):
    handler: Any
    # While this room is packed, the method's calls get the refusal.
    room: Room | None
    refusal: Any


class Dispatch(grpc.GenericRpcHandler):
    """Health checks and reflection pass by, to threads that no other call can take."""

    def __init__(self, workers: Workers, count_shed: Callable[[str], object]) -> None:
        def too_many() -> OverloadedError:
            count_shed("calls")
            return OverloadedError(
                f"the server has {MAX_OPEN_CALLS:,} calls open, the limit. Try again after a pause."
            )

        self._workers, self._full = workers, _refusing(too_many)
        self._routes: dict[str, _Route] = {}

    def add(self, path: str, serve: Callable[..., Any], streams: bool, room: Room | None) -> None:
        refusal = room and _refusing(room.refuse)
        self._routes[path] = _Route(_handler(serve, self._workers, streams), room, refusal)

    def service(self, details: grpc.HandlerCallDetails) -> Any:
        if (route := self._routes.get(details.method)) is None:
            return None
        if route.room is not None and route.room.is_packed():
            return route.refusal
        return route.handler if len(self._workers.busy) < MAX_OPEN_CALLS else self._full
