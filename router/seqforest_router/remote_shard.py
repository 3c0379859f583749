"""A shard behind gRPC: the choice of a replica, and moving a task to another."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterator
from itertools import chain

import grpc
from prometheus_client import CollectorRegistry, Counter, Histogram

from seqforest.errors import (
    DeadlineError,
    InvalidQueryError,
    LimitError,
    NotFoundError,
    OverloadedError,
    SeqforestError,
    UnavailableError,
)
from seqforest.index.manifest import Manifest
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import PREPARE
from seqforest.rpc.metrics import LATENCY_BUCKETS_SECONDS
from seqforest.rpc.status import classify, from_status
from seqforest.search.call import Call, Frame, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest_router.shard_server import ShardServer, State
from seqforest_router.stream import Stream

# Every replica would say the same.
_FINAL = (InvalidQueryError, LimitError, NotFoundError, DeadlineError)
# Of one task on one server, with no frame in between. The first may be that of a stale stream.
_MAX_BREAKS = 2

logger = logging.getLogger("seqforest.router")


class TaskMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._latency = Histogram(
            "seqforest_shard_task_duration_seconds",
            "Time from sending a task to a shard until the router has read the end of its answer.",
            ("shard", "kind", "status"),
            buckets=LATENCY_BUCKETS_SECONDS,
            registry=registry,
        )
        self.failovers = Counter(
            "seqforest_shard_failovers",
            "Tasks moved to another server.",
            ("shard",),
            registry=registry,
        )
        # By shard and kind of task. Only the engine names kinds, so they are few.
        self._succeeded: dict[tuple[int, str], Histogram] = {}

    def observe(self, shard: int, kind: str, status: grpc.StatusCode, seconds: float) -> None:
        if status is not grpc.StatusCode.OK:
            self._latency.labels(shard, kind, status.name).observe(seconds)
            return
        if (series := self._succeeded.get((shard, kind))) is None:
            series = self._succeeded[shard, kind] = self._latency.labels(shard, kind, status.name)
        series.observe(seconds)


class RemoteShard:
    """A ShardLink to one range of one generation."""

    def __init__(
        self, number: int, identity: pb.ShardIdentity, manifest: Manifest, metrics: TaskMetrics
    ) -> None:
        self.number, self.identity, self.metrics = number, identity, metrics
        self.failovers = metrics.failovers.labels(number)
        self._manifest = manifest
        # Seating replaces these three. The servers that have opened the range:
        self.servers: tuple[ShardServer, ...] = ()
        # Those, and the ones that have yet to, which open it when a task names it.
        self.candidates: tuple[ShardServer, ...] = ()
        self.refusals: dict[ShardServer, str] = {}
        # The servers whose errors have been logged.
        self.blamed: set[ShardServer] = set()
        self._turn = 0

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        request = pb.RunRequest(shard=self.identity, kind=task.kind, request_id=call.request_id)
        write_frame(request.frame, task.frame)
        return Answer(self, request, call)

    def prepare(self, server: ShardServer) -> None:
        """Have a server open the range, and wait for that as long as it is up."""
        request = pb.RunRequest(shard=self.identity, kind=PREPARE)
        list(Answer(self, request, Call(is_active=server.is_up), server))

    def serving(self) -> list[ShardServer]:
        return [server for server in self.servers if server.is_up()]

    def is_up(self) -> bool:
        return any(server.is_up() for server in self.candidates)

    def least_busy(self) -> ShardServer | None:
        """Equally busy servers take turns."""
        servers, best, least = self.servers, None, 0
        if len(servers) > 1:
            self._turn = turn = (self._turn + 1) % len(servers)
            servers = servers[turn:] + servers[:turn]
        for server in servers:
            if server.state is State.UP:
                load = server.streams.load()
                if best is None or load < least:
                    best, least = server, load
        return best

    def describe(self) -> str:
        return f"shard {self.number} ({self._manifest.describe_range(self.number)})"


class Answer:
    """The frames of one task, from one server after another until one gives the last.

    Not a generator, which could not clean up if it were never read.
    """

    __slots__ = (
        "_began",
        "_call",
        "_error",
        "_failures",
        "_frames",
        "_only",
        "_request",
        "_server",
        "_shard",
        "_stream",
    )

    def __init__(
        self,
        shard: RemoteShard,
        request: pb.RunRequest,
        call: Call,
        only: ShardServer | None = None,
    ) -> None:
        self._stream: Stream | None = None
        self._shard, self._request, self._call, self._only = shard, request, call, only
        self._began = time.monotonic()
        self._frames: deque[pb.Frame] = deque()
        # Since the last frame.
        self._failures: list[tuple[ShardServer, SeqforestError]] = []
        # What reading will raise.
        self._error: SeqforestError | None = None
        self._send(only or shard.least_busy() or self._next_best())

    def __iter__(self) -> Answer:
        return self

    def __next__(self) -> Frame:
        while not self._frames:
            if self._stream is None:
                if self._error is None:
                    raise StopIteration
                raise self._take_error()
            self._receive(self._stream)
        return read_frame(self._frames.popleft())

    def close(self) -> None:
        """Stop the shard's work, unless it is done."""
        if self._stream is not None:
            self._let_go(self._stream)
            self._observe(grpc.StatusCode.CANCELLED)

    __del__ = close

    def _send(self, server: ShardServer | None) -> None:
        if server is None:
            self._fail(self._verdict())
            return
        call, request, now = self._call, self._request, time.monotonic()
        request.is_long = now > call.long_at
        if call.deadline is not None:
            request.timeout_seconds = call.deadline - now
        self._server = server
        try:
            self._stream = server.streams.borrow(call, self._shard, fresh=bool(self._failures))
        except ValueError:
            self._move_on(UnavailableError(f"{server.peer} is no longer used."))
        else:
            self._stream.send(request.SerializeToString())

    def _receive(self, stream: Stream) -> None:
        try:
            response = pb.RunResponse.FromString(stream.receive())
        except grpc.RpcError as failure:
            self._let_go(stream)
            self._move_on(self._explain(failure))
            return
        self._frames.extend(response.frames)
        if response.last:
            self._call.remote.pages += response.page_reads
            self._call.remote.text += response.text_reads
            self._stream = None
            self._server.streams.give_back(stream)
            self._observe(grpc.StatusCode.OK)
        elif response.frames:
            self._request.cursor += len(response.frames)
            self._failures.clear()

    def _explain(self, failure: grpc.RpcError) -> SeqforestError:
        server = self._server
        if failure.code() in (grpc.StatusCode.OK, grpc.StatusCode.CANCELLED):
            return UnavailableError(
                server.trouble or f"{server.peer} stopped before it had answered."
            )
        return from_status(failure, server.peer)

    def _move_on(self, error: SeqforestError) -> None:
        try:
            self._call.check()
        except SeqforestError as ended:
            self._fail(ended.with_traceback(None))
            return
        if isinstance(error, _FINAL):
            self._fail(error)
            return
        shard, failed = self._shard, self._server
        self._failures.append((failed, error))
        if type(error) is UnavailableError:
            failed.check_soon()
        server = self._next_best()
        if server is not None and server is not failed:
            shard.failovers.inc()
            if not isinstance(error, UnavailableError) and failed not in shard.blamed:
                shard.blamed.add(failed)
                logger.warning("tasks go elsewhere when %s fails: %s", failed.peer, error)
        self._send(server)

    def _next_best(self) -> ShardServer | None:
        """Return a server that may yet answer, be it one that is not known to be up."""
        breaks: dict[ShardServer, int] = {}
        for server, error in self._failures:
            is_break = type(error) is UnavailableError
            breaks[server] = breaks.get(server, 0) + (1 if is_break else _MAX_BREAKS)
        usable = [
            server
            for server in ((self._only,) if self._only else self._shard.candidates)
            if server.state is not State.LOST and breaks.get(server, 0) < _MAX_BREAKS
        ]
        if any(isinstance(error, OverloadedError) for _, error in self._failures):
            # A quick refusal is better than a wait for a server that is silent.
            usable = [server for server in usable if server.is_up()]

        def rank(server: ShardServer) -> tuple[int, ...]:
            is_cold = server not in self._shard.servers
            return not server.is_up(), breaks.get(server, 0), is_cold, server.streams.load()

        return min(usable, key=rank, default=None)

    def _verdict(self) -> SeqforestError:
        """Return the error of a task that has no server left."""
        shard, errors = self._shard, [error for _, error in reversed(self._failures)]
        if shed := [error for error in errors if isinstance(error, OverloadedError)]:
            return OverloadedError(f"{shard.describe()} is overloaded: {shed[0]}")
        if refusals := [error for error in errors if not isinstance(error, UnavailableError)]:
            return refusals[0]
        troubles = [server.trouble for server in shard.candidates if server.trouble]
        cause = next(chain(errors, troubles, shard.refusals.values()), "it has no server just now.")
        return UnavailableError(f"{shard.describe()} is unavailable: {cause}")

    def _fail(self, error: SeqforestError) -> None:
        self._error = error
        self._failures.clear()
        self._observe(classify(error)[1])

    def _take_error(self) -> SeqforestError:
        # Kept, it would form a cycle with its traceback, and keep the request's other tasks going.
        error, self._error = self._error, None
        assert error is not None
        return error

    def _let_go(self, stream: Stream) -> None:
        self._stream = None
        self._server.streams.discard(stream)

    def _observe(self, status: grpc.StatusCode) -> None:
        seconds = time.monotonic() - self._began
        self._shard.metrics.observe(self._shard.number, self._request.kind, status, seconds)
