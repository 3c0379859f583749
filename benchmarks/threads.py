"""The sort phase on two threads against one."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import SHARDS, Workspace
from seqforest.index.manifest import MANIFEST
from seqforest_builder import BuildOptions, build
from seqforest_builder.progress import Progress


def run(workspace: Workspace) -> Iterator[Target]:
    # This build warms the caches. A manifest holds the digest of every file.
    expected = (workspace.index / MANIFEST).read_bytes()
    index = workspace.folder / "threads"
    times: dict[int, list[float]] = {1: [], 2: []}
    for _ in range(workspace.runs):
        for threads, seconds in times.items():
            os.sync()
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                job = fresh.submit(_sort_seconds, workspace.genome.fasta, index, threads)
                seconds.append(job.result())
            if (index / MANIFEST).read_bytes() != expected:
                raise WrongAnswerError(f"the index differs with --threads {threads}.")
            shutil.rmtree(index)
    medians = {threads: statistics.median(seconds) for threads, seconds in times.items()}
    for threads, seconds in times.items():
        spread = f"{min(seconds):.3f} to {max(seconds):.3f}"
        note(f"sort phase with --threads {threads}: {medians[threads]:.3f} s ({spread})")
    yield Target("threads: sort phase, two against one", medians[1] / medians[2], "at least", 1.7)


def _sort_seconds(fasta: Path, index: Path, threads: int) -> float:
    began: dict[str, float] = {}

    def observe(progress: Progress) -> None:
        began.setdefault(progress.phase, time.perf_counter())

    build([fasta], index, BuildOptions(shards=SHARDS, threads=threads), observe)
    return began["publish"] - began["sort"]
