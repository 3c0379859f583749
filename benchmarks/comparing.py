"""Maximal exact matches between E. coli genomes, beside Vmatch and MUMmer."""

from __future__ import annotations

import filecmp
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.answers import HitTable, in_order
from benchmarks.cluster import serving
from benchmarks.data import DH1, ECOLI, K12, Genome, write_records
from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import Workspace, seqforest_build

_MIN_LENGTH = 20


def _read_seqforest(path: Path) -> HitTable:
    """Each side has one record. A row is start, reverse, length and the query's start."""
    kinds = [("start", "i8"), ("strand", "S1"), ("at", "i8"), ("length", "i8")]
    rows = np.loadtxt(path, kinds, None, "\t", skiprows=1, usecols=(2, 4, 5, 7), ndmin=1)
    return np.column_stack([rows["start"], rows["strand"] == b"-", rows["length"], rows["at"]])


def _read_vmatch(path: Path) -> HitTable:
    kinds = [("length", "i8"), ("start", "i8"), ("kind", "S1"), ("at", "i8")]
    rows = np.loadtxt(path, kinds, usecols=(0, 2, 3, 6), ndmin=1)
    return in_order([rows["start"], rows["kind"] == b"P", rows["length"], rows["at"]])


def _read_mummer(path: Path) -> HitTable:
    sides = (side.splitlines()[1:] for side in path.read_text().split(">")[1:])
    forward, reverse = (np.loadtxt(lines, np.int64, ndmin=2) for lines in sides)
    start, at, length = np.concatenate([forward, reverse]).T
    is_reverse = np.arange(len(start)) >= len(forward)
    return in_order([start - 1, is_reverse, length, np.where(is_reverse, at - length, at - 1)])


def _check(ours: Path, theirs: HitTable, peer: str) -> None:
    if not np.array_equal(rows := _read_seqforest(ours), theirs):
        raise WrongAnswerError(f"the {len(rows):,} matches differ from {peer}'s {len(theirs):,}.")
    note(f"{ours.stem}: {peer}'s {len(rows):,} matches, the longest of {rows[:, 2].max():,}")


def run(workspace: Workspace) -> Iterator[Target]:
    folder = workspace.folder / "mems"
    folder.mkdir()

    def query(genome: Genome) -> Path:
        [(name, letters)] = genome.records.items()
        part = {name: letters[: workspace.scaled(len(letters))]}
        return write_records(folder / genome.name, part) if workspace.small else genome.fasta

    def matches(target: str | Path, queries: Path, name: str) -> Command:
        options = ("-f", queries, "--min-length", _MIN_LENGTH)
        return Command([SEQFOREST, "matches", target, *options], stdout=folder / f"{name}.tsv")

    distant, near, index = query(ECOLI), query(DH1), folder / "served" / "index"
    seqforest_build([K12.fasta], index.parent).run()
    theirs, vmatch = folder / "theirs.txt", peers.vmatch_index(K12)
    with serving(index) as cluster:
        commands = {
            "in process": matches(index, distant, "536"),
            "through the router": matches(cluster.target, distant, "routed"),
            "DH1": matches(index, near, "DH1"),
            "build": seqforest_build([K12.fasta], folder / "built"),
        }
        for command in commands.values():
            command.run()
        peers.vmatch_matches(vmatch, near, _MIN_LENGTH, theirs).run()
        _check(folder / "DH1.tsv", _read_vmatch(theirs), "Vmatch")
        commands["vmatch"] = peers.vmatch_matches(vmatch, distant, _MIN_LENGTH, theirs)
        commands["mummer"] = peers.mummer(K12.fasta, distant, _MIN_LENGTH, theirs)
        for peer, read in (("vmatch", _read_vmatch), ("mummer", _read_mummer)):
            commands[peer].run()
            _check(folder / "536.tsv", read(theirs), peer)
        if not filecmp.cmp(folder / "536.tsv", folder / "routed.tsv", shallow=False):
            raise WrongAnswerError("the output in process differs from the router's.")
        seconds = race(commands, workspace.runs)
    own, whole = seconds["in process"], seconds["build"] + seconds["in process"]
    yield Target("mems: speed against vmatch", seconds["vmatch"] / own, "at least", 3)
    yield Target("mems: with the build, against mummer", seconds["mummer"] / whole, "at least", 4)
    yield Target("mems: time for DH1", seconds["DH1"] / own, "at most", 1)
    yield Target(
        "mems: time through the router", seconds["through the router"] / own, "at most", 1.5
    )
