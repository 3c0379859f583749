"""Putting a changed leaf back: its block, and the splits when it overflows.

No block of the last commit is written to. A leaf moves to a free block, and its old one is free
only after the next commit.
"""

from __future__ import annotations

from typing import NamedTuple

from seqforest.arrays import I64, U8
from seqforest.index.checksums import GOOD
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import routine
from seqforest.structures.hdtree.editing import copy_span, halve, outline, reshare, shift_tail
from seqforest.structures.hdtree.leaves import (
    BLOCK_BYTES,
    CAPACITY,
    HEADER_BYTES,
    LARGE_GROUP,
    NO_LEAF,
    SLOTS,
    Disk,
    copy_bytes,
    find_leaf,
    write_leaf,
)
from seqforest.structures.hdtree.trie import (
    INNER,
    LEAF_BYTES,
    LEAVES,
    MULTI,
    NIL,
    NODES,
    POINTERS,
    SINGLE,
    Trie,
    add_pointer,
    drop_pointer,
    label_of,
    pointers_around,
    target_of,
)


class Pool(NamedTuple):
    """The blocks of a dictionary, for writing."""

    disk: Disk
    data: U8
    # For each block, its live leaves, and whether it was taken since the last commit.
    uses: U8
    is_fresh: U8
    # The number of free blocks, and then a stack of them.
    free: I64
    io: I64


class Bench(NamedTuple):
    """Scratch space: three leaves of two blocks each, a key, and a leaf's groups."""

    leaf: U8
    rest: U8
    other: U8
    key: U8
    starts: I64
    labels: I64


@routine
def fetch(pool: Pool, address: int, leaf: U8) -> tuple[int, int]:
    """Copy a leaf's records, and return their size and its link."""
    start, stop, link = find_leaf(pool.disk, address, pool.io)
    copy_bytes(pool.disk.blocks.data, start, leaf, NIL, stop - start)
    return stop - start, link


@routine
def release(pool: Pool, counts: I64, address: int, size: int) -> None:
    block = address // SLOTS
    pool.uses[block] -= 1
    counts[LEAVES] -= 1
    counts[LEAF_BYTES] -= HEADER_BYTES + size
    if pool.is_fresh[block]:
        pool.free[0] += 1
        pool.free[pool.free[0]] = block


@routine
def save(pool: Pool, counts: I64, leaf: U8, size: int, link: int) -> int:
    block = signed(pool.free[pool.free[0]])
    pool.free[0] -= 1
    pool.uses[block], pool.is_fresh[block], pool.disk.blocks.states[block] = 1, 1, GOOD
    write_leaf(leaf, size, link, pool.data, block * BLOCK_BYTES, counts)
    for at in range(block * BLOCK_BYTES + HEADER_BYTES + size, (block + 1) * BLOCK_BYTES):
        pool.data[unsigned(at)] = 0
    return block * SLOTS


@routine
def save_linked(pool: Pool, counts: I64, bench: Bench, size: int, depth: int, link: int) -> int:
    """Save bench.leaf ahead of a link, as none, one or two leaves, and return the first."""
    if size > CAPACITY:
        size, second = halve(bench.leaf, size, depth, bench.key, bench.other)
        link = save(pool, counts, bench.other, second, link)
    return save(pool, counts, bench.leaf, size, link) if size else link


@routine
def shed(pool: Pool, trie: Trie, bench: Bench, node: int, depth: int, leaf: U8, size: int) -> int:
    """Give the outer groups to the multi-group leaves on each side, while they have room.

    The leaf's own pointer must be out of the node. Return the size of what is left.
    """
    starts, labels, other = bench.starts, bench.labels, bench.other
    first, stop = NIL, outline(leaf, size, depth, starts, labels)
    _, left, right = pointers_around(trie.rows, node, labels[0])
    for row in (left, right):
        if not row:
            continue
        address, label = target_of(trie.rows[row]), label_of(trie.rows[row])
        held, link = fetch(pool, address, other)
        room, grown = (CAPACITY - held if link == NO_LEAF else 0), held
        if row == left:
            while first < stop and starts[first + 1] <= room:
                first, label = first + 1, labels[first]
            grown = copy_span(leaf, NIL, starts[first], other, held)
        else:
            while first < stop and size - starts[stop - 1] <= room:
                stop -= 1
            grown = shift_tail(other, NIL, held, size - starts[stop])
            copy_span(leaf, starts[stop], size, other, NIL)
        if grown > held:
            release(pool, trie.counts, address, held)
            drop_pointer(trie, node, row)
            add_pointer(trie, node, label, MULTI, save(pool, trie.counts, other, grown, NO_LEAF))
    return copy_span(leaf, starts[first], starts[stop], leaf, NIL)


@routine
def _last_label(bench: Bench, leaf: U8, size: int, depth: int) -> int:
    return signed(bench.labels[outline(leaf, size, depth, bench.starts, bench.labels) - 1])


@routine
def settle(
    pool: Pool, trie: Trie, bench: Bench, node: int, depth: int, size: int, kind: int, limit: int
) -> None:
    """Give bench.leaf, whose pointer is out of the node, as many nodes and leaves as it needs.

    Each node counts against the limit on pointers, for the leaf that it may yet have to be given.
    """
    leaf, rest, starts, counts = bench.leaf, bench.rest, bench.starts, trie.counts
    while size > CAPACITY and counts[POINTERS] + counts[NODES] + 3 <= limit:
        groups = outline(leaf, size, depth, starts, bench.labels)
        if groups == 1:
            node = add_pointer(trie, node, bench.labels[0], INNER, NIL)
            depth, kind = depth + 1, MULTI
            size = reshare(leaf, NIL, size, depth, bench.key)
            continue
        large = 0
        while large < groups and starts[large + 1] - starts[large] <= LARGE_GROUP:
            large += 1
        if large < groups:
            start, stop, kind = starts[large], starts[large + 1], SINGLE
            apart = copy_span(leaf, stop, size, rest, copy_span(leaf, NIL, start, rest, NIL))
            size = copy_span(leaf, start, stop, leaf, NIL)
            apart = shed(pool, trie, bench, node, depth, rest, apart)
        else:
            size = shed(pool, trie, bench, node, depth, leaf, size)
            if size <= CAPACITY:
                break
            groups, cut = outline(leaf, size, depth, starts, bench.labels), 1
            while cut + 1 < groups and 2 * starts[cut] <= CAPACITY and starts[cut + 1] <= CAPACITY:
                cut += 1
            apart = copy_span(leaf, NIL, starts[cut], rest, NIL)
            size = copy_span(leaf, apart, size, leaf, NIL)
        if apart:
            label = _last_label(bench, rest, apart, depth)
            add_pointer(trie, node, label, MULTI, save(pool, counts, rest, apart, NO_LEAF))
    if size:
        label = _last_label(bench, leaf, size, depth)
        add_pointer(trie, node, label, kind, save_linked(pool, counts, bench, size, depth, NO_LEAF))
