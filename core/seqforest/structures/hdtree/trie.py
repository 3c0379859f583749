"""The part in RAM: a word for each pointer, and a node as a list of pointers in label order.

From the top, a pointer has 9 bits of label, 2 of kind, 25 for the row of its right sibling and 28
for its target: a leaf's address, or the row of a node's first pointer. A node is known by the row
that points to it. Row 0 points to the root, so as a sibling or a first pointer 0 means none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import BuildError
from seqforest.intrinsics import signed
from seqforest.jit import inlined, routine

# Typed, since numba compiles a routine anew for each literal that it is passed.
NIL, INNER, SINGLE, MULTI = map(signed, (0, 0, 1, 2))
# The end of a key is label 0, and byte b is label b + 1.
LAST_LABEL = 256
POINTER_BYTES = 8
# The most rows that one key can add: a node for each of its bytes, and a few leaves.
SPARE_ROWS = 600
_MAX_ROWS = 1 << 25
_TARGETS = 1 << 28

# The slots of counts. Free rows are a list, linked as siblings are.
ROWS, FREE_ROW, POINTERS, NODES, KEYS, DATA_BYTES, LEAVES, LEAF_BYTES = range(8)


class Trie(NamedTuple):
    rows: I64
    counts: I64


def empty_trie() -> Trie:
    counts = np.zeros(LEAF_BYTES + 1, np.int64)
    counts[[ROWS, POINTERS, NODES]] = 1
    return Trie(np.zeros(1, np.int64), counts)


def with_spare_rows(trie: Trie) -> Trie:
    needed = int(trie.counts[ROWS]) + SPARE_ROWS
    if needed > _MAX_ROWS:
        raise BuildError(f"an HD-tree has at most {_MAX_ROWS:,} pointers. Divide the data.")
    if needed <= len(trie.rows):
        return trie
    rows = np.zeros(min(needed + needed // 8, _MAX_ROWS), np.int64)
    rows[: len(trie.rows)] = trie.rows
    return Trie(rows, trie.counts)


@inlined
def label_of(pointer: int) -> int:
    return (pointer >> 55) & 511


@inlined
def kind_of(pointer: int) -> int:
    return (pointer >> 53) & 3


@inlined
def sibling_of(pointer: int) -> int:
    return (pointer >> 28) & (_MAX_ROWS - 1)


@inlined
def target_of(pointer: int) -> int:
    return pointer & (_TARGETS - 1)


@routine
def _lead_to(rows: I64, node: int, left: int, row: int) -> None:
    """Make row the sibling of left, or if there is none the node's first pointer."""
    if left:
        rows[left] += (row - sibling_of(rows[left])) << 28
    else:
        rows[node] += row - target_of(rows[node])


@routine
def add_pointer(trie: Trie, node: int, label: int, kind: int, target: int) -> int:
    rows, counts = trie
    row = signed(counts[FREE_ROW])
    if row:
        counts[FREE_ROW] = sibling_of(rows[row])
    else:
        row = counts[ROWS]
        counts[ROWS] += 1
    left, right = NIL, target_of(rows[node])
    while right and label_of(rows[right]) < label:
        left, right = right, sibling_of(rows[right])
    rows[row] = label << 55 | kind << 53 | right << 28 | target
    _lead_to(rows, node, left, row)
    counts[POINTERS] += 1
    counts[NODES] += kind == INNER
    return row


@routine
def drop_pointer(trie: Trie, node: int, row: int) -> None:
    rows, counts = trie
    left, right = NIL, target_of(rows[node])
    while right != row:
        left, right = right, sibling_of(rows[right])
    _lead_to(rows, node, left, sibling_of(rows[row]))
    counts[POINTERS] -= 1
    counts[NODES] -= kind_of(rows[row]) == INNER
    rows[row], counts[FREE_ROW] = counts[FREE_ROW] << 28, row


@routine
def pointers_around(rows: I64, node: int, label: int) -> tuple[int, int, int]:
    """Return the label's own node or single-group leaf, and the multi-group leaves on each side.

    The one on the right is the first whose label is not less, and holds the label if none owns it.
    """
    own, left, row = NIL, NIL, target_of(rows[node])
    while row:
        pointer = rows[row]
        if kind_of(pointer) == MULTI:
            if label_of(pointer) >= label:
                break
            left = row
        elif label_of(pointer) == label:
            own = row
        row = sibling_of(pointer)
    return own, left, row
