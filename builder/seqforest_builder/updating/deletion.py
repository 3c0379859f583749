"""Finding live records by name, and marking them deleted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqforest.arrays import I64, Bools, Strings
from seqforest.index.manifest import FileEntry, SegmentEntry
from seqforest.index.records import RecordTable
from seqforest.index.storage import Storage


def _edges(segment: SegmentEntry) -> I64:
    return np.array(segment.deleted, np.int64).reshape(-1)


def is_live(segment: SegmentEntry, records: I64) -> Bools:
    live: Bools = (records >= 0) & (_edges(segment).searchsorted(records, "right") % 2 == 0)
    return live


def live_mask(segment: SegmentEntry) -> Bools:
    return is_live(segment, np.arange(segment.records))


class Tables:
    """Keeps record tables open from one write to the next, as checking a large one takes time."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._opened: dict[FileEntry, RecordTable] = {}

    def of(self, segment: SegmentEntry) -> RecordTable:
        entry = segment.records_file
        if entry not in self._opened:
            self._opened[entry] = RecordTable(
                self._storage.open(entry), segment.extent, segment.records
            )
        self._opened[entry].file.check_size()
        return self._opened[entry]

    def keep_only(self, segments: Sequence[SegmentEntry]) -> None:
        wanted = {segment.records_file for segment in segments}
        self._opened = {entry: table for entry, table in self._opened.items() if entry in wanted}

    def without(self, segment: SegmentEntry, records: I64) -> list[SegmentEntry]:
        """Mark distinct live records. Return the segment, or nothing if it has no others."""
        if not len(records):
            return [segment]
        if segment.deleted_records + len(records) == segment.records:
            return []
        # An edge that two ranges share cancels out.
        edges = np.concatenate([_edges(segment), records, records + 1])
        edges, uses = np.unique(edges, return_counts=True)
        symbols, circular = self.of(segment).measure(records)
        marked = replace(
            segment,
            deleted=tuple(map(tuple, edges[uses == 1].reshape(-1, 2).tolist())),
            deleted_symbols=segment.deleted_symbols + symbols,
            deleted_circular_records=segment.deleted_circular_records + circular,
        )
        return [marked]


class Doomed:
    """Gathers the records that one write removes."""

    def __init__(self, tables: Tables, segments: Sequence[SegmentEntry]) -> None:
        self._tables, self._segments = tables, segments
        self._records = [[np.empty(0, np.int64)] for _ in segments]

    def add(self, names: Strings) -> Bools:
        """Take the live records of these names, and say which names had one."""
        present = np.zeros(len(names), np.bool_)
        for segment, taken in zip(self._segments, self._records, strict=True):
            records = self._tables.of(segment).find_all(names)
            if records.max(initial=-1) >= 0:
                live = is_live(segment, records)
                taken.append(records[live])
                present |= live
        return present

    def apply(self) -> tuple[list[SegmentEntry], int]:
        """Return the segments that are left, and the number of records removed."""
        left, removed = [], 0
        for segment, taken in zip(self._segments, self._records, strict=True):
            records = np.unique(np.concatenate(taken)) if len(taken) > 1 else taken[0]
            left += self._tables.without(segment, records)
            removed += len(records)
        return left, removed
