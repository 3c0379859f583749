"""The shard-server process."""

from __future__ import annotations

import logging
from contextlib import closing, suppress

from seqforest.errors import DamagedIndexError
from seqforest.index.cache import find_index
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal, report_to_supervisor
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.v1 import shard_pb2
from seqforest_shard_server.service import ShardService

# The task for one query of a million IUPAC codes takes about 24 MiB.
_TASK_BYTES = 64 << 20

logger = logging.getLogger("seqforest.shard_server")


def run_shard_server(
    index: str,
    shard: int,
    serving: Serving,
    threads: int | None,
    cache: str | None = None,
) -> None:
    """Serve one shard until SIGTERM or SIGINT, computing at most threads tasks at a time."""
    files = find_index(index, cache)
    service = shard_pb2.DESCRIPTOR.services_by_name["ShardService"]
    with (
        closing(files),
        Server(service, serving, fans_out=False, request_bytes=_TASK_BYTES) as server,
    ):
        supervised = report_to_supervisor(server.endpoints)
        if not supervised:
            logger.info("%s", server.endpoints.describe(f"shard {shard}"))
            if shard >= files.manifest.shard_count:
                logger.warning(
                    "the index's last shard is %d, so this server idles until a reshard",
                    files.manifest.shard_count - 1,
                )
        # Routers wait for a server that listens. Downloads may be long, and a signal ends them.
        if shard < files.manifest.shard_count:
            # Ranges tries again, and reports what is still wrong.
            with suppress(DamagedIndexError):
                files.fetch(files.manifest.shard_files(shard), "if intact")
        with StopSignal() as stop:
            from seqforest_shard_server.ranges import Ranges

            ranges = Ranges(index, cache, shard, files, GenerationMetrics(server.registry))
            # The server closes first, as its calls use the ranges.
            with closing(ranges), closing(server):
                server.serve(ShardService(ranges, threads or available_cores()))
                if not supervised:
                    logger.info("ready on %s", server.endpoints.url)
                while stop.pause():
                    ranges.tidy()
