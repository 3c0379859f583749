"""Ten minutes of every kind of call, watching each server process for growth."""

from __future__ import annotations

import contextlib
import re
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from random import Random

import grpc
import numpy as np

import seqforest
from benchmarks import echo, mixture
from benchmarks.data import write_records
from benchmarks.report import BenchmarkError, Target, note
from benchmarks.servers import Server, family, fetch, footprint
from benchmarks.workspace import Workspace
from seqforest import InvalidQueryError, NotFoundError, Searcher
from seqforest.client import Client
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

_SECONDS = 600
_SAMPLES = 600
_CALL_SECONDS = 120
# What is measured, its unit, and the growth that is put down to chance.
_MEASURES = (("anonymous memory", " MiB", 8), ("threads", "", 2), ("open files", "", 4))
_VARIANTS = 10


def growth(samples: list[tuple[float, int, int]]) -> tuple[list[float], list[float]]:
    """Return the medians of the second quarter, and how far those of the last lie above them."""
    _, early, _, late = (np.median(part, axis=0) for part in np.array_split(samples, 4))
    return early.tolist(), (late - early).tolist()


class _Calls:
    """Each method that takes a Random is a mixture.Ask."""

    def __init__(
        self, server: Server, client: Client, stub: SearchServiceStub, index: Path
    ) -> None:
        self._server, self._client, self._stub = server, client, stub
        self._address, self._folder = server.ready(), index.parent
        self.oracle = mixture.Oracle(client)
        self._written: list[str] = []
        # The scan cannot answer these, so the index does, in this process and before any write.
        with seqforest.open(index) as local:
            self._known: dict[tuple[object, int], object] = {
                (ask, variant): ask(local, variant)
                for ask in (self.edits, self.pcr, self.range)
                for variant in range(_VARIANTS)
            }

    def edits(self, searcher: Searcher, variant: int) -> object:
        return mixture.table(searcher.locate(self.oracle.reads[variant::100], edits=3)).tolist()

    def pcr(self, searcher: Searcher, variant: int) -> object:
        product = self.oracle.text[variant * 10_000 :][:500]
        reverse = product[:-21:-1].translate(bytes.maketrans(b"ACGT", b"TGCA"))
        products = searcher.pcr([(product[:20], reverse)], mismatches=1)
        return products.start.tolist(), products.end.tolist()

    def range(self, searcher: Searcher, variant: int) -> object:
        return searcher.range("AT" + "A" * variant, "ATC", limit=200).start.tolist()

    def as_in_process(self, ask: Callable[[Searcher, int], object], random: Random) -> bool:
        variant = random.randrange(_VARIANTS)
        return ask(self._client, variant) == self._known[ask, variant]

    def search(self, random: Random) -> bool:
        patterns, hits = self.oracle.exact_batch(random)
        request = pb.SearchRequest(queries=pb.Queries(patterns=map(bytes.decode, patterns)))
        reply = self._stub.Search(request, _CALL_SECONDS)
        return np.array_equal([[hit.query, hit.start] for hit in reply.hits], hits[:, [0, 2]])

    def distances(self, random: Random) -> bool:
        reads, hits = self.oracle.near_batch(random)
        expected = np.zeros((len(reads), 3), np.int64)
        np.add.at(expected, (hits[:, 0], hits[:, -1]), 1)
        return np.array_equal(self._client.count_by_distance(reads, mismatches=2), expected)

    def prefix(self, random: Random) -> bool:
        patterns, hits = self.oracle.exact_batch(random)
        first = hits[np.unique(hits[:, 0], return_index=True)[1], 2]
        return np.array_equal(self._client.longest_prefix(patterns).start, first)

    def extract(self, random: Random) -> bool:
        name, text = self.oracle.name.decode(), self.oracle.text
        start = random.randrange(len(text) - 10_000)
        found = self._client.extract(name, start, start + 10_000), self._client.record(name).length
        return found == (text[start : start + 10_000], len(text))

    def stream(self, random: Random) -> bool:
        return self.oracle.stream(lambda block: time.sleep(0.01))

    def cancelled(self, random: Random) -> bool:
        """Leave a long stream, by cancelling it or by letting its deadline pass."""
        request = pb.BulkSearchRequest(queries=pb.Queries(patterns=[mixture.LONG_PATTERN]))
        stream = self._stub.BulkSearch(request, 0.1 if random.randrange(2) else _CALL_SECONDS)
        time.sleep(random.uniform(0, 0.3))
        stream.cancel()
        return stream.code() in (grpc.StatusCode.CANCELLED, grpc.StatusCode.DEADLINE_EXCEEDED)

    def refused(self, random: Random) -> bool:
        refusals = (
            (InvalidQueryError, lambda: self._client.count("ACGT!")),
            (InvalidQueryError, lambda: self._client.count("ACGT", mismatches=200)),
            (NotFoundError, lambda: self._client.record(f"absent{random.random()}")),
        )
        error, call = random.choice(refusals)
        try:
            call()
        except error:
            return True
        return False

    def connection(self, random: Random) -> bool:
        patterns, hits = self.oracle.exact_batch(random)
        request = pb.CountRequest(queries=pb.Queries(patterns=map(bytes.decode, patterns)))
        # Otherwise channels to one address share a connection.
        options = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]
        with grpc.insecure_channel(self._address, options) as channel:
            counts = SearchServiceStub(channel).Count(request, _CALL_SECONDS).counts
        return np.array_equal(counts, np.bincount(hits[:, 0]))

    def scrape(self, random: Random) -> bool:
        return "seqforest_" in fetch(random.choice(self._server.metrics_urls))

    def write(self, random: Random) -> bool:
        """Keep a few records of C and G alone, which change no other call's answer."""
        time.sleep(1)
        if len(self._written) == 3:
            name, letters, expected = self._written[0], self._written.pop(0).encode(), 0
            self._client.delete(name)
        else:
            letters, expected = bytes(random.choices(b"CG", k=64)), 1
            self._written.append(letters.decode())
            fasta = self._folder / f"{letters.decode()}.fa"
            self._client.append(write_records(fasta, {letters: letters}))
        return int(self._client.count(letters)[0]) == expected

    def load(self) -> mixture.Load:
        oracle = self.oracle
        by_scan = (oracle.mismatches, self.distances, self.prefix, self.extract)
        groups: list[tuple[mixture.Ask, ...]] = [
            (oracle.count, oracle.exact, self.search),
            by_scan,
            (self.refused, self.connection, self.scrape),
            (self.stream, self.cancelled),
            (self.write,),
        ]
        others = (self.edits, self.pcr, self.range)
        return mixture.Load(
            [{ask.__name__: ask for ask in group} for group in groups]
            + [{ask.__name__: partial(self.as_in_process, ask) for ask in others}]
        )


def run(workspace: Workspace) -> Iterator[Target]:
    folder, seconds = workspace.folder / "soak", workspace.scaled(_SECONDS)
    index, samples = mixture.build(folder), defaultdict(list)
    options = "--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--writable", "--replicas", 2
    with (
        Server(folder / "serve.log", "serve", index, *options) as server,
        echo.connect(server.ready()) as channel,
        Client(f"grpc://{server.ready()}", timeout_seconds=_CALL_SECONDS) as client,
    ):
        load = _Calls(server, client, SearchServiceStub(channel), index).load()
        with load.running():
            began = time.monotonic()
            for number in range(1, _SAMPLES + 1):
                time.sleep(max(0, began + seconds * number / _SAMPLES - time.monotonic()))
                for pid in family(server.process.pid):
                    with contextlib.suppress(OSError, KeyError):  # It has just ended.
                        samples[pid].append(footprint(pid))
        roles = {int(pid): role for role, pid in re.findall(r": (.+) pid (\d+) ", server.said)}
    shutil.rmtree(folder)
    load.check()
    if ended := [role for pid, role in roles.items() if len(samples[pid]) < _SAMPLES]:
        raise BenchmarkError(f"these did not last the run: {', '.join(ended)}.")
    lasting = {pid: growth(found) for pid, found in samples.items() if len(found) > _SAMPLES // 2}
    for pid, (levels, changes) in lasting.items():
        figures = zip(_MEASURES, levels, changes, strict=True)
        shown = (
            f"{name} {level:.0f}{unit} ({more:+.1f})" for (name, unit, _), level, more in figures
        )
        note(f"{roles.get(pid, 'a helper process')}: {', '.join(shown)}")
    for column, (name, unit, tolerance) in enumerate(_MEASURES):
        most = max(changes[column] for _, changes in lasting.values())
        yield Target(f"soak: most growth in {name}", most, "at most", tolerance, unit)
