"""Growing a seed's occurrence into a maximal match."""

from __future__ import annotations

from seqforest.arrays import I64, U64
from seqforest.index.intervals import interval_of
from seqforest.index.packed import Packed, common_length
from seqforest.index.text import ensure_bits
from seqforest.intrinsics import signed
from seqforest.jit import inlined, routine
from seqforest.search.analysis.words import equal_after, equal_before
from seqforest.search.bounds import Terrain, circle_at

# A row that remembers a periodic stretch.
_PERIOD, _START, _END = range(3)
STRETCH_COLUMNS = 3
_STEP = 1 << 12


@routine
def before_origin(words: U64, at: int, terrain: Terrain, start: int, limit: int, io: I64) -> int:
    """Go on leftwards from a run's start, if that is the origin of a circle."""
    origin, size = circle_at(terrain, start)
    run = interval_of(terrain.text.packed.runs, origin + size - 1) if size else signed(0)
    if not size or start != origin or run == len(terrain.run_stops):
        return 0
    if terrain.run_stops[run] != origin + size:
        return 0
    room, done = origin + size - terrain.run_starts[run], 0
    while True:
        most = min(limit - done, room)
        equal = equal_before(words, at - done, terrain.text, origin + size, most, io)
        done += equal
        if equal < size:
            return done


@routine
def after_wrap(words: U64, at: int, terrain: Terrain, run: int, limit: int, io: I64) -> int:
    """Go on from a run's end, if the run is a whole circle."""
    origin, size = circle_at(terrain, terrain.run_starts[run])
    if terrain.run_stops[run] - terrain.run_starts[run] != size:
        return 0
    done = 0
    while True:
        most = min(limit - done, size)
        equal = equal_after(words, at + done, terrain.text, origin + size - 1, most, io)
        done += equal
        if equal < size:
            return done


@inlined
def short_period(packed: Packed, at: int, length: int) -> int:
    """Return the least period of a seed that is at least two copies of something, or else 0."""
    for period in range(1, length // 2 + 1):
        if common_length(packed, at, at + period, length - period) == length - period:
            return period
    return 0


@routine
def periodic_end(
    packed: Packed, terrain: Terrain, at: int, period: int, stop: int, known: I64, io: I64
) -> int:
    """Return how far the period lasts, up to stop. packed is the terrain's text, or a window.

    Without the stretch that known remembers, n matches in a run of one letter would take n² steps.
    """
    usable = known[_PERIOD] == period and known[_END] <= stop
    if usable and known[_START] <= at and at + period <= known[_END]:
        return signed(known[_END])
    joins = usable and at < known[_START]
    goal, end = signed(known[_START] + period if joins else stop), signed(at + period)
    while end < goal:
        most = min(goal - end, _STEP)
        if packed.words.ctypes.data == terrain.text.packed.words.ctypes.data:
            bits = packed.bits
            ensure_bits(terrain.text, (end - period) * bits, (period + most) * bits, io)
        equal = common_length(packed, end - period, end, most)
        end = signed(end + equal)
        if equal < most:
            break
    end = known[_END] if joins and end == goal else end
    known[_PERIOD], known[_START], known[_END] = period, at, end
    return signed(end)
