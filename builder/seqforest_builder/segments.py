"""From a spool to finished segments: the steps that a build and an update share."""

from __future__ import annotations

import shutil
from dataclasses import replace

from seqforest.errors import BuildError
from seqforest.index.manifest import LAST_KEY, SEGMENTS, Manifest, SegmentEntry
from seqforest.parallel import available_cores
from seqforest_builder.budget import Budget, show_size
from seqforest_builder.cutting import find_cuts
from seqforest_builder.forest import Grower, Segment
from seqforest_builder.plan import Plan, WrittenSegment, write_segments
from seqforest_builder.progress import Tracker
from seqforest_builder.runner import Runner, ThreadRunner
from seqforest_builder.spool import Spool
from seqforest_builder.tasks import SegmentJob
from seqforest_builder.workspace import Workspace


def check_workers(threads: int | None, scheduler: str | None) -> None:
    if threads is not None and threads < 1:
        raise BuildError("a build needs at least one thread.")
    if scheduler == "":
        raise BuildError("the scheduler's address is empty. Give one such as tcp://HOST:8786.")


def open_runner(
    threads: int | None, scheduler: str | None, budget: Budget, tracker: Tracker
) -> Runner:
    if scheduler is None:
        return ThreadRunner(min(threads or available_cores(), budget.most_threads), tracker.advance)
    from seqforest_builder.dask_runner import DaskRunner

    return DaskRunner(scheduler, threads, tracker.advance)


class SegmentMaker:
    def __init__(
        self, workspace: Workspace, runner: Runner, budget: Budget, tracker: Tracker
    ) -> None:
        self._workspace, self._storage, self._runner = workspace, workspace.storage, runner
        self._budget, self._tracker = budget, tracker

    def pack(self, spool: Spool, cuts: list[tuple[int, int]], shards: int | None) -> Plan:
        """Write the texts and record tables, and remove the spool."""
        self._tracker.begin("plan", spool.symbols)

        def advance(part: WrittenSegment) -> None:
            written = part.text_file.size_bytes + part.records_file.size_bytes
            self._tracker.advance(part.symbols // 2, read=part.symbols, written=written)

        step = f"{self._workspace.folder}/plan"
        if (plan := self._workspace.recall(step, Plan.from_json)) is None:
            folders = {f"{SEGMENTS}/{self._workspace.new_segment()}": cut for cut in cuts}
            page_size = self._budget.tuning.page_size
            plan = write_segments(spool, folders, self._storage, shards, page_size, advance)
            self._workspace.note(step, plan)
        shutil.rmtree(spool.folder)
        return plan

    def sort(self, plan: Plan, index: Manifest, shared_leaves: int = 0) -> tuple[SegmentEntry, ...]:
        """Files end at the index's dividers, except in segments of at most shared_leaves."""
        self._check_disk(plan)
        key_ranges = tuple(map(index.key_range, range(index.shard_count)))
        with self._workspace.permit() as permit:
            segments = []
            for part in plan.segments:
                job = SegmentJob(
                    storage=self._storage.absolute(),
                    folder=part.folder,
                    work_folder=f"{self._workspace.folder}/{part.folder.rpartition('-')[2]}",
                    permit=permit,
                    alphabet=index.alphabet.name,
                    extent=part.extent,
                    text_file=part.text_file,
                    key_ranges=key_ranges if part.suffixes > shared_leaves else ((0, LAST_KEY),),
                    budget=self._budget,
                )
                segments.append(Segment(job, part))
            Grower(self._workspace, self._runner, self._tracker).grow(segments)
        return tuple(self._entry(segment, index) for segment in segments)

    def _check_disk(self, plan: Plan) -> None:
        needed = sum(part.bytes_to_come for part in plan.segments)
        if self._workspace.resumed:
            kept = (self._storage.sizes(part.folder).values() for part in plan.segments)
            needed -= sum(map(sum, kept)) - sum(file.size_bytes for file in plan.files)
        if (free := self._storage.free_bytes()) is not None and needed > free:
            raise BuildError(
                f"{self._storage}: sorting needs {show_size(needed)} of free disk, and there is "
                f"{free >> 20}M. Make room and run the same command again, or build elsewhere."
            )

    def _entry(self, segment: Segment, index: Manifest) -> SegmentEntry:
        job, part = segment.job, segment.part
        entry = SegmentEntry(
            records=part.records,
            symbols=part.symbols,
            extent=part.extent,
            circular_records=part.circular_records,
            shortest_circular=part.shortest_circular,
            page_size=job.page_size,
            leaf_size=job.leaf_size,
            text_file=part.text_file,
            records_file=part.records_file,
            lcps_file=segment.lcps_file,
            trees=tuple(tree.entry for tree in segment.trees),
            cuts=(),
        )
        cuts = find_cuts(self._storage, entry, index.alphabet, index.divider_keys)
        return replace(entry, cuts=cuts)
