"""Replicas that die, freeze, vanish and restart under load, each on a host of its own."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from random import Random

from benchmarks import mixture
from benchmarks.network import Host, network
from benchmarks.report import BenchmarkError, Target, note
from benchmarks.servers import Server, wait_for
from benchmarks.workspace import Workspace
from seqforest.client import Client

_REPLICAS = [[f"shard{shard}{letter}" for letter in "ab"] for shard in range(mixture.SHARDS)]
_ROUTERS = ["router0", "router1"]
_PORT, _METRICS_PORT = 50051, 9100
_STREAMS = 2
# So that a stream is longer than all the buffers on its way.
_REPEATS = 6
_CALL_SECONDS = 120
_FAILOVERS = "seqforest_shard_failovers_total"


class _Streams:
    """Readers of long streams, which can be made to wait near the start of one."""

    def __init__(self, oracle: mixture.Oracle) -> None:
        self._oracle = oracle
        self._free = threading.Event()
        self._free.set()
        self._waiting: list[None] = []

    def read(self, random: Random) -> bool:
        return self._oracle.stream(self._between_blocks, _REPEATS)

    def _between_blocks(self, number: int) -> None:
        if number == 0 and not self._free.is_set():
            self._waiting.append(None)
            self._free.wait()
        time.sleep(0.02)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._waiting.clear()
        self._free.clear()
        try:
            wait_for(lambda: len(self._waiting) == _STREAMS, "the streams to begin")
            yield
        finally:
            self._free.set()


class _Trial:
    def __init__(self, hosts: dict[str, Host], index: Path, stack: contextlib.ExitStack) -> None:
        def start(name: str, *arguments: object) -> Server:
            host, log = hosts[name], index.with_name(f"{name}.log")
            ports = "--listen", at(name), "--metrics", f"{host.address}:{_METRICS_PORT}"
            server = Server(log, *arguments, *ports, "--insecure", prefix=host.prefix())
            return stack.enter_context(server)

        def at(name: str) -> str:
            return f"{hosts[name].address}:{_PORT}"

        self._hosts = hosts
        self.replicas = [
            [start(name, "shard-server", index, "--shard", shard) for name in names]
            for shard, names in enumerate(_REPLICAS)
        ]
        addresses = [at(name) for names in _REPLICAS for name in names]
        self.routers = [start(name, "router", index, "--shard", *addresses) for name in _ROUTERS]
        target = "grpc://" + ",".join(router.ready() for router in self.routers)
        self._wait_until_whole()
        client = stack.enter_context(Client(target, timeout_seconds=_CALL_SECONDS))
        oracle = mixture.Oracle(client)
        self._streams = _Streams(oracle)
        self.load = mixture.Load(
            [{"count": oracle.count}, {"exact": oracle.exact}, {"mismatches": oracle.mismatches}]
            + [{"stream": self._streams.read}] * _STREAMS
        )
        # Each step's name, start and end.
        self.steps: list[tuple[str, float, float]] = []

    def _at_routers(self, metric: str) -> list[float]:
        return [value for router in self.routers for value in router.samples(metric)]

    def _wait_until_whole(self) -> None:
        wait_for(lambda: set(self._at_routers("seqforest_shard_replicas")) == {2}, "all replicas")

    def _outlast_calls(self) -> None:
        """Wait until every call that is open now has ended, and a later one of its kind too."""
        now = time.monotonic()

        def have_ended() -> bool:
            kinds = [done.kind for done in self.load.done if done.began > now]
            return len(set(kinds)) == 4 and kinds.count("stream") >= _STREAMS

        wait_for(have_ended, "the open calls to end", 2 * _CALL_SECONDS)
        with self._streams.held():
            pass

    @staticmethod
    def _open_calls(server: Server) -> int:
        """Count those that last, as a look-up does not."""
        return int(min(sum(server.samples("seqforest_rpc_running")) for _ in range(3)))

    @contextlib.contextmanager
    def killed(self, server: Server) -> Iterator[None]:
        server.process.kill()
        server.process.wait()
        yield
        server.start()
        server.ready()

    @contextlib.contextmanager
    def frozen(self, server: Server) -> Iterator[None]:
        server.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            server.process.send_signal(signal.SIGCONT)

    def cut_off(self, server: Server) -> contextlib.AbstractContextManager[None]:
        return self._hosts[server.name].cut_off()

    def strike(self, fault: str, shard: int) -> None:
        """Break the replica that is sending more streams, until every call has got over it."""
        before = sum(self._at_routers(_FAILOVERS))
        with contextlib.ExitStack() as broken:
            with self._streams.held():
                busy = {server: self._open_calls(server) for server in self.replicas[shard]}
                victim, began = max(busy, key=busy.__getitem__), time.monotonic()
                broken.enter_context(getattr(self, fault)(victim))
            self._outlast_calls()
            failovers = sum(self._at_routers(_FAILOVERS)) - before
        self._wait_until_whole()
        if not (busy[victim] and failovers):
            raise BenchmarkError(f"{victim.name} was not in use when it was {fault}.")
        step = f"{victim.name} {fault.replace('_', ' ')} with {busy[victim]} streams open"
        self.steps.append((f"{step}, {failovers:.0f} failovers", began, time.monotonic()))

    def restart(self, server: Server) -> None:
        wait_for(lambda: self._open_calls(server), f"a stream from {server.name}")
        began = time.monotonic()
        if status := server.stop():
            raise BenchmarkError(f"{server.name} exited with {status}.\n{server.said}")
        step = f"{server.name} restarted, after draining for {time.monotonic() - began:.1f} s"
        server.start()
        server.ready()
        self._wait_until_whole()
        self.steps.append((step, began, time.monotonic()))


def _try_faults(hosts: dict[str, Host], index: Path, small: bool) -> tuple[int, int]:
    """Return the numbers of wrong and of failed answers."""
    with contextlib.ExitStack() as stack:
        trial = _Trial(hosts, index, stack)
        load, servers = trial.load, [server for pair in trial.replicas for server in pair]
        with load.running():
            for number, fault in enumerate(("killed", "frozen", "cut_off")):
                trial.strike(fault, number % mixture.SHARDS)
            for server in [servers[0], trial.routers[0]] if small else servers + trial.routers:
                trial.restart(server)
    small_calls = [done for done in load.done if done.kind != "stream"]
    for step, began, ended in trial.steps:
        stall = max(d.ended - d.began for d in small_calls if d.ended > began and d.began < ended)
        note(f"{step}: the slowest small call took {stall:.2f} s")
    load.check()
    return len(load.wrong), len(load.failed)


def run(workspace: Workspace) -> Iterator[Target]:
    with network(["client", *_ROUTERS, *(name for pair in _REPLICAS for name in pair)]) as hosts:
        index = mixture.build(workspace.folder / "faults")
        # A new process, so that all of gRPC's threads start on the client's host.
        spawning = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawning, hosts["client"].enter) as client:
            wrong, failed = client.submit(_try_faults, hosts, index, workspace.small).result()
    yield Target("faults: wrong answers", wrong, "at most", 0, "")
    yield Target("faults: failed calls", failed, "at most", 0, "")
