"""A build from start to end: ingest, plan, sort, publish."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace

import xxhash

from seqforest.errors import BuildError
from seqforest.index.manifest import FORMAT_VERSION, Manifest
from seqforest.results import FOREST, IndexInfo
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.sequences.reader import SequenceReader
from seqforest.updates import Inputs
from seqforest.urls import shown
from seqforest_builder.budget import Budget, Tuning, checked_budget
from seqforest_builder.claims import claim
from seqforest_builder.footprint import compile_apart
from seqforest_builder.names import check_names
from seqforest_builder.options import BuildOptions
from seqforest_builder.progress import Observer, Tracker
from seqforest_builder.runner import Runner
from seqforest_builder.sampling import check_shards
from seqforest_builder.segments import SegmentMaker, check_workers, open_runner
from seqforest_builder.spool import ingest
from seqforest_builder.structures import check_input, check_options, compile_first, grow
from seqforest_builder.tasks import REVISION
from seqforest_builder.workspace import Workspace, write_failure


def build(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    options: BuildOptions | None = None,
    observer: Observer | None = None,
) -> IndexInfo:
    """Index the input files into a folder or S3. After an interruption, the same call goes on."""
    options = options or BuildOptions()
    compile_apart(__name__)
    compile_first(options)
    return tuned_build(inputs, output, options, observer, Tuning())


def tuned_build(
    inputs: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    options: BuildOptions,
    observer: Observer | None,
    tuning: Tuning,
) -> IndexInfo:
    paths = input_paths(inputs)
    if options.alphabet is not None and options.alphabet not in ALPHABETS:
        raise BuildError(f"the alphabet must be one of {', '.join(ALPHABETS)}.")
    check_shards(options.shards)
    check_options(options)
    check_workers(options.threads, options.scheduler)
    budget, tracker = checked_budget(options.memory_bytes, tuning), Tracker(observer)
    try:
        with (
            claim(os.fspath(output), options.force) as workspace,
            contextlib.closing(
                open_runner(options.threads, options.scheduler, budget, tracker)
            ) as runner,
        ):
            return _run(paths, options, workspace, runner, budget, tracker)
    except OSError as error:
        raise write_failure(error, shown(os.fspath(output))) from None


def input_paths(inputs: Inputs) -> list[str]:
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not paths:
        raise BuildError("there is nothing to index. Name at least one input file.")
    return [os.fspath(path) for path in paths]


def _run(
    paths: list[str],
    options: BuildOptions,
    workspace: Workspace,
    runner: Runner,
    budget: Budget,
    tracker: Tracker,
) -> IndexInfo:
    reader = SequenceReader(paths, alphabet=options.alphabet, qualify_names=options.qualify_names)
    spool = ingest(reader, workspace.spool_folder, options.circular, tracker)
    check_names(spool, list(map(shown, paths)), budget.room_bytes)
    cuts = budget.cut_segments(spool)
    check_input(options.structure, spool, len(cuts))
    identity = (spool.digest, spool.alphabet.name, options.shards, options.structure)
    build_id = xxhash.xxh64_hexdigest(repr((FORMAT_VERSION, REVISION, identity, budget)).encode())
    workspace.begin(build_id)
    maker = SegmentMaker(workspace, runner, budget, tracker)
    plan = maker.pack(spool, cuts, options.shards)
    dividers = tuple(divider.encode("latin-1") for divider in plan.dividers)
    manifest = Manifest(build_id, 1, spool.alphabet, dividers, ())
    if options.structure == FOREST:
        manifest = replace(manifest, segments=maker.sort(plan, manifest))
    else:
        manifest = grow(workspace, plan, manifest, options, budget, tracker)
    manifest = workspace.numbered(manifest)
    tracker.begin("publish", len(manifest.files) + 1)
    workspace.publish(manifest)
    tracker.end()
    return manifest.info()
