"""ShardService: runs whatever tasks the shard knows, and streams their frames."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from itertools import islice

from seqforest.errors import IncompatibleError, InvalidQueryError
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import describe_identity
from seqforest.search.call import Call, ShardLink, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest_shard_server.cores import Cores, Turns

# Frames share a message until it is this large, so that a small answer takes just one.
_FLUSH_BYTES = 1 << 16


class ShardService:
    def __init__(self, shard: ShardLink, identity: pb.ShardIdentity, threads: int) -> None:
        self._shard = shard
        self._identity = identity
        # Held while computing and never while sending, so a slow reader keeps nobody waiting.
        self._cores = Cores(threads)

    def Describe(self, request: pb.DescribeRequest, call: Call) -> pb.DescribeResponse:
        return pb.DescribeResponse(shard=self._identity)

    def Run(self, request: pb.RunRequest, call: Call) -> Iterator[pb.RunResponse]:
        task = self._accept(request, call)
        frames, turns = None, Turns(self._cores, call)
        while True:
            response, size_bytes = pb.RunResponse(), 0
            with turns:
                call.check()
                if frames is None:
                    frames = islice(self._shard.start(task, call), request.cursor, None)
                for frame in frames:
                    size_bytes += write_frame(response.frames.add(), frame)
                    if size_bytes >= _FLUSH_BYTES:
                        break
                else:
                    response.last = True
            yield response
            if response.last:
                return

    def _accept(self, request: pb.RunRequest, call: Call) -> Task:
        """Check the request, and bring the call's deadline forward to that of the task."""
        if request.shard != self._identity:
            raise IncompatibleError(
                f"a shard server was asked for {describe_identity(request.shard)}, but holds "
                f"{describe_identity(self._identity)}. Start the router and the shard servers "
                "on the same index."
            )
        if request.cursor >> 62 or math.isnan(request.timeout_seconds):
            raise InvalidQueryError("the task's cursor or timeout is out of range.")
        if request.HasField("timeout_seconds"):
            deadline = time.monotonic() + request.timeout_seconds
            call.deadline = min(deadline, call.deadline or deadline)
        return Task(request.kind, read_frame(request.frame))
