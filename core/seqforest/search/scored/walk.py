"""On a shard: the suffixes that begin with a hit of a short model, by a walk down the trie.

The columns of a shared prefix are worked out once. When a prefix dies, the walk finds the next
one that lives from the model alone, and leaps there by the directory and the fingerprints. So it
reads no page in which nothing can match.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64
from seqforest.index.leaves import fingerprint, leaf_fingerprint, leaf_lcp, leaf_position
from seqforest.index.packed import ZERO, suffix_length, symbol_at
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.index.text import Text, ensure_bits
from seqforest.index.tree import Tree, leaf_at, slot_offset, visit_page
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.search.scored.columns import ACCEPTED, ALIVE, COLUMN_CELLS, DEAD, advance, begin
from seqforest.search.scored.models import LETTERS, Models
from seqforest.search.view import SegmentView

# A path that still lives at this depth is accepted, and left to the exact pass.
MAX_DEPTH = 96
# Where the walk is: its model, its next leaf, the depth to which path and columns hold, and the
# depth of the prefix whose leaves it is taking, or of the one whose leaves it is passing, negated.
_MODEL, _RANK, _DEPTH, _SHARED, _FOUND = range(5)
_STEPS = 1 << 22


class _Walk(NamedTuple):
    state: I64
    path: I64
    columns: I32
    # To this depth nearly every string occurs.
    dense: int


def dense_depth(extent: int, letters: int) -> int:
    return max(1, int(math.log(max(extent, 1), letters)))


@routine
def _next_prefix(table: I32, slack: int, walk: _Walk, depth: int) -> int:
    """Replace the path's dead prefix with the least greater one that lives. Return its length."""
    path, letters = walk.path, table.shape[1] - LETTERS
    while depth:
        path[depth - 1] += 1
        if path[depth - 1] == letters:
            depth -= 1
            continue
        fate = advance(table, slack, walk.columns, depth - 1, depth, path[depth - 1])
        if fate == ACCEPTED or (fate == ALIVE and depth >= walk.dense):
            break
        if fate == ALIVE:
            path[depth], depth = -1, depth + 1
    return depth


@routine
def _seek(tree: Tree, rank: int, key: np.uint64, io: I64) -> int:
    """Return a rank from this one on, before which no leaf has the key or a greater one."""
    directory, per_page, pages = tree.directory, tree.shape.per_page, len(tree.directory) - 1
    if directory[pages] < key:
        return tree.leaves
    page, step = rank // per_page, 1
    if key <= directory[page]:
        return rank
    while directory[unsigned(min(page + step, pages))] < key:
        page, step = page + step, 2 * step
    while step > 1:
        step >>= 1
        page += step if directory[unsigned(min(page + step, pages))] < key else 0
    visit_page(tree, page, io)
    wanted = fingerprint(tree.shape, directory[page], directory[page + 1], key)
    low, high = max(0, rank - page * per_page), min(per_page, tree.leaves - page * per_page)
    while low < high:
        middle = (low + high) >> 1
        if leaf_fingerprint(tree.shape, leaf_at(tree, slot_offset(tree, page, middle))) < wanted:
            low = middle + 1
        else:
            high = middle
    return page * per_page + low


@inlined
def _follow(
    text: Text, position: int, table: I32, slack: int, walk: _Walk, known: int, io: I64
) -> tuple[int, int]:
    """Go down a suffix until its fate is sealed, or it ends alive. Return that and the depth."""
    words, bits, path = text.packed.words, text.packed.bits, walk.path
    length = min(suffix_length(text.packed, position), MAX_DEPTH)
    io[TEXT_READS] += 1
    ensure_bits(text, position * bits, length * bits, io)
    for depth in range(length):
        letter = signed(symbol_at(words, bits, position + depth))
        if depth >= known or letter != path[depth]:
            path[depth], known = letter, 0
            fate = advance(table, slack, walk.columns, depth, depth + 1, letter)
            if fate != ALIVE:
                return fate, depth + 1
    return ACCEPTED if length == MAX_DEPTH else ALIVE, length


@kernel
def _walk(
    tree: Tree, start: int, stop: int, text: Text, models: Models, walk: _Walk, out: I64, io: I64
) -> None:
    """Go on until all models are done, out is full or time is up. out takes model and position."""
    model, rank, depth, shared, found = walk.state
    shape, steps, page = tree.shape, 0, -1
    while model < len(models.slacks) and found < out.shape[1] and steps < _STEPS:
        table = models.table[models.firsts[model] : models.firsts[model + 1]]
        slack = models.slacks[model]
        if rank < 0:
            begin(table, slack, walk.columns, signed(0))
            rank, depth, shared = start, 0, 0
        while rank < stop and found < out.shape[1] and steps < _STEPS:
            if not 0 <= rank - page * shape.per_page < shape.per_page:
                page = rank // shape.per_page
                visit_page(tree, page, io)
            leaf = leaf_at(tree, slot_offset(tree, page, rank - page * shape.per_page))
            position, rank, steps = leaf_position(shape, leaf), rank + 1, steps + 1
            io[BYTES_READ] += shape.leaf_size
            if not shared or leaf_lcp(leaf) < abs(shared):
                fate, depth = _follow(text, position, table, slack, walk, depth, io)
                shared = depth if fate == ACCEPTED else -depth if fate == DEAD else 0
                if fate == DEAD and depth <= walk.dense + 1 and rank < stop:
                    depth, key = _next_prefix(table, slack, walk, depth), ZERO
                    for i in range(depth):
                        key |= unsigned(walk.path[i]) << unsigned(64 - shape.bits * (i + 1))
                    onward = _seek(tree, rank, key, io) if depth else stop
                    rank, shared = onward, shared if onward == rank else 0
                depth, steps = depth - (fate != ALIVE), steps + 256
            if shared > 0:
                out[0, found], out[1, found], found = model, position, found + 1
        if rank >= stop:
            model, rank = model + 1, -1
    state = walk.state
    state[_MODEL], state[_RANK], state[_DEPTH] = model, rank, depth
    state[_SHARED], state[_FOUND] = shared, found


def _new_walk(dense: int) -> _Walk:
    columns = np.empty((MAX_DEPTH + 1, COLUMN_CELLS), np.int32)
    return _Walk(np.zeros(5, np.int64), np.empty(MAX_DEPTH + 1, np.int64), columns, dense)


def walk_segment(segment: SegmentView, models: Models, letters: int, call: Call) -> Iterator[I64]:
    """Yield blocks of model and position. No model has a hit of no symbols."""
    text, out = segment.text.mapped, np.empty((2, limits.BLOCK_ROWS), np.int64)
    # A prefix that is sought must fit in a key.
    walk = _new_walk(min(dense_depth(segment.entry.extent, letters), 64 // text.packed.bits - 1))
    state = walk.state
    for tree in segment.trees:
        state[_MODEL], state[_RANK] = 0, -1
        while state[_MODEL] < len(models.slacks):
            call.check()
            _walk(tree.mapped, tree.start, tree.stop, text, models, walk, out, call.io)
            if state[_FOUND] == out.shape[1]:
                yield out
                state[_FOUND] = 0
    if state[_FOUND]:
        yield out[:, : state[_FOUND]]


def warm_shard(segment: SegmentView, models: Models) -> None:
    none, tree = np.empty((2, 0), np.int64), segment.trees[0].mapped
    _walk(tree, 0, 0, segment.text.mapped, models, _new_walk(1), none, Call().io)
