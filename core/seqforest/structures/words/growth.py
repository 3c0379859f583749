"""Building the trie of a text's words. A word runs from a base to just before its next occurrence.

The words of one base tile the text, so all of them have at most four symbols for each position,
and inserting them takes linear time whatever repeats there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.errors import BuildError
from seqforest.index.packed import Packed, common_length, symbol_at, top_bits, window, word_count
from seqforest.index.text import LoadedText
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine

# A node is its child for each base, or 0, and then these. While the trie grows, the label lies in
# the text, FIRST counts the node's positions, and STOP is unused.
LABEL, LENGTH, FIRST, STOP, NODE_WORDS = range(4, 9)
# Where the scan is, the nodes so far, and the latest position of each base in the run, or -1.
_RUN, _AT, _NODES, _LATEST = range(4)
_SLICE_POSITIONS = 1 << 22
# The most that one position and the end of its run can add.
_SPARE_NODES = 10
_NO_WORD = 0


class Trie(NamedTuple):
    # In preorder, and then one whose FIRST is the number of positions.
    nodes: U32
    labels: U64
    positions: U32


@inlined
def _base(text: Packed, position: int) -> int:
    return signed(symbol_at(text.words, 2, position))


@routine
def _insert(text: Packed, start: int, stop: int, nodes: U32, state: I64) -> int:
    """Return the word's node. A node keeps its number when an edge above it is split."""
    node = 0
    while start < stop:
        base, fresh = _base(text, start), state[_NODES]
        child = signed(nodes[node, base])
        if not child:
            nodes[fresh, LABEL], nodes[fresh, LENGTH] = start, stop - start
            nodes[node, base], state[_NODES] = fresh, fresh + 1
            return signed(fresh)
        label, length = signed(nodes[child, LABEL]), signed(nodes[child, LENGTH])
        same = 1 if length == 1 else common_length(text, label, start, min(length, stop - start))
        if same < length:
            nodes[fresh, LABEL], nodes[fresh, LENGTH] = label, same
            nodes[child, LABEL], nodes[child, LENGTH] = label + same, length - same
            nodes[fresh, _base(text, label + same)] = child
            nodes[node, base], state[_NODES], child = fresh, fresh + 1, fresh
        node, start = child, start + same
    return node


@kernel
def _split(text: LoadedText, nodes: U32, node_of: U32, state: I64) -> None:
    """Insert the next words, until the nodes run out or time is up."""
    packed, done = text.packed, 0
    while state[_RUN] < len(text.run_starts) and done < _SLICE_POSITIONS:
        if state[_NODES] + _SPARE_NODES > len(nodes):
            return
        at, end = max(state[_AT], text.run_starts[state[_RUN]]), packed.runs.ends[state[_RUN]]
        own = _base(packed, at) if at < end else 0
        # The end of a run closes the word of every base.
        for base in range(own, own + 1 if at < end else 4):
            start = state[_LATEST + base]
            if start >= 0:
                node_of[start] = _insert(packed, start, at, nodes, state)
                nodes[node_of[start], FIRST] += 1
            state[_LATEST + base] = at if at < end else -1
        state[_AT], done = at + (at < end), done + 1
        state[_RUN] += at == end


@inlined
def _append(labels: U64, used: int, text: Packed, start: int, length: int) -> None:
    for done in range(0, length, 32):
        word, bit = window(text.words, 2 * (start + done)), 2 * (used + done)
        word &= top_bits(2 * (length - done))
        labels[bit >> 6] |= word >> unsigned(bit & 63)
        labels[(bit >> 6) + 1] |= word << unsigned(1) << unsigned(63 - (bit & 63))


@kernel
def _lay_out(text: Packed, grown: U32, node_of: U32, stack: I64, trie: Trie) -> None:
    """Write the nodes in preorder, and turn each count in grown into where its positions go.

    The stack has, for each level, the node's old number, its new one and its next base.
    """
    nodes, depth, count, used, listed = trie.nodes, 0, 1, 0, 0
    stack[0, 0] = stack[0, 1] = stack[0, 2] = 0
    while depth >= 0:
        old, new, base = stack[depth]
        stack[depth, 2] += 1
        if base == 4:
            nodes[new, STOP], depth = listed, depth - 1
        elif grown[old, base]:
            child, depth = signed(grown[old, base]), depth + 1
            length, own = signed(grown[child, LENGTH]), signed(grown[child, FIRST])
            _append(trie.labels, used, text, signed(grown[child, LABEL]), length)
            nodes[new, base], nodes[count, LABEL], nodes[count, LENGTH] = count, used, length
            nodes[count, FIRST] = grown[child, FIRST] = listed
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = child, count, 0
            count, used, listed = count + 1, used + length, listed + own
    nodes[count, FIRST] = listed
    for position in range(len(node_of)):
        node = unsigned(node_of[position])
        if node != _NO_WORD:
            trie.positions[grown[node, FIRST]] = position
            grown[node, FIRST] += 1


def grow(
    text: LoadedText, extent: int, need: Callable[[float], None], advance: Callable[[int], None]
) -> Trie:
    """need hears of each allocation before it is made, and advance of the positions passed."""
    need(8 * extent)
    node_of, grown = np.zeros(extent, np.uint32), np.zeros((1 << 10, NODE_WORDS), np.uint32)
    state = np.array([0, 0, 1, -1, -1, -1, -1])
    while state[_RUN] < len(text.run_starts):
        if state[_NODES] + _SPARE_NODES > len(grown):
            need(4 * extent + 3 * grown.nbytes)
            grown = np.pad(grown, ((0, len(grown)), (0, 0)))
        before = int(state[_AT])
        _split(text, grown, node_of, state)
        advance(int(state[_AT]) - before)
    count, symbols = int(state[_NODES]), int(grown[:, LENGTH].sum(dtype=np.int64))
    if symbols >> 32:
        raise BuildError("the words of this text are too long for acgt-words. Build a forest.")
    need(8 * extent + grown.nbytes + 4 * NODE_WORDS * count + symbols / 4)
    trie = Trie(
        np.zeros((count + 1, NODE_WORDS), np.uint32),
        np.zeros(word_count(symbols, 2), np.uint64),
        np.empty(int(grown[:, FIRST].sum(dtype=np.int64)), np.uint32),
    )
    # Only as much of the stack is touched as the trie is deep.
    _lay_out(text.packed, grown, node_of, np.empty((count, 3), np.int64), trie)
    return trie
