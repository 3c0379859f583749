"""Targets, failures, and how they are printed."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from operator import ge, le, lt
from pathlib import Path
from typing import Literal

_RELATIONS = {"at least": ge, "at most": le, "under": lt}


class BenchmarkError(Exception):
    """A step failed, so its group reports no figure."""


class SkippedError(Exception):
    """This machine does not allow what a group needs."""


class WrongAnswerError(BenchmarkError):
    """seqforest's answer differs from the expected one."""


@dataclass(frozen=True)
class Target:
    """A measured figure and the bound it should keep."""

    name: str
    measured: float
    relation: Literal["at least", "at most", "under"]
    bound: float
    unit: str = "x"

    @property
    def met(self) -> bool:
        return bool(_RELATIONS[self.relation](self.measured, self.bound))


def note(text: str) -> None:
    print(f"  {text}", flush=True)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "grpcio"))
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{memory_bytes / 2**30:.0f} GiB, load {os.getloadavg()[0]:.1f}\n"
        f"Python {platform.python_version()}, {packages}"
    )


def print_targets(targets: Sequence[Target], *, judged: bool) -> None:
    rows = [("", "measured", "target", "")]
    for target in targets:
        verdict = "met" if target.met else "MISSED"
        rows.append(
            (
                target.name,
                f"{target.measured:.2f}{target.unit}",
                f"{target.relation} {target.bound:g}{target.unit}",
                verdict if judged else "not judged",
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
