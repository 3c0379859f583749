"""A router with too much to do, and small look-ups beside heavy searches."""

from __future__ import annotations

import contextlib
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

import grpc
import numpy as np
from grpc_health.v1 import health_pb2, health_pb2_grpc

import seqforest
from benchmarks import echo
from benchmarks.data import with_errors, write_queries
from benchmarks.flood import DEADLINE_SECONDS, Outcome, flood
from benchmarks.processes import SEQFOREST
from benchmarks.report import BenchmarkError, Target, WrongAnswerError, note
from benchmarks.servers import Server, family, footprint, wait_for
from benchmarks.workspace import QUERY_LENGTH, Workspace
from seqforest.v1 import search_pb2 as pb

_COUNT = "/seqforest.v1.SearchService/Count"
_PEAK_SECONDS, _FLOOD_SECONDS, _FAIRNESS_SECONDS = 2.0, 8.0, 10.0
_FACTOR = 4
_READ_LENGTH, _MISMATCHES, _BATCH = 100, 2, 500
_PROBE_SECONDS, _LOOKUP_PAUSE_SECONDS = 0.2, 0.002


def _serve(workspace: Workspace) -> Server:
    ports = "--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"
    return Server(workspace.folder / "overload.log", "serve", workspace.index, *ports)


def _reads(workspace: Workspace, count: int, seed: int) -> list[bytes]:
    pieces = workspace.genome.draw(count, _READ_LENGTH, seed)
    return with_errors(pieces, _READ_LENGTH, _MISMATCHES, "X", seed)


class _Workload:
    """Requests to count, with the answers that the index gives in this process."""

    def __init__(self, workspace: Workspace, batches: list[list[bytes]], mismatches: int) -> None:
        matching = pb.Matching(mismatches=mismatches) if mismatches else None
        self.requests = [
            pb.CountRequest(
                queries=pb.Queries(binary_patterns=batch), matching=matching
            ).SerializeToString()
            for batch in batches
        ]
        with seqforest.open(workspace.index) as local:
            self._counts = [local.count(batch, mismatches=mismatches).tolist() for batch in batches]

    def useful(self, outcome: Outcome) -> int:
        """Return the number of answers that came in time. All must be right."""
        for number, _, reply in outcome.answers:
            if pb.CountResponse.FromString(reply).counts != self._counts[number]:
                raise WrongAnswerError("a count under load differs from the one in process.")
        return sum(seconds <= DEADLINE_SECONDS for _, seconds, _ in outcome.answers)


def _watch(server: Server, seconds: float) -> tuple[list[float], list[float]]:
    """Return how long each health check took, and the memory of all servers at each."""
    waits, sizes, until = [], [], time.monotonic() + seconds
    pids = list(family(server.process.pid))
    with echo.connect(server.ready()) as channel:
        health: Any = health_pb2_grpc.HealthStub(channel)
        while (began := time.monotonic()) < until:
            try:
                is_serving = health.Check(health_pb2.HealthCheckRequest(), 10).status == 1
            except grpc.RpcError:
                is_serving = False
            waits.append(time.monotonic() - began if is_serving else np.inf)
            sizes.append(sum(footprint(pid)[0] for pid in pids))
            time.sleep(_PROBE_SECONDS)
    return waits, sizes


def _overload(
    name: str, workload: _Workload, server: Server, workspace: Workspace
) -> Iterator[Target]:
    """The machine's speed drifts, so each flood is compared with the peak just before and after."""
    asked, share = (server.ready(), _COUNT, workload.requests), 0.1 if workspace.small else 1

    def rate(at_once: int) -> float:
        seconds = _PEAK_SECONDS * share
        return max(1, workload.useful(flood(*asked, seconds, at_once=at_once))) / seconds

    rate(4)
    best = max((2, 4, 8, 16), key=rate)
    before, seconds, ratios, waits, sizes = rate(best), _FLOOD_SECONDS * share, [], [], []
    for _ in range(2 * workspace.runs):
        with ThreadPoolExecutor(1) as thread:
            watched = thread.submit(_watch, server, seconds)
            outcome = flood(*asked, seconds, per_second=_FACTOR * before)
            waited, sized = watched.result()
        offered, useful = outcome.offered / seconds, workload.useful(outcome) / seconds
        if offered < 0.95 * _FACTOR * before and not workspace.small:
            raise BenchmarkError(f"only {offered / before:.1f} times the peak could be offered.")
        _settle(server)
        peak = (before + (before := rate(best))) / 2
        answer, refusal = [seconds for _, seconds, _ in outcome.answers], outcome.refusals
        note(
            f"{name}: peak {peak:,.0f} a second, offered {offered:,.0f}, of use {useful:,.0f}; "
            f"median answer {np.median(answer or 0) * 1e3:.0f} ms, refusal "
            f"{np.median(refusal or 0) * 1e3:.0f} ms; {np.median(sized):.0f} MiB"
        )
        ratios.append(useful / peak)
        waits += waited
        sizes += sized
    _, early, late = map(np.median, np.array_split(sizes, 3))
    yield Target(f"overload, {name}: useful against peak", median(ratios), "at least", 0.8)
    yield Target(f"overload, {name}: memory, late against early", late / early, "at most", 1.05)
    yield Target(f"overload, {name}: slowest health check", max(waits), "at most", 1, " s")


def _settle(server: Server) -> None:
    wait_for(lambda: not any(server.samples("seqforest_rpc_running")), "the router to come to rest")


def run(workspace: Workspace) -> Iterator[Target]:
    patterns = workspace.genome.draw(2000, QUERY_LENGTH, seed=51)
    reads = _reads(workspace, 40 * _BATCH, seed=52)
    batches = [reads[at : at + _BATCH] for at in range(0, len(reads), _BATCH)]
    workloads = {
        "batches": _Workload(workspace, batches, _MISMATCHES),
        "look-ups": _Workload(workspace, [[pattern] for pattern in patterns], 0),
    }
    with _serve(workspace) as server:
        for name, workload in workloads.items():
            yield from _overload(name, workload, server, workspace)


@contextlib.contextmanager
def _searching(server: Server, options: list[object]) -> Iterator[None]:
    """Keep the search command running, at the priority of any other program."""
    words = [str(each) for each in (SEQFOREST, "search", f"grpc://{server.ready()}", *options)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as command:
        try:
            wait_for(lambda: any(server.samples("seqforest_rpc_running")), "the heavy search")
            yield
            if command.poll() is not None:
                raise BenchmarkError("the heavy search ended before the look-ups did.")
        finally:
            command.terminate()
    _settle(server)


def fairness(workspace: Workspace) -> Iterator[Target]:
    patterns = workspace.genome.draw(2000, QUERY_LENGTH, seed=53)
    reads = write_queries(workspace.folder / "heavy.fa", _reads(workspace, 200_000, seed=54))
    guides = write_queries(workspace.folder / "guides.fa", workspace.genome.draw(2000, 20, seed=55))
    heavy: dict[str, list[object]] = {
        "guides with 5 mismatches": ["--mismatches", 5, "--count", *["-f", guides] * 100],
        "reads with 2 mismatches": ["--mismatches", _MISMATCHES, *["-f", reads] * 200],
    }
    seconds = _FAIRNESS_SECONDS * (0.1 if workspace.small else 1)
    with seqforest.open(workspace.index) as local:
        counts = local.count(patterns).tolist()
    with _serve(workspace) as server, seqforest.open(f"grpc://{server.ready()}") as client:

        def lookups() -> list[float]:
            times: list[float] = []
            until = time.monotonic() + seconds
            while (began := time.monotonic()) < until:
                number = len(times) % len(patterns)
                if client.count(patterns[number])[0] != counts[number]:
                    raise WrongAnswerError("a count differs from the one in process.")
                times.append(time.monotonic() - began)
                time.sleep(_LOOKUP_PAUSE_SECONDS)
            return times

        for pattern in patterns:
            client.count(pattern)
        times: dict[str, list[float]] = {name: [] for name in ("idle", *heavy)}
        for _ in range(workspace.runs):
            times["idle"] += lookups()
            for name, options in heavy.items():
                with _searching(server, options):
                    times[name] += lookups()
    tails = {name: float(np.percentile(samples, 99)) for name, samples in times.items()}
    for name, samples in times.items():
        note(
            f"{name}: median {np.median(samples) * 1e3:.2f} ms, 99th percentile "
            f"{tails[name] * 1e3:.2f} ms, of {len(samples):,} look-ups"
        )
    for name in heavy:
        ratio = tails[name] / tails["idle"]
        yield Target(f"fairness, beside {name}: 99th percentile against idle", ratio, "at most", 5)
