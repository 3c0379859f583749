"""Deleted records. Their suffixes stay in the trees until a compaction, and searches skip them."""

from __future__ import annotations

from bisect import bisect_right
from operator import itemgetter

import numpy as np

from seqforest.arrays import I64, Bools
from seqforest.index.intervals import Intervals, index_cells, interval_of, intervals
from seqforest.index.manifest import SegmentEntry
from seqforest.index.records import RecordTable
from seqforest.jit import inlined


def dead_positions(segment: SegmentEntry, table: RecordTable) -> Intervals:
    """Cut the positions into intervals that are live and deleted in turn. Some may be empty."""
    records = np.array([*segment.deleted, (segment.records,) * 2], np.int64).ravel()[:-1]
    ends = np.where(records, table.places.extents.ends[records - 1], 0)
    return intervals(ends, index_cells(ends, segment.extent), segment.extent)


@inlined
def is_live(dead: Intervals, position: int) -> bool:
    return interval_of(dead, position) & 1 == 0


def holds_record(segment: SegmentEntry, record: int) -> bool:
    begun = bisect_right(segment.deleted, record, key=itemgetter(0))
    return not begun or record >= segment.deleted[begun - 1][1]


def held_records(edges: I64, start: int, stop: int) -> Bools:
    """Mark which of records [start, stop) are live. edges are the deleted ranges, end to end."""
    live: Bools = edges.searchsorted(np.arange(start, stop), "right") % 2 == 0
    return live
