"""Turning global positions into records, offsets and names."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I32, I64, Strings
from seqforest.index.intervals import interval_of
from seqforest.index.records import Places, record_start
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


def resolve(catalog: Catalog, call: Call, positions: I64) -> tuple[I32, I64, Strings]:
    """Return each position's index into the names, its offset in that record, and the names."""
    slots, starts = np.empty(len(positions), np.int32), np.empty(len(positions), np.int64)
    names: list[Strings] = []
    named = 0
    for table, base in zip(catalog.tables, catalog.bases, strict=False):
        table.file.check_size()
        most = min(len(positions), len(table.places.lengths))
        hashed, records = np.zeros(2 << most.bit_length(), np.int32), np.empty(most, np.int64)
        count = _resolve(table.places, base, positions, starts, slots, named, hashed, records)
        if count:
            names.append(table.names(records[:count], call.io))
            named += count
    return slots, starts, Strings.concatenate(names)
