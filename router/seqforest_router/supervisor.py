"""A whole cluster on one machine: the router in this process, and the other servers in children."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client import Counter

from seqforest.errors import UnavailableError
from seqforest.parallel import available_cores
from seqforest.rpc.address import LOOPBACK, Address, check_free
from seqforest.rpc.lifetime import StopSignal
from seqforest.urls import is_url
from seqforest_router.child import Backoff, Child, stop
from seqforest_router.placement import Placement
from seqforest_router.server import Router, Setup
from seqforest_router.shard_server import ShardServer

_ANY_PORT = f"{LOOPBACK}:0"
# Where the builder's metrics are, from the router's port. Shards may grow into all that follow it.
_BUILDER_STEP = -1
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
    if address.port and address.port == Address.parse(setup.serving.listen).port:
        raise UnavailableError(
            f"port {address.port} is that of --listen, but the router and its children need the "
            "ports around --metrics too, one each. Choose ports that lie further apart."
        )
    check_free(address, "metrics")
    return address


def _late_metrics_at(setup: Setup, step: int) -> Address | None:
    """Once queries are being served, a port in use is no reason to go without a server."""
    try:
        return _metrics_at(setup, step)
    except UnavailableError as error:
        logger.warning("%s Meanwhile a free port is used.", error)
        return Address.parse(str(setup.serving.metrics))._replace(port=0)


class _Family(NamedTuple):
    """What all children are started with."""

    setup: Setup
    variables: Mapping[str, str]
    restarts: Counter


@dataclass
class _Replica:
    """The place of one shard server, which one process after another fills."""

    process: Child | None = None
    # That of a dead process stays, and is shown as down, until the next one listens.
    server: ShardServer | None = None
    backoff: Backoff = field(default_factory=Backoff)
    has_run: bool = False

    def is_up(self) -> bool:
        return self.server is not None and self.server.is_up()

    def is_starting(self) -> bool:
        return self.process is not None and not self.is_up()


class _Shards:
    """The same number of children for each shard, however the number of shards changes."""

    def __init__(
        self,
        family: _Family,
        placement: Placement,
        options: Sequence[str],
        shard_count: int,
        replicas: int,
    ) -> None:
        self._family, self._placement, self._options = family, placement, options
        self._shard_count, self._per_shard = shard_count, replicas
        # By position: those of shard 0, then those of shard 1, and so on.
        self.replicas: dict[int, _Replica] = {}

    def start(self, position: int, metrics: Address | None) -> None:
        setup, number = self._family.setup, position // self._per_shard
        cache = os.path.abspath(setup.cache) if setup.cache else None
        # With more long tasks than cores, one may lose its core while it holds the interpreter.
        threads = setup.threads or -(available_cores() // -self._shard_count)
        options = _options(
            shard=number, listen=_ANY_PORT, cache=cache, metrics=metrics, threads=threads
        )
        arguments = ["shard-server", _place(setup.index), *options, *self._options]
        replica = self.replicas.setdefault(position, _Replica())
        replica.backoff.note_start()
        replica.process = Child(f"the server of shard {number}", arguments, self._family.variables)
        self._family.restarts.inc(replica.has_run)
        replica.has_run = True

    def connect(self, position: int) -> bool:
        """Offer a child to the router if it listens, and say whether it does."""
        replica = self.replicas[position]
        if replica.process is not None and (endpoints := replica.process.poll_endpoints()):
            logger.info("%s", endpoints.describe(f"shard {position // self._per_shard}"))
            if replica.server is not None:
                self._placement.remove(replica.server)
            replica.server = self._placement.add(endpoints.grpc)
        return replica.server is not None

    def tend(self, shard_count: int) -> None:
        self._shard_count, wanted = shard_count, shard_count * self._per_shard
        for position, replica in list(self.replicas.items()):
            process = replica.process
            if process is not None and process.is_dismissed:
                if process.has_ended():
                    del self.replicas[position]
                    number = position // self._per_shard
                    logger.info("the server of shard %d is no longer needed", number)
            elif position >= wanted and self._retire(replica):
                if process is None:
                    del self.replicas[position]
                else:
                    process.dismiss()
            elif process is not None and process.has_ended():
                replica.process = None
                logger.error("%s. %s", process.fate(), replica.backoff.note_end())
            else:
                self.connect(position)
        for position in range(wanted):
            if position not in self.replicas:
                self.replicas[position] = _Replica()
        self._fill()

    def _retire(self, replica: _Replica) -> bool:
        if replica.server is not None and self._placement.retire(replica.server):
            replica.server = None
        return replica.server is None

    def _fill(self) -> None:
        replicas = self.replicas
        due = [at for at, each in replicas.items() if not each.process and each.backoff.is_due()]
        if not due:
            return
        # Starting takes a core, and queries need some too. Every shard's first replica goes first.
        room = available_cores() - sum(each.is_starting() for each in replicas.values())
        for position in sorted(due, key=lambda at: at % self._per_shard):
            if room > 0 or replicas[position].has_run:
                room -= 1
                try:
                    self.start(position, _late_metrics_at(self._family.setup, 1 + position))
                except UnavailableError as error:
                    logger.error("%s %s", error, replicas[position].backoff.note_end())


class _Builder:
    """The child that writes. It is started again, at the same address, whenever it ends."""

    def __init__(self, family: _Family, writing: Writing, metrics: Address | None) -> None:
        self._family, self._writing = family, writing
        self.address: str | None = None
        self.process: Child | None = None
        self._backoff = Backoff()
        self._start(metrics)

    def _start(self, metrics: Address | None) -> None:
        setup = self._family.setup
        options = _options(
            index=_place(setup.index),
            listen=self.address or _ANY_PORT,
            metrics=metrics,
            threads=setup.threads,
            memory=self._writing.memory_bytes,
            keep=self._writing.keep,
        )
        arguments = ["builder", *options, *self._writing.options]
        self._backoff.note_start()
        self.process = Child("the builder", arguments, self._family.variables)

    def _connect(self) -> None:
        if self.process is not None and (endpoints := self.process.poll_endpoints()):
            logger.info("%s", endpoints.describe("builder"))
            self.address = endpoints.grpc

    def is_ready(self) -> bool:
        self._connect()
        if self.address is None:
            return False
        access = self._family.setup.serving.access
        with access.dial(self.address) as channel, contextlib.suppress(grpc.RpcError):
            health: Any = health_pb2_grpc.HealthStub(channel)
            reply = health.Check(health_pb2.HealthCheckRequest(), _HEALTH_SECONDS)
            return bool(reply.status == reply.SERVING)
        return False

    def tend(self) -> None:
        self._connect()
        if self.process is not None and self.process.has_ended():
            logger.error("%s. %s", self.process.fate(), self._backoff.note_end())
            self.process = None
        if self.process is None and self._backoff.is_due():
            try:
                self._start(_late_metrics_at(self._family.setup, _BUILDER_STEP))
            except UnavailableError as error:
                logger.error("%s %s", error, self._backoff.note_end())
            else:
                self._family.restarts.inc()


def serve(
    setup: Setup, shard_options: Sequence[str], writing: Writing | None = None, replicas: int = 1
) -> None:
    """Serve the index until SIGTERM or SIGINT. With writing, take writes too."""
    shard_count = setup.fetch()
    _, *shard_metrics = (_metrics_at(setup, step) for step in range(1 + shard_count * replicas))
    builder_metrics = None if writing is None else _metrics_at(setup, _BUILDER_STEP)
    access, variables = setup.serving.access.for_children()
    setup = replace(setup, serving=replace(setup.serving, access=access))
    shards: _Shards | None = None
    builder: _Builder | None = None

    def children() -> list[Child]:
        own = [replica.process for replica in shards.replicas.values()] if shards else []
        return [child for child in (*own, builder and builder.process) if child]

    def pause() -> bool:
        if not signals.received:
            for child in children():
                child.check_start()
        return signals.pause()

    with StopSignal() as signals, contextlib.ExitStack() as stack:
        # The children stop last, when the router has drained.
        stack.callback(lambda: stop(children()))
        router = stack.enter_context(Router(setup, shard_count))
        restarts = Counter(
            "seqforest_child_restarts", "Children started again.", registry=router.server.registry
        )
        family = _Family(setup, variables, restarts)
        shards = _Shards(family, router.placement, shard_options, shard_count, replicas)
        for position, address in enumerate(shard_metrics):
            shards.start(position, address)
        if writing is not None:
            builder = _Builder(family, writing, builder_metrics)
        for position in shards.replicas:
            while not shards.connect(position):
                if not pause():
                    return
        while builder is not None and not builder.is_ready():
            if not pause():
                return
        first = list(shards.replicas.values())
        writes_to = None if builder is None else builder.address
        if router.start(writes_to, pause, lambda: all(replica.is_up() for replica in first)):
            while signals.pause():
                shards.tend(router.tidy())
                if builder is not None:
                    builder.tend()
