"""On a shard: the steps of a walk down the suffix tree.

A node is a stretch of leaves in each tree that holds some of its suffixes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.leaves import leaf_position
from seqforest.index.packed import suffix_length
from seqforest.index.text import Text, checked_window, ensure_bits
from seqforest.index.tree import Tree, TreeFile, leaf_at, rank_offset, visit_ranks
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search.analysis.words import equal_after
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import find_all
from seqforest.search.deleted import is_live
from seqforest.search.probes import received_probes
from seqforest.search.view import SegmentView, ShardView, column

BRANCHES, DEPTHS = "branches", "depths"
# The columns of a stretch. Trees are numbered through all segments of a shard. The symbol is 0
# where the suffixes end, and else its code plus one. The positions are of live leaves.
NODE, TREE, LOW, HIGH, SYMBOL, LEAVES, FIRST, LAST = range(8)
COLUMNS = 8
_STEP = 1 << 12
_FRAME_STRETCHES = 128


@inlined
def _position(tree: Tree, rank: int, io: I64) -> int:
    visit_ranks(tree, rank, rank + 1, io)
    return leaf_position(tree.shape, leaf_at(tree, rank_offset(tree, rank)))


@inlined
def _symbol(text: Text, position: int, depth: int, io: I64) -> int:
    if not 0 <= depth < suffix_length(text.packed, position):
        return 0
    bits = text.packed.bits
    return 1 + signed(checked_window(text, (position + depth) * bits, io) >> unsigned(64 - bits))


@kernel
def _split(
    tree: Tree, text: Text, dead: Intervals, low: int, high: int, depth: int, out: I64, io: I64
) -> int:
    """Divide leaves by their symbols at a depth, or not at all if that is negative."""
    found = 0
    while low < high and found < len(out):
        symbol, stop, limit = _symbol(text, _position(tree, low, io), depth, io), low + 1, high
        while stop < limit:
            middle = (stop + limit) >> 1
            if _symbol(text, _position(tree, middle, io), depth, io) == symbol:
                stop = middle + 1
            else:
                limit = middle
        leaves, first, last = stop - low, low, stop - 1
        # Deleted leaves outside the live ones need not share all of the node's letters.
        if len(dead.ends) > 1:
            leaves = 0
            for rank in range(low, stop):
                if is_live(dead, _position(tree, rank, io)):
                    first, last, leaves = first if leaves else rank, rank, leaves + 1
        ends = _position(tree, first, io), _position(tree, last, io)
        for place, value in enumerate((first, last + 1, symbol, leaves, ends[0], ends[1])):
            out[found, LOW + place] = value
        found, low = found + (leaves > 0), stop
    return found


@kernel
def _shared(one: Text, other: Text, pairs: I64, out: I64, io: I64) -> None:
    """Measure the common prefix of two suffixes, from the length that they are known to share."""
    for i in range(len(out)):
        left, right, done = pairs[0, i], pairs[1, i], pairs[2, i]
        if interval_of(one.packed.runs, left) == len(one.packed.runs.ends):
            continue
        if interval_of(other.packed.runs, right) == len(other.packed.runs.ends):
            continue
        limit = min(suffix_length(one.packed, left), suffix_length(other.packed, right))
        if left == right and one.packed.words.ctypes.data == other.packed.words.ctypes.data:
            done = limit
        while done < limit:
            most, bits = min(limit - done, _STEP), one.packed.bits
            ensure_bits(one, (left + done) * bits, most * bits, io)
            equal = equal_after(one.packed.words, left + done, other, right + done, most, io)
            done += equal
            if equal < most:
                break
        out[i] = done


def _roots(view: ShardView, frame: Frame, trees: list[TreeFile], call: Call) -> list[list[int]]:
    if "ids" not in frame:
        return [[0, number, tree.start, tree.stop, -1] for number, tree in enumerate(trees)]
    found = find_all(view, received_probes(frame, view.manifest.alphabet.bits), call)
    return [[0, trees.index(each.tree), *each.ranges[0, 1:].tolist(), -1] for each in found]


def run_branches(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Split stretches, each with its node's depth in place of a symbol; or find a prefix's."""
    owners = [segment for segment in view.segments for _ in segment.trees]
    trees = [tree for segment in view.segments for tree in segment.trees]
    if "stretches" in frame:
        asked = column(frame, "stretches", np.int64)
        stretches = asked[: len(asked) // 5 * 5].reshape(-1, 5).tolist()
    else:
        stretches = _roots(view, frame, trees, call)
    out, held = np.empty((257, COLUMNS), np.int64), []
    for node, number, low, high, depth in stretches:
        call.check()
        if not (
            0 <= number < len(trees) and trees[number].start <= low <= high <= trees[number].stop
        ):
            raise InvalidQueryError("the task names leaves that the shard lacks.")
        tree, segment = trees[number].mapped, owners[number]
        count = _split(tree, segment.text.mapped, segment.dead, low, high, depth, out, call.io)
        rows = out[:count].copy()
        rows[:, NODE], rows[:, TREE] = node, number
        rows[:, FIRST:] += segment.base
        held.append(rows.ravel())
        if len(held) == _FRAME_STRETCHES:
            yield {"stretches": np.concatenate(held)}
            held = []
    if held:
        yield {"stretches": np.concatenate(held)}


def run_depths(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """A pair is two global positions and a length that their suffixes share."""
    known = column(frame, "known", np.int64)
    pairs = np.stack([*(column(frame, n, np.int64, len(known)) for n in ("one", "other")), known])
    bases = np.cumsum([0, *(segment.entry.extent for segment in view.segments)])
    if pairs.min(initial=0) < 0 or pairs.max(initial=0) >= max(1, bases[-1]) + 1:
        raise InvalidQueryError("the task's positions lie outside the text.")
    numbers = np.minimum(bases.searchsorted(pairs[:2], "right"), len(bases) - 1) - 1
    pairs[:2] -= bases[numbers]
    depths = np.zeros(len(known), np.int64)
    for one, other in np.unique(numbers, axis=1).T.tolist():
        call.check()
        own = (numbers[0] == one) & (numbers[1] == other)
        texts, out = (view.segments[n].text.mapped for n in (one, other)), depths[own]
        _shared(next(texts), next(texts), pairs.compress(own, axis=1), out, call.io)
        depths[own] = out
    yield {"depths": depths}


def warm_shard(segment: SegmentView) -> None:
    text, none, io = segment.text.mapped, np.empty((3, 0), np.int64), Call().io
    _split(segment.trees[0].mapped, text, segment.dead, 0, 0, 0, none, io)
    _shared(text, text, none, none[0], io)
