"""On a shard: the repeats between neighbouring leaves that cannot grow to the left.

Each supermaximal repeat is among them. Only these few need their exact length from the text, and
their lengths add up to at most 2 n log n (Kärkkäinen, Manzini and Puglisi, 2009).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.index.intervals import interval_of
from seqforest.index.leaves import LCP_CAP, leaf_lcp, leaf_position
from seqforest.index.packed import prefetch_symbol
from seqforest.index.text import checked_window, ensure_bits
from seqforest.index.tree import Tree, leaf_at, rank_offset, visit_ranks
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.analysis.windows import segment_of
from seqforest.search.analysis.words import equal_after
from seqforest.search.bounds import Terrain, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.view import SegmentView, ShardView, column

NEIGHBOURS = "neighbours"


@kernel
def _alike(
    tree: Tree, start: int, stop: int, least: int, before: int, pairs: I64, io: I64
) -> tuple[int, int]:
    """List the neighbours that may share least symbols. Return how many, and the last position."""
    visit_ranks(tree, start, stop, io)
    shape, found, rank = tree.shape, 0, start
    if before >= 0:
        pairs[0, 0], found = before, 1
        pairs[0, 1] = leaf_position(shape, leaf_at(tree, rank_offset(tree, start)))
    previous = leaf_at(tree, rank_offset(tree, start))
    rank += 1
    while rank < stop:
        offset, count = rank_offset(tree, rank), shape.per_page - rank % shape.per_page
        for i in range(min(count, stop - rank)):
            leaf = leaf_at(tree, offset + i * shape.leaf_size)
            if leaf_lcp(leaf) >= least:
                pairs[found, 0] = leaf_position(shape, previous)
                pairs[found, 1] = leaf_position(shape, leaf)
                found += 1
            previous = leaf
        rank += count
    return found, leaf_position(shape, previous)


@inlined
def _surroundings(terrain: Terrain, position: int, io: I64) -> tuple[int, int]:
    """Return the symbol before a position, or a negative number of its own, and its run's rest."""
    text, run = terrain.text, interval_of(terrain.text.packed.runs, position)
    symbol, bits = -1 - position, text.packed.bits
    if position > terrain.run_starts[run]:
        symbol = signed(checked_window(text, (position - 1) * bits, io) >> unsigned(64 - bits))
    return symbol, signed(terrain.run_stops[run]) - position


@kernel
def _measure(terrain: Terrain, pairs: I64, min_length: int, out: I64, io: I64) -> int:
    """Write the start and end of the earlier copy."""
    text, found = terrain.text, 0
    for i in range(len(pairs)):
        for side in range(2):
            prefetch_symbol(text.packed, max(0, pairs[min(i + 12, len(pairs) - 1), side] - 1))
        one, other = pairs[i, 0], pairs[i, 1]
        symbol, room = _surroundings(terrain, one, io)
        other_symbol, other_room = _surroundings(terrain, other, io)
        if symbol != other_symbol:
            length = equal_after(text.packed.words, one, text, other, min(room, other_room), io)
            # The first copy was read unchecked, and must be sound as far as it counted.
            ensure_bits(text, one * text.packed.bits, min(room, length + 1) * text.packed.bits, io)
            out[0, found], out[1, found] = min(one, other), min(one, other) + length
            found += length >= min_length
    return found


def run_neighbours(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Only the first segment is read, and deleted records count."""
    segment, (length,) = segment_of(view, 0), column(frame, "length", np.int64, 1).tolist()
    segment.check_sizes()
    step, least, before = 8 * limits.BLOCK_ROWS, min(length, LCP_CAP), -1
    pairs, out = np.empty((step, 2), np.int64), np.empty((2, limits.BLOCK_ROWS), np.int64)
    for tree in segment.trees:
        for start in range(tree.start, tree.stop, step):
            stop = min(start + step, tree.stop)
            tree.read_ahead(start, stop)
            size, before = _alike(tree.mapped, start, stop, least, before, pairs, call.io)
            for at in range(0, size + 1, limits.BLOCK_ROWS):
                call.check()
                some = pairs[at : min(size, at + limits.BLOCK_ROWS)]
                if count := _measure(terrain_of(segment), some, length, out, call.io):
                    yield {"starts": out[0, :count].copy(), "ends": out[1, :count].copy()}


def warm_shard(segment: SegmentView) -> None:
    none, io = np.empty((0, 2), np.int64), Call().io
    _alike(segment.trees[0].mapped, 0, 1, 1, -1, none, io)
    _measure(terrain_of(segment), none, 1, none, io)
