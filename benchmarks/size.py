"""The index's size on disk and in RAM, and the balance of its shards."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from pathlib import Path

import seqforest
from benchmarks.data import write_at_rich
from benchmarks.report import Target, note
from benchmarks.workspace import Workspace, seqforest_build


def run(workspace: Workspace) -> Iterator[Target]:
    genome = workspace.genome
    files = [path for path in workspace.index.rglob("*") if path.is_file()]
    disk_bytes = sum(path.stat().st_size for path in files)
    # N costs next to nothing, so counting it would flatter the index.
    bases = sum(text.count(base) for text in genome.records.values() for base in b"ACGT")
    with seqforest.open(workspace.index) as index:
        directory_bytes = index.info().directory_bytes
    note(f"{bases:,} bases; {disk_bytes:,} bytes on disk; {directory_bytes:,} bytes of directory")
    yield Target("size: on disk, for each base", disk_bytes / bases, "at most", 8, " bytes")
    share = 100 * directory_bytes / disk_bytes
    yield Target("size: RAM directory, share of the index", share, "at most", 0.5, "%")

    yield _balance(genome.name, workspace.index)
    fasta = write_at_rich(workspace.folder / "at-rich.fa", workspace.scaled(20_000_000), seed=1)
    seqforest_build([fasta], workspace.folder / "at-rich").run()
    yield _balance("synthetic AT-rich DNA", workspace.folder / "at-rich" / "index")


def _balance(name: str, folder: Path) -> Target:
    worst = imbalance_percent(name, folder)
    return Target(f"size: shard furthest from the mean, {name}", worst, "at most", 10, "%")


def imbalance_percent(name: str, folder: Path) -> float:
    with seqforest.open(folder) as index:
        sizes = [shard.size_bytes for shard in index.info().shards]
    note(f"shards of {name}: {', '.join(f'{size:,}' for size in sizes)} bytes")
    mean = statistics.fmean(sizes)
    return 100 * max(abs(size - mean) for size in sizes) / mean
