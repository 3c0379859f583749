"""On a shard: tandem repeats, found in the text by one period after another.

A repeat of period p matches itself p symbols further on for at least p symbols. So it is enough to
look at about every p-th position, and a run of n symbols takes n log n comparisons.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.index.packed import ZERO, Packed, common_length, symbols_in, top_bits, window
from seqforest.index.text import Text, ensure_bits
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.analysis.rows import sort_rows
from seqforest.search.analysis.windows import live_runs, segment_of
from seqforest.search.analysis.words import equal_before
from seqforest.search.call import Call, Frame
from seqforest.search.view import SegmentView, ShardView, column

TANDEMS = "tandems"
_RUN, _PERIOD, _AT = range(3)
# Each cell of so many positions remembers the longest repeat that touches it, if that is as long.
_CELL_SHIFT = 8


@inlined
def _is_least_period(packed: Packed, start: int, period: int) -> bool:
    factor, rest = 2, period
    while rest > 1:
        factor = rest if factor * factor > rest else factor
        if rest % factor == 0:
            part = period // factor
            if common_length(packed, start, start + part, period - part) == period - part:
                return False
            while rest % factor == 0:
                rest //= factor
        factor += 1
    return True


@kernel
def _scan(
    text: Text, runs: I64, shortest: int, max_period: int, state: I64, known: I64, out: I64, io: I64
) -> int:
    """Write start, end and period of the next repeats, until out is full or time is up."""
    packed, bits, found, work = text.packed, text.packed.bits, 0, 0
    run, period, at = state
    while run < runs.shape[1] and found < out.shape[1] and work < 64 * out.shape[1]:
        first, stop = runs[0, run], runs[1, run]
        if period == 0:
            ensure_bits(text, first * bits, (stop - first) * bits, io)
        # A stretch of need symbols holds all of some sample.
        need = max(period, shortest - period)
        sample = min((need + 1) // 2, symbols_in(signed(32), bits))
        stride, mask, last = need - sample + 1, top_bits(sample * bits), stop - period - sample
        pause = min(last, at + stride * 4096) if period else -1
        while at <= pause:
            work += 1
            ahead = window(packed.words, (at + period) * bits)
            if (window(packed.words, at * bits) ^ ahead) & mask == ZERO:
                break
            at += stride
        if at <= pause:
            start, end, lesser = known[(at - runs[0, 0]) >> _CELL_SHIFT]
            if not (start <= at and at + period < end and period % lesser == 0):
                start = at - equal_before(packed.words, at, text, at + period, at - first, io)
                end = at + period + common_length(packed, at, at + period, stop - period - at)
                work += (end - start) >> 6
                if end - start >= need + period and _is_least_period(packed, start, period):
                    out[0, found], out[1, found], out[2, found] = start, end, period
                    found += 1
                    low, high = start - runs[0, 0], end - runs[0, 0] - 1
                    for cell in range(low >> _CELL_SHIFT, (high >> _CELL_SHIFT) + 1):
                        if end - start > max(known[cell, 1] - known[cell, 0], 1 << _CELL_SHIFT):
                            known[cell, 0], known[cell, 1], known[cell, 2] = start, end, period
            # The next stretch starts after the mismatch.
            at = max(end - period + stride, at + 1)
        if at > last or period == 0:
            period, work = period + 1, work + 1
            need = max(period, shortest - period)
            at = first + need - min((need + 1) // 2, symbols_in(signed(32), bits))
            if period > min(max_period, (stop - first) // 2):
                run, period = run + 1, 0
    state[_RUN], state[_PERIOD], state[_AT] = run, period, at
    return found


def _repeats(segment: SegmentView, runs: I64, options: list[int], call: Call) -> Iterator[I64]:
    cells = (int(runs[1, -1] - runs[0, 0]) >> _CELL_SHIFT) + 1
    state, known = np.zeros(3, np.int64), np.zeros((cells, 3), np.int64)
    out, (shortest, max_period) = np.empty((3, limits.BLOCK_ROWS), np.int64), options
    while state[_RUN] < runs.shape[1]:
        call.check()
        count = _scan(segment.text.mapped, runs, shortest, max_period, state, known, out, call.io)
        yield out[:, :count].copy()


def run_tandems(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give the repeats of the runs that start in a span, in order, at their global positions."""
    number, first, stop, *options = column(frame, "span", np.int64, 5).clip(0, 2**62).tolist()
    segment = segment_of(view, number)
    runs = live_runs(segment, first, stop)
    runs = runs.compress((runs[0] >= first) & (runs[1] - runs[0] >= options[0]), axis=1)
    for rows in sort_rows(_repeats(segment, runs, options, call), call) if runs.size else ():
        call.hits += rows.shape[1]
        yield {"starts": rows[0] + segment.base, "ends": rows[1] + segment.base, "sizes": rows[2]}


def warm_shard(segment: SegmentView) -> None:
    none = np.empty((3, 0), np.int64)
    _scan(segment.text.mapped, none, 1, 1, np.zeros(3, np.int64), none, none, Call().io)
