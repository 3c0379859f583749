"""Every search: a walk in key order, a leaf at a time, that can be left and taken up again.

It finds the keys in [low, high) that start with a pattern, or equal it, but for so many errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.structures.hdtree.entries import entry_end
from seqforest.structures.hdtree.leaves import (
    BLOCK_BYTES,
    MAX_LENGTH,
    MOST_RECORDS,
    NO_LEAF,
    SLOTS,
    Disk,
    copy_bytes,
    find_leaf,
    group_label,
    record_end,
)
from seqforest.structures.hdtree.trie import (
    INNER,
    LAST_LABEL,
    MULTI,
    NIL,
    kind_of,
    label_of,
    sibling_of,
    target_of,
)

# The most bytes of entries that one leaf gives.
LEAF_YIELD = MOST_RECORDS * MAX_LENGTH + BLOCK_BYTES
_SLICE_LEAVES = 1 << 10

# The slots of state. A leaf is read for its groups from _FIRST to _LAST.
_DEPTH, _LEAF, _FIRST, _LAST, _LENGTH, _ERRORS, _IS_WHOLE, _BLOCK = range(8)
# The columns of levels. The last two say whether the path so far is that of a bound.
_ROW, _FLOOR, _CEILING, _SPENT, _ON_LOW, _ON_HIGH = range(6)


class Metric(NamedTuple):
    # The errors in a byte of a key, by the pattern's byte and that one.
    errors: U8
    # The bytes without errors lie from the pattern's byte to this one.
    last_equal: U8


class Walk(NamedTuple):
    state: I64
    levels: I64
    key: U8
    pattern: U8
    low: U8
    # Empty for no bound.
    high: U8
    errors: U8
    last_equal: U8


@cache
def byte_metric() -> Metric:
    return Metric(1 - np.eye(256, dtype=np.uint8), np.arange(256, dtype=np.uint8))


def new_walk(metric: Metric, low: bytes = b"", high: bytes = b"") -> Walk:
    state = np.full(_BLOCK + 1, -1, np.int64)
    key, pattern = np.zeros((2, MAX_LENGTH + 1), np.uint8)
    bounds = [np.frombuffer(bytearray(bound), np.uint8) for bound in (low, high)]
    levels = np.empty((MAX_LENGTH + 2, _ON_HIGH + 1), np.int64)
    return Walk(state, levels, key, pattern, bounds[0], bounds[1], *metric)


@inlined
def _bound_label(bound: U8, depth: int) -> int:
    return signed(bound[depth]) + 1 if depth < len(bound) else 0


@routine
def _enter(walk: Walk, depth: int, row: int) -> None:
    """Start on a node, with the labels that the search allows there."""
    level, state = walk.levels[depth], walk.state
    floor, ceiling = 0, LAST_LABEL
    if level[_ON_LOW]:
        floor = _bound_label(walk.low, depth)
    if level[_ON_HIGH]:
        ceiling = _bound_label(walk.high, depth) if depth < len(walk.high) else -1
    if depth < state[_LENGTH]:
        floor, byte = max(floor, 1), walk.pattern[depth]
        if level[_SPENT] == state[_ERRORS]:
            floor, ceiling = max(floor, byte + 1), min(ceiling, walk.last_equal[byte] + 1)
    elif state[_IS_WHOLE]:
        ceiling = min(ceiling, 0)
    level[_ROW], level[_FLOOR], level[_CEILING], state[_DEPTH] = row, floor, ceiling, depth


@routine
def begin(walk: Walk, rows: I64, length: int, errors: int, is_whole: int) -> None:
    """Start a search for walk.pattern[:length]."""
    state, root = walk.state, walk.levels[0]
    state[_LEAF], state[_LENGTH] = NO_LEAF, length
    state[_ERRORS], state[_IS_WHOLE] = errors, is_whole
    root[_SPENT], root[_ON_LOW], root[_ON_HIGH] = 0, len(walk.low) > 0, len(walk.high) > 0
    _enter(walk, NIL, target_of(rows[0]))


@routine
def _next_leaf(walk: Walk, rows: I64) -> bool:
    """A multi-group leaf is met once for each stretch of labels between those that others own."""
    state = walk.state
    while state[_DEPTH] >= 0:
        depth = state[_DEPTH]
        level = walk.levels[depth]
        row, label = level[_ROW], level[_FLOOR]
        while row and label_of(rows[row]) < label:
            row = sibling_of(rows[row])
        if not row or label > level[_CEILING]:
            state[_DEPTH] -= 1
            continue
        level[_ROW], last = row, label_of(rows[row])
        if last > label or kind_of(rows[row]) == MULTI:
            last -= kind_of(rows[row]) != MULTI
            while row and kind_of(rows[row]) != MULTI:
                row = sibling_of(rows[row])
        level[_FLOOR] = last + 1
        if not row:
            continue
        below = walk.levels[depth + 1]
        below[_SPENT] = level[_SPENT]
        if label == last and depth < state[_LENGTH]:
            below[_SPENT] += walk.errors[walk.pattern[depth], label - 1]
        if below[_SPENT] > state[_ERRORS]:
            continue
        if kind_of(rows[row]) != INNER:
            state[_LEAF] = target_of(rows[row])
            state[_FIRST], state[_LAST] = label, min(last, level[_CEILING])
            return True
        walk.key[depth] = label - 1
        below[_ON_LOW] = level[_ON_LOW] != 0 and label == _bound_label(walk.low, depth)
        below[_ON_HIGH] = level[_ON_HIGH] != 0 and label == _bound_label(walk.high, depth)
        _enter(walk, depth + 1, target_of(rows[row]))
    return False


@inlined
def _is_before(key: U8, length: int, bound: U8) -> bool:
    for i in range(min(length, len(bound))):
        if key[i] != bound[i]:
            return bool(key[i] < bound[i])
    return length < len(bound)


@routine
def _read_leaf(walk: Walk, disk: Disk, out: U8, filled: int, io: I64) -> int:
    state, levels, key, data = walk.state, walk.levels, walk.key, disk.blocks.data
    depth, wanted, most = state[_DEPTH], state[_LENGTH], state[_ERRORS]
    io[PAGE_READS] += state[_LEAF] // SLOTS != state[_BLOCK]
    state[_BLOCK] = state[_LEAF] // SLOTS
    following, stop, link = find_leaf(disk, state[_LEAF], io)
    io[BYTES_READ] += stop - following
    state[_LEAF] = NO_LEAF
    # A record that shares more bytes than this fails as an earlier one did.
    hopeful = MAX_LENGTH
    while following < stop:
        at, following = following, record_end(data, following)
        shared = signed(data[unsigned(at)])
        if shared > hopeful:
            continue
        length, hopeful = shared + signed(data[at + 1]), MAX_LENGTH
        if shared == depth:
            if group_label(data, at) > state[_LAST]:
                return filled
            if group_label(data, at) < state[_FIRST]:
                hopeful = depth
                continue
        copy_bytes(data, at + 3, key, shared, length - shared)
        for i in range(shared, min(length, wanted)):
            levels[i + 1, _SPENT] = levels[i, _SPENT] + walk.errors[walk.pattern[i], key[i]]
            if levels[i + 1, _SPENT] > most:
                if not most and key[i] > walk.last_equal[walk.pattern[i]]:
                    return filled
                hopeful = i
                break
        if hopeful < MAX_LENGTH or length < wanted or (state[_IS_WHOLE] and length > wanted):
            continue
        if levels[depth, _ON_HIGH] and not _is_before(key, length, walk.high):
            return filled
        if not (levels[depth, _ON_LOW] and _is_before(key, length, walk.low)):
            size = signed(data[at + 2])
            out[filled], out[filled + 1] = length, size
            copy_bytes(key, NIL, out, filled + 2, length)
            copy_bytes(data, following - size, out, filled + 2 + length, size)
            filled += 2 + length + size
    state[_LEAF] = link
    return filled


@routine
def step(walk: Walk, rows: I64, disk: Disk, out: U8, filled: int, io: I64) -> int:
    """Add the entries of one more leaf to out[:filled]. Return their end, or -1 at the walk's."""
    if walk.state[_LEAF] == NO_LEAF and not _next_leaf(walk, rows):
        return -1
    return _read_leaf(walk, disk, out, filled, io)


@kernel
def _collect(
    walk: Walk, rows: I64, disk: Disk, start: tuple[int, int, int], out: U8, io: I64
) -> tuple[int, bool]:
    if walk.state[_DEPTH] < 0:
        begin(walk, rows, start[0], start[1], start[2])
    filled = signed(0)
    for _ in range(_SLICE_LEAVES):
        end = step(walk, rows, disk, out, filled, io)
        if end < 0 or end + LEAF_YIELD > len(out):
            return max(end, filled), end >= 0
        filled = end
    return filled, True


class Search(NamedTuple):
    pattern: bytes = b""
    errors: int = 0
    is_whole: bool = False
    low: bytes = b""
    high: bytes = b""


def found_entries(rows: I64, disk: Disk, search: Search, io: I64) -> Iterator[U8]:
    """Yield chunks, which may be empty. They start small, since a caller may want only a few."""
    walk, size, has_more = new_walk(byte_metric(), search.low, search.high), 0, True
    walk.pattern[: len(search.pattern)] = np.frombuffer(search.pattern, np.uint8)
    start = len(search.pattern), search.errors, int(search.is_whole)
    while has_more:
        out = np.empty(LEAF_YIELD + size, np.uint8)
        filled, has_more = _collect(walk, rows, disk, start, out, io)
        yield out[:filled]
        size = min(2 * size + BLOCK_BYTES, 1 << 18)


@kernel
def look_up(walk: Walk, rows: I64, disk: Disk, keys: U8, is_found: U8, out: U8, io: I64) -> int:
    """Copy the entry of each key that has one, and return their size. Keys come as entries."""
    at = filled = signed(0)
    for i in range(len(is_found)):
        copy_bytes(keys, at + 2, walk.pattern, NIL, signed(keys[at]))
        begin(walk, rows, signed(keys[at]), NIL, signed(1))
        walk.state[_BLOCK], end = -1, filled
        while end == filled:
            end = step(walk, rows, disk, out, filled, io)
        is_found[i] = end > filled
        at, filled = entry_end(keys, at), max(end, filled)
    return filled
