"""A running `seqforest serve` on loopback, and the metrics of its processes."""

from __future__ import annotations

import contextlib
import re
import subprocess
import tempfile
import time
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.processes import SEQFOREST
from benchmarks.report import BenchmarkError

_START_SECONDS = 600
_READY = re.compile(r"ready on grpc://(\S+)\n")
_LISTENING = re.compile(r"(router|shard \d+) pid \d+ listening on \S+ metrics (\S+)")


@dataclass(frozen=True)
class Cluster:
    # The router's HOST:PORT.
    address: str
    # By process: "router", "shard 0" and so on.
    metrics_urls: dict[str, str]

    @property
    def target(self) -> str:
        return f"grpc://{self.address}"

    def metrics(self) -> dict[str, dict[str, float]]:
        """Return each process's samples by name, summed over their labels."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        totals: dict[str, dict[str, float]] = {}
        for process, url in self.metrics_urls.items():
            totals[process] = defaultdict(float)
            with direct.open(url, timeout=30) as page:
                for family in text_string_to_metric_families(page.read().decode()):
                    for sample in family.samples:
                        totals[process][sample.name] += sample.value
        return totals


@contextlib.contextmanager
def serving(index: Path, *options: str) -> Iterator[Cluster]:
    ports = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen([SEQFOREST, "serve", index, *ports, *options], stderr=log) as server,
    ):
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not (ready := _READY.search(said := Path(log.name).read_text())):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise BenchmarkError(f"seqforest serve did not start.\n{said}")
                time.sleep(0.1)
            yield Cluster(ready[1], dict(_LISTENING.findall(said)))
        finally:
            server.terminate()
