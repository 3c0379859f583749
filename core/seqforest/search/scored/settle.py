"""On a shard: the exact pass, which gives each start in a window its best alignment.

It reads the text backwards with the model turned round, so one pass serves all the starts. An
alignment's first and last symbols are in match states, and of equal ones the shortest counts.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I32, I64
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.packed import symbol_at
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import ensure_bits
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.bounds import Terrain, room_from, terrain_of
from seqforest.search.call import Call
from seqforest.search.deleted import is_live
from seqforest.search.scored.models import (
    DD,
    DI,
    DM,
    ID,
    II,
    IM,
    LETTERS,
    LOST,
    MAX_SPAN,
    MD,
    MI,
    MM,
    Models,
)
from seqforest.search.view import SegmentView

# A cell is loss << _SHIFT | the symbols read, so that the least is the best and then the shortest.
_SHIFT = MAX_SPAN.bit_length() + 1
_LOST = LOST << _SHIFT
# Where the pass is: its window, the first start that is left in it, the stop of the starts of the
# run that it is in, the position below which it goes on, and the last row that lives.
_WINDOW, _FIRST, _STOP, _AT, _TOP = range(5)
_SLICE_CELLS = 1 << 23


@inlined
def _move(table: I32, row: np.uint64, move: int) -> int:
    return signed(table[row, move]) << _SHIFT


@routine
def _column(table: I32, bound: int, cells: I64, top: int, letter: int) -> tuple[int, int]:
    """Advance rows 1 to top, and on while a path lives. Return the new top and the best ending.

    A path may begin here with any number of deletions, and so may an ending close.
    """
    zero, nodes, row = unsigned(0), len(table) - 1, 0
    entering, opening = _move(table, zero, MM), _move(table, zero, MD)
    match, delete, closing, ending, alive = _LOST, _LOST, _LOST, _LOST, 0
    while row < nodes and (row < top or min(entering, opening, delete) < bound):
        row += 1
        own = unsigned(row)
        match = entering + _move(table, own, LETTERS + letter) + 1
        entering, insert = (cells[own, 0], cells[own, 1] + 1) if row <= top else (_LOST, _LOST)
        entering = min(entering, opening + _move(table, own, DM))
        opening = min(opening + _move(table, own, DD), _LOST)
        onward, leaving = match + _move(table, own, MM), match + _move(table, own, MD)
        ending = min(onward, closing + _move(table, own, DM))
        closing = min(leaving, closing + _move(table, own, DD), _LOST)
        onward = min(onward, insert + _move(table, own, IM), delete + _move(table, own, DM), _LOST)
        inserting = min(
            match + _move(table, own, MI),
            insert + _move(table, own, II),
            delete + _move(table, own, DI),
            _LOST,
        )
        delete = min(leaving, insert + _move(table, own, ID), delete + _move(table, own, DD), _LOST)
        cells[own, 0], cells[own, 1] = onward, inserting
        alive = row if min(onward, inserting) < bound else alive
    return alive, ending if row == nodes else _LOST


@inlined
def _letter(terrain: Terrain, position: int) -> int:
    return signed(symbol_at(terrain.text.packed.words, terrain.text.packed.bits, position))


@routine
def _within(terrain: Terrain, table: I32, bound: int, cells: I64, start: int, room: int) -> int:
    """Return the best ending that goes round a circular record at most once."""
    top, ending = signed(0), _LOST
    for position in range(start + room - 1, start - 1, -1):
        top, ending = _column(table, bound, cells, top, _letter(terrain, position))
    return ending


@inlined
def _enter_run(
    terrain: Terrain, dead: Intervals, stop: int, span: int, state: I64, io: I64
) -> None:
    """Set the state to the next starts of the window that lie in one live run, if there are any."""
    packed, first = terrain.text.packed, state[_FIRST]
    state[_FIRST] = state[_STOP] = state[_AT] = stop
    if first >= terrain.run_stops[-1]:
        return
    run = interval_of(packed.runs, first)
    if first >= terrain.run_stops[run]:
        state[_FIRST] = state[_STOP] = state[_AT] = packed.runs.ends[run]
        return
    first, stop = max(first, terrain.run_starts[run]), min(stop, terrain.run_stops[run])
    state[_FIRST] = state[_STOP] = state[_AT] = max(first, stop)
    if first < stop and is_live(dead, first):
        end = min(stop + span - 1, packed.runs.ends[run])
        io[TEXT_READS] += 1
        ensure_bits(terrain.text, first * packed.bits, (end - first) * packed.bits, io)
        state[_FIRST], state[_AT], state[_TOP] = first, end, 0


@kernel
def _settle(
    terrain: Terrain,
    dead: Intervals,
    models: Models,
    windows: I64,
    state: I64,
    cells: I64,
    out: I64,
    io: I64,
) -> int:
    """Write model, start, length and loss of the next hits, until out is full or time is up."""
    found = work = 0
    while state[_WINDOW] < windows.shape[1] and found < out.shape[1] and work < _SLICE_CELLS:
        model, first, stop = windows[:, state[_WINDOW]]
        table = models.table[models.firsts[model] : models.firsts[model + 1]]
        bound = (models.slacks[model] + 1) << _SHIFT
        if state[_AT] == state[_FIRST]:
            state[_FIRST], work = max(first, state[_STOP]), work + 16
            if state[_FIRST] >= stop:
                state[_WINDOW] += 1
                state[_FIRST] = state[_STOP] = state[_AT] = 0
                continue
            _enter_run(terrain, dead, stop, models.spans[model], state, io)
        at, top = state[_AT], state[_TOP]
        while at > state[_FIRST] and found < out.shape[1] and work < _SLICE_CELLS:
            at -= 1
            top, ending = _column(table, bound, cells[0], top, _letter(terrain, at))
            work += top + 4
            if ending < bound and at < state[_STOP]:
                room = room_from(terrain, at) if terrain.circular else MAX_SPAN
                if ending & MAX_SPAN > room:
                    ending = _within(terrain, table, bound, cells[1], at, room)
                    work += room * len(table)
                out[0, found], out[1, found] = model, at
                out[2, found], out[3, found] = ending & MAX_SPAN, ending >> _SHIFT
                found += ending < bound
        state[_AT], state[_TOP] = at, top
    return found


def settle(segment: SegmentView, turned: Models, windows: I64, call: Call) -> Iterator[I64]:
    """Yield blocks of hits. A window is a model, a first start, at least 0, and a stop."""
    terrain, state = terrain_of(segment), np.zeros(5, np.int64)
    cells = np.empty((2, int(np.diff(turned.firsts).max()), 2), np.int64)
    out = np.empty((4, limits.BLOCK_ROWS), np.int64)
    while state[_WINDOW] < windows.shape[1]:
        call.check()
        if count := _settle(terrain, segment.dead, turned, windows, state, cells, out, call.io):
            yield out[:, :count].copy()


def warm_shard(segment: SegmentView, models: Models) -> None:
    none, state, cells = np.empty((4, 0), np.int64), np.zeros(5, np.int64), np.empty((2, 1, 2), int)
    _settle(terrain_of(segment), segment.dead, models, none, state, cells, none, Call().io)
