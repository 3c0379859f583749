"""A process's Prometheus registry, and the HTTP port that shows it."""

from __future__ import annotations

import resource
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from seqforest.rpc.http_port import HttpPort

__all__ = ["HttpPort", "process_registry"]


class _DiskCollector(Collector):
    """What this process cost the disk, by the operating system's own accounting."""

    def collect(self) -> Iterator[CounterMetricFamily]:
        usage = resource.getrusage(resource.RUSAGE_SELF)
        # Linux counts blocks of 512 bytes, and includes reads through memory maps.
        yield CounterMetricFamily(
            "seqforest_process_read_bytes", "Bytes fetched from storage.", usage.ru_inblock * 512
        )
        yield CounterMetricFamily(
            "seqforest_process_written_bytes", "Bytes sent to storage.", usage.ru_oublock * 512
        )
        yield CounterMetricFamily(
            "seqforest_process_major_faults", "Page faults that read storage.", usage.ru_majflt
        )


def process_registry() -> CollectorRegistry:
    """Return a registry that holds the metrics common to every kind of process."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_DiskCollector())
    return registry
