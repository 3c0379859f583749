"""Verifying candidates under substitutions alone.

A pattern is divided into regions, one from each seed to the next. Take the running total of credits
less mismatches at the start of each region. A hit belongs to the last seed at which that total is
least: from there on the credits always lead, so the seed is sure to find it (Kärkkäinen and Na
2007). The rule reports each hit once, and rejects most candidates within two regions of the seed.
"""

from __future__ import annotations

from collections.abc import Iterator

from seqforest.arrays import I64, U64
from seqforest.index.packed import ZERO, symbols_in, top_bits, window
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.index.text import ensure_bits
from seqforest.intrinsics import count_ones, prefetch, signed, unsigned
from seqforest.jit import kernel, routine
from seqforest.search.approximate.compare import count_unequal, nonzero_symbols
from seqforest.search.approximate.job import SLICE_BYTES, Job, in_slices
from seqforest.search.bounds import Terrain, is_tryptic, room_from
from seqforest.search.call import Call
from seqforest.search.candidates import ID_SHIFT, POSITION_MASK
from seqforest.search.sites import hit_key

_AHEAD = 24
_NO_HIT = -1


@routine
def _distance(terrain: Terrain, job: Job, seed: int, start: int, io: I64) -> int:
    """Return the mismatches of the hit at start, if there is one and it belongs to the seed."""
    text, symbols, plan = terrain.text, job.patterns.symbols, job.plan
    pattern = plan.pattern[seed]
    place, first, stop = job.patterns.offsets[pattern], job.firsts[pattern], job.firsts[pattern + 1]
    length, tail = job.patterns.offsets[pattern + 1] - place, job.patterns.tails[pattern]
    if room_from(terrain, start) < length:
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
def _verify(terrain: Terrain, job: Job, candidates: U64, keys: U64, io: I64) -> tuple[int, int]:
    text, symbols, plan = terrain.text, job.patterns.symbols, job.plan
    bits, words, budget = symbols.bits, text.packed.words, io[BYTES_READ] + SLICE_BYTES
    per_word, extent = symbols_in(64, bits), text.packed.runs.ends[-1]
    seed, shift, written, ours, compared = -1, 0, 0, ZERO, ZERO
    for i in range(len(candidates)):
        if signed(candidates[i] >> ID_SHIFT) != seed:
            # One word beside the seed rejects most candidates.
            seed = signed(candidates[i] >> ID_SHIFT)
            place = job.patterns.offsets[plan.pattern[seed]]
            length = job.patterns.offsets[plan.pattern[seed] + 1] - place
            before, end = plan.start[seed], plan.start[seed] + plan.length[seed]
            offset = min(end, length - per_word) if length - end >= before else before - per_word
            shift, bit = max(offset, 0) - before, (place + max(offset, 0)) * bits
            ours = window(symbols.words, bit)
            compared = symbols.tops & top_bits(length * bits) & ~window(symbols.marks, bit)
        coming = signed(candidates[unsigned(min(i + _AHEAD, len(candidates) - 1))])
        prefetch(words, ((coming & POSITION_MASK) + shift) * bits >> 6)
        prefetch(words, (((coming & POSITION_MASK) + shift) * bits >> 6) + 1)
        position = (signed(candidates[i]) & POSITION_MASK) + shift
        if not 0 <= position < extent:
            continue
        ensure_bits(text, position * bits, 64, io)
        unequal = nonzero_symbols(symbols, window(words, position * bits) ^ ours) & compared
        if count_ones(unequal) > job.errors:
            continue
        start = position - shift - plan.start[seed]
        distance = _distance(terrain, job, seed, start, io)
        if distance != _NO_HIT:
            pattern_id = job.patterns.ids[plan.pattern[seed]]
            query, reverse = pattern_id >> 1, pattern_id & 1
            keys[written] = hit_key(job.layout, query, terrain.base + start, reverse, 0, distance)
            written += 1
        if io[BYTES_READ] > budget:
            io[TEXT_READS] += i + 1
            return i + 1, written
    io[TEXT_READS] += len(candidates)
    return len(candidates), written


def verify(terrain: Terrain, job: Job, parts: Iterator[U64], call: Call) -> Iterator[U64]:
    """Turn candidates into the keys of hits."""
    for part in parts:
        yield from in_slices(lambda *ends: _verify(terrain, job, *ends, call.io), part, 0, call)
