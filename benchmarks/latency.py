"""One 32-mer a call through the router, against a bare echo over two gRPC hops."""

from __future__ import annotations

import contextlib
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import seqforest
from benchmarks import answers, echo
from benchmarks.cluster import serving
from benchmarks.report import BenchmarkError, Target, note
from benchmarks.workspace import Workspace
from seqforest.results import Strand
from seqforest.v1 import search_pb2
from seqforest.v1.search_pb2_grpc import SearchServiceStub

# Each side makes this many calls in a row, and then the next has its turn.
TURN_CALLS = 50
_STRANDS: dict[Strand, str] = {"both": "both strands", "forward": "one strand"}


def run(workspace: Workspace) -> Iterator[Target]:
    patterns, hits = workspace.sample(workspace.scaled(1_000), seed=3)
    with (
        serving(workspace.index) as cluster,
        seqforest.open(cluster.target) as client,
        echo.connect(cluster.address) as channel,
        _echo_hop() as back,
        _echo_hop(back) as front,
        echo.connect(front) as echo_channel,
    ):
        stub, bare = SearchServiceStub(channel), echo.echo_call(echo_channel)
        calls: dict[str, Callable[[bytes], object]] = {"echo": bare}
        for strand, label in _STRANDS.items():
            expected = answers.counts_of(hits, len(patterns), forward_only=strand == "forward")
            for name, call in _counting_calls(client, stub, strand).items():
                answers.check_counts(patterns, list(map(call, patterns)), expected, "Vmatch")
                calls[f"{name}, {label}"] = call
        if list(map(bare, patterns)) != patterns:
            raise BenchmarkError("the echo did not return what it was sent.")
        note(f"every kind of call gives Vmatch's counts for {len(patterns):,} queries")
        seconds = _time_in_turns(calls, patterns * workspace.runs)

    floor = seconds.pop("echo")
    for name, median in seconds.items():
        yield Target(f"latency, {name}: time against the echo", median / floor, "at most", 1.5)


def _counting_calls(
    client: seqforest.Searcher, stub: SearchServiceStub, strand: Strand
) -> dict[str, Callable[[bytes], int]]:
    """Return the ways to ask for one pattern. Each gives the number of hits."""
    wire_strand = search_pb2.Strand.Value(f"STRAND_{strand.upper()}")

    def search(pattern: bytes) -> int:
        queries = search_pb2.Queries(patterns=[pattern.decode()])
        request = search_pb2.SearchRequest(queries=queries, strand=wire_strand, max_hits=10**6)
        return len(stub.Search(request).hits)

    return {
        "Client.count": lambda pattern: int(client.count(pattern, strand=strand)[0]),
        "Client.locate": lambda pattern: len(client.locate(pattern, strand=strand)),
        "Search": search,
    }


def _time_in_turns(
    calls: dict[str, Callable[[bytes], object]], patterns: list[bytes]
) -> dict[str, float]:
    """Print and return the median seconds of each call over all patterns."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for start in range(0, len(patterns), TURN_CALLS):
        for name, call in calls.items():
            for pattern in patterns[start : start + TURN_CALLS]:
                started = time.perf_counter()
                call(pattern)
                times[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(samples) for name, samples in times.items()}
    for name, samples in times.items():
        tail = statistics.quantiles(samples, n=100, method="inclusive")[-1]
        note(f"{name}: median {medians[name] * 1e3:.3f} ms, 99th percentile {tail * 1e3:.3f} ms")
    return medians


@contextlib.contextmanager
def _echo_hop(*next_address: str) -> Iterator[str]:
    """Run one hop in a process of its own, and yield its address."""
    with subprocess.Popen(
        [sys.executable, Path(echo.__file__), *next_address],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        assert process.stdout
        if not (address := process.stdout.readline().strip()):
            raise BenchmarkError("the echo server did not start.")
        yield address
