"""The builder process."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from seqforest.errors import BuildError, SeqforestError, UnavailableError
from seqforest.parallel import available_cores
from seqforest.rpc.lifetime import StopSignal, report_to_supervisor
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.rpc.updates import ADMIN_SERVICE
from seqforest.urls import is_url
from seqforest.v1 import build_pb2
from seqforest_builder import IndexWriter
from seqforest_builder.budget import LEAST_BYTES, default_memory_bytes, show_size
from seqforest_builder.metrics import BuildMetrics, WriteMetrics
from seqforest_builder.service.admin import AdminService
from seqforest_builder.service.database import open_database
from seqforest_builder.service.handlers import BuildService
from seqforest_builder.service.receiving import Intake
from seqforest_builder.service.reporting import relayed_warnings
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.runner import Resources, Runner
from seqforest_builder.service.store import JobStore
from seqforest_builder.service.uploads import Uploads

_BUILD_SERVICE = build_pb2.DESCRIPTOR.services_by_name["BuildService"]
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


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/builder-service.md describes these as options."""

    serving: Serving
    memory_bytes: int | None
    threads: int | None
    scheduler: str | None
    input_roots: Sequence[str]
    max_upload_bytes: int
    # With these two, BuildService is served.
    state: str | None
    output_root: str | None
    keep_uploads_seconds: float
    # With this, AdminService is.
    index: str | None
    keep: int
    compaction: bool


def run_builder(settings: Settings) -> None:
    """Take jobs and writes until SIGTERM or SIGINT."""
    resources = Resources(
        settings.memory_bytes or default_memory_bytes(),
        settings.threads or available_cores(),
        settings.scheduler,
    )
    if resources.memory_bytes < LEAST_BYTES:
        raise BuildError(
            f"no build fits that memory. Pass --memory {show_size(LEAST_BYTES)} or more."
        )
    state = None if settings.state is None else Path(settings.state).resolve()
    roots = Roots(settings.input_roots, settings.output_root, state)
    services = [_BUILD_SERVICE] * bool(state) + [ADMIN_SERVICE] * bool(settings.index)
    with StopSignal() as stop, ExitStack() as stack:
        database = state and stack.enter_context(open_database(state))
        writer = None
        if settings.index:
            writer = stack.enter_context(_open_writer(settings.index, settings, resources))
        # The server closes before these, as its calls use them.
        server = Server(services, settings.serving, fans_out=False)
        stack.enter_context(server)
        if not (supervised := report_to_supervisor(server.endpoints)):
            logger.info("%s", server.endpoints.describe("builder"))
        served: list[object] = []
        uploads = None
        if state and database:
            limits = settings.max_upload_bytes, settings.keep_uploads_seconds
            uploads = Uploads(database, state / "uploads", *limits)
            store = JobStore(database)
            server.registry.register(_JobMetrics(store))
            runner = Runner(state, store, uploads, roots, resources, BuildMetrics(server.registry))
            runner.start()
            stack.callback(runner.close)
            served.append(BuildService(database, uploads, roots, resources, runner.stopping))
        if settings.index and writer:
            stack.enter_context(relayed_warnings())
            served.append(_admin_service(settings.index, writer, settings, roots, server))
        server.serve(*served)
        if not supervised:
            logger.info("ready on %s", server.endpoints.url)
        due = 0.0
        while stop.pause():
            if uploads and time.monotonic() >= due:
                _sweep(uploads)
                due = time.monotonic() + min(_SWEEP_SECONDS, settings.keep_uploads_seconds)


def _open_writer(index: str, settings: Settings, resources: Resources) -> IndexWriter:
    return IndexWriter(
        index,
        memory_bytes=resources.memory_bytes,
        threads=settings.threads,
        scheduler=resources.scheduler,
        keep=settings.keep,
        compaction="background" if settings.compaction else "off",
    )


def _admin_service(
    index: str, writer: IndexWriter, settings: Settings, roots: Roots, server: Server
) -> AdminService:
    def generation() -> float:
        try:
            return writer.generation
        except SeqforestError:
            return math.nan

    # Uploads wait on a disk meant for data; the temporary folder may be in RAM.
    path = index.removeprefix("file://")
    intake = Intake(settings.max_upload_bytes, roots, settings.state if is_url(path) else path)
    metrics = WriteMetrics(server.registry, writer.compactions, generation)
    service = AdminService(index, writer, intake, metrics)
    writer.warm()
    return service


def _sweep(uploads: Uploads) -> None:
    try:
        uploads.sweep()
    except (OSError, UnavailableError) as error:
        logger.error("cannot remove old uploads: %s", error)
