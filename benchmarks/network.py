"""Several hosts on one machine: network namespaces round a bridge that has one of its own.

Every link, address and firewall rule lies inside them, and none has a route to anywhere else.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import secrets
import shutil
import signal
import subprocess
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from benchmarks.report import BenchmarkError, SkippedError

Result = TypeVar("Result")

_CLONE_NEWNET = 0x40000000
_DROP_ALL = """table inet cut {
    chain in { type filter hook input priority 0; iifname "eth0" drop; }
    chain out { type filter hook output priority 0; oifname "eth0" drop; }
}"""


def _run(*words: str, stdin: str = "") -> str:
    process = subprocess.run(words, input=stdin, capture_output=True, text=True)
    if process.returncode:
        raise BenchmarkError(f"{' '.join(words)}: {process.stderr.strip()}")
    return process.stdout


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    def prefix(self, hosts_file: Path | None = None) -> list[str]:
        """Return the words that run a command here. It alone sees hosts_file as /etc/hosts."""
        words = ["ip", "netns", "exec", self.namespace]
        if hosts_file is None:
            return words
        script = 'mount --bind "$0" /etc/hosts && exec "$@"'
        return [*words, "unshare", "--mount", "sh", "-c", script, str(hosts_file)]

    def enter(self) -> None:
        """Move the calling thread here, with the threads that it goes on to start."""
        with open(f"/run/netns/{self.namespace}") as file:
            if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), f"cannot enter {self.namespace}")

    def call(self, function: Callable[[], Result]) -> Result:
        """Not for gRPC, which connects on threads of its own."""
        with ThreadPoolExecutor(1, initializer=self.enter) as thread:
            return thread.submit(function).result()

    @contextlib.contextmanager
    def cut_off(self) -> Iterator[None]:
        """Drop every packet in silence, so that no peer sees a connection end."""
        _run(*self.prefix(), "nft", "--file", "-", stdin=_DROP_ALL)
        try:
            yield
        finally:
            _run(*self.prefix(), "nft", "delete", "table", "inet", "cut")


@contextlib.contextmanager
def _namespace(name: str) -> Iterator[str]:
    _run("ip", "netns", "add", name)
    try:
        yield name
    finally:
        for pid in _run("ip", "netns", "pids", name).split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
        _run("ip", "netns", "delete", name)


@contextlib.contextmanager
def network(names: Sequence[str]) -> Iterator[dict[str, Host]]:
    """Make a host of each name, or raise SkippedError. What still runs on them ends with them."""
    if not (shutil.which("ip") and shutil.which("nft")):
        raise SkippedError("needs ip and nft on PATH, from Debian's iproute2 and nftables")
    own, hosts = f"seqforest-{secrets.token_hex(4)}", {}
    with contextlib.ExitStack() as stack:
        try:
            switch = stack.enter_context(_namespace(own))
            _run("ip", "-n", switch, "link", "add", "name", "switch", "up", "type", "bridge")
            _run("ip", "netns", "exec", switch, "nft", "list", "tables")
        except BenchmarkError as error:
            raise SkippedError(f"needs the right to make network namespaces ({error})") from None
        for number, name in enumerate(names, start=1):
            host = Host(stack.enter_context(_namespace(f"{own}-{name}")), f"10.0.0.{number}")
            port = f"name port{number} up master switch"
            link = f"link add {port} type veth peer name eth0 netns {host.namespace}"
            _run("ip", "-n", switch, *link.split())
            steps = f"address add {host.address}/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
            _run("ip", "-n", host.namespace, "-batch", "-", stdin=steps)
            hosts[name] = host
        yield hosts
