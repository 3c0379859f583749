"""The two tasks of a search on a shard: counting seeds, and finding the hits around them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.search import sites
from seqforest.search.approximate import edits, mismatches
from seqforest.search.approximate.job import Job, received_job
from seqforest.search.approximate.patterns import Symbols, numbers, trial_patterns
from seqforest.search.approximate.seeds import Plan, Seeds, received_seeds, seeds_of
from seqforest.search.approximate.variants import variants
from seqforest.search.bounds import Terrain, circle_at, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import (
    ID_SHIFT,
    POSITION_MASK,
    Found,
    candidates,
    drop_dead,
    find_all,
)
from seqforest.search.lookup import HIGH, LOW, PROBE, SCRATCH_SHAPE, find_wide_ranges
from seqforest.search.probes import Probes
from seqforest.search.sites import KeyLayout, Selection, send_keys
from seqforest.search.view import SegmentView, ShardView

COUNT_SEEDS, VERIFY_SEEDS = "count_seeds", "verify_seeds"


def _occurrences(
    view: ShardView, symbols: Symbols, seeds: Seeds, wanted: I64, indels: bool, call: Call
) -> Iterator[tuple[Found, Probes]]:
    trees = [tree.entry for segment in view.segments for tree in segment.trees]
    if trees:
        first, last = min(tree.first_key for tree in trees), max(tree.last_key for tree in trees)
        keys = max(first, view.keys[0]), min(last, view.keys[1])
        letters = len(view.manifest.alphabet.letters)
        for probes in variants(symbols, seeds, wanted, keys, letters, indels):
            for found in find_all(view, probes, call, loosely=True):
                yield found, probes


@kernel
def _add_sizes(ranges: I64, ids: U32, counts: I64) -> None:
    for row in range(len(ranges)):
        counts[ids[ranges[row, PROBE]]] += ranges[row, HIGH] - ranges[row, LOW]


def run_count_seeds(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    symbols, seeds = received_seeds(frame, view.manifest.alphabet.bits)
    indels, counts = bool(numbers(frame, "indels", 1, 1)[0]), np.zeros(len(seeds.places), np.int64)
    for found, probes in _occurrences(view, symbols, seeds, np.arange(len(counts)), indels, call):
        _add_sizes(found.ranges, probes.ids, counts)
    yield {"counts": counts}


@kernel
def _add_wrapped(terrain: Terrain, job: Job, part: U64, out: U64) -> int:
    """No suffix starts in a wrap, so a seed just past an origin also stands for its copy there."""
    written = 0
    for candidate in part:
        position = signed(candidate) & POSITION_MASK
        origin, circle = circle_at(terrain, position)
        reach = job.plan.start[candidate >> ID_SHIFT] + job.errors * job.indels
        out[written], written = candidate, written + 1
        if position - origin < min(reach, circle - 1):
            out[written], written = signed(candidate) + circle, written + 1
    return written


def _with_wrapped(terrain: Terrain, job: Job, parts: Iterator[U64]) -> Iterator[U64]:
    for part in parts:
        out = np.empty(2 * len(part), np.uint64)
        yield out[: _add_wrapped(terrain, job, part, out)]


def _keys(view: ShardView, job: Job, wanted: I64, call: Call) -> Iterator[U64]:
    symbols, seeds = job.patterns.symbols, seeds_of(job.patterns, job.plan)
    verify = edits.verify if job.indels else mismatches.verify
    for segment in view.segments:
        terrain, alone = terrain_of(segment), replace(view, segments=[segment])
        parts: Iterator[U64] = (
            part
            for found, probes in _occurrences(alone, symbols, seeds, wanted, job.indels, call)
            for part in candidates(found, probes, call)
        )
        if terrain.circular:
            parts = _with_wrapped(terrain, job, parts)
        yield from verify(terrain, job, parts, call)


def run_verify_seeds(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    selection = Selection.received(frame)
    job, wanted = received_job(frame, view.manifest.alphabet.bits, selection)
    return send_keys(_keys(view, job, wanted, call), selection, call)


RUNNERS = {COUNT_SEEDS: run_count_seeds, VERIFY_SEEDS: run_verify_seeds}


def warm_shard(segment: SegmentView) -> None:
    if not segment.trees:
        return
    terrain, call, zero = terrain_of(segment), Call(), np.zeros(1, np.int64)
    patterns, plan = trial_patterns(terrain.text.packed.bits), Plan(zero, zero, zero, zero)
    job = Job(patterns, plan, np.arange(2), 0, False, False, KeyLayout.of(1, 0, 0))
    probes = next(variants(patterns.symbols, seeds_of(patterns, plan), zero, (0, 0), 1, False))
    found = Found(segment, segment.trees[0], np.array([[0, 0, 1]]))
    _add_sizes(found.ranges, probes.ids, np.zeros(1, np.int64))
    list(_with_wrapped(terrain, job, candidates(found, probes, call)))
    find_wide_ranges(
        found.tree.mapped, probes, np.empty(SCRATCH_SHAPE, np.int64), found.ranges, call.io
    )
    drop_dead(segment.dead, np.empty(0, np.uint64))
    mismatches.warm(terrain, job)
    edits.warm(terrain, job)
    sites.warm()
