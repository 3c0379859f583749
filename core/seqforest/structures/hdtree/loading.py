"""Bulk loading: a tree from sorted entries, left to right, with every leaf written once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.errors import BuildError
from seqforest.intrinsics import signed
from seqforest.jit import kernel, routine
from seqforest.structures.hdtree.entries import entry_starts, label_at, shared_labels
from seqforest.structures.hdtree.leaves import (
    BLOCK_BYTES,
    CAPACITY,
    HEADER_BYTES,
    LARGE_GROUP,
    MAX_BLOCKS,
    MAX_LENGTH,
    MOST_RECORDS,
    NO_LEAF,
    SLOTS,
    copy_bytes,
    write_leaf,
)
from seqforest.structures.hdtree.trie import (
    DATA_BYTES,
    INNER,
    KEYS,
    MULTI,
    NIL,
    ROWS,
    SINGLE,
    SPARE_ROWS,
    Trie,
    add_pointer,
    empty_trie,
    with_spare_rows,
)

_LEVELS = MAX_LENGTH + 1
_BATCH_BLOCKS = 1024
# A leaf goes into the first of so many latest blocks that has room.
_OPEN_BLOCKS = 32
LOADER_BYTES = (2 * _BATCH_BLOCKS + _LEVELS) * BLOCK_BYTES

_DEPTH, _IS_LINKING, _WRITTEN, _BEGUN = range(4)
_NODE, _SIZE, _LABEL, _COST = range(4)


class _Front(NamedTuple):
    """The right edge of the growing tree."""

    state: I64
    # For each depth: the open node, the size and last label of its open multi-group leaf, and the
    # nodes and pointers so far.
    levels: I64
    leaves: U8
    group: U8
    # The blocks not yet handed on, with the bytes and the leaves in each.
    batch: U8
    filled: I64
    slots: U8


@routine
def _place(front: _Front, trie: Trie, records: U8, size: int, link: int, reach: int) -> int:
    """Put a leaf in one of the last reach blocks, or else in a new one, and return its address."""
    begun = front.state[_BEGUN]
    block = max(0, begun - reach)
    while front.filled[block] + size > CAPACITY or front.slots[block] == SLOTS:
        block += 1
    at = block * BLOCK_BYTES + front.filled[block]
    write_leaf(records, size, link, front.batch, at, trie.counts)
    front.state[_BEGUN] = max(begun, block + 1)
    front.filled[block] += HEADER_BYTES + size
    front.slots[block] += 1
    return signed((front.state[_WRITTEN] + block) * SLOTS + front.slots[block] - 1)


@routine
def _close_leaf(front: _Front, trie: Trie, depth: int) -> None:
    level = front.levels[depth]
    if level[_SIZE]:
        records = front.leaves[depth * CAPACITY :]
        address = _place(front, trie, records, level[_SIZE], NO_LEAF, signed(_OPEN_BLOCKS))
        add_pointer(trie, level[_NODE], level[_LABEL], MULTI, address)
        level[_SIZE] = 0
        level[_COST] += 1


@routine
def _encode(data: U8, starts: I64, first: int, depth: int, out: U8) -> tuple[int, int, bool]:
    """Encode what fits of a group. Return the size, the next entry, and whether that was all.

    The values of equal keys are joined into one.
    """
    size = latest = signed(0)
    for entry in range(first, len(starts) - 1):
        at, shared = starts[entry], depth
        length, value = signed(data[at]), signed(data[at + 1])
        if entry > first:
            shared = shared_labels(data, starts[entry - 1], at)
            if shared <= depth:
                return size, entry, True
        is_joined = shared > length and out[latest + 2] + value <= MAX_LENGTH
        shared = min(shared, length)
        if size + (0 if is_joined else 3) + length - shared + value > CAPACITY:
            return size, entry, False
        if not is_joined:
            out[size], out[size + 1], out[size + 2] = shared, length - shared, 0
            latest, size = size, size + 3
        out[latest + 2] += value
        copy_bytes(data, at + 2 + shared, out, size, length - shared + value)
        size += length - shared + value
    return size, len(starts) - 1, True


@kernel
def _load(
    front: _Front, trie: Trie, data: U8, starts: I64, entry: int, stop: int, max_depth: int
) -> int:
    """Take the groups that start before stop, while there is room. Return the next entry."""
    state, levels, group = front.state, front.levels, front.group
    while (
        entry < stop
        and state[_BEGUN] + _LEVELS + 2 < _BATCH_BLOCKS
        and trie.counts[ROWS] + SPARE_ROWS <= len(trie.rows)
    ):
        depth = state[_DEPTH]
        level, label = levels[depth], label_at(data, starts[entry], depth)
        size, end, is_whole = _encode(data, starts, entry, depth, group)
        if not is_whole and label and depth < max_depth:
            levels[depth + 1, _NODE] = add_pointer(trie, level[_NODE], label, INNER, NIL)
            level[_COST] += 1
            levels[depth + 1, _COST] += 1
            state[_DEPTH] += 1
            continue
        if state[_IS_LINKING] or not is_whole or size > LARGE_GROUP:
            # Linked leaves start consecutive blocks, so that each knows the address of the next.
            link = NO_LEAF if is_whole else (state[_WRITTEN] + state[_BEGUN] + 1) * SLOTS
            address = _place(front, trie, group, size, link, NIL)
            if not state[_IS_LINKING]:
                add_pointer(trie, level[_NODE], label, SINGLE, address)
                level[_COST] += 1
            state[_IS_LINKING] = not is_whole
        else:
            if level[_SIZE] + size > CAPACITY:
                _close_leaf(front, trie, depth)
            copy_bytes(group, NIL, front.leaves, depth * CAPACITY + level[_SIZE], size)
            level[_SIZE], level[_LABEL] = level[_SIZE] + size, label
        trie.counts[KEYS] += end - entry
        trie.counts[DATA_BYTES] += starts[end] - starts[entry] - 2 * (end - entry)
        entry = end
        kept = shared_labels(data, starts[end - 1], starts[end]) if end + 1 < len(starts) else -1
        for deeper in range(depth, kept, -1):
            _close_leaf(front, trie, deeper)
        state[_DEPTH] = min(depth, kept)
    return entry


class Loader:
    """Groups that would need a node below max_depth become linked leaves instead."""

    def __init__(self, max_depth: int = MAX_LENGTH) -> None:
        self.trie, self._max_depth = empty_trie(), max_depth
        self._front = _Front(
            np.zeros(4, np.int64),
            np.zeros((_LEVELS, 4), np.int64),
            np.empty(_LEVELS * CAPACITY, np.uint8),
            np.empty(CAPACITY, np.uint8),
            np.zeros(_BATCH_BLOCKS * BLOCK_BYTES, np.uint8),
            np.zeros(_BATCH_BLOCKS, np.int64),
            np.zeros(_BATCH_BLOCKS, np.uint8),
        )
        # For each batch of blocks, the leaves in each block.
        self.slots: list[U8] = []

    def blocks(self, chunks: Iterable[U8]) -> Iterator[U8]:
        """Yield the blocks in batches. After the last one, the trie is complete."""
        data = np.empty(0, np.uint8)
        for chunk in chain(chunks, [None]):
            data = data if chunk is None else np.concatenate([data, chunk])
            starts, entry = entry_starts(data), 0
            # Whether a group fits in a leaf shows only so far ahead.
            stop = len(starts) - 1 - (0 if chunk is None else MOST_RECORDS + 2)
            while entry < stop:
                self.trie = with_spare_rows(self.trie)
                entry = _load(self._front, self.trie, data, starts, entry, stop, self._max_depth)
                if self._front.state[_BEGUN] + _LEVELS + 2 >= _BATCH_BLOCKS:
                    yield self._take_batch()
            data = data[starts[entry] :]
        yield self._take_batch()

    def _take_batch(self) -> U8:
        front, count = self._front, int(self._front.state[_BEGUN])
        front.state[_WRITTEN] += count
        if front.state[_WRITTEN] >= MAX_BLOCKS:
            raise BuildError("an HD-tree holds at most 64 GiB of leaves. Divide the data.")
        batch = front.batch[: count * BLOCK_BYTES].copy()
        self.slots.append(front.slots[:count].copy())
        front.state[_BEGUN] = front.batch[: len(batch)] = front.filled[:] = front.slots[:] = 0
        return batch

    def depth_within(self, pointers: int) -> int:
        """Return the greatest max_depth at which this load would count at most so many.

        A node counts as one more, for the leaf that an insertion may have to give it.
        """
        totals = 2 + np.cumsum(self._front.levels[:, _COST])
        return max(0, int(totals.searchsorted(pointers, "right")) - 1)
