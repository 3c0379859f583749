"""A shard's part of a search: the patterns that have candidates there, and all their seeds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64, Bools, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.matching import MAX_EDITS, MAX_MISMATCHES, Matching
from seqforest.search.approximate.patterns import (
    Patterns,
    numbers,
    pattern_columns,
    received_patterns,
)
from seqforest.search.approximate.seeds import LONGEST_SEED, Plan
from seqforest.search.call import Call, Frame
from seqforest.search.sites import KeyLayout, Selection
from seqforest.search.view import column

# A kernel hands back control once it has read this much text.
SLICE_BYTES = 1 << 23
_MOST_SEEDS = 1 << 23


class Job(NamedTuple):
    patterns: Patterns
    plan: Plan
    # Pattern i has the seeds from firsts[i] to firsts[i + 1].
    firsts: I64
    errors: int
    indels: bool
    tryptic: bool
    layout: KeyLayout


def job_columns(patterns: Patterns, plan: Plan, wanted: Bools, matching: Matching) -> Frame:
    """wanted marks the seeds of the plan that occur on the shard."""
    needed = np.zeros(len(patterns.ids), np.bool_)
    needed[plan.pattern[wanted]] = True
    rows = np.flatnonzero(needed[plan.pattern])
    plan = plan.take(rows)
    firsts = np.flatnonzero(np.diff(plan.pattern, prepend=-1, append=-1))
    return pattern_columns(patterns, plan.pattern[firsts[:-1]]) | {
        "seeds": np.diff(firsts),
        "seed_starts": plan.start,
        "seed_lengths": plan.length,
        "seed_errors": plan.errors,
        "wanted": wanted[rows],
        "rules": np.array([matching.errors, matching.edits > 0, matching.tryptic], np.int64),
    }


def received_job(frame: Frame, bits: int, selection: Selection) -> tuple[Job, I64]:
    """Return the job and its wanted seeds."""
    errors, indels, tryptic = numbers(frame, "rules", MAX_MISMATCHES, 3).tolist()
    patterns = received_patterns(frame, bits, selection.queries)
    lengths = frame["lengths"]
    firsts = offsets_of(numbers(frame, "seeds", errors + 1, len(lengths)))
    count = int(firsts[-1])
    if count >= _MOST_SEEDS or (indels and errors > MAX_EDITS):
        raise InvalidQueryError("the task is too large.")
    wanted = np.flatnonzero(column(frame, "wanted", np.bool_, count))
    pattern = np.repeat(np.arange(len(lengths)), frame["seeds"])
    starts = numbers(frame, "seed_starts", lengths[pattern], count)
    room = np.minimum(lengths[pattern] - starts, LONGEST_SEED)
    sizes = numbers(frame, "seed_lengths", room, count)
    plan = Plan(pattern, starts, sizes, numbers(frame, "seed_errors", errors, count))
    return Job(patterns, plan, firsts, errors, indels > 0, tryptic > 0, selection.layout), wanted


def in_slices(
    step: Callable[[U64, U64, I64], tuple[int, int]], items: U64, spare: int, call: Call
) -> Iterator[U64]:
    """Run a kernel that takes some of the items, and says how many and how many words it wrote.

    The room for its output has a word for each item, and spare more.
    """
    out = np.empty(len(items) + spare, np.uint64)
    while len(items):
        call.check()
        taken, written = step(items, out, call.io)
        items = items[taken:]
        if written:
            yield out[:written].copy()
