"""Every occurrence of many strings, from their first ones, in one pass down the backbone.

A string ends at a later node if that node's link has a label of at least the string's length, and
leads to a node where it ends. The strings that end at one node are suffixes of each other, so a
node is marked with the longest alone, and each string names the next shorter one.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U32, U64
from seqforest.index.checksums import ensure_bytes
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.intrinsics import count_ones, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.structures.spine.tables import PAGE_SHIFT, Tables, get_field, node_bit

_SLICE_NODES = 1 << 20
# The state of a pass: the next node, the next string, and the nodes marked.
_NODE, _STRING, _MARKED = range(3)


class _Strings(NamedTuple):
    """In order of node and length. One more node, past the backbone, ends the list."""

    nodes: I64
    lengths: I64
    shorter: I64
    shortest: int


class _Marks(NamedTuple):
    # A bit for each node, and for each word with a bit set, the nodes marked before it.
    bits: U64
    ranks: U32
    longest: I32


@inlined
def _mark_of(marks: _Marks, node: int) -> int:
    word, bit = marks.bits[unsigned(node >> 6)], unsigned(1 << (node & 63))
    if word & bit == 0:
        return -1
    rank = signed(marks.ranks[node >> 6]) + count_ones(word & (bit - unsigned(1)))
    return signed(marks.longest[rank])


@kernel
def _sweep(
    tables: Tables, stop: int, strings: _Strings, marks: _Marks, state: I64, out: I64
) -> int:
    """Write string and start, until stop or until out might not hold another node's rows."""
    data, widths, first = tables.blocks.data, tables.widths, state[_NODE]
    node, coming, found, work = first, state[_STRING], 0, 0
    low, checked = node_bit(tables, first) >> 3, first
    while node < stop and work <= out.shape[1] - len(strings.lengths):
        if node == checked and tables.is_stored:
            checked = min(stop, node + 512)
            high = (node_bit(tables, checked) + 7) >> 3
            ensure_bytes(tables.blocks, node_bit(tables, node) >> 3, high, tables.io)
        bit, string = node_bit(tables, node), -1
        label = get_field(data, bit, widths.label)
        if label >= strings.shortest:
            target = get_field(data, bit + widths.label + widths.symbol, widths.target)
            string = _mark_of(marks, target)
            while string >= 0 and strings.lengths[string] > label:
                string, work = strings.shorter[string], work + 1
        while strings.nodes[unsigned(coming)] == node:
            strings.shorter[coming] = string
            string, coming = coming, coming + 1
        if string >= 0:
            if marks.bits[node >> 6] == 0:
                marks.ranks[node >> 6] = state[_MARKED]
            marks.bits[node >> 6] |= unsigned(1 << (node & 63))
            marks.longest[state[_MARKED]] = string
            state[_MARKED] += 1
        while string >= 0:
            out[0, found], out[1, found] = string, node - strings.lengths[string]
            string, found, work = strings.shorter[string], found + 1, work + 1
        node += 1
    state[_NODE], state[_STRING] = node, coming
    high = (node_bit(tables, node) - 1) >> 3
    tables.io[BYTES_READ] += high + 1 - low
    tables.io[PAGE_READS] += (high >> PAGE_SHIFT) - (low >> PAGE_SHIFT)
    tables.io[PAGE_READS] += low >> PAGE_SHIFT != tables.last_page[0]
    tables.last_page[0] = high >> PAGE_SHIFT
    return found


def occurrences(tables: Tables, size: int, nodes: I64, lengths: I64, call: Call) -> Iterator[I64]:
    """Yield a string's number and a start, in order of end. size counts the spine's symbols.

    Each string is given by the node where it first ends, and its length, which is not 0.
    """
    if not len(nodes):
        return
    order = np.lexsort((lengths, nodes))
    strings = _Strings(
        np.append(nodes[order], size + 1), lengths[order], np.empty_like(order), int(lengths.min())
    )
    words = (size >> 6) + 1
    marks = _Marks(np.zeros(words, np.uint64), np.empty(words, np.uint32), np.empty(size, np.int32))
    state = np.array([strings.nodes[0], 0, 0])
    out = np.empty((2, limits.BLOCK_ROWS + len(nodes)), np.int64)
    while state[_NODE] <= size:
        call.check()
        stop = min(state[_NODE] + _SLICE_NODES, size + 1)
        if found := _sweep(tables, stop, strings, marks, state, out):
            yield np.stack([order[out[0, :found]], out[1, :found]])
