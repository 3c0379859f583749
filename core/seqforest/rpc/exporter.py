"""A process's Prometheus registry, and the HTTP port that shows it."""

from __future__ import annotations

import contextlib
import resource
import socket
from collections.abc import Callable, Iterator
from typing import Self

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from seqforest.rpc.access import Access
from seqforest.rpc.address import Address, cannot_listen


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


class HttpPort:
    """Serves /metrics from now until it is left as a context."""

    def __init__(
        self, registry: CollectorRegistry, listen: str, access: Access, is_ready: Callable[[], bool]
    ) -> None:
        address = Address.parse(listen)
        access.check_binding(address, "metrics")
        try:
            self._server, _ = start_http_server(address.port, address.host, registry)
        except OSError as error:
            raise cannot_listen(address, "metrics", error) from None
        self.address = address._replace(port=self._server.server_port)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # The server looks for a shutdown twice a second, and whenever its socket stirs.
        with contextlib.suppress(OSError):
            self._server.socket.shutdown(socket.SHUT_RDWR)
        self._server.shutdown()
        self._server.server_close()
