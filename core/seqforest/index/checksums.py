"""XXH64 inside kernels, so that a search can check a block the first time it reads it."""

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U32, U64
from seqforest.index.tally import BYTES_CHECKED
from seqforest.intrinsics import load_word
from seqforest.jit import inlined, kernel, routine

_P1 = np.uint64(0x9E3779B185EBCA87)
_P2 = np.uint64(0xC2B2AE3D27D4EB4F)
_P3 = np.uint64(0x165667B19E3779F9)
_P4 = np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)

UNCHECKED, GOOD, BAD = 0, 1, 2


class Blocks(NamedTuple):
    """A mapped file, its checksums, and what this process has learnt of each block."""

    data: U8
    sums: U32
    states: U8
    shift: int  # log2 of the block size


class BadBlockError(Exception):
    """A kernel met a block that fails its checksum, and marked it BAD."""


@inlined
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << bits) | (word >> (64 - bits))


@inlined
def _round(lane: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(lane + word * _P2, 31) * _P1


@routine
def xxh64(data: U8, start: int, stop: int, seed: np.uint64) -> np.uint64:
    zero, at = np.uint64(0), start
    value = seed + _P5
    if stop - start >= 32:
        a, b, c, d = seed + _P1 + _P2, seed + _P2, seed, seed - _P1
        while at + 32 <= stop:
            a, b = _round(a, load_word(data, at)), _round(b, load_word(data, at + 8))
            c, d = _round(c, load_word(data, at + 16)), _round(d, load_word(data, at + 24))
            at += 32
        value = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
        for lane in (a, b, c, d):
            value = (value ^ _round(zero, lane)) * _P1 + _P4
    value += np.uint64(stop - start)
    while at + 8 <= stop:
        value = _rotate(value ^ _round(zero, load_word(data, at)), 27) * _P1 + _P4
        at += 8
    if at + 4 <= stop:
        half = zero
        for byte in range(4):
            half |= np.uint64(data[at + byte]) << (8 * byte)
        value = _rotate(value ^ (half * _P1), 23) * _P2 + _P3
        at += 4
    for byte in range(at, stop):
        value = _rotate(value ^ (np.uint64(data[byte]) * _P5), 11) * _P1
    value = (value ^ (value >> 33)) * _P2
    value = (value ^ (value >> 29)) * _P3
    return value ^ (value >> 32)


@kernel
def sum_blocks(data: U8, shift: int, first_block: int, sums: U32) -> None:
    """Seeding with the block's number makes a block that moved fail too."""
    for i in range(len(sums)):
        sums[i] = np.uint32(xxh64(data, i << shift, (i + 1) << shift, np.uint64(first_block + i)))


@kernel
def hash_strings(data: U8, offsets: I64, hashes: U64) -> None:
    for i in range(len(hashes)):
        hashes[i] = xxh64(data, offsets[i], offsets[i + 1], np.uint64(0))


@inlined
def ensure_block(blocks: Blocks, block: int, io: I64) -> None:
    """Call before any byte of the block is believed."""
    if blocks.states[block] != GOOD:
        start, size = block << blocks.shift, 1 << blocks.shift
        io[BYTES_CHECKED] += size
        if (
            np.uint32(xxh64(blocks.data, start, start + size, np.uint64(block)))
            != blocks.sums[block]
        ):
            blocks.states[block] = BAD
            raise BadBlockError
        blocks.states[block] = GOOD


@inlined
def ensure_bytes(blocks: Blocks, start: int, stop: int, io: I64) -> None:
    for block in range(start >> blocks.shift, ((stop - 1) >> blocks.shift) + 1):
        ensure_block(blocks, block, io)


@kernel
def check_bytes(blocks: Blocks, start: int, stop: int, io: I64) -> None:
    ensure_bytes(blocks, start, stop, io)
