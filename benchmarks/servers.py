"""One server command as a process, which can be stopped and started again."""

from __future__ import annotations

import contextlib
import os
import re
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from ssl import SSLContext
from typing import Self, TypeVar

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.processes import SEQFOREST
from benchmarks.report import BenchmarkError

Result = TypeVar("Result")

# The first start on a machine compiles the kernels.
_START_SECONDS = 600
_STOP_SECONDS = 60


def wait_for(condition: Callable[[], Result | None], what: str, seconds: float = 120) -> Result:
    """Return the first true value of condition."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise BenchmarkError(f"waited {seconds:.0f} s in vain for {what}.")
        time.sleep(0.1)
    return value


def fetch(url: str, tls: SSLContext | None = None) -> str:
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    with urllib.request.build_opener(*handlers).open(url, timeout=30) as page:
        return str(page.read().decode())


def footprint(pid: int) -> tuple[float, int, int]:
    """Return a process's memory in MiB, its threads and its open files.

    Mapped pages of the index are left out: they are the page cache's, and come and go.
    """
    status = dict(re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()))
    memory_mib = (int(status["RssAnon"]) + int(status["VmSwap"])) / 1024
    return memory_mib, int(status["Threads"]), len(os.listdir(f"/proc/{pid}/fd"))


def family(pid: int) -> Iterator[int]:
    yield pid
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            for child in listing.read_text().split():
                yield from family(int(child))


class Server:
    """prefix is a command that becomes the server, such as `ip netns exec`."""

    def __init__(
        self,
        log: Path,
        *arguments: object,
        prefix: Sequence[str] = (),
        tls: SSLContext | None = None,
    ) -> None:
        self.name, self._log, self._tls = log.stem, log, tls
        self._words = [*prefix, str(SEQFOREST), *map(str, arguments)]
        self.start()

    def start(self) -> None:
        with open(self._log, "wb") as log:
            self.process = subprocess.Popen(self._words, stdin=subprocess.DEVNULL, stderr=log)

    @property
    def said(self) -> str:
        return self._log.read_text()

    def ready(self) -> str:
        """Wait until the server is ready, and return its HOST:PORT."""

        def address() -> re.Match[str] | None:
            if self.process.poll() is not None:
                raise BenchmarkError(f"{self.name} has ended.\n{self.said}")
            return re.search(r"ready on grpcs?://(\S+)\n", self.said)

        return wait_for(address, f"{self.name} to start", _START_SECONDS)[1]

    @property
    def metrics_urls(self) -> list[str]:
        """Its own, and then those of its children."""
        return re.findall(r" listening on \S+ metrics (\S+)", self.said)

    def samples(self, name: str) -> list[float]:
        """Return a metric's value under each set of labels."""
        families = text_string_to_metric_families(fetch(self.metrics_urls[0], self._tls))
        return [
            found.value for family in families for found in family.samples if found.name == name
        ]

    def stop(self) -> int:
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
