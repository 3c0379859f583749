"""Matching PROSITE patterns against a segment's text.

A candidate is a place where one element of a pattern may begin. A few of its block's positions are
checked first. Walks to either side then give the starts that it allows, and one more walk from each
start gives every end with its least distance, whichever candidate led there.

A candidate is window << ID_SHIFT | position, and a start is query << ID_SHIFT | position.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U32, U64
from seqforest.index.intervals import interval_of
from seqforest.index.packed import prefetch_symbol, symbol_at, window
from seqforest.index.records import record_start
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import Text, ensure_bits
from seqforest.intrinsics import count_ones, signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search.bounds import Terrain, circle_at, is_tryptic, room_from
from seqforest.search.candidates import ID_SHIFT, POSITION_MASK
from seqforest.search.prosite_plan import ELEMENT, OFFSET, WIDTH
from seqforest.search.prosite_syntax import AT_END, AT_START, STOP, Patterns
from seqforest.search.sites import KeyLayout, hit_key
from seqforest.sequences.alphabet import PROTEIN

_BITS = PROTEIN.bits
_PER_WORD = 64 // _BITS
# A kernel returns once its walks may have taken this many steps.
_SLICE_STEPS = 1 << 24
_SCAN_STRETCH = 1 << 11
_MOST_CHECKS = 256
# A scan leaves its other checks to find_starts once so few positions of a stretch are left.
_FEW_LEFT = 16
_FORWARD, _BACKWARD = signed(1), signed(-1)


class Search(NamedTuple):
    patterns: Patterns
    # mismatches + 1 rows for each pattern.
    windows: I64
    mismatches: int
    tryptic: bool
    layout: KeyLayout


class Space(NamedTuple):
    # The mismatches on the way to each offset that a walk has reached.
    costs: I32
    # The offsets from which a repeat may yet be the cheapest, with what they cost.
    queue: I32
    # Positions of a block to check first, by their offset in it.
    check_offsets: I64
    check_classes: I64
    # For a scan: each letter of a stretch as a class, and the failed checks of each position.
    letters: U32
    failures: U32


def space_for(search: Search) -> Space:
    band = search.patterns.spread + 2
    return Space(
        np.empty(band, np.int32),
        np.empty((band, 2), np.int32),
        np.empty(_MOST_CHECKS, np.int64),
        np.empty(_MOST_CHECKS, np.int64),
        np.empty(_SCAN_STRETCH + int(search.patterns.longest.max()) + _PER_WORD, np.uint32),
        np.empty(_SCAN_STRETCH, np.uint32),
    )


@inlined
def _misses(words: U64, position: int, letters: int) -> int:
    return ~letters >> signed(symbol_at(words, _BITS, position)) & 1


@inlined
def _walk(
    text: Text,
    patterns: Patterns,
    first: int,
    stop: int,
    step: int,
    origin: int,
    room: int,
    budget: int,
    space: Space,
    io: I64,
) -> tuple[int, int, int]:
    """Lay the elements of range(first, stop, step) on at most room symbols from origin on.

    Return base, low and high: they can cover base + i symbols at space.costs[i], for i in
    [low, high). The range is empty if nothing is within the budget.
    """
    words, costs, queue = text.packed.words, space.costs, space.queue
    if room:
        ensure_bits(text, (origin if step > 0 else origin + 1 - room) * _BITS, room * _BITS, io)
    base, low, high, costs[0] = 0, 0, 1, 0
    for done in range((stop - first) * step):
        element = unsigned(first + step * done)
        letters, least = patterns.classes[element], patterns.least[element]
        high = min(high, room - base - least + 1)
        if low >= high:
            break
        if low + 1 == high:
            for offset in range(base + low, base + low + least):
                costs[low] += _misses(words, origin + step * offset, letters)
        elif least:
            missed = 0
            for offset in range(base + low, base + low + least - 1):
                missed += _misses(words, origin + step * offset, letters)
            for i in range(low, high):
                missed += _misses(words, origin + step * (base + i + least - 1), letters)
                costs[i] += missed
                missed -= _misses(words, origin + step * (base + i), letters)
        base += least
        while low < high and costs[low] > budget:
            low += 1
        while low < high and costs[high - 1] > budget:
            high -= 1
        extra = patterns.most[element] - least
        if extra and low < high:
            # A sliding minimum. Costs in the queue rise, and leave out the misses so far.
            head = tail = missed = 0
            last = min(high - 1 + extra, room - base)
            for i in range(low, last + 1):
                if i > low:
                    missed += _misses(words, origin + step * (base + i - 1), letters)
                if i < high:
                    while head < tail and queue[tail - 1, 1] >= costs[i] - missed:
                        tail -= 1
                    queue[tail, 0], queue[tail, 1] = i, costs[i] - missed
                    tail += 1
                head += queue[head, 0] < i - extra
                costs[i] = queue[head, 1] + missed
                if i >= high and costs[i] > budget:
                    last = i - 1
                    break
            high = last + 1
    return base, low, high


@inlined
def _most_steps(patterns: Patterns, query: int) -> int:
    band = patterns.longest[query] - patterns.shortest[query] + 1
    elements = patterns.offsets[query + 1] - patterns.offsets[query]
    return signed(patterns.longest[query] + elements * band)


@routine
def _choose_checks(search: Search, number: int, space: Space) -> tuple[int, int]:
    """List the smallest classes of a window's block, outside the window.

    Return their count, and how many symbols from the block's start hold them all.
    """
    patterns, query = search.patterns, number // (search.mismatches + 1)
    skipped, width = search.windows[number, OFFSET], search.windows[number, WIDTH]
    first = patterns.offsets[query] + search.windows[number, ELEMENT]
    count = reach = 0
    for fewest, most in ((0, 1), (2, 4), (5, 12), (13, 25)):
        start = 0
        for element in range(first, patterns.offsets[query + 1]):
            letters, least = patterns.classes[element], patterns.least[element]
            if fewest <= count_ones(unsigned(letters)) <= most:
                for offset in range(start, start + least):
                    if count == len(space.check_offsets):
                        return count, reach
                    if not skipped <= offset < skipped + width:
                        space.check_offsets[count], space.check_classes[count] = offset, letters
                        count, reach = count + 1, max(reach, offset + 1)
            if least < patterns.most[element]:
                break
            start += least
    return count, reach


@kernel
def scan(
    text: Text, search: Search, number: int, start: int, stop: int, space: Space, out: U64, io: I64
) -> int:
    """Write the candidates in [start, stop) that pass the checks of a window's block."""
    checks, reach = _choose_checks(search, number, space)
    stop, written = min(stop, text.packed.runs.ends[-1] - max(reach, 1) + 1), 0
    most_failures = np.uint32(search.mismatches)
    for first in range(start, stop, _SCAN_STRETCH):
        failures = space.failures[: min(_SCAN_STRETCH, stop - first)]
        size = len(failures) + max(reach, 1) - 1
        io[TEXT_READS] += 1
        ensure_bits(text, first * _BITS, size * _BITS, io)
        for done in range(0, size, _PER_WORD):
            word = window(text.packed.words, (first + done) * _BITS)
            for i in range(_PER_WORD):
                code = signed(word >> (64 - _BITS * (i + 1))) & ((1 << _BITS) - 1)
                space.letters[unsigned(done + i)] = 1 << code
        for i in range(len(failures)):
            failures[i] = 0
        for check in range(checks):
            letters = space.letters[space.check_offsets[check] :]
            allowed = np.uint32(space.check_classes[check])
            left = 0
            for i in range(len(failures)):
                failures[i] += np.uint32(letters[i] & allowed) == 0
                left += failures[i] <= most_failures
            if left <= _FEW_LEFT:
                break
        for i in range(len(failures)):
            out[unsigned(written)] = number << ID_SHIFT | first + i
            written += failures[i] <= most_failures
    return written


@inlined
def _starts_around(
    text: Text,
    search: Search,
    query: int,
    element: int,
    place: int,
    space: Space,
    out: U64,
    io: I64,
) -> int:
    """Write the starts of the hits in which one of a pattern's elements may begin at that place."""
    if element == 0:
        out[0] = query << ID_SHIFT | place
        return 1
    patterns = search.patterns
    first, stop = patterns.offsets[query], patterns.offsets[query + 1]
    middle, longest = first + element, patterns.longest[query]
    room, budget = min(longest, text.packed.runs.ends[-1] - place), search.mismatches
    _, low, high = _walk(text, patterns, middle, stop, _FORWARD, place, room, budget, space, io)
    spent = budget + 1
    for i in range(low, high):
        spent = min(spent, space.costs[i])
    if spent > budget:
        return 0
    room, budget, written = min(longest, place), budget - spent, 0
    base, low, high = _walk(
        text, patterns, middle - 1, first - 1, _BACKWARD, place - 1, room, budget, space, io
    )
    for i in range(low, high):
        out[written] = query << ID_SHIFT | place - base - i
        written += space.costs[i] <= budget
    return written


@kernel
def find_starts(
    terrain: Terrain, search: Search, candidates: U64, space: Space, out: U64, io: I64
) -> tuple[int, int]:
    """Return how many candidates were dealt with, and how many starts they gave.

    Gaps and the ends of records play no part yet. out holds at least twice space.costs.
    """
    text, words = terrain.text, terrain.text.packed.words
    current = -1
    query = checks = reach = offset = longest = price = written = steps = 0
    for i in range(len(candidates)):
        if steps > _SLICE_STEPS or written + 2 * len(space.costs) > len(out):
            return i, written
        ahead = signed(candidates[min(i + 16, len(candidates) - 1)])
        prefetch_symbol(text.packed, (ahead & POSITION_MASK) - offset)
        number, position = signed(candidates[i]) >> ID_SHIFT, signed(candidates[i]) & POSITION_MASK
        if number != current:
            current, query = number, number // (search.mismatches + 1)
            checks, reach = _choose_checks(search, number, space)
            offset, longest = search.windows[number, OFFSET], search.patterns.longest[query]
            price = _most_steps(search.patterns, query)
        io[TEXT_READS] += 1
        lap = 0
        if terrain.circular and search.windows[number, WIDTH]:
            # A hit that crosses the origin has this window in the wrap, where no suffix starts.
            origin, lap = circle_at(terrain, position)
            lap = lap if position - origin < longest else 0
        for turn in range(2 if lap else 1):
            place = position - offset + turn * lap
            if not 0 <= place <= text.packed.runs.ends[-1] - reach:
                continue
            missed = 0
            if checks:
                ensure_bits(text, place * _BITS, reach * _BITS, io)
            for check in range(checks):
                letters = space.check_classes[check]
                missed += _misses(words, place + space.check_offsets[check], letters)
                if missed > search.mismatches:
                    break
            if missed <= search.mismatches:
                element, rest = search.windows[number, ELEMENT], out[written:]
                written += _starts_around(text, search, query, element, place, space, rest, io)
                steps += price
    return len(candidates), written


@inlined
def _record_ends(terrain: Terrain, start: int, io: I64) -> tuple[int, int, int]:
    """Return where a record starts, where it ends without a last stop, and where it ends."""
    record = interval_of(terrain.places.extents, start)
    origin = record_start(terrain.places, record)
    end = origin + terrain.places.lengths[record]
    ensure_bits(terrain.text, (end - 1) * _BITS, _BITS, io)
    # A gap is packed as a stop, but has no room.
    stopped = not _misses(terrain.text.packed.words, end - 1, STOP) and room_from(terrain, end - 1)
    return origin, end - 1 if stopped else end, end


@kernel
def find_hits(
    terrain: Terrain, search: Search, starts: U64, space: Space, out: U64, io: I64
) -> tuple[int, int]:
    """Return how many of the sorted starts were dealt with, and how many hits they gave."""
    patterns, budget, text = search.patterns, search.mismatches, terrain.text
    written = steps = 0
    for n in range(len(starts)):
        if n and starts[n] == starts[n - 1]:
            continue
        if steps > _SLICE_STEPS or written + len(space.costs) > len(out):
            return n, written
        query, start = signed(starts[n]) >> ID_SHIFT, signed(starts[n]) & POSITION_MASK
        room = min(room_from(terrain, start), patterns.longest[query])
        if room < patterns.shortest[query]:
            continue
        anchors, final = patterns.anchors[query], patterns.finals[query]
        origin = early_end = end = 0
        if anchors or final:
            origin, early_end, end = _record_ends(terrain, start, io)
        if anchors & AT_START and start != origin:
            continue
        first, stop = patterns.offsets[query], patterns.offsets[query + 1]
        base, low, high = _walk(
            text, patterns, first, stop, _FORWARD, start, room, budget, space, io
        )
        steps += _most_steps(patterns, query)
        for i in range(low, min(high + (final != 0), room - base + 1)):
            length, distance = base + i, budget + 1
            if i < high and (not (final or anchors & AT_END) or early_end <= start + length <= end):
                distance = space.costs[i]
            if final and i > low:
                missed = _misses(text.packed.words, start + length - 1, final)
                distance = min(distance, space.costs[i - 1] + missed)
            if distance <= budget and (
                not search.tryptic or is_tryptic(terrain, start, length, io)
            ):
                out[written] = hit_key(
                    search.layout, query, terrain.base + start, signed(0), i, distance
                )
                written += 1
    return len(starts), written
