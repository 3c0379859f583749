"""The router process."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from seqforest.index.cache import find_index
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.v1 import search_pb2
from seqforest_router import forwarding
from seqforest_router.discovery import start_when_possible
from seqforest_router.placement import Placement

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
    """Route to the shard servers at those addresses, in any order, until SIGTERM or SIGINT."""
    shard_count = setup.fetch()
    with (
        StopSignal() as stop,
        open_server(setup) as server,
        closing(Placement(server.registry)) as placement,
    ):
        for address in shards:
            placement.add(address)
        route(server, setup, placement, shard_count, builder, stop.pause)


def open_server(setup: Setup) -> Server:
    services = [search_pb2.DESCRIPTOR.services_by_name["SearchService"], forwarding.SERVICE]
    server = Server(services, setup.serving, fans_out=True)
    logger.info("%s", server.endpoints.describe("router"))
    return server


def route(
    server: Server,
    setup: Setup,
    placement: Placement,
    shard_count: int,
    builder: str | None,
    pause: Callable[[], bool],
    tend: Callable[[int], None] = lambda shard_count: None,
) -> None:
    """Wait for the shard servers, then serve for as long as pause returns True.

    Meanwhile tend is told again and again how many shards there are.
    """
    # Loading the compiler takes a while, so the ports come first.
    from seqforest_router.generations import Generations
    from seqforest_router.service import SearchService

    threads, metrics = setup.threads or available_cores(), GenerationMetrics(server.registry)
    generations = Generations(setup.index, setup.cache, placement, threads, metrics)
    with ExitStack() as stack:
        stack.callback(generations.close)
        if not start_when_possible(
            placement, shard_count, generations.find, generations.start, pause
        ):
            return
        admin = forwarding.AdminService(
            setup.index,
            builder,
            lambda: generations.current.files.manifest.index_id,
            generations.expect,
            setup.serving.access,
        )
        stack.callback(admin.close)
        # The server closes first, as its calls use the rest.
        stack.callback(server.close)
        server.serve(SearchService(generations), admin)
        logger.info("ready on %s", server.endpoints.url)
        while True:
            generations.tidy()
            tend(len(generations.current.links))
            if not pause():
                return
