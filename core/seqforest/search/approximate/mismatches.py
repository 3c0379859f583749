"""Verifying candidates under substitutions alone.

A pattern is divided into regions, one from each seed to the next. Take the running total of credits
less mismatches at the start of each region. A hit belongs to the last seed at which that total is
least: from there on the credits always lead, so the seed is sure to find it (Kärkkäinen and Na
2007). The rule reports each hit once, and rejects most candidates within two regions of the seed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.packed import prefetch_symbol, symbols_in, top_bits, window
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.index.text import Text, checked_window, is_all_checked
from seqforest.intrinsics import count_ones, prefetch, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search.approximate.compare import count_unequal, nonzero_symbols
from seqforest.search.approximate.job import SLICE_BYTES, Job, in_slices
from seqforest.search.bounds import Terrain, is_tryptic, room_from
from seqforest.search.call import Call
from seqforest.search.candidates import ID_SHIFT, POSITION_MASK
from seqforest.search.sites import hit_key

_AHEAD = 24
_NO_HIT = -1
# Up to this size, counting all mismatches at once is the quickest way to reject a candidate.
_SHORT_BITS = 512


@inlined
def _distance(terrain: Terrain, job: Job, seed: int, start: int, io: I64) -> int:
    """Return the mismatches of the hit at start, if there is one and it belongs to the seed."""
    text, symbols, plan = terrain.text, job.patterns.symbols, job.plan
    pattern = plan.pattern[seed]
    place, first, stop = job.patterns.offsets[pattern], job.firsts[pattern], job.firsts[pattern + 1]
    length, tail = job.patterns.offsets[pattern + 1] - place, job.patterns.tails[pattern]
    if room_from(terrain, start) < length:
        return _NO_HIT
    short = length * symbols.bits <= _SHORT_BITS
    if short and count_unequal(text, symbols, start, place, length, job.errors, io) > job.errors:
        return _NO_HIT
    for offset, size in ((0, job.patterns.heads[pattern]), (length - tail, tail)):
        if count_unequal(text, symbols, start + offset, place + offset, size, 0, io):
            return _NO_HIT
    left = right = seed
    total = lead = lag = 0
    while left > first or right < stop:
        # Take turns: a chance candidate fails to the right, and another seed's hit to the left.
        rightwards = left == first or (right < stop and right - seed <= seed - left)
        region = right if rightwards else left - 1
        low = plan.start[region] if region > first else 0
        high = plan.start[region + 1] if region + 1 < stop else length
        most = job.errors - total
        count = count_unequal(text, symbols, start + low, place + low, high - low, most, io)
        if rightwards:
            right, lead = right + 1, lead + plan.errors[region] + 1 - count
        else:
            left, lag = left - 1, lag + count - plan.errors[region] - 1
        total += count
        if count > most or lead <= 0 or lag < 0:
            return _NO_HIT
    return total if not job.tryptic or is_tryptic(terrain, start, length, io) else _NO_HIT


@kernel
def _sieve(text: Text, job: Job, candidates: U64, io: I64) -> int:
    """Keep the candidates that one word beside their seed does not rule out, and count them."""
    symbols, plan, words = job.patterns.symbols, job.plan, text.packed.words
    bits, last = symbols.bits, len(candidates) - 1
    per_word, extent = symbols_in(64, bits), text.packed.runs.ends[-1]
    i = kept = 0
    # A loop that verifies no checksums takes a third less time.
    is_plain = len(text.blocks.states) < last and is_all_checked(text)
    while i <= last:
        seed = signed(candidates[unsigned(i)]) >> ID_SHIFT
        place = job.patterns.offsets[plan.pattern[seed]]
        length = job.patterns.offsets[plan.pattern[seed] + 1] - place
        before, end = plan.start[seed], plan.start[seed] + plan.length[seed]
        offset = min(end, length - per_word) if length - end >= before else before - per_word
        shift, own_bit = max(offset, 0) - before, (place + max(offset, 0)) * bits
        ours = window(symbols.words, own_bit)
        compared = symbols.tops & top_bits(length * bits) & ~window(symbols.marks, own_bit)
        while is_plain and i + _AHEAD <= last:
            candidate = candidates[unsigned(i)]
            position = signed(candidate) - (seed << ID_SHIFT) + shift
            # Another seed's candidate ends the loop too.
            if unsigned(position) > unsigned(extent):
                break
            coming = signed(candidates[unsigned(i + _AHEAD)]) & POSITION_MASK
            prefetch(words, (coming + shift) * bits >> 6)
            unequal = nonzero_symbols(symbols, window(words, position * bits) ^ ours) & compared
            if count_ones(unequal) <= job.errors:
                candidates[unsigned(kept)], kept = candidate, kept + 1
            i += 1
        while i <= last and signed(candidates[unsigned(i)]) >> ID_SHIFT == seed:
            coming = signed(candidates[unsigned(min(i + _AHEAD, last))]) & POSITION_MASK
            prefetch(words, (coming + shift) * bits >> 6)
            prefetch(words, ((coming + shift) * bits >> 6) + 1)
            candidate = candidates[unsigned(i)]
            # What lies outside the text is no hit, whatever is compared in its stead.
            bit = min(max((signed(candidate) & POSITION_MASK) + shift, 0), extent) * bits
            unequal = nonzero_symbols(symbols, checked_window(text, bit, io) ^ ours) & compared
            if count_ones(unequal) <= job.errors:
                candidates[unsigned(kept)], kept = candidate, kept + 1
            i += 1
    io[TEXT_READS] += len(candidates)
    io[BYTES_READ] += 16 * len(candidates)
    return kept


@kernel
def _verify(terrain: Terrain, job: Job, candidates: U64, keys: U64, io: I64) -> tuple[int, int]:
    budget, written = io[BYTES_READ] + SLICE_BYTES, 0
    for i in range(len(candidates)):
        if io[BYTES_READ] > budget:
            return i, written
        coming = signed(candidates[unsigned(min(i + 8, len(candidates) - 1))])
        start = (coming & POSITION_MASK) - job.plan.start[unsigned(coming >> ID_SHIFT)]
        prefetch_symbol(terrain.text.packed, start)
        seed = signed(candidates[i] >> ID_SHIFT)
        start = (signed(candidates[i]) & POSITION_MASK) - job.plan.start[seed]
        distance = _distance(terrain, job, seed, start, io)
        if distance != _NO_HIT:
            pattern_id = job.patterns.ids[job.plan.pattern[seed]]
            query, reverse = pattern_id >> 1, pattern_id & 1
            keys[written] = hit_key(job.layout, query, terrain.base + start, reverse, 0, distance)
            written += 1
    return len(candidates), written


def verify(terrain: Terrain, job: Job, parts: Iterator[U64], call: Call) -> Iterator[U64]:
    """Turn candidates into the keys of hits."""
    for part in parts:
        kept = part[: _sieve(terrain.text, job, part, call.io)]
        yield from in_slices(partial(_verify, terrain, job), kept, 0, call)


def warm(terrain: Terrain, job: Job) -> None:
    nothing = np.empty(0, np.uint64)
    _sieve(terrain.text, job, nothing, Call().io)
    _verify(terrain, job, nothing, nothing, Call().io)
