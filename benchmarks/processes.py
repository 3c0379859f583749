"""Whole-process timing, with the sides alternated."""

from __future__ import annotations

import compileall
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import BenchmarkError, note

SEQFOREST = Path(sysconfig.get_path("scripts"), "seqforest")
_STOPWATCH = Path(__file__).with_name("stopwatch.py")
# The exit status of coreutils' timeout when it has stopped its command.
_TIMED_OUT = 124


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    # What read() and its kin returned, from the page cache or not.
    read_call_bytes: int
    # From and to the disk itself.
    read_bytes: int
    written_bytes: int
    stderr: str


@dataclass(frozen=True)
class Command:
    arguments: Sequence[str | int | Path]
    # The file that takes standard output.
    stdout: Path | None = None
    # A folder that the command writes into; emptied before the clock starts.
    folder: Path | None = None
    # Called before the clock starts.
    prepare: Callable[[], object] | None = None
    environment: Mapping[str, str] | None = None
    # The command is stopped after so long, and that is its time.
    cap_seconds: float | None = None

    def run(self) -> Usage:
        if self.stdout:
            self.stdout.unlink(missing_ok=True)
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder.mkdir(parents=True)
        if self.prepare:
            self.prepare()
            os.sync()
        words = [str(argument) for argument in self.arguments]
        if self.cap_seconds:
            words = ["timeout", "--foreground", str(self.cap_seconds), *words]
        with (
            tempfile.NamedTemporaryFile("r") as report,
            open(self.stdout or os.devnull, "wb") as out,
        ):
            process = subprocess.run(
                [sys.executable, "-I", "-S", _STOPWATCH, report.name, *words],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=subprocess.PIPE,
                env={**os.environ, **(self.environment or {})},
                text=True,
                errors="replace",
            )
            if process.returncode and not (self.cap_seconds and process.returncode == _TIMED_OUT):
                raise BenchmarkError(f"{shlex.join(words)}\n{process.stderr[-2000:]}")
            seconds, *sizes = report.read().split()
        peak_bytes, called, read, written = map(int, sizes)
        return Usage(float(seconds), peak_bytes, called, read, written, process.stderr)


def race(commands: Mapping[str, Command], runs: int) -> dict[str, float]:
    """Run the commands in turn, runs times over. Print and return each one's median seconds."""
    return {name: median_seconds(usages) for name, usages in alternate(commands, runs).items()}


def median_seconds(usages: Sequence[Usage]) -> float:
    return statistics.median(usage.seconds for usage in usages)


def alternate(commands: Mapping[str, Command], runs: int) -> dict[str, list[Usage]]:
    """Do as race does, and return every run's usage."""
    usages: dict[str, list[Usage]] = {name: [] for name in commands}
    for _ in range(runs):
        for name, command in commands.items():
            # No side pays for writing back what the one before it left in the page cache.
            os.sync()
            usages[name].append(command.run())
    for name, runs_of_one in usages.items():
        times = [usage.seconds for usage in runs_of_one]
        peak_bytes = max(usage.peak_bytes for usage in runs_of_one)
        note(
            f"{name}: {median_seconds(runs_of_one):.3f} s "
            f"({min(times):.3f} to {max(times):.3f}), peak {peak_bytes / 2**20:,.0f} MiB"
        )
    return usages


def compile_bytecode() -> None:
    """Do as an installer does. Under PYTHONDONTWRITEBYTECODE, imports would compile each time."""
    folders = [sysconfig.get_path("purelib")]
    for suffix in ("", "_builder", "_shard_server", "_router", "_cli"):
        if spec := find_spec(f"seqforest{suffix}"):
            folders += spec.submodule_search_locations or []
    for folder in folders:
        compileall.compile_dir(folder, quiet=2)
