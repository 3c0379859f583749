"""Proving that a shard's partitions are suffix trees of distinct suffixes in its range.

A tree is right if the children of each branch share its path and part right after it. Each child
is held to that by its first leaf, and the rest follows by induction.
"""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.index.intervals import interval_of
from seqforest.index.packed import common_length, prefetch_symbol, suffix_key, symbol_at
from seqforest.index.text import LoadedText
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.parallel import available_cores
from seqforest.structures.protocol import Plot
from seqforest.structures.sttd.fingerprints import Fingerprints
from seqforest.structures.sttd.nodes import (
    COUNT_STEP,
    LEAF,
    PAYLOAD,
    RIGHTMOST,
    Nodes,
    count_leaves,
    first_child,
    left_of,
    next_sibling,
)
from seqforest.structures.sttd.partition import Partition

# Longer paths are compared by fingerprint, or a long repeat would take quadratic time.
_DIRECT_BITS = 1 << 15
_AHEAD = 48


class _Notes(NamedTuple):
    # The branches to come: first child, depth, and where the descendants stop.
    stack: I64
    # For each symbol, the first child of the last branch that had it.
    taken: I64
    # The comparisons put off: two positions and a length.
    deep: I64
    # The leaves with the first or last key, which a neighbour could hold as well.
    border: I64


@inlined
def _length(loaded: LoadedText, position: int) -> int:
    """Return the length of the suffix there, or -1 if none starts."""
    if not 0 <= position < loaded.run_stops[-1]:
        return -1
    run = interval_of(loaded.packed.runs, position)
    if not loaded.run_starts[run] <= position < loaded.run_stops[run]:
        return -1
    return signed(loaded.packed.runs.ends[run]) - position


@kernel
def _walk(
    tree: Nodes, loaded: LoadedText, first_key: np.uint64, last_key: np.uint64, notes: _Notes
) -> tuple[int, int, int]:
    """Return a node that is wrong or -1, and the rows used of deep and border."""
    words, text, stack = tree.words, loaded.packed, notes.stack
    stack[0, 0], stack[0, 1], stack[0, 2], top = 0, 0, len(words), 1
    deep = border = fetched = 0
    while top:
        top -= 1
        first, depth, stop, base = stack[top, 0], stack[top, 1], stack[top, 2], top
        while fetched < min(first + _AHEAD, len(words)):
            word = signed(words[fetched])
            prefetch_symbol(text, left_of(word) - (word & PAYLOAD if word & LEAF else 0))
            fetched += 1
        head, node, word, rank = left_of(signed(words[first])) - depth, first, 0, -1
        while not word & RIGHTMOST:
            if node >= stop:
                return first, 0, 0
            word = signed(words[node])
            position = left_of(word) - depth
            length = _length(loaded, position)
            rank, elder = position + ((1 << 32) if length == depth else 0), rank
            if length < depth or rank <= elder:
                return node, 0, 0
            if length > depth:
                symbol = symbol_at(text.words, text.bits, position + depth)
                if notes.taken[symbol] == first:
                    return node, 0, 0
                notes.taken[symbol] = first
            if node != first and depth * text.bits > _DIRECT_BITS:
                notes.deep[deep, 0], notes.deep[deep, 1], notes.deep[deep, 2] = (
                    head,
                    position,
                    depth,
                )
                deep += 1
            elif node != first and common_length(text, head, position, depth) < depth:
                return node, 0, 0
            if word & LEAF:
                key = suffix_key(text, position, length)
                if word & PAYLOAD != depth or not first_key <= key <= last_key:
                    return node, 0, 0
                notes.border[border] = position
                border += key in (first_key, last_key)
            else:
                child = first_child(tree, node, word)
                below = word & PAYLOAD if tree.is_depth_first else stop
                # Top down, a branch's descendants stop where those of the next one start.
                if not tree.is_depth_first and top > base:
                    if child <= stack[top - 1, 0]:
                        return node, 0, 0
                    stack[top - 1, 2] = child
                if length == depth or not node < child < below <= stop:
                    return node, 0, 0
                edge = left_of(signed(words[child])) - left_of(word)
                if edge < 1 or signed(words[child]) & RIGHTMOST:
                    return node, 0, 0
                stack[top, 0], stack[top, 1], stack[top, 2] = child, depth + edge, below
                top += 1
            node = next_sibling(tree, node, word)
        if node != (stop if tree.is_depth_first or top == base else stack[base, 0]):
            return first, 0, 0
        # The first child goes on top, so that the walk follows the file.
        for i in range((top - base) // 2):
            for column in range(3):
                low, high = stack[base + i, column], stack[top - 1 - i, column]
                stack[base + i, column], stack[top - 1 - i, column] = high, low
    return -1, deep, border


def verify(plot: Plot, partitions: list[Partition]) -> None:
    text = LoadedText(plot.text.mapped.packed, *plot.text.run_bounds)
    fingerprints, turn = (
        cache(lambda: Fingerprints(text.packed, plot.entry.extent)),
        threading.Lock(),
    )

    def prove(partition: Partition) -> I64:
        tree, part, damaged = partition.mapped, partition.part, partition.file.damaged
        size, counts = len(tree.words), count_leaves(tree.words)
        leaves = counts[-1] + np.count_nonzero(tree.words[size - size % COUNT_STEP :] & LEAF)
        if leaves != part.suffixes or not np.array_equal(counts, tree.leaf_counts):
            raise damaged("it has other leaves than were counted")
        stack, deep = (np.empty((size + 1, 3), np.int64) for _ in range(2))
        notes = _Notes(stack, np.full(256, -1), deep, np.empty(size, np.int64))
        keys = np.uint64(part.first_key), np.uint64(part.last_key)
        wrong, deep_rows, border_rows = _walk(tree, text, *keys, notes)
        partition.file.release()
        if wrong >= 0:
            raise damaged(f"the node at byte {tree.offset + 8 * wrong} disagrees with the text")
        if deep_rows:
            with turn:
                prints = fingerprints()
            if not prints.all_equal(deep[:deep_rows]):
                raise damaged("a long path disagrees with the text")
        return notes.border[:border_rows].copy()

    low, high = plot.keys
    for each in partitions:
        if each.part.first_key < low or each.part.last_key > high:
            raise each.file.misdescribed("keys")
        low = each.part.last_key
    seen = np.zeros(plot.entry.extent // 8 + 1, np.uint8)
    with ThreadPoolExecutor(available_cores()) as pool:
        for each, border in zip(partitions, pool.map(prove, partitions), strict=True):
            places, bits = border >> 3, (1 << (border & 7)).astype(np.uint8)
            if (seen[places] & bits).any():
                raise each.file.damaged("it holds a suffix that an earlier partition holds too")
            np.bitwise_or.at(seen, places, bits)
