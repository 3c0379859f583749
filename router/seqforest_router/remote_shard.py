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
from seqforest.v1.shard_pb2_grpc import ShardServiceStub
from seqforest_router.streams import Loan, StreamPool


def shard_latency(registry: CollectorRegistry) -> Histogram:
    return Histogram(
        "seqforest_shard_task_duration_seconds",
        "Time from sending a task to a shard until the router has read the end of its answer.",
        ("shard", "status"),
        buckets=LATENCY_BUCKETS_SECONDS,
        registry=registry,
    )


class RemoteShard:
    """A ShardLink to the server at address. latency comes from shard_latency."""

    def __init__(self, address: str, manifest: Manifest, number: int, latency: Histogram) -> None:
        self._channel = open_channel(address)
        self._streams = StreamPool(ShardServiceStub(self._channel))
        self._identity = identity_of(manifest, number)
        self._name = f"shard {number} ({manifest.describe_range(number)})"
        self._address = address
        self._number = number
        self._latency = latency
        self._succeeded = latency.labels(number, grpc.StatusCode.OK.name)

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        request = pb.RunRequest(shard=self._identity, kind=task.kind)
        write_frame(request.frame, task.frame)
        began = time.monotonic()
        if call.deadline is not None:
            request.timeout_seconds = call.deadline - began
        loan = self._streams.borrow(call)
        loan.stream.send(request)
        return _Answer(self, loan, call, began)

    def close(self) -> None:
        self._streams.close()
        self._channel.close()

    def _finish(self, loan: Loan, status: grpc.StatusCode, began: float) -> None:
        seconds = time.monotonic() - began
        if status is grpc.StatusCode.OK:
            self._streams.give_back(loan)
            self._succeeded.observe(seconds)
        else:
            self._streams.discard(loan)
            self._latency.labels(self._number, status.name).observe(seconds)

    def _explain(self, failure: grpc.RpcError | StopIteration, call: Call) -> SeqforestError:
        try:
            call.check()
        except SeqforestError as error:
            return error
        if isinstance(failure, StopIteration) or failure.code() is grpc.StatusCode.CANCELLED:
            cause = f"the server at {self._address} stopped before it had answered."
        else:
            reported = from_status(failure, f"the server at {self._address}")
            if not isinstance(reported, UnavailableError):
                return reported
            cause = str(reported)
        return UnavailableError(f"{self._name} is unavailable: {cause}")


class _Answer:
    """The frames of one task. Not a generator, which could not clean up if it were never read."""

    __slots__ = ("_began", "_call", "_frames", "_loan", "_shard")

    def __init__(self, shard: RemoteShard, loan: Loan, call: Call, began: float) -> None:
        self._shard = shard
        self._loan: Loan | None = loan
        self._call = call
        self._began = began
        self._frames: deque[pb.Frame] = deque()

    def __iter__(self) -> _Answer:
        return self

    def __next__(self) -> Frame:
        while not self._frames:
            if self._loan is None:
                raise StopIteration
            try:
                response = next(self._loan.stream.responses)
            except (grpc.RpcError, StopIteration) as failure:
                error = self._shard._explain(failure, self._call)
                self._finish(classify(error)[1])
                raise error from None
            self._frames.extend(response.frames)
            if response.last:
                self._finish(grpc.StatusCode.OK)
        return read_frame(self._frames.popleft())

    def _finish(self, status: grpc.StatusCode) -> None:
        loan, self._loan = self._loan, None
        if loan is not None:
            self._shard._finish(loan, status, self._began)

    def close(self) -> None:
        """Stop the shard's work, unless it is done."""
        self._finish(grpc.StatusCode.CANCELLED)

    __del__ = close
