"""The strings that a seed stands for, as probes in ascending order.

They are the leaves of a walk through an automaton (Wu and Manber 1992). Row d of a state has bit i
set if the symbols so far match the seed's first i with at most d errors. The walk stops at the
first match of the whole seed, so no variant starts with another. It skips other shards' keys.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64, read_only
from seqforest.index.packed import ZERO, top_bits, window
from seqforest.intrinsics import signed, trailing_zeros, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.approximate.patterns import CLASS, Symbols, entry_at
from seqforest.search.approximate.seeds import LONGEST_SEED, MOST_SEED_ERRORS, Seeds
from seqforest.search.probes import Probes

_LONGEST = LONGEST_SEED + MOST_SEED_ERRORS
# Columns of the path: the symbol last tried, the key so far, and from _ROWS on the state.
_SYMBOL, _KEY, _ROWS = range(3)
_NOT_BEGUN = -1


class _Walk(NamedTuple):
    first_key: np.uint64
    last_key: np.uint64
    letters: int
    indels: bool
    entries: I64
    path: I64


class _Out(NamedTuple):
    ids: U32
    lengths: U32
    words: U64  # a row for each probe


@inlined
def _least_match(entry: int, symbol: int, letters: int) -> int:
    """Return the first symbol from this one on that an entry matches, or one past all."""
    if entry < CLASS:
        return entry if entry >= symbol else letters
    return symbol + trailing_zeros(unsigned((entry - CLASS) >> min(symbol, 32)))


@inlined
def _next_symbol(walk: _Walk, state: int, first: int, any_symbol: bool) -> tuple[int, int]:
    """Return the next symbol that keeps the state alive, and the bits at which it matches."""
    symbol, matching = first if any_symbol else walk.letters, 0
    while state:
        i = trailing_zeros(unsigned(state))
        least = _least_match(walk.entries[i], first, walk.letters)
        if least < symbol:
            symbol, matching = least, 0
        matching |= (least == symbol) << i
        state &= state - 1
    return symbol, matching


@inlined
def _write_path(walk: _Walk, depth: int, bits: int, words: U64) -> None:
    words[0] = unsigned(walk.path[depth, _KEY])
    for index in range(1, (depth * bits + 63) >> 6):
        word = ZERO
        for i in range(64 * index // bits, min(depth, (64 * index + 63) // bits + 1)):
            symbol, shift = unsigned(walk.path[i, _SYMBOL]), 64 * (index + 1) - bits * (i + 1)
            word |= symbol << shift if shift >= 0 else symbol >> -shift
        words[index] = word


@routine
def _walk(
    symbols: Symbols, seeds: Seeds, seed: int, walk: _Walk, depth: int, out: _Out, count: int
) -> tuple[int, int]:
    """Go on from depth until out is full. Return the depth, or _NOT_BEGUN, and the count."""
    path, bits = walk.path, symbols.bits
    length, last_row = seeds.lengths[seed], _ROWS + seeds.errors[seed]
    # Where a symbol may be replaced, where one may be left out, and where the text may have more.
    head, stop = seeds.heads[seed], length - seeds.tails[seed]
    free = ((1 << stop) - 1) >> head << head
    missing = free if walk.indels else 0
    extra = ((2 << stop) - 1) >> head << head & ~1 if walk.indels else 0
    if depth == _NOT_BEGUN:
        for i in range(length):
            walk.entries[i] = entry_at(symbols, seeds.places[seed] + i)
        depth, path[0, _SYMBOL], path[0, _KEY], path[0, _ROWS] = 0, -1, 0, 1
        for row in range(_ROWS, last_row):
            path[0, row + 1] = path[0, row] | (path[0, row] & missing) << 1
    while depth >= 0 and count < len(out.ids):
        here = path[depth]
        if here[last_row] >> length:
            out.ids[count], out.lengths[count] = seed, depth
            _write_path(walk, depth, bits, out.words[count])
            depth, count = depth - 1, count + 1
            continue
        spare = last_row > _ROWS and (here[last_row - 1] & (free | extra)) != 0
        symbol, matching = _next_symbol(walk, here[last_row], here[_SYMBOL] + 1, spare)
        if symbol >= walk.letters:
            depth -= 1
            continue
        here[_SYMBOL], key = symbol, unsigned(here[_KEY])
        if depth * bits < 64:
            key |= unsigned(symbol) << (64 - bits) >> (depth * bits)
        if key > walk.last_key or key | ~top_bits((depth + 1) * bits) < walk.first_key:
            continue
        depth += 1
        there = path[depth]
        there[_SYMBOL], there[_KEY], there[_ROWS] = -1, signed(key), (here[_ROWS] & matching) << 1
        for row in range(_ROWS, last_row):
            moved = here[row + 1] & matching | here[row] & free | there[row] & missing
            there[row + 1] = moved << 1 | here[row] & extra | there[row]
    return depth, count


@kernel
def _list(
    symbols: Symbols, seeds: Seeds, wanted: I64, walk: _Walk, at: int, depth: int, out: _Out
) -> tuple[int, int, int]:
    count, bits = signed(0), symbols.bits
    while at < len(wanted) and count < len(out.ids):
        seed = wanted[at]
        bit, size = seeds.places[seed] * bits, seeds.lengths[seed] * bits
        marks = ZERO
        for done in range(0, size, 64):
            marks |= window(symbols.marks, bit + done) & top_bits(size - done)
        if marks or seeds.errors[seed]:
            depth, count = _walk(symbols, seeds, seed, walk, depth, out, count)
        else:
            out.ids[count], out.lengths[count] = seed, seeds.lengths[seed]
            for done in range(0, size, 64):
                out.words[count, done >> 6] = window(symbols.words, bit + done)
            count += 1
        at += depth == _NOT_BEGUN
    return at, depth, count


def variants(
    symbols: Symbols, seeds: Seeds, wanted: I64, keys: tuple[int, int], letters: int, indels: bool
) -> Iterator[Probes]:
    """Yield the variants of the wanted seeds that may lie in a range of keys. Ids are seeds."""
    path = np.empty((_LONGEST + 1, _ROWS + MOST_SEED_ERRORS + 1), np.int64)
    entries = np.empty(LONGEST_SEED, np.int64)
    walk = _Walk(np.uint64(keys[0]), np.uint64(keys[1]), letters, indels, entries, path)
    size, stride = limits.SLICE_PROBES, (_LONGEST * symbols.bits + 63) >> 6
    at, depth = 0, _NOT_BEGUN
    while at < len(wanted):
        ids, lengths = np.empty((2, size), np.uint32)
        out = _Out(ids, lengths, np.empty((size, stride), np.uint64))
        at, depth, count = _list(symbols, seeds, wanted, walk, at, depth, out)
        ids, lengths, words = (read_only(values[:count].reshape(-1)) for values in out)
        if count:
            yield Probes(ids, lengths, np.arange(0, (count + 1) * stride, stride), words)
