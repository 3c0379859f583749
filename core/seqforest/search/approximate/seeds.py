"""Seeds: the stretches of a pattern that are looked up, and the shards that can hold them.

A pattern's seeds are disjoint and ascend. A seed that allows e errors has e + 1 *credits*, and the
credits add up to one more than the errors of the search. So every hit keeps within the allowance
of some seed. An empty seed occurs everywhere, and makes the search a scan.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64, Array
from seqforest.index.packed import top_bits, window
from seqforest.intrinsics import leading_zeros
from seqforest.jit import kernel
from seqforest.search.approximate.patterns import (
    Patterns,
    Symbols,
    numbers,
    received_symbols,
    symbol_columns,
)
from seqforest.search.call import Frame
from seqforest.search.probes import shard_of

LONGEST_SEED = 32
# Only a seed that is empty or wholly fixed is allowed more.
MOST_SEED_ERRORS = 5


class Plan(NamedTuple):
    """A row for each seed. Those of one pattern are neighbours."""

    pattern: I64
    start: I64
    length: I64
    errors: I64

    def take(self, rows: Array | slice) -> Plan:
        return Plan._make(values[rows] for values in self)


class Seeds(NamedTuple):
    """Seeds apart from their patterns. heads and tails count their fixed symbols."""

    places: I64
    lengths: I64
    errors: I64
    heads: I64
    tails: I64


@kernel
def _place(patterns: Patterns, plan: Plan, out: Seeds) -> None:
    for i in range(len(plan.pattern)):
        pattern, start, length = plan.pattern[i], plan.start[i], plan.length[i]
        out.places[i], out.lengths[i] = patterns.offsets[pattern] + start, length
        after = patterns.offsets[pattern + 1] - out.places[i] - length
        out.errors[i] = min(plan.errors[i], MOST_SEED_ERRORS)
        out.heads[i] = min(max(patterns.heads[pattern] - start, 0), length)
        out.tails[i] = min(max(patterns.tails[pattern] - after, 0), length)


def seeds_of(patterns: Patterns, plan: Plan) -> Seeds:
    seeds = Seeds._make(np.empty((5, len(plan.pattern)), np.int64))
    _place(patterns, plan, seeds)
    return seeds


@kernel
def _route(symbols: Symbols, seeds: Seeds, dividers: U64, first: I64, last: I64) -> None:
    """Find the shards that hold the start which all variants of a seed share."""
    for i in range(len(seeds.places)):
        length, bit = seeds.lengths[i], seeds.places[i] * symbols.bits
        certain = seeds.heads[i] if seeds.errors[i] and seeds.tails[i] < length else length
        mask = top_bits(min(certain * symbols.bits, leading_zeros(window(symbols.marks, bit))))
        key = window(symbols.words, bit)
        first[i], last[i] = shard_of(dividers, key & mask), shard_of(dividers, key | ~mask)


def route(symbols: Symbols, seeds: Seeds, dividers: U64) -> Iterator[tuple[int, I64, Frame]]:
    """Yield each shard that a seed may touch, with those seeds' rows and their columns."""
    first, last = np.empty((2, len(seeds.places)), np.int64)
    _route(symbols, seeds, dividers, first, last)
    for shard in range(first.min(), last.max() + 1):
        if len(rows := np.flatnonzero((first <= shard) & (shard <= last))):
            frame = symbol_columns(symbols, seeds.places[rows], seeds.lengths[rows])
            others = {name: getattr(seeds, name)[rows] for name in ("errors", "heads", "tails")}
            yield shard, rows, frame | others


def received_seeds(frame: Frame, bits: int) -> tuple[Symbols, Seeds]:
    symbols, offsets = received_symbols(frame, bits, LONGEST_SEED)
    lengths = numbers(frame, "lengths", LONGEST_SEED)
    errors = numbers(frame, "errors", MOST_SEED_ERRORS, len(lengths))
    heads, tails = (numbers(frame, name, lengths, len(lengths)) for name in ("heads", "tails"))
    return symbols, Seeds(offsets[:-1], lengths, errors, heads, tails)
