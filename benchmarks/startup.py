"""A search for one pattern, whole command, against importing numba."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Iterator

from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import BenchmarkError, Target, WrongAnswerError, note
from benchmarks.workspace import Workspace


def run(workspace: Workspace) -> Iterator[Target]:
    [pattern], hits = workspace.sample(1, seed=1)
    output = workspace.folder / "startup.tsv"
    search = Command([SEQFOREST, "search", workspace.index, pattern.decode()], stdout=output)

    empty_cache = {"SEQFOREST_KERNEL_CACHE": str(workspace.folder / "empty-kernel-cache")}
    first = dataclasses.replace(search, environment=empty_cache).run()
    if "compiling" not in first.stderr:
        raise BenchmarkError("the first search compiled its kernels without saying so.")
    note(f"with an empty kernel cache: {first.seconds:.1f} s, and it says that it is compiling")

    search.run()
    found, expected = len(output.read_bytes().splitlines()) - 1, len(hits)
    if found != expected:
        raise WrongAnswerError(f"{pattern.decode()} has {expected} hits, not {found}.")

    baseline = Command([sys.executable, "-c", "import numba"])
    # Short runs are the noisiest, and cheap to repeat.
    seconds = race({"seqforest search": search, "import numba": baseline}, 5 * workspace.runs)
    ratio = seconds["seqforest search"] / seconds["import numba"]
    yield Target("startup: time against `import numba`", ratio, "at most", 2)
