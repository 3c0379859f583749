"""A whole cluster on one machine: the router in this process, and a child process per shard."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from seqforest.errors import UnavailableError
from seqforest.parallel import available_cores
from seqforest.rpc.address import LOOPBACK, Address, check_free
from seqforest.rpc.channel import open_channel
from seqforest.rpc.lifetime import StopSignal
from seqforest.urls import is_url
from seqforest_router.child import Child, stop
from seqforest_router.placement import Placement
from seqforest_router.server import Setup, open_server, route
from seqforest_router.shard_server import ShardServer

_ANY_PORT = f"{LOOPBACK}:0"
# Where the builder's metrics are, from the router's port. Shards may grow into all that follow it.
_BUILDER_STEP = -1
_RESTART_SECONDS = 2.0
_HEALTH_SECONDS = 1.0

logger = logging.getLogger("seqforest.supervisor")


class Writing(NamedTuple):
    """What the builder is told."""

    memory_bytes: int | None = None
    keep: int | None = None
    options: Sequence[str] = ()


def _options(**values: object) -> list[str]:
    return [f"--{name}={value}" for name, value in values.items() if value is not None]


def _place(index: str) -> str:
    return index if is_url(index) else os.path.abspath(index)


def _metrics_at(setup: Setup, step: int) -> Address | None:
    """Return the address that many ports after the router's, having checked that it is free."""
    if setup.serving.metrics is None:
        return None
    first = Address.parse(setup.serving.metrics)
    if first.port and not 0 < first.port + step <= 65535:
        raise UnavailableError(
            f"the metrics of a child need port {first.port + step}, which does not exist. "
            "Choose another port for --metrics."
        )
    address = first._replace(port=first.port and first.port + step)
    check_free(address, "metrics")
    return address


def _late_metrics_at(setup: Setup, step: int) -> Address | None:
    """Once queries are being served, a port in use is no reason to go without a server."""
    try:
        return _metrics_at(setup, step)
    except UnavailableError as error:
        logger.warning("%s Meanwhile a free port is used.", error)
        return Address.parse(str(setup.serving.metrics))._replace(port=0)


@dataclass
class _ShardChild:
    process: Child
    server: ShardServer | None = None
    is_mourned: bool = False

    def is_starting(self) -> bool:
        return not self.is_mourned and not (self.server is not None and self.server.is_up())


class _Shards:
    """One child for each shard, however their number changes."""

    def __init__(self, setup: Setup, placement: Placement, options: Sequence[str]) -> None:
        self._setup, self._placement, self._options = setup, placement, options
        self.children: dict[int, _ShardChild] = {}
        self._next_start = 0.0

    def start(self, number: int, metrics: Address | None) -> None:
        setup = self._setup
        cache = os.path.abspath(setup.cache) if setup.cache else None
        options = _options(
            shard=number, listen=_ANY_PORT, cache=cache, metrics=metrics, threads=setup.threads
        )
        arguments = ["shard-server", _place(setup.index), *options, *self._options]
        self.children[number] = _ShardChild(Child(f"the server of shard {number}", arguments))

    def connect(self, number: int) -> bool:
        """Offer a child to the router if it listens, and say whether it does."""
        child = self.children[number]
        if (endpoints := child.process.poll_endpoints()) is not None:
            logger.info("%s", endpoints.describe(f"shard {number}"))
            child.server = self._placement.add(endpoints.grpc)
        return child.server is not None

    def tend(self, shard_count: int) -> None:
        for number, child in list(self.children.items()):
            if child.process.is_dismissed:
                if child.process.has_ended():
                    del self.children[number]
                    logger.info("the server of shard %d is no longer needed", number)
            elif number >= shard_count and self._retire(child):
                child.process.dismiss()
            elif not child.process.has_ended():
                self.connect(number)
            elif not child.is_mourned:
                child.is_mourned = True
                logger.error("%s. Queries that need it fail; restart serve.", child.process.fate())
        self._grow(shard_count)

    def _retire(self, child: _ShardChild) -> bool:
        if child.server is not None and self._placement.retire(child.server):
            child.server = None
        return child.server is None

    def _grow(self, shard_count: int) -> None:
        missing = [number for number in range(shard_count) if number not in self.children]
        if not missing or time.monotonic() < self._next_start:
            return
        # Starting takes a core, and queries need some too.
        room = available_cores() - sum(child.is_starting() for child in self.children.values())
        for number in missing[: max(0, room)]:
            try:
                self.start(number, _late_metrics_at(self._setup, 1 + number))
            except UnavailableError as error:
                logger.error("%s Another stands in for it.", error)
                self._next_start = time.monotonic() + 10 * _RESTART_SECONDS
                return


class _Builder:
    """The child that writes. It is started again, at the same address, whenever it ends."""

    def __init__(self, setup: Setup, writing: Writing, metrics: Address | None) -> None:
        self._setup, self._writing = setup, writing
        self.address: str | None = None
        self._is_mourned = False
        self._start(metrics)

    def _start(self, metrics: Address | None) -> None:
        self._next_start = time.monotonic() + _RESTART_SECONDS
        options = _options(
            index=_place(self._setup.index),
            listen=self.address or _ANY_PORT,
            metrics=metrics,
            threads=self._setup.threads,
            memory=self._writing.memory_bytes,
            keep=self._writing.keep,
        )
        self.process = Child("the builder", ["builder", *options, *self._writing.options])
        self._is_mourned = False

    def _connect(self) -> None:
        if (endpoints := self.process.poll_endpoints()) is not None:
            logger.info("%s", endpoints.describe("builder"))
            self.address = endpoints.grpc

    def is_ready(self) -> bool:
        self._connect()
        if self.address is None:
            return False
        with open_channel(self.address) as channel, contextlib.suppress(grpc.RpcError):
            health: Any = health_pb2_grpc.HealthStub(channel)
            reply = health.Check(health_pb2.HealthCheckRequest(), _HEALTH_SECONDS)
            return bool(reply.status == reply.SERVING)
        return False

    def tend(self) -> None:
        self._connect()
        if not self.process.has_ended():
            return
        if not self._is_mourned:
            self._is_mourned = True
            logger.error("%s. Starting another.", self.process.fate())
        if time.monotonic() >= self._next_start:
            try:
                self._start(_late_metrics_at(self._setup, _BUILDER_STEP))
            except UnavailableError as error:
                logger.error("%s", error)


def serve(setup: Setup, shard_options: Sequence[str], writing: Writing | None = None) -> None:
    """Serve the index until SIGTERM or SIGINT. With writing, take writes too."""
    shard_count = setup.fetch()
    _, *shard_metrics = (_metrics_at(setup, step) for step in range(1 + shard_count))
    builder_metrics = None if writing is None else _metrics_at(setup, _BUILDER_STEP)
    builder: _Builder | None = None
    ready = False

    def children() -> list[Child]:
        own = [child.process for child in shards.children.values()]
        return own if builder is None else [*own, builder.process]

    def pause() -> bool:
        if not ready and not signals.received:
            for child in children():
                child.check_start()
        return signals.pause()

    def tend(shard_count: int) -> None:
        nonlocal ready
        ready = True
        if not signals.received:
            shards.tend(shard_count)
            if builder is not None:
                builder.tend()

    with StopSignal() as signals, contextlib.ExitStack() as stack:
        server = stack.enter_context(open_server(setup))
        placement = Placement(server.registry)
        shards = _Shards(setup, placement, shard_options)
        stack.callback(lambda: stop(children()))
        stack.callback(placement.close)
        for number, address in enumerate(shard_metrics):
            shards.start(number, address)
        if writing is not None:
            builder = _Builder(setup, writing, builder_metrics)
        for number in range(shard_count):
            while not shards.connect(number):
                if not pause():
                    return
        while builder is not None and not builder.is_ready():
            if not pause():
                return
        writes_to = None if builder is None else builder.address
        route(server, setup, placement, shard_count, writes_to, pause, tend)
