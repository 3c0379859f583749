"""Queries of several kinds on E. coli, their answers from a scan, and threads that keep asking."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random
from typing import NamedTuple, TypeAlias

import grpc
import numpy as np

from benchmarks import answers, scan
from benchmarks.data import ECOLI, reverse_complement, with_errors
from benchmarks.processes import SEQFOREST, Command
from benchmarks.report import WrongAnswerError, note
from benchmarks.workspace import QUERY_LENGTH
from seqforest import Hits, Searcher, SeqforestError

SHARDS = 2
# With its reverse complement, half of all positions, in the first and in the last shard.
LONG_PATTERN = "A"
_PATTERNS, _READS, _BATCH = 2000, 400, 20
_MISMATCHES, _PIECE = 2, 32
_PAUSE_SECONDS = 0.01

# Makes a call, and says whether its answer was right.
Ask: TypeAlias = Callable[[Random], bool]


def build(folder: Path) -> Path:
    index = folder / "index"
    Command([SEQFOREST, "build", ECOLI.fasta, "-o", index, "--shards", SHARDS], folder=folder).run()
    return index


def table(hits: Hits) -> answers.HitTable:
    """The genome is one record, so its number is 0."""
    columns = [hits.query, 0 * hits.query, hits.start, hits.reverse, hits.end]
    return np.column_stack([*columns, hits.distance])


class Oracle:
    """Each method that takes a Random is an Ask."""

    def __init__(self, searcher: Searcher) -> None:
        self._searcher = searcher
        ((self.name, self.text),) = ECOLI.records.items()
        self._letters = np.frombuffer(self.text, np.uint8)
        self.patterns = ECOLI.draw(_PATTERNS, QUERY_LENGTH, seed=31)
        exact = scan.find_all(scan.tables_of([self.text]), self.patterns)
        self.hits = np.column_stack([exact, np.zeros(len(exact), np.int64)])
        length = (_MISMATCHES + 1) * _PIECE
        self.reads = with_errors(ECOLI.draw(_READS, length, 32), length, _MISMATCHES + 1, "X", 33)
        self._near = self._near_hits(length)
        self._starts = np.flatnonzero(np.isin(self._letters, list(b"AT")))
        self._reverse = self._letters[self._starts] == ord("T")

    def _near_hits(self, length: int) -> answers.HitTable:
        """A hit with k mismatches holds one of its read's k + 1 pieces unchanged."""
        rows = set()
        for at in range(0, length, _PIECE):
            pieces = [read[at : at + _PIECE] for read in self.reads]
            for query, _, found, reverse, _ in scan.find_all(
                [self._letters[None]], pieces
            ).tolist():
                read = np.frombuffer(self.reads[query], np.uint8)
                start = found - (length - _PIECE - at if reverse else at)
                if 0 <= start <= len(self.text) - length:
                    there = self._letters[start : start + length]
                    distance = int(
                        (read != (reverse_complement(there) if reverse else there)).sum()
                    )
                    rows.add((query, 0, start, reverse, start + length, distance))
        return np.array(sorted(row for row in rows if row[-1] <= _MISMATCHES))

    @staticmethod
    def _batch(
        random: Random, queries: list[bytes], hits: answers.HitTable
    ) -> tuple[list[bytes], answers.HitTable]:
        first = random.randrange(len(queries) - _BATCH)
        rows = hits[slice(*hits[:, 0].searchsorted([first, first + _BATCH]))].copy()
        rows[:, 0] -= first
        return queries[first : first + _BATCH], rows

    def exact_batch(self, random: Random) -> tuple[list[bytes], answers.HitTable]:
        return self._batch(random, self.patterns, self.hits)

    def near_batch(self, random: Random) -> tuple[list[bytes], answers.HitTable]:
        return self._batch(random, self.reads, self._near)

    def count(self, random: Random) -> bool:
        patterns, hits = self.exact_batch(random)
        return np.array_equal(self._searcher.count(patterns), np.bincount(hits[:, 0]))

    def exact(self, random: Random) -> bool:
        patterns, hits = self.exact_batch(random)
        return np.array_equal(table(self._searcher.locate(patterns)), hits)

    def mismatches(self, random: Random) -> bool:
        reads, hits = self.near_batch(random)
        return np.array_equal(table(self._searcher.locate(reads, mismatches=_MISMATCHES)), hits)

    def stream(self, between_blocks: Callable[[int], object], repeats: int = 1) -> bool:
        """Read 2.4 M hits so many times, passing the number of each block to between_blocks."""
        read, is_right, total = 0, True, len(self._starts)
        for number, hits in enumerate(self._searcher.iter_locate([LONG_PATTERN] * repeats)):
            query, row = np.divmod(np.arange(read, read := read + len(hits)), total)
            is_right &= np.array_equal(hits.query, query)
            is_right &= np.array_equal(hits.start, self._starts[row])
            is_right &= np.array_equal(hits.reverse, self._reverse[row])
            between_blocks(number)
        return is_right and read == total * repeats


class Done(NamedTuple):
    kind: str
    began: float
    ended: float


class Load:
    """A thread for each group of kinds, which it takes in turn."""

    def __init__(self, groups: Sequence[Mapping[str, Ask]]) -> None:
        self._groups = groups
        self._stopping = threading.Event()
        self.done: list[Done] = []
        self.wrong: list[str] = []
        self.failed: list[str] = []

    def _work(self, number: int) -> None:
        random = Random(number)
        while not self._stopping.is_set():
            for kind, ask in self._groups[number].items():
                began = time.monotonic()
                try:
                    if not ask(random):
                        self.wrong.append(kind)
                except (grpc.RpcError, SeqforestError) as error:
                    self.failed.append(f"{kind}: {error}")
                self.done.append(Done(kind, began, time.monotonic()))
                time.sleep(_PAUSE_SECONDS)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with ThreadPoolExecutor(len(self._groups)) as threads:
            workers = [threads.submit(self._work, number) for number in range(len(self._groups))]
            try:
                yield
            finally:
                self._stopping.set()
            for worker in workers:
                worker.result()

    def check(self) -> None:
        kinds = Counter(done.kind for done in self.done)
        note(f"{kinds.total():,} calls: " + ", ".join(f"{n:,} {kind}" for kind, n in kinds.items()))
        if self.wrong or self.failed:
            raise WrongAnswerError(
                f"{len(self.wrong)} answers were wrong and {len(self.failed)} calls failed. "
                f"{[*self.wrong[:3], *self.failed[:3]]}"
            )
