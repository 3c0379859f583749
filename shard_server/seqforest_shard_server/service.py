"""ShardService: runs whatever tasks the shard knows, and streams their frames."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from seqforest.errors import IncompatibleError, InvalidQueryError, SeqforestError
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import PREPARE
from seqforest.rpc.journal import accepted_id
from seqforest.search.call import Call, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest_shard_server.cores import Cores, Turns

if TYPE_CHECKING:
    from seqforest_shard_server.ranges import Ranges

# Frames share a message until it is this large, so that a small answer takes just one.
_FLUSH_BYTES = 1 << 16


class ShardService:
    def __init__(self, ranges: Ranges, threads: int) -> None:
        self._ranges = ranges
        # Held while computing and never while sending, so a slow reader keeps nobody waiting.
        self._cores = Cores(threads)

    def Describe(self, request: pb.DescribeRequest, call: Call) -> pb.DescribeResponse:
        manifest = self._ranges.latest.manifest
        return pb.DescribeResponse(
            number=self._ranges.number,
            index_id=manifest.index_id,
            generation=manifest.generation,
            ranges=self._ranges.identities(),
        )

    def Lease(self, request: pb.LeaseRequest, call: Call) -> pb.LeaseResponse:
        self._ranges.lease(request.router, request.ranges)
        return pb.LeaseResponse(number=self._ranges.number)

    def Run(self, request: pb.RunRequest, call: Call) -> Iterator[pb.RunResponse]:
        if request.kind == PREPARE:
            yield self._prepare(request)
            return
        task, shard = self._accept(request, call), self._ranges.get(request.shard)
        frames, turns = None, Turns(self._cores, call)
        while True:
            response, size_bytes = pb.RunResponse(), 0
            with turns:
                call.check()
                if frames is None:
                    frames = islice(shard.start(task, call), request.cursor, None)
                for frame in frames:
                    size_bytes += write_frame(response.frames.add(), frame)
                    if size_bytes >= _FLUSH_BYTES:
                        break
                else:
                    response.last = True
                    response.page_reads, response.text_reads = call.reads()
            yield response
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
