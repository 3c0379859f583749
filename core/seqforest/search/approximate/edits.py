"""Verifying candidates under edits: first the starts that they suggest, then the hits from each.

An interval is a hit if its rank, distance and then difference from the pattern's length, is below
that of the four intervals with one end moved by a symbol. See docs/approximate.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U64
from seqforest.index.intervals import interval_of
from seqforest.index.packed import prefetch_symbol
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.approximate.compare import count_unequal
from seqforest.search.approximate.job import SLICE_BYTES, Job, in_slices
from seqforest.search.approximate.wavefront import FAR, Stretch, new_fronts, spread
from seqforest.search.bounds import Terrain, circle_at, is_tryptic, room_from
from seqforest.search.call import Call
from seqforest.search.candidates import ID_SHIFT, POSITION_MASK
from seqforest.search.merge import sort_together
from seqforest.search.sites import hit_key

_AHEAD = 8
# A cell of a front counts as this much text, even on a diagonal that has ended and reads none.
_CELL_BYTES = 16


class _Space(NamedTuple):
    fronts: I32
    goals: I64
    # By diagonal: the distances from a start, and those from the one before or after it.
    own: I64
    other: I64


@inlined
def _set_goals(job: Job, seed: int, anchor: int, free_stop: int, goals: I64) -> int:
    """For some seed of every hit the credits lead the edits all the way to the pattern's end.

    Return the most edits that this allows from the seed on.
    """
    stop, edits = job.firsts[job.plan.pattern[seed] + 1], -1
    for later in range(seed, stop):
        earlier, edits = edits, min(job.errors, edits + job.plan.errors[later] + 1)
        for d in range(earlier + 1, edits):
            goals[d] = 0
        reach = job.plan.start[later + 1] if later + 1 < stop else free_stop
        goals[edits] = min(reach, free_stop) - anchor
    return edits


@kernel
def _find_starts(
    terrain: Terrain, job: Job, space: _Space, candidates: U64, out: U64, io: I64
) -> tuple[int, int]:
    """Align outwards from each candidate, and write pattern << ID_SHIFT | start."""
    text, patterns, costs = terrain.text, job.patterns, space.own
    runs, budget, middle = text.packed.runs, io[BYTES_READ] + SLICE_BYTES, job.errors + 1
    seed, most, written = -1, signed(0), 0
    for i in range(len(candidates)):
        if io[BYTES_READ] > budget or written + len(costs) > len(out):
            return i, written
        coming = signed(candidates[min(i + _AHEAD, len(candidates) - 1)])
        prefetch_symbol(text.packed, coming & POSITION_MASK)
        current, position = signed(candidates[i] >> ID_SHIFT), signed(candidates[i]) & POSITION_MASK
        pattern = job.plan.pattern[current]
        head, tail = patterns.heads[pattern], patterns.tails[pattern]
        place = patterns.offsets[pattern]
        length = patterns.offsets[pattern + 1] - place
        # No edit lies in a fixed end, so a seed there also pins the free part's edge.
        anchor = min(max(job.plan.start[current], head), length - tail)
        if current != seed:
            seed, most = current, _set_goals(job, current, anchor, length - tail, space.goals)
        run = interval_of(runs, position)
        if run == len(runs.ends):
            continue
        position += anchor - job.plan.start[seed]
        after, before = runs.ends[run] - tail - position, position - head - terrain.run_starts[run]
        if min(after, before) < 0:
            continue
        io[TEXT_READS] += 1
        # A start that its neighbour beats gives no hit, provided that the neighbour is valid.
        cramped = terrain.circular and 0 < circle_at(terrain, position)[1] <= length + job.errors
        keep_all = head > 0 or job.tryptic or cramped
        if not keep_all and seed > job.firsts[pattern] and anchor == job.plan.start[seed]:
            # With no edit since the seed before, an earlier seed leads to the same hits.
            gap = anchor - job.plan.start[seed - 1]
            if gap <= before and not count_unequal(
                text, patterns.symbols, position - gap, place + anchor - gap, gap, 0, io
            ):
                continue
        part = Stretch(position, place + anchor, length - tail - anchor, after, seed < 0)
        least = spread(text, patterns.symbols, part, most, space.fronts, space.goals, costs, io)
        budget -= _CELL_BYTES * most**2 if after < part.length else 0
        if least == FAR:
            continue
        part, most_left = (
            Stretch(position, place + anchor, anchor - head, before, seed >= 0),
            job.errors - least,
        )
        budget -= _CELL_BYTES * most_left**2
        if (
            spread(text, patterns.symbols, part, most_left, space.fronts, costs[:0], costs, io)
            == FAR
        ):
            continue
        for at in range(middle - most_left, middle + most_left + 1):
            if costs[at] < FAR and (keep_all or costs[at] <= min(costs[at - 1], costs[at + 1])):
                out[written] = pattern << ID_SHIFT | (position - anchor - at + middle)
                written += 1
    return len(candidates), written


@routine
def _measure(
    terrain: Terrain,
    job: Job,
    pattern: int,
    start: int,
    most: int,
    fronts: I32,
    costs: I64,
    io: I64,
) -> bool:
    """Write the distance, up to most, of each valid interval from start. Say whether any may be."""
    text, symbols, place = terrain.text, job.patterns.symbols, job.patterns.offsets[pattern]
    head, tail = job.patterns.heads[pattern], job.patterns.tails[pattern]
    length, middle = job.patterns.offsets[pattern + 1] - place, job.errors + 1
    room = room_from(terrain, start)
    if room < max(1, head + tail) or count_unequal(text, symbols, start, place, head, 0, io):
        return False
    part = Stretch(start + head, place + head, length - head - tail, room - head - tail, most < 0)
    spread(text, symbols, part, most, fronts, costs[:0], costs, io)
    for at in range(middle - most, middle + most + 1):
        size = length + at - middle
        if costs[at] < FAR and (
            count_unequal(text, symbols, start + size - tail, place + length - tail, tail, 0, io)
            or (job.tryptic and not is_tryptic(terrain, start, size, io))
        ):
            costs[at] = FAR
    return True


@inlined
def _beaten(own: I64, at: int, other: I64, other_at: int) -> bool:
    middle = len(own) >> 1
    return bool((other[other_at], abs(other_at - middle)) < (own[at], abs(at - middle)))


@kernel
def _find_hits(
    terrain: Terrain, job: Job, space: _Space, starts: U64, keys: U64, io: I64
) -> tuple[int, int]:
    own, other, budget = space.own, space.other, io[BYTES_READ] + SLICE_BYTES
    written = 0
    for i in range(len(starts)):
        if io[BYTES_READ] > budget or written + len(own) > len(keys):
            return i, written
        pattern, start = signed(starts[i] >> ID_SHIFT), signed(starts[i]) & POSITION_MASK
        if not _measure(terrain, job, pattern, start, job.errors, space.fronts, own, io):
            continue
        budget -= _CELL_BYTES * job.errors**2
        # Until they become keys, the places from written to stop hold the diagonals still unbeaten.
        stop, most = written, signed(0)
        for at in range(1, len(own) - 1):
            if own[at] < FAR and not (
                _beaten(own, at, own, at - 1) or _beaten(own, at, own, at + 1)
            ):
                keys[stop], stop, most = at, stop + 1, max(most, own[at])
        origin, circle = circle_at(terrain, start) if terrain.circular else (0, 0)
        for move in (-1, 1):
            beside = origin + (start + move - origin) % circle if circle else start + move
            if most and _measure(terrain, job, pattern, beside, most, space.fronts, other, io):
                kept = written
                for j in range(written, stop):
                    if not _beaten(own, signed(keys[j]), other, signed(keys[j]) - move):
                        keys[kept], kept = keys[j], kept + 1
                stop = kept
        query, reverse = job.patterns.ids[pattern] >> 1, job.patterns.ids[pattern] & 1
        for j in range(written, stop):
            at = signed(keys[j])
            keys[j] = hit_key(job.layout, query, terrain.base + start, reverse, at - 1, own[at])
        written = stop
    return len(starts), written


def _space(job: Job) -> _Space:
    return _Space(new_fronts(2, job.errors), *np.empty((3, 2 * job.errors + 3), np.int64))


def warm(terrain: Terrain, job: Job) -> None:
    nothing = np.empty(0, np.uint64)
    for step in (_find_starts, _find_hits):
        step(terrain, job, _space(job), nothing, nothing, Call().io)


def verify(terrain: Terrain, job: Job, parts: Iterator[U64], call: Call) -> Iterator[U64]:
    """Turn candidates into the keys of hits, some of which may come more than once."""
    space = _space(job)
    spare = len(space.own)

    def hits(held: list[U64]) -> Iterator[U64]:
        starts = sort_together(held)
        starts = starts[np.append(True, starts[1:] != starts[:-1])]
        return in_slices(partial(_find_hits, terrain, job, space), starts, spare, call)

    held, size = [], 0
    for part in parts:
        for starts in in_slices(partial(_find_starts, terrain, job, space), part, spare, call):
            held.append(starts)
            size += len(starts)
            if size >= limits.SLICE_CANDIDATES:
                yield from hits(held)
                held, size = [], 0
    if held:
        yield from hits(held)
