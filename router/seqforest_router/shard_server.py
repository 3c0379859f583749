"""The router's connection to one shard server, which all generations share."""

from __future__ import annotations

import contextlib
import enum
import secrets
import threading
import time
from typing import TYPE_CHECKING, Any

import grpc

from seqforest.errors import SeqforestError
from seqforest.rpc.channel import open_channel
from seqforest.rpc.status import ERROR_KEY, from_status
from seqforest.v1 import shard_pb2 as pb
from seqforest.v1.shard_pb2_grpc import ShardServiceStub
from seqforest_router.stream_pool import StreamPool

if TYPE_CHECKING:
    from seqforest_router.remote_shard import RemoteShard

# A server that takes longer to answer a call that needs no work is taken to be down.
_ANSWER_SECONDS = 2.0
_FAREWELL_SECONDS = 0.25
_RENEW_SECONDS = 10.0
_POLL_SECONDS = 0.25
_RETRY_SECONDS = 0.1


class State(enum.Enum):
    UNASKED = enum.auto()
    DOWN = enum.auto()
    STARTING = enum.auto()
    UP = enum.auto()


def _is_own_answer(failure: Any) -> bool:
    return any(key == ERROR_KEY for key, _ in failure.trailing_metadata() or ())


class ShardServer:
    """A thread learns what the server is, and keeps a lease on the ranges linked to it."""

    def __init__(self, address: str) -> None:
        self.address = address
        self._channel = open_channel(address)
        self._stub = ShardServiceStub(self._channel)
        self.streams = StreamPool(self._channel)
        # Tasks are sent whatever this says. It only spares a switch the wait for a silent server.
        self.state = State.UNASKED
        # Why it is not up.
        self.error: SeqforestError | None = None
        # As it last described itself.
        self.number: int | None = None
        self.index_id = ""
        self.links: set[RemoteShard] = set()
        # The links that wait for it to open their range.
        self.preparing: set[RemoteShard] = set()
        self._lessee = secrets.token_hex(8)
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name="shard server", daemon=True).start()

    def is_up(self) -> bool:
        return self.state is State.UP

    def close(self) -> None:
        self._closed.set()
        if self.is_up():
            with contextlib.suppress(grpc.RpcError):
                self._stub.Lease(pb.LeaseRequest(router=self._lessee), _FAREWELL_SECONDS)
        self.state = State.DOWN
        self.streams.close()
        self._channel.close()

    def _follow(self) -> None:
        leased: list[pb.ShardIdentity] = []
        due = 0.0
        while not self._closed.is_set():
            try:
                if not self.is_up():
                    described = self._stub.Describe(pb.DescribeRequest(), _ANSWER_SECONDS)
                    self.number, self.index_id = described.number, described.index_id
                    self.state, self.error, due = State.UP, None, 0.0
                ranges = [link.identity for link in self.links.copy()]
                # Opening a range may take minutes, and only an answer tells that from a freeze.
                if ranges != leased or self.preparing or time.monotonic() > due:
                    request = pb.LeaseRequest(router=self._lessee, ranges=ranges)
                    self.number = self._stub.Lease(request, _ANSWER_SECONDS).number
                    leased, due = ranges, time.monotonic() + _RENEW_SECONDS
            except grpc.RpcError as failure:
                self.error = from_status(failure, f"the shard server at {self.address}")
                self.state = State.STARTING if _is_own_answer(failure) else State.DOWN
            except ValueError:
                # The channel was closed meanwhile.
                return
            self._closed.wait(_POLL_SECONDS if self.is_up() else _RETRY_SECONDS)
