"""Ten times the input at one budget."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

from benchmarks import indexes, scan
from benchmarks.processes import alternate, median_seconds
from benchmarks.report import Target
from benchmarks.synthetic import write_genome
from benchmarks.workspace import QUERY_LENGTH, Workspace, budget_target, seqforest_build

_BUDGET_MIB = 512
_SYMBOLS = 70_000_000


def run(workspace: Workspace) -> Iterator[Target]:
    folder, symbols = workspace.folder / "growth", workspace.scaled(_SYMBOLS)
    folder.mkdir()
    inputs = {
        f"{size / 1e6:g} M synthetic": write_genome(
            folder / f"{size}.fa", workspace.genome, size, seed=7
        )
        for size in (symbols, 10 * symbols)
    }
    commands = {
        name: seqforest_build([made.fasta], made.fasta.with_suffix(""), _BUDGET_MIB)
        for name, made in inputs.items()
    }
    smaller, larger = commands
    # The larger build is too long to spend on warming up, so the last timed one is checked.
    commands[smaller].run()
    usages = alternate(commands, workspace.runs)
    for name, made in inputs.items():
        index, patterns = made.fasta.with_suffix("") / "index", made.draw(1_000, QUERY_LENGTH, 8)
        indexes.describe(name, index)
        scan.check_search(index, made.names(), patterns, scan.find_all(made.tables(), patterns))
    shutil.rmtree(folder)
    growth = median_seconds(usages[larger]) / median_seconds(usages[smaller])
    yield Target("growth: time for ten times the input", growth, "at most", 13)
    yield budget_target("growth", usages[smaller] + usages[larger], _BUDGET_MIB)
