"""Choosing where the search for each PROSITE pattern begins.

A block is a longest stretch of required positions at fixed distances from each other: it ends with
the least repeats of an element of varying length. A window is a few adjacent positions of a block.
With K mismatches one of any K + 1 disjoint windows matches exactly, so the strings that those
windows stand for, looked up as probes, lead to every hit.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqforest.arrays import I64, U32, U64
from seqforest.index.packed import ZERO
from seqforest.intrinsics import count_ones, signed, trailing_zeros, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search.probes import Probes
from seqforest.search.prosite_syntax import ANY_RESIDUE, AT_END, AT_START, Patterns
from seqforest.sequences.alphabet import PROTEIN

F64: TypeAlias = NDArray[np.float64]

MAX_MISMATCHES = 50
# Where a pattern's candidates come from: its windows, every position, or the records' ends.
WINDOWS, SCAN, STARTS, ENDS = range(4)
# Columns of a window: the first element of its block, and its place in the block.
ELEMENT, OFFSET, WIDTH = range(3)
_BITS = PROTEIN.bits
# A probe is one word.
_WIDEST = 64 // _BITS


class Costs(NamedTuple):
    """Rough seconds for one of each."""

    probe: float = 3e-7  # to count it, and to look it up again
    candidate: float = 2e-8
    scanned_position: float = 2e-9
    record_end: float = 2e-8
    walk: float = 8e-8  # from a candidate that passes the checks of its block
    step: float = 2e-9  # of a walk, over one element at one offset
    row: float = 5e-8


COSTS = Costs()


class Census(NamedTuple):
    """What is known of the index."""

    symbols: float
    records: float
    segments: float
    present: int  # the class of the letters that occur


class Plan(NamedTuple):
    """A row for each pattern."""

    sources: I64
    # K + 1 windows. Other sources use only the first, for the element at which a candidate lies.
    windows: I64
    # The candidates expected of each window.
    expected: F64
    probes: I64
    seconds: F64

    def slice(self, start: int, stop: int) -> Plan:
        return Plan._make(values[start:stop] for values in self)


class _Space(NamedTuple):
    # For each required position: its element, its block's first, and its offset in the block.
    elements: I64
    blocks: I64
    offsets: I64
    # For each required position, the chance that its block matches.
    passing: F64
    # [j, i]: the least cost of j windows before position i, and the width of one that ends there.
    costs: F64
    widths: I64
    by_mismatches: F64


def shares_of(classes: I64, frequencies: F64) -> F64:
    """Return the share of the text that each class admits."""
    shares = np.zeros(len(classes))
    for code, frequency in enumerate(frequencies):
        shares += (classes >> code & 1) * frequency
    return np.minimum(shares, 1.0)


@routine
def _chance(patterns: Patterns, shares: F64, first: int, stop: int, by_mismatches: F64) -> float:
    """Return the chance that few enough of these elements' required positions miss."""
    for k in range(len(by_mismatches)):
        by_mismatches[k] = k == 0
    for element in range(first, stop):
        share = shares[element]
        for _ in range(patterns.least[element]):
            for k in range(len(by_mismatches) - 1, 0, -1):
                by_mismatches[k] = by_mismatches[k] * share + by_mismatches[k - 1] * (1 - share)
            by_mismatches[0] *= share
    total = 0.0
    for chance in by_mismatches:
        total += chance
    return total


@kernel
def _chances(patterns: Patterns, shares: F64, by_mismatches: F64, out: F64) -> None:
    for query in range(len(out)):
        first, stop = patterns.offsets[query], patterns.offsets[query + 1]
        out[query] = _chance(patterns, shares, first, stop, by_mismatches)


def looseness(patterns: Patterns, mismatches: int) -> tuple[I64, F64]:
    """Count each pattern's required positions other than x, and give its chance of matching a
    random string of the twenty common amino acids."""
    required = np.where(patterns.classes == ANY_RESIDUE, 0, patterns.least)
    common = np.array([letter not in b"*BJOUXZ" for letter in PROTEIN.letters]) / 20
    chances = np.empty(len(patterns.anchors))
    _chances(patterns, shares_of(patterns.classes, common), np.empty(mismatches + 1), chances)
    return np.add.reduceat(required, patterns.offsets[:-1]), chances


@inlined
def _spell(patterns: Patterns, shares: F64, query: int, space: _Space) -> None:
    """Describe each required position."""
    block, stop = patterns.offsets[query], patterns.offsets[query + 1]
    at = begun = 0
    for element in range(block, stop):
        for _ in range(patterns.least[element]):
            space.elements[at], space.blocks[at], space.offsets[at] = element, block, at - begun
            at += 1
        if patterns.least[element] < patterns.most[element] or element == stop - 1:
            passing = _chance(patterns, shares, block, element + 1, space.by_mismatches)
            for i in range(begun, at):
                space.passing[i] = passing
            block, begun = element + 1, at


@inlined
def _letters(patterns: Patterns, element: int, present: int) -> int:
    return count_ones(unsigned(patterns.classes[element] & present))


@inlined
def _price_windows(
    patterns: Patterns,
    shares: F64,
    size: int,
    census: Census,
    costs: Costs,
    most_probes: int,
    space: _Space,
) -> None:
    """Fill in space.costs and space.widths. most_probes is for one window."""
    for stop in range(size + 1):
        space.costs[0, stop] = 0.0
        for j in range(1, len(space.costs)):
            space.costs[j, stop] = space.costs[j, stop - 1] if stop else np.inf
            space.widths[j, stop] = 0
        probes, chance = 1, 1.0
        for width in range(1, min(_WIDEST, space.offsets[stop - 1] + 1) + 1 if stop else 0):
            probes *= _letters(patterns, space.elements[stop - width], census.present)
            chance *= shares[space.elements[stop - width]]
            if probes > most_probes:
                break
            each = chance * costs.candidate + min(chance, space.passing[stop - 1]) * costs.walk
            cost = probes * census.segments * costs.probe + census.symbols * each
            for j in range(1, len(space.costs)):
                if space.costs[j - 1, stop - width] + cost < space.costs[j, stop]:
                    space.costs[j, stop] = space.costs[j - 1, stop - width] + cost
                    space.widths[j, stop] = width


@inlined
def _take_windows(
    patterns: Patterns, shares: F64, query: int, census: Census, space: _Space, plan: Plan
) -> None:
    stop = patterns.shortest[query]
    for j in range(len(space.costs) - 2, -1, -1):
        while not space.widths[j + 1, stop]:
            stop -= 1
        start = stop - space.widths[j + 1, stop]
        plan.windows[query, j, ELEMENT] = space.blocks[start] - patterns.offsets[query]
        plan.windows[query, j, OFFSET] = space.offsets[start]
        plan.windows[query, j, WIDTH] = stop - start
        probes, expected = 1, census.symbols
        for element in space.elements[start:stop]:
            probes *= _letters(patterns, element, census.present)
            expected *= shares[element]
        plan.probes[query] += probes
        plan.expected[query, j], stop = expected, start


@inlined
def _seconds_for_hits(
    patterns: Patterns, shares: F64, query: int, census: Census, costs: Costs, space: _Space
) -> float:
    first, stop = patterns.offsets[query], patterns.offsets[query + 1]
    places = census.records if patterns.anchors[query] else census.symbols
    matches = places * _chance(patterns, shares, first, stop, space.by_mismatches)
    # No repeat goes on for much longer than its class or a record allows.
    record = 2 * census.symbols / census.records
    band, steps = 1.0, 0.0
    for element in range(first, stop):
        optional = float(patterns.most[element] - patterns.least[element])
        run = len(space.by_mismatches) / max(1 - shares[element], 1e-9)
        extra = min(optional, record, run)
        matches, band = min(matches * (1 + extra), 1e30), band + extra
        steps += band + patterns.least[element]
    return min(matches, places) * steps * costs.step + min(matches, places * band) * costs.row


@kernel
def _choose(
    patterns: Patterns,
    shares: F64,
    census: Census,
    costs: Costs,
    most_probes: int,
    space: _Space,
    plan: Plan,
) -> None:
    for query in range(len(plan.sources)):
        first, size = patterns.offsets[query], patterns.shortest[query]
        _spell(patterns, shares, query, space)
        rarest = 0
        for i in range(size):
            rarest = i if space.passing[i] < space.passing[rarest] else rarest
        source, element = SCAN, space.blocks[rarest] - first
        seconds = census.symbols * (costs.scanned_position + space.passing[rarest] * costs.walk)
        at_ends = census.records * (costs.record_end + costs.walk)
        if patterns.anchors[query] & AT_START and at_ends < seconds:
            source, element, seconds = STARTS, 0, at_ends
        elif patterns.anchors[query] & AT_END and at_ends < seconds:
            source, element, seconds = ENDS, patterns.offsets[query + 1] - first, at_ends
        plan.windows[query, 0, ELEMENT] = element
        _price_windows(patterns, shares, size, census, costs, most_probes, space)
        if space.costs[-1, size] < seconds:
            source, seconds = WINDOWS, space.costs[-1, size]
            _take_windows(patterns, shares, query, census, space, plan)
        plan.sources[query] = source
        plan.seconds[query] = seconds + _seconds_for_hits(
            patterns, shares, query, census, costs, space
        )


def choose(
    patterns: Patterns, shares: F64, mismatches: int, census: Census, most_probes: int
) -> Plan:
    """Find each pattern's cheapest source, taking its positions to be independent."""
    count, windows, size = len(patterns.anchors), mismatches + 1, int(patterns.shortest.max())
    plan = Plan(
        np.empty(count, np.int64),
        np.zeros((count, windows, 3), np.int64),
        np.zeros((count, windows)),
        np.zeros(count, np.int64),
        np.empty(count),
    )
    elements, blocks, offsets = np.empty((3, size), np.int64)
    costs, widths = np.empty((windows + 1, size + 1)), np.empty((windows + 1, size + 1), np.int64)
    space = _Space(elements, blocks, offsets, np.empty(size), costs, widths, np.empty(windows))
    _choose(patterns, shares, census, COSTS, most_probes // windows, space, plan)
    return plan


def window_classes(patterns: Patterns, query: int, window: I64) -> I64:
    elements = slice(patterns.offsets[query] + window[ELEMENT], patterns.offsets[query + 1])
    positions = np.repeat(patterns.classes[elements], patterns.least[elements])
    return positions[window[OFFSET] : window[OFFSET] + window[WIDTH]]


@inlined
def _append_class(words: U64, first: int, count: int, letters: int, shift: int) -> int:
    """Extend each of count strings by each letter, in place and in order. Return how many."""
    choices = count_ones(unsigned(letters))
    for i in range(count - 1 if choices else -1, -1, -1):
        word, rest = words[first + i], letters
        for at in range(first + i * choices, first + (i + 1) * choices):
            words[at] = word | unsigned(trailing_zeros(unsigned(rest))) << unsigned(shift)
            rest &= rest - 1
    return count * choices


@kernel
def _expand(
    patterns: Patterns, windows: I64, present: int, classes: I64, ids: U32, lengths: U32, words: U64
) -> None:
    first = signed(0)
    for query in range(windows.shape[0]):
        for j in range(windows.shape[1]):
            element = patterns.offsets[query] + windows[query, j, ELEMENT]
            offset, width = windows[query, j, OFFSET], windows[query, j, WIDTH]
            possible = width > 0
            for i in range(width):
                while offset + i >= patterns.least[element]:
                    offset, element = offset - patterns.least[element], element + 1
                classes[i] = patterns.classes[element] & present
                possible &= classes[i] != 0
            if possible:
                words[first], count = ZERO, signed(1)
                for i in range(width):
                    count = _append_class(words, first, count, classes[i], 64 - _BITS * (i + 1))
                for probe in range(first, first + count):
                    ids[probe], lengths[probe] = query * windows.shape[1] + j, width
                first += count


def expand(patterns: Patterns, plan: Plan, present: int) -> Probes:
    """Return the strings of every window. A probe's id is the number of its window."""
    count = int(plan.probes.sum())
    ids, lengths = np.empty(count, np.uint32), np.empty(count, np.uint32)
    words = np.empty(count, np.uint64)
    _expand(patterns, plan.windows, present, np.empty(_WIDEST, np.int64), ids, lengths, words)
    return Probes(ids, lengths, np.arange(count + 1), words)
