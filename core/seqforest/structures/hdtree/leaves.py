"""The part on disk: blocks of leaves, and leaves of front-coded records.

A record is three lengths (shared, rest, value), the rest of its key, and its value. The shared
bytes count from the key's start, and the first record of a group shares just its node's path. So a
group reads the same in any leaf of its node, and moves by a plain copy.
"""

from __future__ import annotations

from typing import NamedTuple

from seqforest.arrays import I64, U8
from seqforest.index.checksums import Blocks, ensure_bytes
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, routine
from seqforest.structures.hdtree.trie import (
    DATA_BYTES,
    LEAF_BYTES,
    LEAVES,
    NODES,
    POINTER_BYTES,
    POINTERS,
)

BLOCK_BYTES = 4096
MAX_BLOCKS = 1 << 24
# A leaf's address is its block times this, plus the leaves before it there.
SLOTS = 16
NO_LEAF = signed(-1)
HEADER_BYTES = 6
CAPACITY = BLOCK_BYTES - HEADER_BYTES
# A larger group gets a single-group leaf.
LARGE_GROUP = CAPACITY * 85 // 100
MAX_LENGTH = 255
MOST_RECORDS = CAPACITY // 3


class Disk(NamedTuple):
    blocks: Blocks
    # The offset of block 0 in the file.
    base: int


@inlined
def copy_bytes(source: U8, start: int, target: U8, at: int, count: int) -> None:
    """Within one array this can only move bytes down."""
    for i in range(count):
        target[unsigned(at + i)] = source[unsigned(start + i)]


@inlined
def read_number(data: U8, at: int) -> int:
    low = signed(data[at]) | signed(data[at + 1]) << 8
    return low | signed(data[at + 2]) << 16 | signed(data[at + 3]) << 24


@inlined
def write_number(data: U8, at: int, number: int) -> None:
    for i in range(4):
        data[at + i] = (number >> (8 * i)) & 255


@inlined
def record_end(data: U8, at: int) -> int:
    return at + 3 + signed(data[unsigned(at + 1)]) + signed(data[unsigned(at + 2)])


@inlined
def group_label(data: U8, at: int) -> int:
    """The record must be the first of its group."""
    return signed(data[at + 3]) + 1 if data[at + 1] else 0


@routine
def find_leaf(disk: Disk, address: int, io: I64) -> tuple[int, int, int]:
    """Check a leaf's block. Return where its records start and stop, and the leaf linked to it."""
    data, stop = disk.blocks.data, disk.base + address // SLOTS * BLOCK_BYTES
    ensure_bytes(disk.blocks, stop, stop + BLOCK_BYTES, io)
    start = stop
    for _ in range(address % SLOTS + 1):
        start = stop + HEADER_BYTES
        stop = start + (signed(data[stop]) | signed(data[stop + 1]) << 8)
    return start, stop, read_number(data, start - 4) - 1


@routine
def write_leaf(records: U8, size: int, link: int, data: U8, at: int, counts: I64) -> None:
    data[at], data[at + 1] = size & 255, size >> 8
    write_number(data, at + 2, link + 1)
    copy_bytes(records, signed(0), data, at + HEADER_BYTES, size)
    counts[LEAVES] += 1
    counts[LEAF_BYTES] += HEADER_BYTES + size


def tree_figures(counts: I64, blocks: int) -> dict[str, float]:
    """Shares are fractions of 1. The data are the keys and values at full length."""
    used, ram_bytes = int(counts[LEAF_BYTES]), POINTER_BYTES * int(counts[POINTERS])
    return {
        "leaf use": used / max(1, blocks * BLOCK_BYTES),
        "leaf use unshared": used / max(1, int(counts[LEAVES]) * BLOCK_BYTES),
        "ram share": ram_bytes / max(1, int(counts[DATA_BYTES])),
        "ram bytes": ram_bytes,
        "nodes": int(counts[NODES]),
        "leaf blocks": blocks,
    }
