"""Tasks, the order in which they are handed out, and the runner that uses this process."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from seqforest_builder.tasks import SegmentJob, Workbench


@dataclass(frozen=True)
class Task:
    """A call of a Workbench method. It is small, and can be sent to another process."""

    job: SegmentJob
    # Names the task among those of its segment.
    name: str
    method: Callable[..., Any]
    arguments: tuple[Any, ...] = ()

    @property
    def step(self) -> str:
        return f"{self.job.work_folder}/{self.name}"

    def perform(self, bench: Workbench) -> Finished:
        before = bench.bytes_read
        result = self.method(bench, self.job, *self.arguments)
        return Finished(result, bench.bytes_read - before)


@dataclass(frozen=True)
class Finished:
    result: Any
    bytes_read: int


class Backlog:
    """The tasks that can run now."""

    def __init__(self) -> None:
        self._segments: dict[str, deque[Task]] = {}

    def __bool__(self) -> bool:
        return bool(self._segments)

    def add(self, task: Task) -> None:
        self._segments.setdefault(task.job.folder, deque()).append(task)

    def take(self, loaded: str | None, taken: Collection[str] = ()) -> Task:
        """Stay with the loaded segment, or else go where most tasks wait for each busy worker."""
        if loaded is None or loaded not in self._segments:
            busy = list(taken)
            loaded = max(
                self._segments, key=lambda name: len(self._segments[name]) / (1 + busy.count(name))
            )
        task = self._segments[loaded].popleft()
        if not self._segments[loaded]:
            del self._segments[loaded]
        return task


class Runner(Protocol):
    def run(self, backlog: Backlog) -> Iterator[tuple[Task, Finished]]:
        """Empty the backlog, to which the caller may add after each result."""

    def close(self) -> None: ...


class ThreadRunner:
    """advance takes the suffixes that were sorted since its last call."""

    def __init__(self, threads: int, advance: Callable[[int], None]) -> None:
        self._bench = Workbench(threads, advance)
        self._loaded: str | None = None

    def run(self, backlog: Backlog) -> Iterator[tuple[Task, Finished]]:
        while backlog:
            task = backlog.take(self._loaded)
            self._loaded = task.job.folder
            yield task, task.perform(self._bench)

    def close(self) -> None:
        self._bench.close()
