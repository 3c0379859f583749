"""Every kind of write, one after another, while queries run through the router."""

from __future__ import annotations

import bisect
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from typing import NamedTuple, TypeAlias

import grpc
import numpy as np
import xxhash

from benchmarks import answers, echo, scan
from benchmarks.cluster import serving
from benchmarks.data import Genome, write_records
from benchmarks.report import BenchmarkError, Target, WrongAnswerError, note
from benchmarks.workspace import QUERY_LENGTH, Workspace, seqforest_build
from seqforest import Hits, SeqforestError
from seqforest.client import Client
from seqforest.rpc.blocks import HITS, BlockReader
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

# The writes come in shuffled rounds of these.
_ROUND = (*["append"] * 3, *["replace", "delete"] * 2, "compact", "reshard", "rollback")
_PIECES, _PIECE_BASES = 40, 20_000
_FIRST_PIECES = 5
_SHARD_COUNTS = (2, 3, 4, 5)
_PATTERNS, _UNARY_PATTERNS = 40_000, 40
_CALL_SECONDS = 120
_READING_PAUSE_SECONDS = 0.02

# In index order, the number in each record's name and the text that it holds. Text 0 is the
# genome, and the others are its pieces, which many records may hold at once.
Contents: TypeAlias = dict[int, int]


class _Reply(NamedTuple):
    kind: str
    generation: int
    # The patterns asked for.
    start: int
    stop: int
    digest: int
    # Whether a later generation was acknowledged before the reply ended.
    overtaken: bool


def _digest(table: answers.HitTable) -> int:
    return xxhash.xxh3_64_intdigest(np.ascontiguousarray(table, np.int64).tobytes())


class _Model:
    """What each generation should hold, worked out without seqforest's help."""

    def __init__(self, genome: Genome) -> None:
        self.texts = [genome.bases.tobytes(), *genome.pieces(_PIECE_BASES, _PIECES).values()]
        random = Random(17)
        starts = (random.randrange(_PIECE_BASES - QUERY_LENGTH) for _ in range(_PATTERNS))
        # In rotation, so that any run of as many patterns as there are pieces sees every change.
        self.patterns = [
            self.texts[1 + number % _PIECES][start : start + QUERY_LENGTH]
            for number, start in enumerate(starts)
        ]
        self._hits = scan.find_all(scan.tables_of(self.texts), self.patterns)
        self._written: dict[int, Contents] = {}
        self.latest = 0

    def note(self, generation: int, contents: Contents) -> None:
        self._written[generation] = contents
        self.latest = generation

    def contents(self, generation: int) -> Contents:
        """A generation that no write returned is a compaction of the one before it."""
        numbers = list(self._written)
        return self._written[numbers[bisect.bisect_right(numbers, generation) - 1]]

    def hits(self, generation: int, start: int, stop: int) -> answers.HitTable:
        low, high = self._hits[:, 0].searchsorted([start, stop])
        rows, parts = self._hits[low:high], []
        for name, text in self.contents(generation).items():
            parts.append(part := rows[rows[:, 1] == text])
            part[:, 0] -= start
            part[:, 1] = name
        table: answers.HitTable = np.concatenate(parts)
        return table[np.argsort(table[:, 0], kind="stable")]

    def is_right(self, reply: _Reply) -> bool:
        hits = self.hits(reply.generation, reply.start, reply.stop)
        if reply.kind == "Count":
            hits = np.bincount(hits[:, 0], minlength=reply.stop - reply.start)
        return _digest(hits) == reply.digest


def _table(parts: Iterable[Hits]) -> answers.HitTable:
    hits = Hits.concatenate(list(parts))
    names = np.array([int(name[1:]) for name in hits.names.decode()], np.int64)
    return np.column_stack([hits.query, names[hits.record], hits.start, hits.reverse, hits.end])


class _Load:
    """Callers that share nothing with the writer. Each returns a generation and its answer."""

    def __init__(self, model: _Model, stub: SearchServiceStub, client: Client) -> None:
        self._model, self._stub, self._client = model, stub, client
        self.replies: list[_Reply] = []
        self.failures: list[str] = []
        self.stopping = threading.Event()
        self.kinds: dict[str, Callable[[list[bytes]], tuple[int, answers.HitTable]]] = {
            "Count": self._count,
            "Search": self._search,
            "BulkSearch": self._stream,
            "snapshot": self._snapshot,
        }

    def run(self, kind: str) -> None:
        random = Random(kind)
        size = _UNARY_PATTERNS if kind in ("Count", "Search") else _PATTERNS // 2
        while not self.stopping.is_set():
            start = random.randrange(_PATTERNS - size)
            try:
                generation, answer = self.kinds[kind](self._model.patterns[start : start + size])
            except (grpc.RpcError, SeqforestError, WrongAnswerError) as error:
                self.failures.append(f"{kind}: {error}")
                continue
            overtaken = self._model.latest > generation
            reply = _Reply(kind, generation, start, start + size, _digest(answer), overtaken)
            self.replies.append(reply)

    @staticmethod
    def _queries(patterns: list[bytes]) -> pb.Queries:
        return pb.Queries(patterns=map(bytes.decode, patterns))

    def _count(self, patterns: list[bytes]) -> tuple[int, answers.HitTable]:
        reply = self._stub.Count(pb.CountRequest(queries=self._queries(patterns)), _CALL_SECONDS)
        return reply.generation, np.array(reply.counts[:])

    def _search(self, patterns: list[bytes]) -> tuple[int, answers.HitTable]:
        request = pb.SearchRequest(queries=self._queries(patterns), max_hits=10**6)
        reply = self._stub.Search(request, _CALL_SECONDS)
        rows = [
            (h.query, int(h.sequence[1:]), h.start, h.reverse_strand, h.end) for h in reply.hits
        ]
        return reply.generation, np.array(rows)

    def _stream(self, patterns: list[bytes]) -> tuple[int, answers.HitTable]:
        request = pb.BulkSearchRequest(queries=self._queries(patterns))
        reader, generations, parts = BlockReader(HITS, 0), set(), []
        for message in self._stub.BulkSearch(request, _CALL_SECONDS):
            generations.add(message.generation)
            if (hits := reader.read(message)) is not None:
                parts.append(hits)
            time.sleep(_READING_PAUSE_SECONDS)
        if len(generations) != 1:
            raise WrongAnswerError(f"one stream names the generations {sorted(generations)}.")
        return generations.pop(), _table(parts)

    def _snapshot(self, patterns: list[bytes]) -> tuple[int, answers.HitTable]:
        """Make several requests of one generation, as a command does."""
        tables, step = [], len(patterns) // 8
        with self._client.snapshot() as snapshot:
            generation = snapshot.info().generation
            for start in range(0, len(patterns), step):
                tables.append(_table(snapshot.iter_locate(patterns[start : start + step])))
                tables[-1][:, 0] += start
                time.sleep(_READING_PAUSE_SECONDS)
        return generation, np.concatenate(tables)


class _Writer:
    def __init__(self, model: _Model, client: Client, fasta: Path) -> None:
        self._model, self._client, self._fasta = model, client, fasta
        self._random = Random(18)
        self.done: Counter[str] = Counter()
        self.unseen = 0

    def run(self, changes: int) -> None:
        while self.done.total() < changes:
            for kind in self._random.sample(_ROUND, len(_ROUND)):
                if self.done.total() < changes:
                    self._change(kind)

    def _change(self, kind: str) -> None:
        model, client, random = self._model, self._client, self._random
        contents = dict(model.contents(model.latest))
        pieces = [name for name in contents if name]
        if kind in ("replace", "delete") and not pieces:
            kind = "append"
        if kind in ("append", "replace"):
            name = random.choice(pieces) if kind == "replace" else max(contents) + 1
            held = contents.pop(name, 0)
            contents[name] = random.choice([n for n in range(1, _PIECES + 1) if n != held])
            write_records(self._fasta, {b"r%d" % name: model.texts[contents[name]]})
            update = client.append(self._fasta, replace=kind == "replace")
        elif kind == "delete":
            del contents[name := random.choice(pieces)]
            update = client.delete(f"r{name}")
        elif kind == "compact":
            update = client.compact()
        elif kind == "reshard":
            shards = len(client.info().shards)
            update = client.reshard(random.choice([n for n in _SHARD_COUNTS if n != shards]))
        else:
            generations = client.generations()
            earlier = random.choice(generations[-5:-1] or generations).number
            contents, update = model.contents(earlier), client.rollback(earlier)
        if update.published:
            model.note(update.generation, contents)
            self.done[kind] += 1
            found = _table(client.iter_locate(model.patterns[:_PIECES]))
            self.unseen += not np.array_equal(found, model.hits(update.generation, 0, _PIECES))


def run(workspace: Workspace) -> Iterator[Target]:
    folder, changes = workspace.folder / "churn", workspace.scaled(200)
    model = _Model(workspace.addition)
    first = {name: name for name in range(_FIRST_PIECES + 1)}
    fasta = workspace.folder / "churn.fa"
    write_records(fasta, {b"r%d" % name: model.texts[text] for name, text in first.items()})
    seqforest_build([fasta], folder).run()
    with (
        serving(folder / "index", "--writable") as cluster,
        echo.connect(cluster.address) as channel,
        Client(cluster.target, timeout_seconds=_CALL_SECONDS) as reading,
        Client(cluster.target, timeout_seconds=_CALL_SECONDS) as writing,
        ThreadPoolExecutor() as threads,
    ):
        model.note(started := writing.info().generation, first)
        load = _Load(model, SearchServiceStub(channel), reading)
        writer, began = _Writer(model, writing, fasta), time.perf_counter()
        callers = [threads.submit(load.run, kind) for kind in load.kinds]
        try:
            writer.run(changes)
        except SeqforestError as error:
            raise BenchmarkError(f"after {writer.done.total()} writes: {error}") from None
        finally:
            load.stopping.set()
        for caller in callers:
            caller.result()
        seconds = time.perf_counter() - began
    shutil.rmtree(folder)

    done = ", ".join(f"{count} {kind}" for kind, count in sorted(writer.done.items()))
    note(f"{changes} writes in {seconds:.0f} s: {done}")
    note(f"compactions in the background made {model.latest - started - changes} more generations")
    wrong = [reply for reply in load.replies if not model.is_right(reply)]
    for kind in load.kinds:
        replies = [reply for reply in load.replies if reply.kind == kind]
        if not replies and not load.failures:
            raise BenchmarkError(f"no {kind} call ran beside the writes.")
        note(
            f"{kind}: {len(replies):,} replies from {len({r.generation for r in replies})} "
            f"generations, {sum(r.overtaken for r in replies):,} overtaken by a write"
        )
    if faults := len(load.failures) + len(wrong) + writer.unseen:
        raise WrongAnswerError(
            f"{len(load.failures)} calls failed, {len(wrong)} replies were wrong, and "
            f"{writer.unseen} writes were missed by their caller's next query. "
            f"{[*load.failures[:3], *wrong[:3]]}"
        )
    yield Target(f"churn: queries failed or wrong in {changes} changes", faults, "at most", 0, "")
