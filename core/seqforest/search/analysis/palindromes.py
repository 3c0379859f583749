"""On a shard: inverted repeats with a bounded gap, found in the text.

A hash table holds the words that end within the gap before a position. Where the word that starts
there mirrors one of them, the arms grow outwards. Bases mirror their complements.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.index.packed import ZERO, symbol_at, window
from seqforest.index.text import Text, checked_window, ensure_bits
from seqforest.intrinsics import leading_zeros, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.questions import RANGES
from seqforest.search import limits
from seqforest.search.analysis.rows import in_blocks
from seqforest.search.analysis.windows import live_runs, segment_of
from seqforest.search.analysis.words import turned_before
from seqforest.search.call import Call, Frame
from seqforest.search.view import SegmentView, ShardView, column

PALINDROMES = "palindromes"
_MIX = np.uint64(0x9E3779B97F4A7C15)
_RUN, _AT = range(2)


class _Search(NamedTuple):
    # The right arms start in [first, stop).
    first: int
    stop: int
    min_arm: int
    max_gap: int
    # By hash, where the latest word ends; and by its end, modulo the size, the one before it.
    latest: I64
    earlier: I64


@inlined
def _arm(text: Text, left: int, right: int, limit: int, io: I64) -> int:
    """Count the symbols before left that mirror those from right on."""
    bits = text.packed.bits
    if bits == 2:
        for done in range(0, limit, 32):
            mirrored = turned_before(text, left - done, min(32, limit - done), io)
            difference = mirrored ^ checked_window(text, 2 * (right + done), io)
            if difference != ZERO:
                return min(limit, done + (leading_zeros(difference) >> 1))
        return limit
    for done in range(limit):
        ours = checked_window(text, (left - done - 1) * bits, io)
        if (ours ^ checked_window(text, (right + done) * bits, io)) >> unsigned(64 - bits):
            return done
    return limit


@kernel
def _scan(text: Text, runs: I64, search: _Search, state: I64, out: I64, io: I64) -> int:
    """Write start, end and arm of the next palindromes, until out is nearly full or time is up."""
    words, bits, ring = text.packed.words, text.packed.bits, len(search.earlier) - 1
    length, flip = min(search.min_arm, 60 // bits), unsigned(3 if bits == 2 else 0)
    spare, shift = unsigned(64 - length * bits), unsigned(leading_zeros(unsigned(ring)))
    found = work = 0
    while state[_RUN] < runs.shape[1]:
        start, stop = runs[0, state[_RUN]], runs[1, state[_RUN]]
        first = max(start + length, search.first - search.max_gap, state[_AT])
        last = min(stop - search.min_arm + 1, search.stop)
        mirrored = ZERO
        if first < last:
            ensure_bits(text, (first - length) * bits, (last - first + 2 * length) * bits, io)
            for at in range(first - length, first - 1):
                mirrored = mirrored >> bits | (symbol_at(words, bits, at) ^ flip) << (64 - bits)
        for at in range(first, last):
            if found + search.max_gap >= out.shape[1] or work > 64 * out.shape[1]:
                state[_AT] = at
                return found
            mirrored = mirrored >> bits | (symbol_at(words, bits, at - 1) ^ flip) << (64 - bits)
            cell = ((mirrored >> spare) * _MIX) >> shift
            search.earlier[unsigned(at & ring)], search.latest[cell] = search.latest[cell], at
            left = search.latest[((window(words, at * bits) >> spare) * _MIX) >> shift]
            while at >= search.first and left >= max(at - search.max_gap, start + search.min_arm):
                work += 1
                # Arms that could grow inwards belong to a smaller gap.
                if at - left < 2 or not _arm(text, left + 1, at - 1, signed(1), io):
                    arm = _arm(text, left, at, min(left - start, stop - at), io)
                    work += arm >> 5 if bits == 2 else arm
                    out[0, found], out[1, found], out[2, found] = left - arm, at + arm, arm
                    found += arm >= search.min_arm
                left = search.earlier[unsigned(left & ring)]
        state[_RUN] += 1
    return found


def _search(first: int, stop: int, min_arm: int, max_gap: int) -> _Search:
    tables = np.full((2, max(1 << 13, 4 << max_gap.bit_length())), -1, np.int64)
    return _Search(first, stop, min_arm, max_gap, tables[0], tables[1])


def run_palindromes(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give the palindromes whose right arms start in a span, at their global positions."""
    number, first, stop, min_arm, max_gap = column(frame, "span", np.int64, 5).tolist()
    if not (0 < min_arm <= 2**62 and 0 <= max_gap <= RANGES["max_gap"][1] and first >= 0):
        raise InvalidQueryError("the task's arm or gap is out of range.")
    segment, search = segment_of(view, number), _search(first, stop, min_arm, max_gap)
    runs, state = live_runs(segment, first, stop), np.zeros(2, np.int64)
    out = np.empty((3, limits.BLOCK_ROWS + max_gap), np.int64)
    while state[_RUN] < runs.shape[1]:
        call.check()
        count = _scan(segment.text.mapped, runs, search, state, out, call.io)
        call.hits += count
        for starts, ends, arms in in_blocks(out[:, :count].copy()):
            yield {"starts": starts + segment.base, "ends": ends + segment.base, "sizes": arms}


def warm_shard(segment: SegmentView) -> None:
    none = np.empty((3, 0), np.int64)
    _scan(segment.text.mapped, none, _search(0, 0, 1, 0), np.zeros(2, np.int64), none, Call().io)
