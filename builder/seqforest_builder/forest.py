"""From packed segments to their trees: which tasks there are, and which follow which."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from seqforest.index.manifest import FileEntry
from seqforest_builder.plan import WrittenSegment
from seqforest_builder.progress import Tracker
from seqforest_builder.runner import Backlog, Runner, Task
from seqforest_builder.tasks import (
    SampledLcps,
    SegmentJob,
    SegmentPlan,
    SortedPartition,
    SortedTree,
    Workbench,
)
from seqforest_builder.workspace import Workspace


class Segment:
    """One segment, and the results of its tasks so far."""

    plan: SegmentPlan
    lcps_file: FileEntry

    def __init__(self, job: SegmentJob, part: WrittenSegment) -> None:
        self.job, self.part = job, part
        self.partitions: dict[int, SortedPartition] = {}

    @property
    def trees(self) -> list[SortedTree]:
        return [done.tree for _, done in sorted(self.partitions.items()) if done.tree]


class Grower:
    """Runs every task that no earlier run has finished, and notes each result."""

    def __init__(self, workspace: Workspace, runner: Runner, tracker: Tracker) -> None:
        self._workspace, self._runner, self._tracker = workspace, runner, tracker
        self._backlog = Backlog()
        self._sequels: dict[str, Callable[[Any], None]] = {}

    def grow(self, segments: Sequence[Segment]) -> None:
        for segment in segments:
            self._plan(segment)
        self._drain()
        self._tracker.begin("sort", sum(segment.part.suffixes for segment in segments))
        for segment in segments:
            for number in range(len(segment.plan.partitions)):
                self._sort(segment, number)
            if not segment.plan.partitions:
                self._sample(segment)
        self._drain()

    def _plan(self, segment: Segment) -> None:
        def keep(plan: SegmentPlan) -> None:
            segment.plan = plan
            self._tracker.advance(segment.part.symbols - segment.part.symbols // 2)

        self._need(Task(segment.job, "plan", Workbench.plan_segment), SegmentPlan.from_json, keep)

    def _sort(self, segment: Segment, number: int) -> None:
        def keep(done: SortedPartition) -> None:
            segment.partitions[number] = done
            if len(segment.partitions) == len(segment.plan.partitions):
                self._sample(segment)

        arguments = (segment.plan, number)
        task = Task(segment.job, f"partition-{number}", Workbench.sort_partition, arguments)
        if (kept := self._need(task, SortedPartition.from_json, keep)) and kept.tree:
            self._tracker.advance(kept.tree.entry.leaves)

    def _sample(self, segment: Segment) -> None:
        def keep(done: SampledLcps) -> None:
            segment.lcps_file = done.file

        task = Task(segment.job, "lcps", Workbench.sample_lcps, (segment.trees,))
        self._need(task, SampledLcps.from_json, keep)

    def _need(self, task: Task, parse: Callable[[Any], Any], sequel: Callable[[Any], None]) -> Any:
        """Pass the task's result to sequel, now or later. Return it if an earlier run had it."""
        if (result := self._workspace.recall(task.step, parse)) is None:
            self._sequels[task.step] = sequel
            self._backlog.add(task)
        else:
            sequel(result)
        return result

    def _drain(self) -> None:
        for task, finished in self._runner.run(self._backlog):
            self._workspace.note(task.step, finished.result)
            written = sum(file.size_bytes for file in finished.result.files)
            self._tracker.advance(0, read=finished.bytes_read, written=written)
            self._sequels.pop(task.step)(finished.result)
