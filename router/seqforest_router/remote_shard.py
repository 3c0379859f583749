"""A shard behind gRPC."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator

import grpc
from prometheus_client import CollectorRegistry, Histogram

from seqforest.errors import SeqforestError, UnavailableError
from seqforest.index.manifest import Manifest
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import PREPARE
from seqforest.rpc.metrics import LATENCY_BUCKETS_SECONDS
from seqforest.rpc.status import classify, from_status
from seqforest.search.call import Call, Frame, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest_router.shard_server import ShardServer
from seqforest_router.stream import Stream


class TaskMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._latency = Histogram(
            "seqforest_shard_task_duration_seconds",
            "Time from sending a task to a shard until the router has read the end of its answer.",
            ("shard", "kind", "status"),
            buckets=LATENCY_BUCKETS_SECONDS,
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

    # Set when the range is placed. It may change; tasks that have begun stay where they are.
    server: ShardServer

    def __init__(
        self, number: int, identity: pb.ShardIdentity, manifest: Manifest, metrics: TaskMetrics
    ) -> None:
        self.number, self.identity, self.metrics = number, identity, metrics
        self._manifest = manifest

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        request = pb.RunRequest(
            shard=self.identity,
            kind=task.kind,
            request_id=call.request_id,
            age_seconds=time.monotonic() - call.began,
        )
        write_frame(request.frame, task.frame)
        return Answer(self, self.server, request, call)

    def prepare(self, server: ShardServer) -> Answer:
        """Ask a server to open the range. The answer is empty, and is awaited while it is up."""
        request = pb.RunRequest(shard=self.identity, kind=PREPARE)
        return Answer(self, server, request, Call(is_active=server.is_up))

    def describe(self) -> str:
        return f"shard {self.number} ({self._manifest.describe_range(self.number)})"


class Answer:
    """The frames of one task. Not a generator, which could not clean up if it were never read."""

    __slots__ = ("_began", "_call", "_frames", "_request", "_server", "_shard", "_stream")

    def __init__(
        self, shard: RemoteShard, server: ShardServer, request: pb.RunRequest, call: Call
    ) -> None:
        self._stream: Stream | None = None
        self._shard = shard
        self._server = server
        self._request = request
        self._call = call
        self._began = time.monotonic()
        self._frames: deque[pb.Frame] = deque()
        self._send(fresh=False)

    def _send(self, *, fresh: bool) -> None:
        if self._call.deadline is not None:
            self._request.timeout_seconds = self._call.deadline - time.monotonic()
        self._stream = self._server.streams.borrow(self._call, fresh=fresh)
        self._stream.send(self._request.SerializeToString())

    def _explain(self, failure: grpc.RpcError) -> SeqforestError:
        try:
            self._call.check()
        except SeqforestError as error:
            return error
        peer = f"the server at {self._server.address}"
        if failure.code() in (grpc.StatusCode.OK, grpc.StatusCode.CANCELLED):
            cause = f"{peer} stopped before it had answered."
        else:
            reported = from_status(failure, peer)
            if not isinstance(reported, UnavailableError):
                return reported
            cause = str(reported)
        return UnavailableError(f"{self._shard.describe()} is unavailable: {cause}")

    def __iter__(self) -> Answer:
        return self

    def __next__(self) -> Frame:
        while not self._frames:
            if self._stream is None:
                raise StopIteration
            self._receive(self._stream)
        return read_frame(self._frames.popleft())

    def _receive(self, stream: Stream) -> None:
        try:
            response = pb.RunResponse.FromString(stream.receive())
        except grpc.RpcError as failure:
            error = self._explain(failure)
            if not isinstance(error, UnavailableError) or stream.idle_since is None:
                self._finish(classify(error)[1])
                raise error from None
            # The stream may be older than the server now at that address. Resume on a new one.
            self._stream = None
            self._server.streams.discard(stream)
            self._send(fresh=True)
            return
        self._frames.extend(response.frames)
        if response.last:
            self._call.remote.pages += response.page_reads
            self._call.remote.text += response.text_reads
            self._finish(grpc.StatusCode.OK)
        else:
            self._request.cursor += len(response.frames)

    def _finish(self, status: grpc.StatusCode) -> None:
        stream, self._stream = self._stream, None
        if stream is None:
            return
        if status is grpc.StatusCode.OK:
            self._server.streams.give_back(stream)
        else:
            self._server.streams.discard(stream)
        seconds = time.monotonic() - self._began
        self._shard.metrics.observe(self._shard.number, self._request.kind, status, seconds)

    def close(self) -> None:
        """Stop the shard's work, unless it is done."""
        self._finish(grpc.StatusCode.CANCELLED)

    __del__ = close
