"""A build from start to end: ingest, plan, sort, publish."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xxhash

from seqforest.errors import BuildError
from seqforest.index.manifest import FORMAT_VERSION, Manifest, SegmentEntry
from seqforest.parallel import available_cores
from seqforest.results import IndexInfo
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.sequences.reader import SequenceReader
from seqforest_builder.budget import LEAST_BYTES, Budget, Tuning, default_memory_bytes, show_size
from seqforest_builder.names import check_names
from seqforest_builder.options import BuildOptions
from seqforest_builder.plan import Plan, WrittenSegment, write_segments
from seqforest_builder.progress import Observer, Tracker
from seqforest_builder.spool import Spool, ingest
from seqforest_builder.tasks import SegmentJob, SegmentPlan, SortedPartition, Workbench
from seqforest_builder.workspace import Workspace, claim, note

MAX_SHARDS = 512
# Raise this with any change to the bytes that a build writes or to its notes, so that no build
# resumes from, or writes over, the files of another revision.
_REVISION = 1


def build(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    options: BuildOptions | None = None,
    observer: Observer | None = None,
) -> IndexInfo:
    """Index the input files into a folder. After an interruption, the same call goes on."""
    return tuned_build(inputs, output, options or BuildOptions(), observer, Tuning())


def tuned_build(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    options: BuildOptions,
    observer: Observer | None,
    tuning: Tuning,
) -> IndexInfo:
    paths = [
        os.fspath(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    ]
    budget = Budget(options.memory_bytes or default_memory_bytes(), tuning)
    _check_options(paths, options, budget)
    try:
        with claim(Path(output), options.force) as workspace:
            return _Build(workspace, options, budget, Tracker(observer)).run(paths)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room" if full else "Put that right"
        raise BuildError(
            f"{error.filename or output}: cannot write the index ({error.strerror or error}). "
            f"{remedy} and run the same command again: it keeps the finished partitions."
        ) from None


def _check_options(paths: list[str], options: BuildOptions, budget: Budget) -> None:
    if not paths:
        raise BuildError("there is nothing to index. Name at least one input file.")
    if options.alphabet is not None and options.alphabet not in ALPHABETS:
        raise BuildError(f"the alphabet must be one of {', '.join(ALPHABETS)}.")
    if not 1 <= options.shards <= MAX_SHARDS:
        raise BuildError(f"an index has from 1 to {MAX_SHARDS} shards, not {options.shards}.")
    if options.threads is not None and options.threads < 1:
        raise BuildError("a build needs at least one thread.")
    if budget.memory_bytes < LEAST_BYTES:
        raise BuildError(
            f"a memory budget of {show_size(budget.memory_bytes)} is too small for any build. "
            f"Pass --memory {show_size(LEAST_BYTES)} or more."
        )


class _Build:
    def __init__(
        self, workspace: Workspace, options: BuildOptions, budget: Budget, tracker: Tracker
    ) -> None:
        self._workspace, self._storage = workspace, workspace.storage
        self._options, self._budget, self._tracker = options, budget, tracker

    def run(self, paths: list[str]) -> IndexInfo:
        spool = self._ingest(paths)
        cuts = self._budget.cut_segments(spool, self._options.circular)
        identity = (spool.digest, spool.alphabet.name, self._options.shards, self._options.circular)
        build_id = xxhash.xxh64_hexdigest(
            repr((FORMAT_VERSION, _REVISION, identity, self._budget)).encode()
        )
        self._workspace.begin(build_id)
        plan = self._pack(spool, cuts, build_id)
        dividers = tuple(divider.encode("latin-1") for divider in plan.dividers)
        manifest = Manifest(build_id, 1, spool.alphabet, dividers, ())
        self._check_disk(plan)
        jobs = [self._job(manifest, number, part) for number, part in enumerate(plan.segments)]
        with contextlib.closing(Workbench(self._options.threads or available_cores())) as bench:
            plans = [
                self._plan(bench, job, part) for job, part in zip(jobs, plan.segments, strict=True)
            ]
            self._tracker.begin("sort", sum(part.suffixes for part in plan.segments))
            segments = tuple(
                self._sort(bench, *step) for step in zip(jobs, plans, plan.segments, strict=True)
            )
        manifest = replace(manifest, segments=segments)
        self._tracker.begin("publish", len(manifest.files) + 1)
        self._workspace.publish(manifest)
        self._tracker.end()
        return manifest.info()

    def _ingest(self, paths: list[str]) -> Spool:
        options, tracker = self._options, self._tracker
        tracker.begin("ingest", None)
        reader = SequenceReader(
            paths, alphabet=options.alphabet, qualify_names=options.qualify_names
        )

        def advance(symbols: int, written: int) -> None:
            tracker.advance(symbols, read=reader.bytes_read - tracker.bytes_read, written=written)

        spool = ingest(reader, self._workspace.spool_folder, advance)
        check_names(spool, paths, self._budget.room_bytes)
        return spool

    def _pack(self, spool: Spool, cuts: list[tuple[int, int]], build_id: str) -> Plan:
        self._tracker.begin("plan", spool.symbols)

        def advance(part: WrittenSegment) -> None:
            written = part.text_file.size_bytes + part.records_file.size_bytes
            self._tracker.advance(part.symbols // 2, read=part.symbols, written=written)

        step = f"{self._workspace.folder}/plan"
        if (plan := self._workspace.recall(step, Plan.from_json)) is None:
            page_size = self._budget.tuning.page_size
            plan = write_segments(
                spool, cuts, self._storage, build_id, self._options, page_size, advance
            )
            note(self._storage, step, plan)
        shutil.rmtree(spool.folder)
        return plan

    def _check_disk(self, plan: Plan) -> None:
        needed = sum(part.bytes_to_come for part in plan.segments)
        if self._workspace.resumed:
            kept = (self._storage.sizes(part.folder).values() for part in plan.segments)
            needed -= sum(map(sum, kept)) - sum(file.size_bytes for file in plan.files)
        if needed > (free := self._storage.free_bytes()):
            raise BuildError(
                f"{self._storage}: sorting needs {show_size(needed)} of free disk, and there is "
                f"{free >> 20}M. Make room and run the same command again, or build elsewhere."
            )

    def _job(self, manifest: Manifest, number: int, part: WrittenSegment) -> SegmentJob:
        return SegmentJob(
            storage=self._storage,
            folder=part.folder,
            work_folder=f"{self._workspace.folder}/{number}",
            alphabet=manifest.alphabet.name,
            extent=part.extent,
            text_file=part.text_file,
            key_ranges=tuple(map(manifest.key_range, range(manifest.shard_count))),
            budget=self._budget,
        )

    def _plan(self, bench: Workbench, job: SegmentJob, part: WrittenSegment) -> SegmentPlan:
        step = f"{job.work_folder}/plan"
        if (plan := self._workspace.recall(step, SegmentPlan.from_json)) is None:
            note(self._storage, step, plan := bench.plan_segment(job))
            self._tracker.advance(
                0, read=job.text_file.size_bytes, written=plan.ranks_file.size_bytes
            )
        self._tracker.advance(part.symbols - part.symbols // 2)
        return plan

    def _sort(
        self, bench: Workbench, job: SegmentJob, plan: SegmentPlan, part: WrittenSegment
    ) -> SegmentEntry:
        trees, read_before = [], bench.bytes_read
        for number in range(len(plan.partitions)):
            step = f"{job.work_folder}/partition-{number}"
            if (done := self._workspace.recall(step, SortedPartition.from_json)) is None:
                done = bench.sort_partition(job, plan, number, self._tracker.advance)
                note(self._storage, step, done)
                self._tracker.advance(0, written=sum(file.size_bytes for file in done.files))
            elif done.tree:
                self._tracker.advance(done.tree.entry.leaves)
            trees += [done.tree] if done.tree else []
        lcps_file = bench.sample_lcps(job, trees)
        self._tracker.advance(0, read=bench.bytes_read - read_before, written=lcps_file.size_bytes)
        return SegmentEntry(
            records=part.records,
            symbols=part.symbols,
            extent=part.extent,
            circular_records=part.records if self._options.circular else 0,
            shortest_circular=part.shortest_circular,
            page_size=job.page_size,
            leaf_size=job.leaf_size,
            text_file=part.text_file,
            records_file=part.records_file,
            lcps_file=lcps_file,
            trees=tuple(tree.entry for tree in trees),
        )
