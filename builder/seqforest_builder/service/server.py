"""The builder process."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from seqforest.errors import BuildError, UnavailableError
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal
from seqforest.rpc.server import Server
from seqforest.v1 import build_pb2
from seqforest_builder.budget import LEAST_BYTES, default_memory_bytes, show_size
from seqforest_builder.metrics import BuildMetrics
from seqforest_builder.service.database import open_database
from seqforest_builder.service.handlers import BuildService
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.runner import Resources, Runner
from seqforest_builder.service.store import JobStore
from seqforest_builder.service.uploads import Uploads

_SWEEP_SECONDS = 5.0

logger = logging.getLogger("seqforest.builder")


class _JobMetrics(Collector):
    def __init__(self, store: JobStore) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        jobs = GaugeMetricFamily("seqforest_builder_jobs", "Jobs on record.", labels=["state"])
        for state, count in self._store.counts().items():
            jobs.add_metric([state], count)
        yield jobs


def run_builder(
    *,
    state: str,
    output_root: str,
    input_roots: Sequence[str],
    listen: str,
    metrics: str | None,
    memory_bytes: int | None,
    threads: int | None,
    scheduler: str | None,
    max_upload_bytes: int,
    keep_uploads_seconds: float,
) -> None:
    """Take and run jobs until SIGTERM or SIGINT."""
    resources = Resources(
        memory_bytes or default_memory_bytes(), threads or available_cores(), scheduler
    )
    if resources.memory_bytes < LEAST_BYTES:
        raise BuildError(
            f"no build fits that memory. Pass --memory {show_size(LEAST_BYTES)} or more."
        )
    folder = Path(state).resolve()
    roots = Roots(input_roots, output_root, folder)
    service = build_pb2.DESCRIPTOR.services_by_name["BuildService"]
    with (
        StopSignal() as stop,
        open_database(folder) as database,
        Server(service, listen, metrics, fans_out=False) as server,
    ):
        logger.info("%s", server.endpoints.describe("builder"))
        store = JobStore(database)
        uploads = Uploads(database, folder / "uploads", max_upload_bytes, keep_uploads_seconds)
        server.registry.register(_JobMetrics(store))
        runner = Runner(folder, store, uploads, roots, resources, BuildMetrics(server.registry))
        runner.start()
        with closing(runner):
            server.serve(BuildService(database, uploads, roots, resources, runner.stopping))
            logger.info("ready on grpc://%s", server.endpoints.grpc)
            due = 0.0
            while stop.pause():
                if time.monotonic() >= due:
                    _sweep(uploads)
                    due = time.monotonic() + min(_SWEEP_SECONDS, keep_uploads_seconds)


def _sweep(uploads: Uploads) -> None:
    try:
        uploads.sweep()
    except (OSError, UnavailableError) as error:
        logger.error("cannot remove old uploads: %s", error)
