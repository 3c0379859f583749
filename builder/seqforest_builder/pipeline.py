"""A build from start to end: ingest, plan, sort, publish."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace

import xxhash

from seqforest.errors import BuildError
from seqforest.index.manifest import FORMAT_VERSION, Manifest, SegmentEntry
from seqforest.parallel import available_cores
from seqforest.results import IndexInfo
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.sequences.reader import SequenceReader
from seqforest.urls import shown
from seqforest_builder.budget import LEAST_BYTES, Budget, Tuning, default_memory_bytes, show_size
from seqforest_builder.claims import claim
from seqforest_builder.footprint import compile_apart
from seqforest_builder.forest import Grower, Segment
from seqforest_builder.names import check_names
from seqforest_builder.options import BuildOptions
from seqforest_builder.plan import Plan, WrittenSegment, write_segments
from seqforest_builder.progress import Observer, Tracker
from seqforest_builder.runner import Runner, ThreadRunner
from seqforest_builder.spool import Spool, ingest
from seqforest_builder.tasks import REVISION, SegmentJob
from seqforest_builder.workspace import Workspace, write_failure

MAX_SHARDS = 512


def build(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    options: BuildOptions | None = None,
    observer: Observer | None = None,
) -> IndexInfo:
    """Index the input files into a folder or S3. After an interruption, the same call goes on."""
    compile_apart(__name__)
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
    tracker = Tracker(observer)
    try:
        with (
            claim(os.fspath(output), options.force) as workspace,
            contextlib.closing(_open_runner(options, budget, tracker)) as runner,
        ):
            return _Build(workspace, runner, options, budget, tracker).run(paths)
    except OSError as error:
        raise write_failure(error, shown(os.fspath(output))) from None


def _open_runner(options: BuildOptions, budget: Budget, tracker: Tracker) -> Runner:
    if options.scheduler is None:
        threads = min(options.threads or available_cores(), budget.most_threads)
        return ThreadRunner(threads, tracker.advance)
    from seqforest_builder.dask_runner import DaskRunner

    return DaskRunner(options.scheduler, options.threads, tracker.advance)


def _check_options(paths: list[str], options: BuildOptions, budget: Budget) -> None:
    if not paths:
        raise BuildError("there is nothing to index. Name at least one input file.")
    if options.alphabet is not None and options.alphabet not in ALPHABETS:
        raise BuildError(f"the alphabet must be one of {', '.join(ALPHABETS)}.")
    if not 1 <= options.shards <= MAX_SHARDS:
        raise BuildError(f"an index has from 1 to {MAX_SHARDS} shards, not {options.shards}.")
    if options.threads is not None and options.threads < 1:
        raise BuildError("a build needs at least one thread.")
    if options.scheduler == "":
        raise BuildError("the scheduler's address is empty. Give one such as tcp://HOST:8786.")
    if budget.memory_bytes < LEAST_BYTES:
        raise BuildError(
            f"a memory budget of {show_size(budget.memory_bytes)} is too small for any build. "
            f"Pass --memory {show_size(LEAST_BYTES)} or more."
        )


class _Build:
    def __init__(
        self,
        workspace: Workspace,
        runner: Runner,
        options: BuildOptions,
        budget: Budget,
        tracker: Tracker,
    ) -> None:
        self._workspace, self._storage, self._runner = workspace, workspace.storage, runner
        self._options, self._budget, self._tracker = options, budget, tracker

    def run(self, paths: list[str]) -> IndexInfo:
        spool = self._ingest(paths)
        cuts = self._budget.cut_segments(spool, self._options.circular)
        identity = (spool.digest, spool.alphabet.name, self._options.shards, self._options.circular)
        build_id = xxhash.xxh64_hexdigest(
            repr((FORMAT_VERSION, REVISION, identity, self._budget)).encode()
        )
        self._workspace.begin(build_id)
        plan = self._pack(spool, cuts, build_id)
        dividers = tuple(divider.encode("latin-1") for divider in plan.dividers)
        manifest = Manifest(build_id, 1, spool.alphabet, dividers, ())
        self._check_disk(plan)
        with self._workspace.permit() as permit:
            segments = [
                Segment(self._job(manifest, number, part, permit), part)
                for number, part in enumerate(plan.segments)
            ]
            Grower(self._workspace, self._runner, self._tracker).grow(segments)
        manifest = replace(manifest, segments=tuple(map(self._entry, segments)))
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
        check_names(spool, list(map(shown, paths)), self._budget.room_bytes)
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
            self._workspace.note(step, plan)
        shutil.rmtree(spool.folder)
        return plan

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

    def _job(
        self, manifest: Manifest, number: int, part: WrittenSegment, permit: str
    ) -> SegmentJob:
        return SegmentJob(
            storage=self._storage.absolute(),
            folder=part.folder,
            work_folder=f"{self._workspace.folder}/{number}",
            permit=permit,
            alphabet=manifest.alphabet.name,
            extent=part.extent,
            text_file=part.text_file,
            key_ranges=tuple(map(manifest.key_range, range(manifest.shard_count))),
            budget=self._budget,
        )

    def _entry(self, segment: Segment) -> SegmentEntry:
        job, part = segment.job, segment.part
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
            lcps_file=segment.lcps_file,
            trees=tuple(tree.entry for tree in segment.trees),
            cuts=tuple(
                sum(tree.entry.leaves for tree in segment.trees if tree.entry.last_key < first_key)
                for first_key, _ in job.key_ranges[1:]
            ),
        )
