"""Run benchmark groups by name: python -m benchmarks build exact --runs 1"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import (
    approximate,
    build,
    churn,
    cold,
    comparing,
    dictionary,
    exact,
    fanout,
    faults,
    growth,
    latency,
    long_runs,
    memory,
    mining,
    overload,
    pages,
    repeats,
    scored,
    size,
    soak,
    startup,
    structures,
    threads,
    updates,
)
from benchmarks.data import CHRX, ECOLI
from benchmarks.debian import CACHE
from benchmarks.processes import compile_bytecode
from benchmarks.report import BenchmarkError, SkippedError, Target, describe_machine, print_targets
from benchmarks.workspace import Workspace

GROUPS: dict[str, Callable[[Workspace], Iterator[Target]]] = {
    "build": build.run,
    "exact": exact.run,
    "reads": approximate.reads,
    "guides": approximate.guides,
    "epitopes": approximate.epitopes,
    "edits": approximate.edits,
    "pages": pages.run,
    "latency": latency.run,
    "size": size.run,
    "cold": cold.run,
    "startup": startup.run,
    "memory": memory.run,
    "repeats": repeats.run,
    "growth": growth.run,
    "threads": threads.run,
    "append": updates.append,
    "trickle": updates.trickle,
    "aged": updates.aged,
    "churn": churn.run,
    "reshard": updates.reshard,
    "compact": updates.compact,
    "fanout": fanout.run,
    "overload": overload.run,
    "fairness": overload.fairness,
    "faults": faults.run,
    "mems": comparing.run,
    "supermaximal": mining.supermaximal,
    "spectrum": mining.spectrum,
    "strains": mining.strains,
    "peptides": scored.peptides,
    "models": scored.models,
    "profiles": scored.profiles,
    "weights": scored.weights,
    "structures": structures.run,
    "dictionary": dictionary.run,
}
LONG_GROUPS: dict[str, Callable[[Workspace], Iterator[Target]]] = {
    "reads": long_runs.reads,
    "genome": long_runs.genome,
    "huge": long_runs.huge,
    "soak": soak.run,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Compare seqforest's answers with its peers', then its times. "
        "Exits 1 on a wrong answer or a failed step; a missed target is only reported.",
    )
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; all by default"
    )
    parser.add_argument("--runs", type=int, default=3, help="timed runs of each side (default 3)")
    parser.add_argument(
        "--small", action="store_true", help="try the benchmarks on E. coli, judging no target"
    )
    parser.add_argument(
        "--long", action="store_true", help=f"choose from {', '.join(LONG_GROUPS)} instead"
    )
    arguments = parser.parse_args()
    known = LONG_GROUPS if arguments.long else GROUPS
    arguments.groups = arguments.groups or list(known)
    if unknown := [name for name in arguments.groups if name not in known]:
        parser.error(f"no group is named {unknown[0]!r}. Choose from {', '.join(known)}.")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1.")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    genome = ECOLI if arguments.small else CHRX
    print(f"{describe_machine()}\ngenome: {genome.name}; runs of each side: {arguments.runs}")
    compile_bytecode()
    CACHE.mkdir(exist_ok=True)
    groups = LONG_GROUPS if arguments.long else GROUPS
    targets: list[Target] = []
    failed = False
    # Not in the system's temporary folder, which is often in RAM.
    with tempfile.TemporaryDirectory(prefix="run-", dir=CACHE) as folder:
        workspace = Workspace(Path(folder), genome, arguments.runs, arguments.small)
        for name in arguments.groups:
            print(f"\n{name}", flush=True)
            try:
                targets += list(groups[name](workspace))
            except SkippedError as reason:
                print(f"{name} skipped: {reason}", file=sys.stderr)
            except BenchmarkError as error:
                print(f"{name} failed: {error}", file=sys.stderr)
                failed = True
    print_targets(targets, judged=not arguments.small)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
