"""A shard behind gRPC."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator

import grpc
from prometheus_client import CollectorRegistry, Histogram

from seqforest.errors import SeqforestError, UnavailableError
from seqforest.index.manifest import Manifest
from seqforest.rpc.channel import open_channel
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import identity_of
from seqforest.rpc.metrics import LATENCY_BUCKETS_SECONDS
from seqforest.rpc.status import classify, from_status
from seqforest.search.call import Call, Frame, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest_router.stream import Stream
from seqforest_router.stream_pool import StreamPool


def shard_latency(registry: CollectorRegistry) -> Histogram:
    return Histogram(
        "seqforest_shard_task_duration_seconds",
        "Time from sending a task to a shard until the router has read the end of its answer.",
        ("shard", "kind", "status"),
        buckets=LATENCY_BUCKETS_SECONDS,
        registry=registry,
    )


class RemoteShard:
    """A ShardLink to the server at address. latency comes from shard_latency."""

    def __init__(self, address: str, manifest: Manifest, number: int, latency: Histogram) -> None:
        self._channel = open_channel(address)
        self.streams = StreamPool(self._channel)
        self._identity = identity_of(manifest, number)
        self._name = f"shard {number} ({manifest.describe_range(number)})"
        self._address = address
        self._number = number
        self._latency = latency
        # By kind of task. Only the engine names kinds, so they are few.
        self._succeeded: dict[str, Histogram] = {}

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        request = pb.RunRequest(shard=self._identity, kind=task.kind)
        write_frame(request.frame, task.frame)
        return _Answer(self, request, call)

    def close(self) -> None:
        self.streams.close()
        self._channel.close()

    def observe(self, kind: str, status: grpc.StatusCode, seconds: float) -> None:
        if status is not grpc.StatusCode.OK:
            self._latency.labels(self._number, kind, status.name).observe(seconds)
            return
        if kind not in self._succeeded:
            self._succeeded[kind] = self._latency.labels(self._number, kind, status.name)
        self._succeeded[kind].observe(seconds)

    def explain(self, failure: grpc.RpcError, call: Call) -> SeqforestError:
        try:
            call.check()
        except SeqforestError as error:
            return error
        if failure.code() in (grpc.StatusCode.OK, grpc.StatusCode.CANCELLED):
            cause = f"the server at {self._address} stopped before it had answered."
        else:
            reported = from_status(failure, f"the server at {self._address}")
            if not isinstance(reported, UnavailableError):
                return reported
            cause = str(reported)
        return UnavailableError(f"{self._name} is unavailable: {cause}")


class _Answer:
    """The frames of one task. Not a generator, which could not clean up if it were never read."""

    __slots__ = ("_began", "_call", "_frames", "_request", "_shard", "_stream")

    def __init__(self, shard: RemoteShard, request: pb.RunRequest, call: Call) -> None:
        self._stream: Stream | None = None
        self._shard = shard
        self._request = request
        self._call = call
        self._began = time.monotonic()
        self._frames: deque[pb.Frame] = deque()
        self._send(fresh=False)

    def _send(self, *, fresh: bool) -> None:
        if self._call.deadline is not None:
            self._request.timeout_seconds = self._call.deadline - time.monotonic()
        self._stream = self._shard.streams.borrow(self._call, fresh=fresh)
        self._stream.send(self._request.SerializeToString())

    def __iter__(self) -> _Answer:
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
            error = self._shard.explain(failure, self._call)
            if not isinstance(error, UnavailableError) or stream.idle_since is None:
                self._finish(classify(error)[1])
                raise error from None
            # The stream may be older than the server now at that address. Resume on a new one.
            self._stream = None
            self._shard.streams.discard(stream)
            self._send(fresh=True)
            return
        self._frames.extend(response.frames)
        if response.last:
            self._finish(grpc.StatusCode.OK)
        else:
            self._request.cursor += len(response.frames)

    def _finish(self, status: grpc.StatusCode) -> None:
        stream, self._stream = self._stream, None
        if stream is None:
            return
        if status is grpc.StatusCode.OK:
            self._shard.streams.give_back(stream)
        else:
            self._shard.streams.discard(stream)
        self._shard.observe(self._request.kind, status, time.monotonic() - self._began)

    def close(self) -> None:
        """Stop the shard's work, unless it is done."""
        self._finish(grpc.StatusCode.CANCELLED)

    __del__ = close
