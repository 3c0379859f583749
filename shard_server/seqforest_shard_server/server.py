"""The shard-server process."""

from __future__ import annotations

import logging
from contextlib import closing

from seqforest.errors import NotFoundError
from seqforest.index.cache import find_index
from seqforest.parallel import available_cores
from seqforest.rpc.identity import identity_of
from seqforest.rpc.lifetime import StopSignal, report_to_supervisor
from seqforest.rpc.server import Server
from seqforest.urls import shown
from seqforest.v1 import shard_pb2
from seqforest_shard_server.service import ShardService

# The task for one query of a million IUPAC codes takes about 24 MiB.
_TASK_BYTES = 64 << 20

logger = logging.getLogger("seqforest.shard_server")


def run_shard_server(
    index: str,
    shard: int,
    listen: str,
    metrics: str | None,
    threads: int | None,
    cache: str | None = None,
) -> None:
    """Serve one shard until SIGTERM or SIGINT, computing at most threads tasks at a time."""
    files = find_index(index, cache)
    folder, manifest = files.folder, files.manifest
    if not 0 <= shard < manifest.shard_count:
        raise NotFoundError(
            f"{shown(index)} has no shard {shard}. Choose one from 0 to {manifest.shard_count - 1}."
        )
    files.fetch(manifest.shard_files(shard), "if intact")
    service = shard_pb2.DESCRIPTOR.services_by_name["ShardService"]
    with (
        StopSignal() as stop,
        Server(service, listen, metrics, fans_out=False, request_bytes=_TASK_BYTES) as server,
    ):
        supervised = report_to_supervisor(server.endpoints)
        if not supervised:
            logger.info("%s", server.endpoints.describe(f"shard {shard}"))
        # Loading the compiler takes a while, so the ports come first.
        from seqforest.search.shard import Shard

        # The server closes first, as its calls use the shard.
        with closing(Shard(folder, manifest, shard)) as opened, closing(server):
            opened.warm()
            identity = identity_of(manifest, shard)
            server.serve(ShardService(opened, identity, threads or available_cores()))
            if not supervised:
                logger.info("ready on grpc://%s", server.endpoints.grpc)
            while stop.pause():
                pass
