"""A build within a small budget, against an unbounded one and against gt suffixerator."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

import numpy as np

from benchmarks import indexes, peers, scan
from benchmarks.data import CONTIGS, K12
from benchmarks.processes import alternate, median_seconds, race
from benchmarks.report import Target, note
from benchmarks.workspace import QUERY_LENGTH, Workspace, budget_target, seqforest_build

_BUDGET_MIB = 512
# So large that it constrains nothing, whatever the machine's default would be.
_UNBOUNDED_MIB = 64 << 10


def run(workspace: Workspace) -> Iterator[Target]:
    genomes = [K12 if workspace.small else CONTIGS, workspace.genome]
    fastas, folder = [genome.fasta for genome in genomes], workspace.folder / "memory"
    commands = {
        "bounded": seqforest_build(fastas, folder / "bounded", _BUDGET_MIB),
        "unbounded": seqforest_build(fastas, folder / "unbounded", _UNBOUNDED_MIB),
    }
    records = {name: text for genome in genomes for name, text in genome.records.items()}
    patterns = [part for genome in genomes for part in genome.draw(2_000, QUERY_LENGTH, seed=5)]
    tables = (np.frombuffer(text, np.uint8)[None] for text in records.values())
    expected = scan.find_all(tables, patterns)
    for name, command in commands.items():
        command.run()
        indexes.describe(name, folder / name / "index")
        scan.check_search(folder / name / "index", list(records), patterns, expected)
    indexes.verify("bounded", folder / "bounded" / "index")

    usages = alternate(commands, workspace.runs)
    shutil.rmtree(folder)
    seconds = median_seconds(usages["bounded"])
    yield budget_target("memory", usages["bounded"], _BUDGET_MIB)
    slowdown = seconds / median_seconds(usages["unbounded"])
    yield Target("memory: time against unbounded", slowdown, "at most", 1.5)

    if not shutil.which("gt"):
        note("gt suffixerator is NOT MEASURED: install Debian's genometools")
        return
    name = "gt suffixerator, run only once as it is slow"
    theirs = race({name: peers.suffixerator(fastas, folder, _BUDGET_MIB)}, 1)[name]
    shutil.rmtree(folder)
    yield Target("memory: speed against gt suffixerator", theirs / seconds, "at least", 4)
