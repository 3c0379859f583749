"""Where a hit may lie: inside one run, at most once round a circle, and between trypsin's cuts."""

from __future__ import annotations

from typing import NamedTuple

from seqforest.arrays import I64, U8
from seqforest.index.intervals import interval_of
from seqforest.index.packed import symbol_at
from seqforest.index.records import CIRCULAR, Places, record_start
from seqforest.index.text import Text, ensure_bits
from seqforest.intrinsics import signed
from seqforest.jit import inlined, routine
from seqforest.search.view import SegmentView
from seqforest.sequences.alphabet import PROTEIN

# A gap is packed as a stop.
_STOP, _K, _P, _R = (PROTEIN.letters.index(letter) for letter in b"*KPR")


class Terrain(NamedTuple):
    """A segment's text with its boundaries."""

    text: Text
    # Suffixes start in [start, stop) of a run. Past its stop lies a circular record's wrap.
    run_starts: I64
    run_stops: I64
    places: Places
    flags: U8
    circular: bool  # whether any record is
    base: int


def terrain_of(segment: SegmentView) -> Terrain:
    text, circular = segment.text, segment.entry.circular_records > 0
    places, flags = segment.records.places, segment.flags
    return Terrain(text.mapped, *text.run_bounds, places, flags, circular, segment.base)


@inlined
def room_from(terrain: Terrain, start: int) -> int:
    """Return the greatest length of a hit that starts here; 0 if none can."""
    runs = terrain.text.packed.runs
    if not 0 <= start < terrain.run_stops[-1]:
        return 0
    run = interval_of(runs, start)
    if not terrain.run_starts[run] <= start < terrain.run_stops[run]:
        return 0
    room = signed(runs.ends[run]) - start
    if terrain.circular:
        return min(room, signed(terrain.places.lengths[interval_of(terrain.places.extents, start)]))
    return room


@inlined
def circle_at(terrain: Terrain, position: int) -> tuple[int, int]:
    """Return where a position's record starts, and its length if it has a wrap, or else 0."""
    record = interval_of(terrain.places.extents, position)
    origin, length = record_start(terrain.places, record), signed(terrain.places.lengths[record])
    return origin, length if terrain.places.extents.ends[record] - origin > length else 0


@inlined
def _symbol(terrain: Terrain, position: int, io: I64) -> int:
    packed = terrain.text.packed
    ensure_bits(terrain.text, position * packed.bits, packed.bits, io)
    return signed(symbol_at(packed.words, packed.bits, position))


@routine
def is_tryptic(terrain: Terrain, start: int, length: int, io: I64) -> bool:
    """Say whether trypsin cuts at both ends of a hit."""
    record = interval_of(terrain.places.extents, start)
    origin, size = record_start(terrain.places, record), terrain.places.lengths[record]
    endless = terrain.circular and terrain.flags[record] & CIRCULAR != 0
    for end in (start - origin, start + length - origin):
        if endless or end % size:
            left = _symbol(terrain, origin + (end - 1) % size, io)
            right = _symbol(terrain, origin + end % size, io)
            if _STOP not in (left, right) and (left not in (_K, _R) or right == _P):
                return False
    return True
