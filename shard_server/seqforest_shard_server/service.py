"""ShardService: runs whatever tasks the shard knows, and streams their frames."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextvars import copy_context
from itertools import islice
from typing import TYPE_CHECKING

from seqforest.errors import IncompatibleError, InvalidQueryError, SeqforestError
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import PREPARE
from seqforest.rpc.journal import accepted_id
from seqforest.search.call import Call, Frame, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest.workers import Workers
from seqforest_shard_server.cores import Cores, Turns

if TYPE_CHECKING:
    from seqforest_shard_server.ranges import Ranges

# Frames share a message until it is this large, so that a small answer takes just one.
_FLUSH_BYTES = 1 << 16
# A task is tried as a short one if its input is this small, and given up as such after this long.
_SHORT_BYTES = 1 << 12
_SHORT_SECONDS = 0.002


class _NotShortError(Exception):
    """A task that seemed short has to start again as a long one."""


def _next_response(frames: Iterator[Frame], call: Call) -> pb.RunResponse:
    call.check()
    response, size_bytes = pb.RunResponse(), 0
    for frame in frames:
        size_bytes += write_frame(response.frames.add(), frame)
        if size_bytes >= _FLUSH_BYTES:
            return response
    response.last = True
    response.page_reads, response.text_reads = call.reads()
    return response


def _if_short(frames: Iterator[Frame], call: Call) -> pb.RunResponse | None:
    """Return the first response, unless it takes too long to compute."""
    is_active, began, thread = call.is_active, time.monotonic(), threading.get_ident()
    spent: float | None = None

    def check() -> bool:
        nonlocal spent
        # Waiting for a disk or a processor does not count. The thread's clock is slow to read.
        if time.monotonic() - began > _SHORT_SECONDS / 2 and threading.get_ident() == thread:
            spent = spent or time.thread_time()
            if time.thread_time() - spent > _SHORT_SECONDS / 2:
                raise _NotShortError
        return is_active is None or is_active()

    call.is_active = check
    try:
        return _next_response(frames, call)
    except _NotShortError:
        call.queries = call.hits = 0
        return None
    finally:
        call.is_active = is_active


class ShardService:
    """A short task runs at once. Long ones share the cores, on threads of a lower priority."""

    def __init__(self, ranges: Ranges, threads: int) -> None:
        self._ranges = ranges
        # Held while computing and never while sending, so a slow reader keeps nobody waiting.
        self._cores = Cores(threads)
        self._background = Workers("task", background=True)

    def Describe(self, request: pb.DescribeRequest, call: Call) -> pb.DescribeResponse:
        manifest = self._ranges.latest.manifest
        return pb.DescribeResponse(
            number=self._ranges.number,
            index_id=manifest.index_id,
            generation=manifest.generation,
            ranges=self._ranges.identities(),
            instance=self._ranges.instance,
        )

    def Lease(self, request: pb.LeaseRequest, call: Call) -> pb.LeaseResponse:
        self._ranges.lease(request.router, request.ranges)
        return pb.LeaseResponse(number=self._ranges.number)

    def Run(self, request: pb.RunRequest, call: Call) -> Iterator[pb.RunResponse]:
        if request.kind == PREPARE:
            yield self._prepare(request)
            return
        task, shard = self._accept(request, call), self._ranges.get(request.shard)

        def start() -> Iterator[Frame]:
            return islice(shard.start(task, call), request.cursor, None)

        frames = start()
        if not request.is_long and request.frame.ByteSize() <= _SHORT_BYTES:
            if (response := _if_short(frames, call)) is None:
                frames = start()
            else:
                yield response
                if response.last:
                    return
        turns = Turns(self._cores, call)

        def step() -> pb.RunResponse:
            with turns:
                return _next_response(frames, call)

        while True:
            yield (response := self._background.submit(copy_context().run, step).result())
            if response.last:
                return

    def _prepare(self, request: pb.RunRequest) -> pb.RunResponse:
        try:
            self._ranges.get(request.shard)
        except SeqforestError as error:
            # A router would take UNAVAILABLE to mean that this server is down, and switch anyway.
            raise IncompatibleError(str(error)) from None
        return pb.RunResponse(last=True)

    def _accept(self, request: pb.RunRequest, call: Call) -> Task:
        """Check the request, and bring the call's deadline forward to that of the task."""
        if request.cursor >> 62 or math.isnan(request.timeout_seconds):
            raise InvalidQueryError("the task's cursor or timeout is out of range.")
        call.request_id = accepted_id(request.request_id)
        if request.HasField("timeout_seconds"):
            deadline = time.monotonic() + request.timeout_seconds
            call.deadline = min(deadline, call.deadline or deadline)
        return Task(request.kind, read_frame(request.frame))
