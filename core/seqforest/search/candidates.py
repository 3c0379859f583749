"""From probes to the places where they occur, on one shard and in bounded slices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64, read_only
from seqforest.index.intervals import Intervals
from seqforest.index.leaves import leaf_position
from seqforest.index.tree import Tree, TreeFile, leaf_at, rank_offset, visit_ranks
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import kernel
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.search.deleted import is_live
from seqforest.search.lookup import HIGH, LOW, PROBE, SCRATCH_SHAPE, find_ranges, find_wide_ranges
from seqforest.search.probes import Probes
from seqforest.search.screen import screen_of
from seqforest.search.view import SegmentView, ShardView

# A candidate is one word: its probe's id << ID_SHIFT | its position in the segment.
ID_SHIFT = 40
POSITION_MASK = (1 << ID_SHIFT) - 1
# Reading a whole tree in large requests beats fetching this share of its pages one by one.
_READ_AHEAD_SHARE = 1 / 8


class Found(NamedTuple):
    """The ranges that one tree holds, in the probes' order. Leaves of deleted records count."""

    segment: SegmentView
    tree: TreeFile
    ranges: I64


def _are_wide(segment: SegmentView, probes: Probes, bits: int) -> bool:
    """Say whether every probe spans eight fingerprints or more in a page of average spread."""
    pages = segment.entry.extent * segment.entry.leaf_size // segment.entry.page_size
    return int(probes.lengths.max()) * bits <= pages.bit_length() - 1 + (16 - bits) - 3


@kernel
def clip_ranges(ranges: I64, start: int, stop: int) -> int:
    """Cut the ranges down to leaves [start, stop), and count those that are left."""
    kept = 0
    for row in range(len(ranges)):
        low, high = max(ranges[row, LOW], start), min(ranges[row, HIGH], stop)
        ranges[kept, PROBE], ranges[kept, LOW], ranges[kept, HIGH] = ranges[row, PROBE], low, high
        kept += low < high
    return kept


def _find_in(segment: SegmentView, probes: Probes, wide: bool, call: Call) -> Iterator[Found]:
    count, scratch = len(probes.ids), np.empty(SCRATCH_SHAPE, np.int64)
    segment.check_sizes()
    for tree in segment.trees:
        call.check()
        if count >= max(64, _READ_AHEAD_SHARE * tree.pages * len(segment.trees)):
            tree.read_all_ahead()
        ranges = np.empty((count, 3), np.int64)
        if wide:
            size = find_wide_ranges(tree.mapped, probes, scratch, ranges, call.io)
        else:
            size = find_ranges(tree.mapped, segment.text.mapped, probes, scratch, ranges, call.io)
        if size and not tree.is_whole:
            size = clip_ranges(ranges[:size], tree.start, tree.stop)
        if size:
            yield Found(segment, tree, ranges[:size])


def _only(probes: Probes, chosen: I64) -> Probes:
    """A look-up needs only where each probe starts."""
    ids, lengths = read_only(probes.ids[chosen]), read_only(probes.lengths[chosen])
    return Probes(ids, lengths, probes.offsets[chosen], probes.words)


def find_all(view: ShardView, probes: Probes, call: Call, loosely: bool = False) -> list[Found]:
    """A caller that verifies every leaf may ask loosely, and take a few that do not match.

    The sizes of a segment's files are checked before they are read.
    """
    bits, passed = view.manifest.alphabet.bits, np.empty(len(probes.ids), np.int64)
    everything: list[Found] = []
    call.queries += len(passed)
    for segment in view.segments:
        count = len(passed) if segment.trees else 0
        if count and segment.is_small:
            screen = screen_of(segment.text, segment.entry.extent, bits)
            count = screen.sift(segment.text, probes, passed)
        if not count:
            continue
        wide = loosely and _are_wide(segment, probes, bits)
        if count == len(passed):
            everything += _find_in(segment, probes, wide, call)
            continue
        for found in _find_in(segment, _only(probes, passed[:count]), wide, call):
            found.ranges[:, PROBE] = passed[found.ranges[:, PROBE]]
            everything.append(found)
    return everything


@kernel
def _read_leaves(
    tree: Tree, ranges: I64, ids: U32, row: int, done: int, out: U64, io: I64
) -> tuple[int, int, int]:
    """Go on after done leaves of a row. Return where the next call does, and the words written."""
    at, per_page = 0, tree.shape.per_page
    while row < len(ranges) and at < len(out):
        prefetch(tree.blocks.data, rank_offset(tree, ranges[min(row + 8, len(ranges) - 1), LOW]))
        tag, low = signed(ids[ranges[row, PROBE]]) << ID_SHIFT, ranges[row, LOW] + done
        count = min(ranges[row, HIGH] - low, len(out) - at, per_page - low % per_page)
        visit_ranks(tree, low, low + count, io)
        offset = rank_offset(tree, low)
        for i in range(count):
            leaf = leaf_at(tree, offset + i * tree.shape.leaf_size)
            out[unsigned(at + i)] = tag | leaf_position(tree.shape, leaf)
        at, done = at + count, done + count
        if low + count == ranges[row, HIGH]:
            row, done = row + 1, 0
    return row, done, at


@kernel
def drop_dead(dead: Intervals, words: U64) -> int:
    kept = 0
    for word in words:
        words[unsigned(kept)] = word
        kept += is_live(dead, signed(word) & POSITION_MASK)
    return kept


def live(segment: SegmentView, words: U64) -> U64:
    """Keep, in place, the candidates that lie in no deleted record."""
    return words[: drop_dead(segment.dead, words)] if segment.entry.deleted else words


def candidates(found: Found, probes: Probes, call: Call) -> Iterator[U64]:
    """Yield the occurrences in live records, in the probes' order. Ids lie below 2^23."""
    tree, ranges = found.tree, found.ranges
    row = done = 0
    while row < len(ranges):
        call.check()
        low, high = int(ranges[row, LOW]) + done, int(ranges[row, HIGH])
        if done:
            tree.read_ahead(low, min(high, low + limits.SLICE_CANDIDATES))
        out = np.empty(limits.SLICE_CANDIDATES, np.uint64)
        row, done, size = _read_leaves(tree.mapped, ranges, probes.ids, row, done, out, call.io)
        if len(kept := live(found.segment, out[:size])):
            yield kept
