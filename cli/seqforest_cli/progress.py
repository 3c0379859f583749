"""Showing a build's progress: a bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from seqforest_cli.console import counted, readable_size, say

if TYPE_CHECKING:
    from rich.progress import TaskID

    from seqforest import IndexInfo
    from seqforest.jobs import Observer, Progress

LINE_INTERVAL_SECONDS = 10.0

_UNITS = {
    "ingest": ("symbol", "symbols"),
    "plan": ("symbol", "symbols"),
    "sort": ("suffix", "suffixes"),
    "publish": ("file", "files"),
}


def _amount(progress: Progress) -> str:
    units = _UNITS[progress.phase]
    if progress.total is None or progress.done == progress.total:
        return counted(progress.done, *units)
    return f"{progress.done:,} of {counted(progress.total, *units)}"


class _Lines:
    """A line when a phase ends, and one now and then while it lasts."""

    def __init__(self) -> None:
        self._phase = ""
        self._began = self._reported = 0.0
        self._ended = False

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if progress.phase != self._phase:
            self._phase, self._began, self._reported, self._ended = progress.phase, now, now, False
        if self._ended:
            return
        self._ended = progress.done == progress.total
        if self._ended or now - self._reported >= LINE_INTERVAL_SECONDS:
            self._reported = now
            state = "done in" if self._ended else "after"
            say(f"{progress.phase}: {_amount(progress)} {state} {now - self._began:.1f} s")


@contextlib.contextmanager
def _bars() -> Iterator[Observer]:
    from rich import progress as rich
    from rich.console import Console

    display = rich.Progress(
        rich.TextColumn("{task.description}"),
        rich.BarColumn(bar_width=20),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.fields[amount]}"),
        console=Console(stderr=True),
        redirect_stdout=False,
        refresh_per_second=5,
    )
    tasks: dict[str, TaskID] = {}

    def observe(progress: Progress) -> None:
        if progress.phase not in tasks:
            tasks[progress.phase] = display.add_task(progress.phase, total=None, amount="")
        task = tasks[progress.phase]
        display.update(
            task, completed=progress.done, total=progress.total, amount=_amount(progress)
        )

    with display:
        yield observe


def summary(output: str, info: IndexInfo, seconds: float) -> str:
    return (
        f"built {output}: {counted(info.records, 'record')}, "
        f"{counted(info.symbols, f'{info.alphabet} symbol')}, "
        f"{counted(len(info.shards), 'shard')}, {readable_size(info.size_bytes)}, "
        f"in {seconds:.1f} s"
    )


def progress_display() -> contextlib.AbstractContextManager[Observer]:
    if sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        return _bars()
    return contextlib.nullcontext(_Lines())
