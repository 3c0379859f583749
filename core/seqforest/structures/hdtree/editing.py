"""Changing the records of one leaf, in a buffer with room for it to overflow."""

from __future__ import annotations

from seqforest.arrays import I64, U8
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import routine
from seqforest.structures.hdtree.entries import label_at
from seqforest.structures.hdtree.leaves import copy_bytes, group_label, record_end


@routine
def copy_span(source: U8, start: int, stop: int, target: U8, at: int) -> int:
    """Return where the copy ends."""
    copy_bytes(source, start, target, at, stop - start)
    return at + stop - start


@routine
def shift_tail(leaf: U8, start: int, size: int, to: int) -> int:
    """Move leaf[start:size] up or down, and return the new size."""
    if to <= start:
        return copy_span(leaf, start, size, leaf, to)
    for i in range(size - start - 1, -1, -1):
        leaf[unsigned(to + i)] = leaf[unsigned(start + i)]
    return to + size - start


@routine
def locate(leaf: U8, size: int, depth: int, entry: U8) -> tuple[int, int, int]:
    """Find the first record that is not less than an entry's key.

    Return its place, and the bytes that the key shares with the record before and with that one.
    For an equal key the last is one more than its length.
    """
    at, before, length = signed(0), depth, signed(entry[0])
    while at < size:
        shared = signed(leaf[at])
        if shared < before:
            return at, before, shared
        if shared == before:
            end, same = shared + signed(leaf[at + 1]), shared
            while same < min(end, length) and leaf[at + 3 + same - shared] == entry[2 + same]:
                same += 1
            label = signed(leaf[at + 3 + same - shared]) + 1 if same < end else 0
            if label >= label_at(entry, signed(0), same):
                return at, before, same + (label == 0)
            before = same
        at = record_end(leaf, at)
    return at, before, depth


@routine
def reshare(leaf: U8, at: int, size: int, shared: int, key: U8) -> int:
    """Make a record share so many bytes, taking any that it lacks from key. Return the size."""
    old, rest = signed(leaf[at]), signed(leaf[at + 1])
    size = shift_tail(leaf, at + 3 + max(0, shared - old), size, at + 3 + max(0, old - shared))
    copy_span(key, shared, max(shared, old), leaf, at + 3)
    leaf[at], leaf[at + 1] = shared, rest + old - shared
    return size


@routine
def remove_record(leaf: U8, at: int, size: int, entry: U8) -> int:
    shared = signed(leaf[at])
    size = shift_tail(leaf, record_end(leaf, at), size, at)
    return reshare(leaf, at, size, shared, entry[2:]) if at < size and leaf[at] > shared else size


@routine
def insert_record(leaf: U8, size: int, depth: int, entry: U8) -> int:
    at, before, after = locate(leaf, size, depth, entry)
    if at < size:
        size = reshare(leaf, at, size, after, entry[2:])
    size = shift_tail(leaf, at, size, at + 1 + len(entry) - before)
    leaf[at], leaf[at + 1], leaf[at + 2] = before, signed(entry[0]) - before, entry[1]
    copy_span(entry, 2 + before, len(entry), leaf, at + 3)
    return size


@routine
def outline(leaf: U8, size: int, depth: int, starts: I64, labels: I64) -> int:
    """List the groups, with the leaf's size after the last start, and count them."""
    count, at = 0, signed(0)
    while at < size:
        if leaf[at] == depth:
            starts[count], labels[count] = at, group_label(leaf, at)
            count += 1
        at = record_end(leaf, at)
    starts[count] = size
    return count


@routine
def halve(leaf: U8, size: int, depth: int, key: U8, second: U8) -> tuple[int, int]:
    """Move the later half of the records to a leaf of their own, and return both sizes."""
    at = signed(0)
    while 2 * at < size:
        copy_span(leaf, at + 3, at + 3 + signed(leaf[at + 1]), key, signed(leaf[at]))
        at = record_end(leaf, at)
    return at, reshare(second, signed(0), copy_span(leaf, at, size, second, signed(0)), depth, key)
