"""The router's connection to one shard server, which all generations share."""

from __future__ import annotations

import contextlib
import enum
import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from seqforest.errors import (
    CancelledError,
    DeadlineError,
    OverloadedError,
    SeqforestError,
    UnavailableError,
)
from seqforest.rpc.access import Access
from seqforest.rpc.status import from_status
from seqforest.v1 import shard_pb2 as pb
from seqforest.v1.shard_pb2_grpc import ShardServiceStub
from seqforest_router.stream_pool import StreamPool

if TYPE_CHECKING:
    from seqforest_router.remote_shard import RemoteShard

_CHECK_SECONDS = 0.5
_RETRY_SECONDS = 0.1
_RENEW_SECONDS = 10.0
_ANSWER_SECONDS = 10.0
_FAREWELL_SECONDS = 0.25
# Silence is counted in ticks, which stand still while the router itself is stalled. A check's
# deadline would not do either: gRPC does not end a call while its connection is stuck in a write.
_TICK_SECONDS = 0.1
_SILENT_TICKS = 25
_LOST_TICKS = 100

logger = logging.getLogger("seqforest.router")


class State(enum.Enum):
    UNASKED = enum.auto()
    STARTING = enum.auto()
    UP = enum.auto()
    DRAINING = enum.auto()
    # Frozen, cut off or only busy. It keeps the tasks that no other server can take.
    SILENT = enum.auto()
    # Silent for so long that those tasks fail.
    LOST = enum.auto()
    DOWN = enum.auto()


class ShardServer:
    """One thread checks its health and renews a lease; another stops tasks that should leave."""

    def __init__(
        self, address: str, name: str | None, access: Access, changed: Callable[[], None]
    ) -> None:
        self.address, self.name, self._changed = address, name, changed
        self.peer = f"the shard server at {address}"
        self._channel = access.dial(address, name)
        self._stub = ShardServiceStub(self._channel)
        self._health: Any = health_pb2_grpc.HealthStub(self._channel)
        self.streams = StreamPool(self._channel, access.stream_metadata())
        self.state = State.UNASKED
        # Why it is not up.
        self.trouble = f"{self.peer} has not answered yet."
        # Set while the address is that of another kind of server, or of one that denies access.
        self.objection: SeqforestError | None = None
        # As it last described itself.
        self.number: int | None = None
        self.instance = self.index_id = ""
        self.generation = 0
        # False once its name no longer has this address.
        self.is_listed = True
        # The ranges to keep leased.
        self.links: set[RemoteShard] = set()
        self._leased: set[RemoteShard] = set()
        self._renew_at = 0.0
        self._lessee = secrets.token_hex(8)
        self._quiet_ticks = 0
        self._guard = threading.Lock()
        self._wake, self._closed = threading.Event(), threading.Event()
        self._is_dismissed = False
        self._watcher = threading.Thread(target=self._watch, name="shard tasks", daemon=True)
        self._watcher.start()
        threading.Thread(target=self._follow, name="shard health", daemon=True).start()

    def is_up(self) -> bool:
        return self.state is State.UP

    def check_soon(self) -> None:
        self._wake.set()

    def dismiss(self) -> None:
        """Close once its tasks have ended."""
        self._is_dismissed = True

    def close(self) -> None:
        """Cancel its tasks and begin to close."""
        self._closed.set()

    def is_closed(self, wait_seconds: float = 0.0) -> bool:
        self._watcher.join(wait_seconds)
        return not self._watcher.is_alive()

    def _become(self, state: State, trouble: str = "") -> None:
        with self._guard:
            was, self.state, self.trouble = self.state, state, trouble
        if state is was or self._is_dismissed or self._closed.is_set():
            return
        if was is State.UP:
            level = logging.INFO if state is State.DRAINING else logging.WARNING
            logger.log(level, "shard %s has lost a server: %s", self.number, trouble)
        self._changed()

    def _follow(self) -> None:
        while not self._closed.is_set():
            self._wake.clear()
            try:
                self._check()
            except grpc.RpcError as failure:
                self._note(from_status(failure, self.peer))
            except ValueError:
                # The channel was closed meanwhile.
                return
            # Every failing task asks for a check.
            self._closed.wait(_RETRY_SECONDS)
            if self.state in (State.UP, State.DRAINING) or self.objection:
                self._wake.wait(_CHECK_SECONDS - _RETRY_SECONDS)

    def _check(self) -> None:
        health = self._health.Check(health_pb2.HealthCheckRequest(), _ANSWER_SECONDS)
        self._quiet_ticks = 0
        if health.status != health.SERVING:
            if self.state in (State.UP, State.SILENT, State.DRAINING):
                self._become(State.DRAINING, f"{self.peer} is stopping.")
            else:
                self._become(State.STARTING, f"{self.peer} is still starting.")
            return
        links, now = self.links.copy(), time.monotonic()
        is_due = not self.is_up() or links != self._leased or now > self._renew_at
        if is_due or any(link.identity.generation > self.generation for link in links):
            self._describe()
        if is_due:
            request = pb.LeaseRequest(router=self._lessee, ranges=[link.identity for link in links])
            self._stub.Lease(request, _ANSWER_SECONDS)
            self._leased, self._renew_at = links, now + _RENEW_SECONDS
        self._become(State.UP)

    def _describe(self) -> None:
        described = self._stub.Describe(pb.DescribeRequest(), _ANSWER_SECONDS)
        if self.instance and not self.is_up():
            logger.info("shard %d has the server at %s again", described.number, self.address)
        self.number, self.instance = described.number, described.instance or self.address
        self.index_id, self.generation = described.index_id, described.generation
        self.objection = None

    def _note(self, error: SeqforestError) -> None:
        # The connection to a lost server times out too, which is no sign of life.
        is_silence = self.state is State.LOST and type(error) is UnavailableError
        if isinstance(error, DeadlineError) or is_silence:
            return
        self._quiet_ticks = 0
        if isinstance(error, OverloadedError):
            if self.state is State.SILENT:
                self._become(State.UP)
            return
        if isinstance(error, UnavailableError | CancelledError):
            self.objection = None
        else:
            if self.objection is None:
                logger.warning("not using %s: %s", self.address, error)
            self.number, self.objection = None, error
        self._become(State.DOWN, str(error))

    def _watch(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self._count_silence()
            self.streams.sweep(self._must_leave, keep_idle=self.is_up())
            if self._is_dismissed and not self.streams.load():
                self._closed.set()
        if self.is_up():
            with contextlib.suppress(grpc.RpcError):
                self._stub.Lease(pb.LeaseRequest(router=self._lessee), _FAREWELL_SECONDS)
        self._become(State.LOST, f"{self.peer} is no longer used.")
        self.streams.close()
        self._channel.close()

    def _count_silence(self) -> None:
        self._quiet_ticks += 1
        if self.streams.has_answered:
            self.streams.has_answered = False
            self._quiet_ticks = min(self._quiet_ticks, _SILENT_TICKS)
        if self._quiet_ticks >= _SILENT_TICKS and self.state is not State.LOST:
            state = State.LOST if self._quiet_ticks >= _LOST_TICKS else State.SILENT
            cause = "does not answer. It is frozen, cut off or far too busy."
            self._become(state, f"{self.peer} {cause}")

    def _must_leave(self, link: RemoteShard) -> bool:
        if self.state in (State.SILENT, State.DOWN):
            return any(other.is_up() for other in link.candidates)
        return self.state is State.LOST
