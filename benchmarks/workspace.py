"""What the groups of one run share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks import answers, peers
from benchmarks.data import ECOLI, K12, Genome, write_queries
from benchmarks.processes import SEQFOREST, Command, Usage
from benchmarks.report import Target

SHARDS = 4
QUERY_LENGTH = 32


def seqforest_build(fastas: Sequence[Path], folder: Path, budget_mib: int | None = None) -> Command:
    """Build folder/index."""
    options = ("-o", folder / "index", "--shards", SHARDS)
    budget = ("--memory", f"{budget_mib}M") if budget_mib else ()
    return Command([SEQFOREST, "build", *fastas, *options, *budget], folder=folder)


def budget_target(group: str, builds: Sequence[Usage], budget_mib: int) -> Target:
    peak_mib = max(usage.peak_bytes for usage in builds) / 2**20
    return Target(f"{group}: peak resident size", peak_mib, "at most", budget_mib, " MiB")


def seqforest_search(
    target: str | Path, queries: Path, output: Path, *options: str | int
) -> Command:
    return Command([SEQFOREST, "search", target, "-f", queries, *options], stdout=output)


@dataclass(frozen=True)
class Workspace:
    # Scratch space on disk, removed after the run.
    folder: Path
    genome: Genome
    runs: int
    small: bool

    def scaled(self, count: int) -> int:
        """Return a workload's size: a twentieth of count in a small run."""
        return count // 20 if self.small else count

    @property
    def addition(self) -> Genome:
        """The genome of about 5 M bases that updates add."""
        return K12 if self.genome is ECOLI else ECOLI

    @cached_property
    def index(self) -> Path:
        """The genome's index. Each run builds its own, so that it is always the current code's."""
        seqforest_build([self.genome.fasta], self.folder / "shared").run()
        return self.folder / "shared" / "index"

    def sample(self, count: int, seed: int) -> tuple[list[bytes], answers.HitTable]:
        """Draw 32-mers from the genome, and return them with Vmatch's hits."""
        patterns = self.genome.draw(count, QUERY_LENGTH, seed)
        queries = write_queries(self.folder / "sample.fa", patterns)
        output = self.folder / "sample.txt"
        peers.vmatch_exact(peers.vmatch_index(self.genome), queries, output).run()
        return patterns, answers.read_vmatch(output)
