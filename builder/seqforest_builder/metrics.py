"""A build's progress, and the writes to an index, as Prometheus metrics."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, write_to_textfile
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from seqforest.errors import BuildError
from seqforest.rpc.access import Access
from seqforest.rpc.address import Address
from seqforest.rpc.exporter import process_registry
from seqforest.rpc.http_port import HttpPort
from seqforest_builder.progress import PHASES, Phase, Progress

_WRITE_KINDS = ("append", "delete", "compact", "reshard", "rollback")
_WRITE_OUTCOMES = ("published", "unchanged", "failed", "cancelled")


class BuildMetrics(Collector):
    """An Observer of one build at a time."""

    def __init__(self, registry: CollectorRegistry | None = None) -> None:
        self.reset()
        self._registry = process_registry() if registry is None else registry
        self._registry.register(self)

    def reset(self) -> None:
        """Begin afresh, for another build."""
        # Per phase begun, its latest progress and when it began. Replaced whole, as scrapes
        # read it from other threads.
        self._phases: dict[Phase, tuple[Progress, float]] = {}
        self._finished: float | None = None
        self._stopped: float | None = None

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        _, began = self._phases.get(progress.phase, (progress, now))
        self._phases = {**self._phases, progress.phase: (progress, began)}
        if progress.phase == PHASES[-1] and progress.done == progress.total:
            self._finished = now

    def stop_clock(self) -> None:
        """Note that the build has stopped, so that its last phase takes no more time."""
        self._stopped = time.monotonic()

    @contextlib.contextmanager
    def serve(self, address: str, access: Access | None = None) -> Iterator[Address]:
        """Serve /metrics at HOST:PORT within a with block, which gets the address bound."""
        with HttpPort(self._registry, address, access or Access(), lambda: True) as port:
            yield port.address

    def write(self, path: str | os.PathLike[str]) -> None:
        """Replace the file atomically, in the format of node_exporter's textfile collector."""
        try:
            write_to_textfile(os.fspath(path), self._registry)
        except OSError as error:
            raise BuildError(
                f"{os.fspath(path)}: cannot write the metrics: {error.strerror}. "
                "Name a file in a folder that exists and is writable."
            ) from None

    def collect(self) -> Iterator[Metric]:
        seconds, done, size = (
            GaugeMetricFamily(f"seqforest_build_phase_{name}", meaning, labels=["phase"])
            for name, meaning in (
                ("seconds", "Time spent in the phase so far."),
                ("done", "Work done: symbols in ingest and plan, suffixes in sort, else files."),
                ("size", "All the work of the phase, in the same unit; NaN while unknown."),
            )
        )
        phases = list(self._phases.values())
        last_end = self._finished or self._stopped or time.monotonic()
        ends = [began for _, began in phases[1:]] + [last_end]
        for (progress, began), ended in zip(phases, ends, strict=False):
            seconds.add_metric([progress.phase], ended - began)
            done.add_metric([progress.phase], progress.done)
            size.add_metric(
                [progress.phase], math.nan if progress.total is None else progress.total
            )
        yield from (seconds, done, size)
        latest = phases[-1][0] if phases else Progress(PHASES[0], 0, None, 0, 0)
        yield CounterMetricFamily(
            "seqforest_build_read_bytes", "Bytes that the build has read.", latest.bytes_read
        )
        yield CounterMetricFamily(
            "seqforest_build_written_bytes", "Bytes that it has written.", latest.bytes_written
        )
        yield GaugeMetricFamily(
            "seqforest_build_finished", "1 once the index is published.", self._finished is not None
        )


class WriteMetrics(Collector):
    """compactions counts those of the background by outcome; generation gives the current one."""

    def __init__(
        self,
        registry: CollectorRegistry,
        compactions: Mapping[str, int],
        generation: Callable[[], float],
    ) -> None:
        self._compactions, self._generation = compactions, generation
        self._writes = Counter(
            "seqforest_builder_writes", "Writes asked for.", ("kind", "outcome"), registry=registry
        )
        for kind in _WRITE_KINDS:
            for outcome in _WRITE_OUTCOMES:
                self._writes.labels(kind, outcome)
        registry.register(self)

    def count(self, kind: str, outcome: str) -> None:
        self._writes.labels(kind, outcome).inc()

    def collect(self) -> Iterator[Metric]:
        compactions = CounterMetricFamily(
            "seqforest_builder_compactions", "Compactions in the background.", labels=["outcome"]
        )
        for outcome in ("succeeded", "failed"):
            compactions.add_metric([outcome], self._compactions.get(outcome, 0))
        yield compactions
        yield GaugeMetricFamily(
            "seqforest_builder_generation", "The index's current generation.", self._generation()
        )
