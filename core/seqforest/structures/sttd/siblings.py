"""Describing nodes, for the walks that take one step at a time."""

from __future__ import annotations

from typing import NamedTuple

from seqforest.arrays import I64
from seqforest.index.packed import suffix_length
from seqforest.index.text import Text
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.structures.sttd.descent import symbol_of
from seqforest.structures.sttd.nodes import (
    LEAF,
    RIGHTMOST,
    Nodes,
    first_child,
    leaf_edge,
    leaves_before,
    left_of,
    next_sibling,
    stop_below,
    visit,
)


class Row(NamedTuple):
    node: int
    # The depth of its parent, and its own.
    above: int
    depth: int
    # Nodes [start, stop) are its descendants, or itself if it is a leaf.
    start: int
    stop: int
    leaves: int
    # The first leaves of its first two children, or a leaf's own position twice.
    position: int
    other_position: int
    # The code, plus one, at the depth that was asked for; 0 if there is none.
    symbol: int
    # Its next sibling, or -1.
    sibling: int

    @property
    def is_leaf(self) -> bool:
        return self.node == self.start


@kernel
def describe(
    tree: Nodes, text: Text, place: tuple[int, int, int], at: int, out: I64, trail: I64, io: I64
) -> int:
    """Fill in the Rows of a node and its later siblings. place is its node, above and stop.

    The stop may be its parent's or, for one row, its own.
    """
    node, above, parent_stop = place
    for row in range(len(out)):
        word = visit(tree, node, trail, io)
        # A task from elsewhere may name any depth.
        position = other = max(left_of(word) - above, 0)
        start, stop, leaves = node, node + 1, 1
        if word & LEAF:
            depth = above + leaf_edge(text.packed, word)
        else:
            stop = stop_below(tree, text.packed, node, word, parent_stop, trail, io)
            start = first_child(tree, node, word)
            child = visit(tree, start, trail, io)
            depth = above + left_of(child) - left_of(word)
            other = left_of(visit(tree, next_sibling(tree, start, child), trail, io)) - depth
            leaves = leaves_before(tree, stop, io) - leaves_before(tree, start, io)
        symbol = 0
        if 0 <= at < depth and at < suffix_length(text.packed, position):
            symbol = 1 + signed(symbol_of(text, position + at, io))
        sibling = -1 if word & RIGHTMOST else next_sibling(tree, node, word)
        values = (node, above, depth, start, stop, leaves, position, other, symbol, sibling)
        for column, value in enumerate(values):
            out[row, column] = value
        if sibling < 0:
            return row + 1
        node = sibling
    return len(out)
