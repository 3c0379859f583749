"""The router process."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Self

from seqforest.index.cache import find_index
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.v1 import search_pb2
from seqforest_router import analysis, forwarding, status
from seqforest_router.discovery import Discovery
from seqforest_router.placement import Placement
from seqforest_router.starting import start_when_possible

logger = logging.getLogger("seqforest.router")


@dataclass(frozen=True)
class Setup:
    """What router and serve are both told."""

    index: str
    serving: Serving
    threads: int | None
    cache: str | None
    # Whether the HTTP port has the search page.
    page: bool = False

    def fetch(self) -> int:
        """Fail early if there is no index, and return the number of its shards."""
        with closing(find_index(self.index, self.cache)) as files:
            files.fetch(files.manifest.router_files(), "if intact")
            return files.manifest.shard_count


def run_router(setup: Setup, shards: Sequence[str], builder: str | None = None) -> None:
    """Route to the shard servers at those addresses or names, until SIGTERM or SIGINT."""
    shard_count = setup.fetch()
    with StopSignal() as stop, Router(setup, shard_count) as router:
        router.discover(shards)
        if router.start(builder, stop.pause):
            while stop.pause():
                router.tidy()


class Router:
    """Listens and tells its status as soon as it is made."""

    def __init__(self, setup: Setup, shard_count: int) -> None:
        self._setup, self._first_count = setup, shard_count
        search = search_pb2.DESCRIPTOR.services_by_name["SearchService"]
        with ExitStack() as stack:
            services = [search, analysis.SERVICE, forwarding.SERVICE, status.SERVICE]
            self.server = server = stack.enter_context(
                Server(services, setup.serving, fans_out=True)
            )
            if setup.page:
                from seqforest_router.web import attach

                attach(server)
            self.placement = Placement(server.registry, setup.serving.access)
            stack.callback(self.placement.close)
            for number in range(shard_count):
                self.placement.metrics.failovers.labels(number)
            self._status = status.StatusService(self.placement, shard_count)
            server.method("GetStatus").behaviour = self._status.GetStatus
            server.registry.register(self._status)
            self._stack = stack.pop_all()
        logger.info("%s", server.endpoints.describe("router"))

    def discover(self, targets: Sequence[str]) -> None:
        self._status.discovery = Discovery(targets, self.placement)
        self._stack.callback(self._status.discovery.close)

    def start(
        self,
        builder: str | None,
        pause: Callable[[], bool],
        may_start: Callable[[], bool] = lambda: True,
    ) -> bool:
        """Wait for the shard servers and begin to serve, unless pause returns False first."""
        # Loading the compiler takes a while, so the ports come first.
        from seqforest_router.generations import Generations
        from seqforest_router.service import SearchService

        setup, server, placement = self._setup, self.server, self.placement
        threads, metrics = setup.threads or available_cores(), GenerationMetrics(server.registry)
        generations = Generations(setup.index, setup.cache, placement, threads, metrics)
        self._stack.callback(generations.close)
        while not may_start():
            if not pause():
                return False
        discovery = self._status.discovery
        if not start_when_possible(
            placement, discovery, self._first_count, generations.start, pause
        ):
            return False
        self._generations = self._status.generations = generations
        admin = forwarding.AdminService(
            setup.index,
            builder,
            lambda: generations.current.files.manifest.index_id,
            generations.expect,
            setup.serving.access,
        )
        self._stack.callback(admin.close)
        # The server closes first, as its calls use the rest.
        self._stack.callback(server.close)
        search = SearchService(generations)
        server.serve(search, analysis.AnalysisService(search), admin, self._status)
        logger.info("ready on %s", server.endpoints.url)
        return True

    def tidy(self) -> int:
        """Close the generations that nobody needs, and return the number of shards."""
        self._generations.tidy()
        return len(self._generations.current.links)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
