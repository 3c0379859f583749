"""The router process."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from seqforest.index.cache import find_index
from seqforest.index.manifest import Manifest
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal
from seqforest.rpc.server import Server
from seqforest.v1 import search_pb2
from seqforest_router.discovery import order_shards
from seqforest_router.remote_shard import RemoteShard, shard_latency
from seqforest_router.service import SearchService

logger = logging.getLogger("seqforest.router")


def run_router(
    index: str,
    shards: Sequence[str],
    listen: str,
    metrics: str | None,
    threads: int | None,
    cache: str | None = None,
) -> None:
    """Route to the shard servers at those addresses, in any order, until SIGTERM or SIGINT."""
    files = find_index(index, cache)
    files.fetch(files.manifest.router_files(), "if intact")
    with StopSignal() as stop, open_server(listen, metrics) as server:
        route(server, files.folder, files.manifest, shards, threads, stop.pause)


def open_server(listen: str, metrics: str | None) -> Server:
    service = search_pb2.DESCRIPTOR.services_by_name["SearchService"]
    server = Server(service, listen, metrics, fans_out=True)
    logger.info("%s", server.endpoints.describe("router"))
    return server


def route(
    server: Server,
    folder: Path,
    manifest: Manifest,
    shards: Sequence[str],
    threads: int | None,
    pause: Callable[[], bool],
    on_ready: Callable[[], None] = lambda: None,
) -> None:
    """Wait for the shard servers, then serve for as long as pause returns True."""
    # Loading the compiler takes a while, so the ports come first.
    from seqforest.search.engine import Engine

    addresses = order_shards(manifest, shards, pause)
    if addresses is None:
        return
    latency = shard_latency(server.registry)
    with ExitStack() as stack:
        links = [
            stack.enter_context(closing(RemoteShard(address, manifest, number, latency)))
            for number, address in enumerate(addresses)
        ]
        engine = Engine(folder, manifest, links, threads or available_cores())
        stack.callback(engine.close)
        # The server closes first, as its calls use the engine.
        stack.callback(server.close)
        engine.warm()
        server.serve(SearchService(engine, manifest.info()))
        on_ready()
        logger.info("ready on grpc://%s", server.endpoints.grpc)
        while pause():
            pass
