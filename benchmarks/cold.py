"""Disk reads for the count of one 32-mer on one strand, with the index out of the page cache."""

from __future__ import annotations

import contextlib
import gc
import math
import mmap
import multiprocessing
import os
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks import answers
from benchmarks.page_cache import Reads, evict, resident_bytes
from benchmarks.report import BenchmarkError, Target, note
from benchmarks.workspace import Workspace
from seqforest.index.manifest import read_manifest
from seqforest.matching import EXACT
from seqforest.search.call import Call
from seqforest.search.engine import Engine
from seqforest.search.shard import Shard
from seqforest.sequences.queries import as_queries


class Trial(NamedTuple):
    hits: int
    opening: Reads
    # What the open index still had in the page cache when the query began.
    resident_bytes: int
    query: Reads


def run(workspace: Workspace) -> Iterator[Target]:
    patterns, hits = workspace.sample(workspace.scaled(500), seed=4)
    reads = count_reads(workspace.index, patterns, hits, "Vmatch", math.inf)
    yield Target("cold count: disk reads, median", statistics.median(reads), "at most", 2, "")
    yield Target("cold count: disk reads, mean", statistics.fmean(reads), "under", 3, "")


def count_reads(
    index: Path, patterns: list[bytes], hits: answers.HitTable, peer: str, most_seconds: float
) -> list[float]:
    """Print and return the disk reads of each pattern that there is time for."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        trials = fresh.submit(_trials, index, patterns, most_seconds).result()
    expected = answers.counts_of(hits, len(patterns), forward_only=True)[: len(trials)]
    answers.check_counts(patterns[: len(trials)], [trial.hits for trial in trials], expected, peer)

    note(
        f"opening, not counted below: {max(trial.opening.read_bytes for trial in trials):,} bytes "
        f"read, {max(trial.resident_bytes for trial in trials):,} left in the page cache"
    )
    faults = [trial.query.major_faults for trial in trials]
    pages = [trial.query.read_bytes / mmap.PAGESIZE for trial in trials]
    if not any(pages):
        raise BenchmarkError("the kernel counted no read: this file system keeps no account.")
    for name, values in (("major faults", faults), ("pages read from disk", pages)):
        note(
            f"{name} in each of {len(trials)} queries: median {statistics.median(values):g}, "
            f"mean {statistics.fmean(values):.2f}, most {max(values):g}"
        )
    # Faults miss read() calls and read-ahead, so take whichever is worse.
    return list(map(max, faults, pages))


def _trials(folder: Path, patterns: list[bytes], most_seconds: float) -> list[Trial]:
    files = [path for path in folder.rglob("*") if path.is_file()]
    os.sync()
    # A first trial loads kernels and modules, whose files are no part of the index.
    _trial(folder, files, patterns[0])
    gc.freeze()
    trials, deadline = [], time.monotonic() + most_seconds
    for pattern in patterns:
        trials.append(_trial(folder, files, pattern))
        if time.monotonic() > deadline:
            break
    return trials


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[Engine]:
    """Open the index as the servers do. seqforest.open would leave the directories to a query."""
    manifest = read_manifest(folder)
    with contextlib.ExitStack() as stack:
        shards = [Shard(folder, manifest, number) for number in range(manifest.shard_count)]
        for shard in shards:
            stack.enter_context(contextlib.closing(shard)).warm()
        engine = stack.enter_context(contextlib.closing(Engine(folder, manifest, shards, 1)))
        engine.warm()
        yield engine


def _trial(folder: Path, files: list[Path], pattern: bytes) -> Trial:
    """Open the index anew for each query, because a mapped page cannot be evicted."""
    gc.collect()
    evict(files)
    if kept := resident_bytes(files):
        raise BenchmarkError(
            f"{kept:,} bytes of {folder} stay in the page cache. It must lie on a disk, not in RAM."
        )
    before = Reads.so_far()
    with _opened(folder) as engine:
        opening = Reads.so_far().since(before)
        # What opening read ahead must not serve the query.
        evict(files)
        resident = resident_bytes(files)
        before = Reads.so_far()
        [hits] = engine.count(Call(), as_queries(pattern), "forward", EXACT)
        return Trial(int(hits), opening, resident, Reads.so_far().since(before))
