"""On a shard: which words of a window occur outside some genomes.

The first such occurrence settles a word, so a repeat with a million copies costs no more than one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, Bools, read_only
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals
from seqforest.index.leaves import leaf_position
from seqforest.index.tree import Tree, leaf_at, rank_offset, visit_ranks
from seqforest.intrinsics import prefetch
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.analysis.pieces import KEEP_ALL, Rule, sown
from seqforest.search.analysis.windows import received_window, turned_window
from seqforest.search.bounds import Terrain, circle_at, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import Found, find_all
from seqforest.search.deleted import is_live
from seqforest.search.lookup import HIGH, LOW, PROBE
from seqforest.search.view import SegmentView, ShardView, column

FOREIGN = "foreign"


@inlined
def _is_inside(edges: I64, position: int) -> bool:
    low, high = 0, len(edges)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if edges[middle] <= position else (low, middle)
    return low % 2 == 1


@kernel
def _mark(
    tree: Tree,
    ranges: I64,
    terrain: Terrain,
    dead: Intervals,
    edges: I64,
    length: int,
    marks: Bools,
    io: I64,
) -> None:
    """Mark each probe that has a live occurrence outside the global intervals of edges."""
    for row in range(len(ranges)):
        prefetch(tree.blocks.data, rank_offset(tree, ranges[min(row + 8, len(ranges) - 1), LOW]))
        for rank in range(ranges[row, LOW], ranges[row, HIGH]):
            visit_ranks(tree, rank, rank + 1, io)
            position = leaf_position(tree.shape, leaf_at(tree, rank_offset(tree, rank)))
            if _is_inside(edges, terrain.base + position) or not is_live(dead, position):
                continue
            if not (terrain.circular and 0 < circle_at(terrain, position)[1] < length):
                marks[ranges[row, PROBE]] = True
                break


def _mark_all(found: Found, edges: I64, length: int, marks: Bools, call: Call) -> None:
    """Of equal words with many occurrences, one stands for all."""
    segment, tree, ranges = found
    is_wide = ranges[:, HIGH] - ranges[:, LOW] > limits.GROUPED_LEAVES
    wide, terrain = ranges[is_wide], terrain_of(segment)
    _, firsts, same = np.unique(wide[:, LOW], return_index=True, return_inverse=True)
    for rows in (ranges[~is_wide], wide[firsts]):
        for at in range(0, len(rows), limits.SLICE_PROBES):
            call.check()
            some = rows[at : at + limits.SLICE_PROBES]
            _mark(tree.mapped, some, terrain, segment.dead, edges, length, marks, call.io)
    marks[wide[:, PROBE]] |= marks[wide[firsts[same], PROBE]]


def run_foreign(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give two bits for each position: a word of this shard starts there, and it is foreign."""
    length, both = column(frame, "asked", np.int64, 2).tolist()
    if not 0 < length <= limits.MARKER_WORD_SYMBOLS:
        raise InvalidQueryError("the task's word length is out of range.")
    forward, edges = received_window(view, frame)[0], read_only(column(frame, "targets", np.int64))
    bits, rule = view.manifest.alphabet.bits, Rule(length, 1, 0, 0, KEEP_ALL, 0, 0, 0)
    words, foreign = np.zeros((2, forward.last), np.bool_)
    for reverse in range(1 + bool(both and bits == 2)):
        query, mirror = turned_window(forward) if reverse else (forward, 0)
        seeds, probes = sown(query, bits, rule, view.keys)
        marks = np.zeros(len(probes.ids), np.bool_)
        for found in find_all(view, probes, call) if len(marks) else ():
            _mark_all(found, edges, length, marks, call)
        starts = seeds[: len(marks), 0]
        starts = mirror - length - starts if reverse else starts
        words[starts], foreign[starts[marks]] = True, True
    yield {"words": np.packbits(words), "foreign": np.packbits(foreign)}


def warm_shard(segment: SegmentView) -> None:
    ranges, edges = np.empty((0, 3), np.int64), read_only(np.empty(0, np.int64))
    tree, marks = segment.trees[0].mapped, np.empty(0, np.bool_)
    _mark(tree, ranges, terrain_of(segment), segment.dead, edges, 1, marks, Call().io)
