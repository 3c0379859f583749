"""The whole build command against mkvtree."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

from benchmarks import answers, peers
from benchmarks.data import write_queries
from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import Target, note
from benchmarks.workspace import Workspace, seqforest_build, seqforest_search


def run(workspace: Workspace) -> Iterator[Target]:
    genome, folder = workspace.genome, workspace.folder / "build"
    folder.mkdir()
    commands = {
        "seqforest build": seqforest_build([genome.fasta], folder / "ours"),
        "mkvtree": peers.mkvtree(genome, folder / "theirs"),
    }

    # An untimed build warms the caches, and shows that the index is right.
    commands["seqforest build"].run()
    index = folder / "ours" / "index"
    Command([SEQFOREST, "verify", index]).run()
    patterns, expected = workspace.sample(10_000, seed=1)
    queries = write_queries(folder / "queries.fa", patterns)
    seqforest_search(index, queries, folder / "ours.tsv").run()
    hits = answers.read_seqforest(folder / "ours.tsv", list(genome.records))
    answers.check_same(hits, expected, "Vmatch")
    note(f"the index verifies, and gives Vmatch's {len(hits):,} hits for 10,000 queries")

    seconds = race(commands, workspace.runs)
    shutil.rmtree(folder)
    speed = seconds["mkvtree"] / seconds["seqforest build"]
    yield Target("build: speed against mkvtree", speed, "at least", 4)
