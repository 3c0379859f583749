"""The 8-byte node, and the steps from one node to the next in either layout.

From the top bit down: the left pointer (32 bits), the leaf bit, the rightmost bit, and a payload
(30 bits). A leaf's payload is the depth of its parent. A branch's is its first child in the
top-down layout, and the node after its descendants in the depth-first one. In both layouts a
branch's descendants lie side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.index.checksums import Blocks, ensure_block, ensure_bytes
from seqforest.index.packed import Packed, suffix_length
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, routine

LEAF, RIGHTMOST, PAYLOAD = 1 << 31, 1 << 30, (1 << 30) - 1
# A file counts the leaves before every so many nodes.
COUNT_STEP = 512
# Bin b of a trail counts the jumps of up to 10^(b + 1) nodes, and its last bin all longer ones.
JUMP_BINS = 8
# After its bins a trail holds the node that was read last, or -1.
LAST_READ = JUMP_BINS
_PAGE_SHIFT = 12


class Nodes(NamedTuple):
    """A mapped partition. The children of its root, which is not stored, start at node 0."""

    words: U64
    blocks: Blocks
    offset: int
    leaf_counts: U32
    is_depth_first: bool


def section_name(is_depth_first: bool) -> str:
    return "depth_first" if is_depth_first else "top_down"


def new_trail() -> I64:
    return np.array([0] * JUMP_BINS + [-1], np.int64)


def count_leaves(words: U64) -> U32:
    """Return the number of leaves before node 0, node COUNT_STEP, and so on."""
    counts = np.zeros(len(words) // COUNT_STEP + 1, np.uint32)
    rows = words[: (len(counts) - 1) * COUNT_STEP].reshape(-1, COUNT_STEP)
    for start in range(0, len(rows), 64):
        counts[start + 1 : start + 65] = np.count_nonzero(rows[start : start + 64] & LEAF, axis=1)
    return counts.cumsum(dtype=np.uint32)


@inlined
def left_of(word: int) -> int:
    return (word >> 32) & 0xFFFF_FFFF


@inlined
def leaf_position(word: int) -> int:
    return left_of(word) - (word & PAYLOAD)


@inlined
def leaf_edge(text: Packed, word: int) -> int:
    """Return the length of a leaf's edge: 0 for an end, whose suffix stops at its parent."""
    return suffix_length(text, leaf_position(word)) - (word & PAYLOAD)


@inlined
def page_of(tree: Nodes, node: int) -> int:
    return (tree.offset + 8 * node) >> _PAGE_SHIFT


@routine
def visit(tree: Nodes, node: int, trail: I64, io: I64) -> int:
    """Return a node's word, checked and tallied."""
    last, trail[LAST_READ] = trail[LAST_READ], node
    if last != node:
        ensure_block(tree.blocks, (tree.offset + 8 * node) >> tree.blocks.shift, io)
        io[BYTES_READ] += 8
        io[PAGE_READS] += last < 0 or page_of(tree, last) != page_of(tree, node)
        if last >= 0:
            slot, limit = 0, 10
            while abs(node - last) > limit and slot < JUMP_BINS - 1:
                slot, limit = slot + 1, 10 * limit
            trail[slot] += 1
    return signed(tree.words[unsigned(node)])


@inlined
def first_child(tree: Nodes, node: int, word: int) -> int:
    return node + 1 if tree.is_depth_first else word & PAYLOAD


@inlined
def next_sibling(tree: Nodes, node: int, word: int) -> int:
    return word & PAYLOAD if tree.is_depth_first and not word & LEAF else node + 1


@routine
def stop_below(
    tree: Nodes, text: Packed, node: int, word: int, parent_stop: int, trail: I64, io: I64
) -> int:
    """Return where a branch's descendants stop, given where its parent's do."""
    if tree.is_depth_first:
        return word & PAYLOAD
    while not word & RIGHTMOST:
        node += 1
        word = visit(tree, node, trail, io)
        if not word & LEAF:
            return word & PAYLOAD
        if leaf_edge(text, word) == 0:
            break
    return parent_stop


@routine
def leaves_before(tree: Nodes, stop: int, io: I64) -> int:
    start, count = stop - stop % COUNT_STEP, signed(tree.leaf_counts[stop // COUNT_STEP])
    if start < stop:
        ensure_bytes(tree.blocks, tree.offset + 8 * start, tree.offset + 8 * stop, io)
        io[BYTES_READ] += 8 * (stop - start)
        io[PAGE_READS] += 1
    for node in range(start, stop):
        count += signed(tree.words[unsigned(node)]) & LEAF != 0
    return count
