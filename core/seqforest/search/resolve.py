"""Turning global positions into records, offsets and names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from seqforest.arrays import I32, I64, Bools, Strings
from seqforest.index.intervals import interval_of
from seqforest.index.records import Places, RecordTable, record_start
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.search.call import Call
from seqforest.search.view import Catalog

_MIX = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _resolve(
    places: Places,
    base: int,
    positions: I64,
    starts: I64,
    slots: I32,
    first_slot: int,
    table: I32,
    records: I64,
) -> int:
    """Resolve the positions that lie in this segment, and list their records once each.

    table is a zeroed hash table of slots plus one, its size a power of two.
    """
    count = slot = start = end = 0
    for i in range(len(positions)):
        position = positions[i] - base
        if not 0 <= position < places.extents.ends[-1]:
            continue
        if not start <= position < end:
            record = interval_of(places.extents, position)
            start, end = record_start(places, record), places.extents.ends[record]
            cell = signed((np.uint64(record) * _MIX) >> 32) & (len(table) - 1)
            while table[cell] and records[table[cell] - 1] != record:
                cell = (cell + 1) & (len(table) - 1)
            if not table[cell]:
                records[count] = record
                count += 1
                table[cell] = count
            slot = first_slot + table[cell] - 1
        starts[i], slots[i] = position - start, slot
    return count


@kernel
def _mark_segments(edges: I64, positions: I64, marks: Bools) -> None:
    start = end = 0
    for position in positions:
        if not start <= position < end and 0 <= position < edges[-1]:
            low, high = 0, len(marks)
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if edges[middle] <= position else (low, middle)
            start, end, marks[low] = edges[low], edges[low + 1], True


def tables_at(catalog: Catalog, positions: I64) -> Iterator[tuple[RecordTable, int]]:
    """Yield the record table and the base of each segment that may hold one of the positions."""
    tables: Iterable[tuple[RecordTable, int]] = zip(catalog.tables, catalog.bases, strict=False)
    if len(catalog.tables) > 1:
        marks = np.zeros(len(catalog.tables), np.bool_)
        _mark_segments(catalog.edges, positions, marks)
        tables = compress(tables, marks.tolist())
    for table, base in tables:
        table.file.check_size()
        yield table, base


def warm_router(catalog: Catalog) -> None:
    _mark_segments(catalog.edges, catalog.edges[:0], np.empty(0, np.bool_))


def resolve(catalog: Catalog, call: Call, positions: I64) -> tuple[I32, I64, Strings]:
    """Return each position's index into the names, its offset in that record, and the names."""
    slots, starts = np.empty(len(positions), np.int32), np.empty(len(positions), np.int64)
    names: list[Strings] = []
    named = 0
    for table, base in tables_at(catalog, positions):
        most = min(len(positions), len(table.places.lengths))
        hashed, records = np.zeros(2 << most.bit_length(), np.int32), np.empty(most, np.int64)
        count = _resolve(table.places, base, positions, starts, slots, named, hashed, records)
        if count:
            names.append(table.names(records[:count], call.io))
            named += count
    return slots, starts, Strings.concatenate(names)
