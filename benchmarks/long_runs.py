"""Builds of billions of bases. Each runs once, and prints each figure as soon as it is known."""

from __future__ import annotations

import contextlib
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import cold, indexes, scan
from benchmarks.processes import Usage, race
from benchmarks.report import BenchmarkError, Target, note
from benchmarks.synthetic import LINE, Collection, write_genome, write_reads
from benchmarks.workspace import QUERY_LENGTH, Workspace, budget_target, seqforest_build
from seqforest.index.manifest import read_manifest

# The input, the index and the build's temporary files, with a margin.
_DISK_BYTES_PER_SYMBOL = 10
_COLD_SECONDS = 20
_QUERIES = 1_000


def reads(workspace: Workspace) -> Iterator[Target]:
    count, budget_mib = _scaled(workspace, 10_000_000), 512
    # A read's name and its row in the record table take about as much as ten bases.
    with _scratch(workspace, count * (LINE + 10)) as folder:
        if folder:
            made = write_reads(folder / "input.fa", workspace.genome, count, seed=9)
            usage, index = _build("synthetic reads", made, budget_mib)
            _examine(workspace, made, index, [])
            yield budget_target("reads", [usage], budget_mib)


def genome(workspace: Workspace) -> Iterator[Target]:
    symbols, budget_mib = _scaled(workspace, 3_100_000_000), 2 << 10
    with _scratch(workspace, symbols) as folder:
        if not folder:
            return
        usual = _seconds_per_base(workspace, folder)
        made = write_genome(folder / "input.fa", workspace.genome, symbols, seed=10)
        usage, index = _build("synthetic genome", made, budget_mib)
        info = read_manifest(index).info()
        note(f"{usage.seconds / info.suffixes / usual:.2f}x {workspace.genome.name}'s time a base")
        _examine(workspace, made, index, [])
        shutil.rmtree(index)
        disk_seconds = _write_seconds(folder / "filler", info.size_bytes)
    slowdown = (usage.seconds - disk_seconds) / info.suffixes / usual
    note(f"less the disk's time, {slowdown:.2f}x {workspace.genome.name}'s time a base")
    yield Target("genome: time a base, less the disk's own", slowdown, "at most", 2)
    yield budget_target("genome", [usage], budget_mib)


def huge(workspace: Workspace) -> Iterator[Target]:
    symbols, budget_mib = _scaled(workspace, 4_350_000_000), 3 << 10
    with _scratch(workspace, symbols) as folder:
        if not folder:
            return
        made = write_genome(folder / "input.fa", workspace.genome, symbols, seed=11)
        boundary = _scaled(workspace, 1 << 32)
        # From the pattern that ends one short of the boundary to the one that starts just past it.
        starts = list(range(boundary - QUERY_LENGTH - 1, boundary + 2))
        around = made.letters(starts[0], 2 * QUERY_LENGTH + 2)
        if len(around) < 2 * QUERY_LENGTH + 2 or b"N" in around:
            raise BenchmarkError(f"a gap or a record's end lies at {boundary:,}. Change the seed.")
        usage, index = _build("synthetic genome", made, budget_mib)
        segment = read_manifest(index).segments[0]
        if segment.extent != made.symbols:
            raise BenchmarkError("the budget cut the input into segments. Raise it.")
        note(f"one segment of {segment.extent:,} positions, in leaves of {segment.leaf_size} bytes")
        _examine(workspace, made, index, starts)
        yield budget_target("huge", [usage], budget_mib)


def _scaled(workspace: Workspace, count: int) -> int:
    return count // 400 if workspace.small else count


@contextlib.contextmanager
def _scratch(workspace: Workspace, symbols: int) -> Iterator[Path | None]:
    """Yield a folder that is removed afterwards, or None if the disk lacks room."""
    needed, free = symbols * _DISK_BYTES_PER_SYMBOL, shutil.disk_usage(workspace.folder).free
    if needed > free:
        note(f"SKIPPED: it needs {needed / 1e9:.0f} GB of disk, and {free / 1e9:.0f} GB is free")
        yield None
        return
    # This build fills the kernel cache, so that no long one pays for compiling.
    indexes.describe(workspace.genome.name, workspace.index)
    (folder := workspace.folder / "long").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder)


def _seconds_per_base(workspace: Workspace, folder: Path) -> float:
    name, command = workspace.genome.name, seqforest_build([workspace.genome.fasta], folder / "one")
    usual = race({name: command}, workspace.runs)[name] / indexes.count_bases(workspace.index)
    note(f"{name}: {usual * 1e9:.1f} ns a base")
    return usual


def _build(name: str, made: Collection, budget_mib: int) -> tuple[Usage, Path]:
    note(f"{name}: building {made.symbols:,} symbols with --memory {budget_mib}M")
    index = made.fasta.with_suffix("") / "index"
    os.sync()
    usage = seqforest_build([made.fasta], index.parent, budget_mib).run()
    # Of the lines that a phase prints as it goes, the last gives its time.
    for line in {line.split()[0]: line for line in usage.stderr.splitlines() if line}.values():
        note(f"  {line}")
    note(
        f"built in {usage.seconds:.1f} s, {usage.seconds / indexes.count_bases(index) * 1e9:.1f} "
        f"ns a base, peak {usage.peak_bytes / 2**20:,.0f} MiB"
    )
    note(
        f"{usage.read_call_bytes / 1e9:.2f} GB read by system calls; {usage.read_bytes / 1e9:.2f} "
        f"GB read from the disk and {usage.written_bytes / 1e9:.2f} GB written to it"
    )
    indexes.describe(name, index)
    return usage, index


def _examine(workspace: Workspace, made: Collection, index: Path, starts: list[int]) -> None:
    """Search for patterns drawn at random and for those at starts, count cold reads, verify."""
    patterns = made.draw(_QUERIES, QUERY_LENGTH, seed=12)
    patterns += [made.letters(start, QUERY_LENGTH) for start in starts]
    expected = scan.find_all(made.tables(), patterns)
    for query, start in enumerate(starts, _QUERIES):
        if not (expected[:, :4] == (query, *made.place(start), 0)).all(axis=1).any():
            raise BenchmarkError(f"the scan misses the pattern taken from position {start:,}.")
    made.fasta.unlink()
    scan.check_search(index, made.names(), patterns, expected)
    if starts:
        note(f"they include a pattern at each position from {starts[0]:,} to {starts[-1]:,}")
    seconds = _COLD_SECONDS / 20 if workspace.small else _COLD_SECONDS
    cold.count_reads(index, patterns, expected, "a scan", seconds)
    indexes.verify("the index", index)


def _write_seconds(path: Path, size_bytes: int) -> float:
    """Time the disk alone: write that many bytes, which do not compress, and sync them."""
    chunk = memoryview(np.random.default_rng(13).bytes(8 << 20))
    os.sync()
    started = time.perf_counter()
    with open(path, "wb") as file:
        for done in range(0, size_bytes, len(chunk)):
            file.write(chunk[: size_bytes - done])
        file.flush()
        os.fsync(file.fileno())
    seconds = time.perf_counter() - started
    note(f"the disk alone writes and syncs {size_bytes / 1e9:.2f} GB in {seconds:.1f} s")
    return seconds
