"""Keys with their values, outside a leaf: two lengths, the key, the value, and on to the next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, U8, Strings
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.structures.hdtree.leaves import MAX_LENGTH, copy_bytes

MAX_ENTRY_BYTES = 2 + 2 * MAX_LENGTH
_HEAD_BYTES = 7


@inlined
def entry_end(data: U8, at: int) -> int:
    return at + 2 + signed(data[unsigned(at)]) + signed(data[unsigned(at + 1)])


@inlined
def shared_labels(data: U8, left: int, right: int) -> int:
    """Count the bytes that two entries' keys start with, and their end too if they are equal."""
    size = signed(min(data[left], data[right]))
    for i in range(size):
        if data[unsigned(left + 2 + i)] != data[unsigned(right + 2 + i)]:
            return i
    return size + int(data[left] == data[right])


@inlined
def label_at(data: U8, entry: int, depth: int) -> int:
    return signed(data[entry + 2 + depth]) + 1 if depth < data[entry] else 0


@kernel
def _index(data: U8, starts: I64) -> int:
    count = at = 0
    while at + 2 <= len(data) and entry_end(data, at) <= len(data):
        starts[count], count, at = at, count + 1, entry_end(data, at)
    starts[count] = at
    return count


def entry_starts(data: U8) -> I64:
    """Return where each whole entry starts, and where the last one ends."""
    starts = np.empty(len(data) // 2 + 1, np.int64)
    return starts[: _index(data, starts) + 1]


@kernel
def _join(keys: U8, key_offsets: I64, values: U8, value_offsets: I64, out: U8) -> None:
    at = signed(0)
    for i in range(len(key_offsets) - 1):
        length, size = key_offsets[i + 1] - key_offsets[i], value_offsets[i + 1] - value_offsets[i]
        out[at], out[at + 1] = length, size
        copy_bytes(keys, key_offsets[i], out, at + 2, length)
        copy_bytes(values, value_offsets[i], out, at + 2 + length, size)
        at += 2 + length + size


def entries_of(keys: Strings, values: Strings) -> U8:
    out = np.empty(2 * len(keys) + len(keys.data) + len(values.data), np.uint8)
    _join(keys.data, keys.offsets, values.data, values.offsets, out)
    return out


def key_at(data: U8, entry: int) -> bytes:
    return data[entry + 2 : entry + 2 + int(data[entry])].tobytes()


def pairs_in(data: U8) -> Iterator[tuple[bytes, bytes]]:
    starts, content = entry_starts(data), data.tobytes()
    keys = starts[:-1] + 2
    values = (keys + data[starts[:-1]]).tolist()
    return zip(
        map(content.__getitem__, map(slice, keys.tolist(), values)),
        map(content.__getitem__, map(slice, values, starts[1:].tolist())),
        strict=True,
    )


@routine
def _is_less(data: U8, left: int, right: int) -> bool:
    same = shared_labels(data, left, right)
    return label_at(data, left, same) < label_at(data, right, same)


@routine
def _merge_pass(data: U8, source: I64, target: I64, width: int) -> None:
    count = len(source) // 2
    for first in range(0, count, 2 * width):
        middle, stop = 2 * min(first + width, count), 2 * min(first + 2 * width, count)
        left, right = 2 * first, middle
        for at in range(2 * first, stop, 2):
            if left == middle or right == stop:
                is_right = left == middle
            else:
                head, other = source[unsigned(left)], source[unsigned(right)]
                is_right = other < head
                if other == head and head & 15 > _HEAD_BYTES:
                    is_right = _is_less(data, source[right + 1], source[left + 1])
            # Without a branch, which would be mispredicted half the time.
            taken = left + (right - left) * is_right
            target[unsigned(at)] = source[unsigned(taken)]
            target[unsigned(at + 1)] = source[unsigned(taken + 1)]
            left, right = left + 2 - 2 * is_right, right + 2 * is_right


@kernel
def _sort(data: U8, starts: I64, distinct: bool, source: I64, target: I64, out: U8) -> int:
    """Merge-sort pairs of a head and a start. A head is a key's first bytes, then its length."""
    count = len(starts) - 1
    for i in range(count):
        head, length = 0, signed(data[starts[i]])
        for j in range(_HEAD_BYTES):
            head = head << 8 | (signed(data[unsigned(starts[i] + 2 + j)]) if j < length else 0)
        source[2 * i], source[2 * i + 1] = head << 4 | min(length, _HEAD_BYTES + 1), starts[i]
    width, at = signed(1), signed(0)
    while width < count:
        _merge_pass(data, source, target, width)
        source, target, width = target, source, 2 * width
    for i in range(count):
        start = source[2 * i + 1]
        if not distinct or i + 1 == count or _is_less(data, start, source[2 * i + 3]):
            size = entry_end(data, start) - start
            copy_bytes(data, start, out, at, size)
            at += size
    return at


def sorted_entries(data: U8, distinct: bool) -> U8:
    """Equal keys keep their order, or if they must be distinct only the last one stays."""
    starts, out = entry_starts(data), np.empty_like(data)
    source, target = np.empty((2, 2 * (len(starts) - 1)), np.int64)
    return out[: _sort(data, starts, distinct, source, target, out)]
