"""Cutting the live records into the sequences that HMMER sees, and those into shares.

A window is a whole record, a part of a long one, or the stretch around a circle's origin. Windows
depend on the record and the model alone, so scores do not change with the layout of the index.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, spans
from seqforest.search.deleted import held_records
from seqforest.search.view import Catalog
from seqforest.sequences.queries import batch_bounds

# The longest sequence that HMMER accepts.
WINDOW_SYMBOLS = 100_000
# A domain of up to half the overlap is seen whole. Three overlaps must fit in a window.
OVERLAPS = (16_000, 32_000)
_OVERLAP_PER_STATE = 8
MAX_WINDOWED_STATES = OVERLAPS[-1] // _OVERLAP_PER_STATE
SHARE_WINDOWS = 1 << 13
_RECORDS_AT_ONCE = 1 << 16
NO_SEAM = -1


class Windows(NamedTuple):
    """Windows of one segment, in order of start. All positions are the segment's."""

    starts: I64
    lengths: I64
    # Where the record starts, and its length.
    origins: I64
    sizes: I64
    # A seam is named by the start of the window after it, or by a circle's origin.
    left_seams: I64
    right_seams: I64
    # 1 for the window around an origin.
    crosses: I64

    def take(self, rows: slice | I64) -> Windows:
        return Windows(*(column[rows] for column in self))


def overlap_for(states: int) -> int:
    return next((size for size in OVERLAPS if size >= _OVERLAP_PER_STATE * states), OVERLAPS[-1])


def _window_counts(sizes: I64, overlap: int) -> I64:
    return np.maximum(1, -((overlap - sizes) // (WINDOW_SYMBOLS - overlap)))


def _cut(origins: I64, sizes: I64, extents: I64, overlap: int) -> Windows:
    counts = _window_counts(sizes, overlap)
    numbers = spans(np.zeros_like(counts), counts)
    origin, size, extent, count = (
        each.repeat(counts) for each in (origins, sizes, extents, counts)
    )
    # Equal parts: a short last window would score the same domain higher than the others.
    starts, nexts = (origin + (numbers + step) * (size - overlap) // count for step in (0, 1))
    outer = np.where(extent > size, origin, NO_SEAM)
    seams = np.where(numbers, starts, outer), np.where(numbers + 1 < count, nexts, outer)
    parts = np.stack([starts, nexts + overlap - starts, origin, size, *seams, np.zeros_like(size)])

    origin, size = origins[extents > sizes], sizes[extents > sizes]
    reach = np.minimum(size // 2, overlap)
    around = origin + size - reach, 2 * reach, origin, size, origin, origin, np.ones_like(size)
    rows = np.concatenate([parts[:, parts[1] > 0], np.stack(around)], axis=1)
    return Windows(*rows.take(rows[0].argsort(), axis=1))


def _live_records(catalog: Catalog) -> Iterator[tuple[int, I64, I64, I64]]:
    """Yield a segment's number with the starts, lengths and extents of some of its records."""
    for number, table in enumerate(catalog.tables):
        table.file.check_size()
        ends, lengths = table.places.extents.ends, table.places.lengths
        deleted = np.array(catalog.manifest.segments[number].deleted, np.int64).ravel()
        for first in range(0, len(ends), _RECORDS_AT_ONCE):
            stop = min(first + _RECORDS_AT_ONCE, len(ends))
            records = first + np.flatnonzero(held_records(deleted, first, stop))
            starts = np.where(records, ends[records - 1], 0)
            yield number, starts, lengths[records], ends[records] - starts


def count_sequences(catalog: Catalog, overlap: int) -> int:
    """Count the windows of one strand, with empty records and without those around origins."""
    return sum(
        int(_window_counts(sizes, overlap).sum()) for _, _, sizes, _ in _live_records(catalog)
    )


def shares(catalog: Catalog, overlap: int, symbols: int) -> Iterator[tuple[int, Windows]]:
    """Yield a segment's number with windows that start within so many positions."""
    for number, starts, sizes, extents in _live_records(catalog):
        windows = _cut(starts, sizes, extents, overlap)
        edges = np.concatenate([windows.starts, windows.starts[-1:] + windows.lengths[-1:]])
        for first, stop in batch_bounds(edges, SHARE_WINDOWS, symbols):
            yield number, windows.take(slice(first, stop))
