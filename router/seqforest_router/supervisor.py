"""A whole cluster on one machine: the router in this process, and a child process per shard."""

from __future__ import annotations

import json
import logging
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from seqforest.errors import UnavailableError
from seqforest.index.cache import find_index
from seqforest.rpc.address import LOOPBACK, Address, check_free
from seqforest.rpc.lifetime import SUPERVISOR_SOCKET, StopSignal
from seqforest.rpc.server import Endpoints
from seqforest.urls import is_url
from seqforest_router.server import open_server, route

_STOP_SECONDS = 5.0

logger = logging.getLogger("seqforest.supervisor")


class _Child:
    """A shard-server process. It ends by itself when our end of its socket closes."""

    def __init__(
        self,
        index: str,
        number: int,
        metrics: Address | None,
        threads: int | None,
        cache: str | None,
    ):
        self.number = number
        command = [sys.executable, "-P", "-m", "seqforest_cli", "shard-server"]
        command += [index if is_url(index) else os.path.abspath(index)]
        command += ["--shard", str(number), "--listen", f"{LOOPBACK}:0"]
        if cache:
            command += ["--cache", os.path.abspath(cache)]
        if metrics is not None:
            command += ["--metrics", str(metrics)]
        if threads is not None:
            command += ["--threads", str(threads)]
        self.line, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                env={**os.environ, SUPERVISOR_SOCKET: str(theirs.fileno())},
                pass_fds=[theirs.fileno()],
                # Ctrl-C reaches only the supervisor, which stops the router before the shards.
                start_new_session=True,
            )

    def endpoints(self, pause: Callable[[], bool]) -> Endpoints | None:
        """Wait until the child listens, or return None if pause said to stop waiting."""
        while not select.select([self.line], [], [], 0)[0]:
            if not pause():
                return None
        with self.line.makefile("rb") as reader:
            report = reader.readline()
        if not report:
            raise self.start_failure()
        return Endpoints(*json.loads(report))

    def fate(self) -> str:
        status = self.process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"the server of shard {self.number} {how}"

    def start_failure(self) -> UnavailableError:
        return UnavailableError(f"{self.fate()} while starting. Any message from it is above.")


def _stop(children: Sequence[_Child]) -> None:
    for child in children:
        child.process.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        try:
            child.process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()
        child.line.close()


def _shard_metrics(metrics: str | None, shard_count: int) -> Sequence[Address | None]:
    """Return where each shard serves its metrics, having checked those ports and the router's."""
    if metrics is None:
        return [None] * shard_count
    first = Address.parse(metrics)
    if first.port + shard_count > 65535:
        raise UnavailableError(
            f"the shards' metrics need the {shard_count} ports after {first.port}. "
            "Choose a lower port."
        )
    addresses = [
        first._replace(port=first.port + step if first.port else 0)
        for step in range(1 + shard_count)
    ]
    for address in addresses:
        check_free(address, "metrics")
    return addresses[1:]


def serve(
    index: str, listen: str, metrics: str | None, threads: int | None, cache: str | None = None
) -> None:
    """Serve the index until SIGTERM or SIGINT."""
    files = find_index(index, cache)
    folder, manifest = files.folder, files.manifest
    files.fetch(manifest.router_files(), "if intact")
    shard_metrics = _shard_metrics(metrics, manifest.shard_count)
    children: list[_Child] = []
    lost: set[int] = set()
    ready = False

    def note_ready() -> None:
        nonlocal ready
        ready = True

    def pause() -> bool:
        for child in children:
            if not stop.received and child.number not in lost and child.process.poll() is not None:
                if not ready:
                    raise child.start_failure()
                lost.add(child.number)
                logger.error("%s. Queries that need it fail; restart serve.", child.fate())
        return stop.pause()

    with StopSignal() as stop, ExitStack() as stack:
        stack.callback(_stop, children)
        server = stack.enter_context(open_server(listen, metrics))
        for number, address in enumerate(shard_metrics):
            children.append(_Child(index, number, address, threads, cache))
        addresses = []
        for child in children:
            if (endpoints := child.endpoints(pause)) is None:
                return
            logger.info("%s", endpoints.describe(f"shard {child.number}"))
            addresses.append(endpoints.grpc)
        route(server, folder, manifest, addresses, threads, pause, note_ready)
