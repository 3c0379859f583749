"""The letters at and around hits, as they read on the strand that matched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, Bools, Strings, offsets_of, read_only
from seqforest.index.intervals import interval_of
from seqforest.index.records import RNA, Places, record_start
from seqforest.intrinsics import unsigned
from seqforest.jit import kernel
from seqforest.search.call import Call
from seqforest.search.letters import fetch_letters
from seqforest.search.sites import Sites
from seqforest.search.view import Catalog

# The bits of a reading, which is a row of _SPELLINGS.
_REVERSE, _WITH_U = 1, 2


def _spellings() -> U8:
    forward = bytes(range(256))
    reverse = bytes.maketrans(b"ACGTRYKMBVDH", b"TGCAYRMKVBHD")
    rows = (forward, reverse, forward.replace(b"T", b"U"), reverse.replace(b"T", b"U"))
    return np.frombuffer(b"".join(rows), np.uint8).reshape(4, 256)


_SPELLINGS = _spellings()


class _Hits(NamedTuple):
    positions: I64
    lengths: I64
    reverse: Bools


class _Spans(NamedTuple):
    """Each hit with its flanks. Left and right are their lengths on the forward strand."""

    positions: I64
    left: I64
    right: I64
    readings: U8


@kernel
def _widen(places: Places, flags: U8, base: int, hits: _Hits, flank: int, out: _Spans) -> None:
    """Fill the rows of the hits that lie in this segment."""
    for i in range(len(hits.positions)):
        position = hits.positions[i] - base
        if not 0 <= position < places.extents.ends[-1]:
            continue
        record = interval_of(places.extents, position)
        origin, size = record_start(places, record), places.lengths[record]
        offset, spare = position - origin, size - hits.lengths[i]
        if places.extents.ends[record] - origin > size:
            left = right = min(flank, spare)
        else:
            left, right = min(flank, offset), min(flank, spare - offset)
        out.positions[i] = hits.positions[i] - left + (size if left > offset else 0)
        out.left[i], out.right[i] = left, right
        out.readings[i] = _REVERSE * hits.reverse[i] + (_WITH_U if flags[record] & RNA else 0)


@kernel
def _read(letters: U8, starts: I64, readings: U8, spellings: U8, offsets: I64, out: U8) -> None:
    """Fill out[offsets[i]:offsets[i + 1]] from the stretch of letters that begins at starts[i]."""
    for i in range(len(starts)):
        first, count, spelling = offsets[i], offsets[i + 1] - offsets[i], spellings[readings[i]]
        backwards = readings[i] & _REVERSE != 0
        at, step = starts[i] + backwards * (count - 1), 1 - 2 * backwards
        for j in range(count):
            out[unsigned(first + j)] = spelling[letters[unsigned(at + step * j)]]


def _spans(catalog: Catalog, hits: _Hits, flank: int) -> _Spans:
    count = len(hits.positions)
    # A shard refuses a position that no segment has replaced.
    left, right = np.zeros((2, count), np.int64)
    spans = _Spans(np.full(count, -1), left, right, np.zeros(count, np.uint8))
    for table, base in zip(catalog.tables, catalog.bases, strict=False):
        table.file.check_size()
        _widen(table.places, table.file.read("flags", np.uint8), base, hits, int(flank), spans)
    return spans


def _strings(letters: Strings, starts: I64, lengths: I64, readings: U8) -> Strings:
    offsets = offsets_of(lengths)
    out = np.empty(offsets[-1], np.uint8)
    _read(letters.data, starts, readings, _SPELLINGS, offsets, out)
    return Strings(out, offsets)


def surroundings(
    catalog: Catalog, call: Call, sites: Sites, matched: bool, flank: int
) -> tuple[Strings | None, Strings | None, Strings | None]:
    """Return matched, before and after; None for those not asked for."""
    if not (matched or flank):
        return None, None, None
    hits = _Hits(read_only(sites.positions), read_only(sites.lengths), read_only(sites.reverse))
    positions, left, right, readings = _spans(catalog, hits, flank)
    letters = fetch_letters(catalog, call, positions, left + hits.lengths + right)
    left_starts, hit_starts = letters.offsets[:-1], letters.offsets[:-1] + left
    middle = _strings(letters, hit_starts, hits.lengths, readings) if matched else None
    if not flank:
        return middle, None, None
    right_starts = hit_starts + hits.lengths
    before, after = (
        _strings(
            letters,
            np.where(on_right, right_starts, left_starts),
            np.where(on_right, right, left),
            readings,
        )
        for on_right in (hits.reverse, ~hits.reverse)
    )
    return middle, before, after


def matched_letters(
    catalog: Catalog, call: Call, positions: I64, lengths: I64, reverse: Bools
) -> Strings:
    """Return each hit as it reads along its strand."""
    hits = _Hits(read_only(positions), read_only(lengths), read_only(reverse))
    letters = fetch_letters(catalog, call, positions, lengths)
    return _strings(letters, letters.offsets[:-1].copy(), lengths, _spans(catalog, hits, 0)[3])


def warm_router(catalog: Catalog) -> None:
    none = np.empty(0, np.int64)
    sites = Sites(none, none, none, np.empty(0, np.bool_), np.empty(0, np.int32), none)
    surroundings(catalog, Call(), sites, True, 1)
