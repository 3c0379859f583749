"""On a shard: the starts that may have a hit, by the dynamic programme on 32 windows at once.

Each lane reads one window backwards, so that the last row gives the least loss from each start.
Losses are scaled down to fit a lane, rounding down, and the ends of records are ignored. Both can
only add starts, which the exact pass then drops.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U8, U32, Array
from seqforest.index.packed import symbols_in, window
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import Text, ensure_bits
from seqforest.intrinsics import signed, trailing_zeros, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.search.scored.lanes import (
    LANES,
    Lanes,
    at_most,
    least,
    load,
    look_up,
    plus,
    spread,
    store,
)
from seqforest.search.scored.models import DM, IM, LETTERS, MD, MI, MM, Models
from seqforest.search.view import SegmentView

# The symbols of each window that are unpacked at a time.
STRIP = 4096
# A scaled row has a word for each move, with the loss in each of its lanes, and a byte a letter.
_ROW_WORDS = LETTERS + 8
_LOST = np.uint32(2**32 - 1)
# Where the scan is: its job, the offset in the windows below which it goes on, the last row that
# lives, and the first window and first offset of the strip that is unpacked.
_JOB, _OFFSET, _TOP, _LAID_WINDOW, _LAID_OFFSET, _FOUND, _CELLS = range(7)
_SLICE_CELLS = 1 << 22


class Jobs(NamedTuple):
    """Each runs one model on up to 32 consecutive windows. Jobs of the same windows adjoin."""

    model: I64
    first: I64
    lanes: I64
    # The widest of the windows, and how far from their starts any of those jobs reads.
    width: I64
    reach: I64


class _Space(NamedTuple):
    state: I64
    strip: U8
    scaled: U32
    # For each row, the two vectors of its column; in bytes, and the same memory in 16 bits.
    narrow: U8
    wide: Array


@inlined
def is_narrow(nodes: int, slack: int) -> bool:
    """Bytes do if they hold the slack, or if few nodes lose little by rounding."""
    return slack < 0xFF or nodes <= 32


@routine
def _scale(table: I32, slack: int, typical: int, scaled: U32) -> int:
    """Fill the scaled rows, and return the scaled slack as a move's word."""
    most, repeat, unit = 0xFF, 0x01010101, slack // 0xFF + 1
    if not is_narrow(len(table) - 1, slack):
        most, repeat, unit = 0xFFFF, 0x00010001, max(slack // 0xFFFF, typical // 0x80) + 1
    for row in range(len(table)):
        for word in range(LETTERS, _ROW_WORDS):
            scaled[row * _ROW_WORDS + word] = 0
        for cell in range(table.shape[1]):
            loss, letter = table[row, cell], cell - LETTERS
            own = most if loss > slack else loss if unit == 1 else loss // unit
            if letter < 0:
                scaled[row * _ROW_WORDS + cell] = own * repeat
            else:
                word = row * _ROW_WORDS + LETTERS + (letter >> 2)
                scaled[word] |= min(own, 0xFF) << 8 * (letter & 3)
    return slack // unit * repeat


@routine
def _unpack(text: Text, starts: I64, offset: int, count: int, strip: U8, io: I64) -> None:
    """Lay count symbols of each window side by side. Past the text's end they are stale."""
    words, bits = text.packed.words, text.packed.bits
    step, end = symbols_in(signed(64), bits), text.packed.runs.ends[-1]
    for lane in range(len(starts)):
        first = starts[lane] + offset
        size = min(count, end - first)
        if size > 0:
            io[TEXT_READS] += 1
            ensure_bits(text, first * bits, size * bits, io)
        for done in range(0, size, step):
            word = window(words, (first + done) * bits)
            for column in range(done, min(size, done + step)):
                strip[unsigned(column * LANES + lane)] = word >> unsigned(64 - bits)
                word <<= unsigned(bits)


@inlined
def _into(scaled: U32, word: int, match: Lanes, insert: Lanes, delete: Lanes) -> Lanes:
    return least(
        least(
            plus(match, spread(match, scaled[unsigned(word + MM)])),
            plus(insert, spread(match, scaled[unsigned(word + IM)])),
        ),
        plus(delete, spread(match, scaled[unsigned(word + DM)])),
    )


@inlined
def _column(cells: Array, scaled: U32, nodes: int, top: int, letters: Lanes, slack: Lanes) -> int:
    """Advance rows 1 to top, and on while a path lives. The cells of later rows are all lost."""
    entering, delete, row = spread(slack, scaled[MM]), spread(slack, scaled[MD]), 0
    while row < top or (row < nodes and at_most(least(entering, delete), slack)):
        row += 1
        word, cell = row * _ROW_WORDS, row * 2 * LANES
        match = plus(entering, look_up(slack, scaled, word + LETTERS, letters))
        entering, insert = load(cells, cell), load(cells, cell + LANES)
        store(cells, cell, _into(scaled, word + MM, match, insert, delete))
        store(cells, cell + LANES, _into(scaled, word + MI, match, insert, delete))
        delete = _into(scaled, word + MD, match, insert, delete)
    return row


@routine
def _sweep(
    cells: Array, space: _Space, model: int, nodes: int, slack_word: int, windows: I64, out: I64
) -> None:
    """Go down the strip from the state's offset, while there is room and time."""
    state, scaled = space.state, space.scaled
    offset, top, base, found = state[_OFFSET], state[_TOP], state[_LAID_OFFSET], state[_FOUND]
    slack = spread(load(cells, 0), np.uint32(slack_word))
    lost, work, used = spread(slack, _LOST), state[_CELLS], (1 << windows.shape[1]) - 1
    if top < 0:
        for cell in range(2 * nodes + 2):
            store(cells, cell * LANES, lost)
        # The column of no symbols, in which a path can have deleted the first nodes.
        store(cells, 0, lost)
        delete = spread(slack, scaled[MD])
        for row in range(1, nodes + 1):
            store(cells, 2 * row * LANES, _into(scaled, row * _ROW_WORDS + MM, lost, lost, delete))
            delete = _into(scaled, row * _ROW_WORDS + MD, lost, lost, delete)
        top = nodes
    while offset > base and found + LANES <= out.shape[1] and work < _SLICE_CELLS:
        offset -= 1
        letters = load(space.strip, (offset - base) * LANES)
        top = _column(cells, scaled, nodes, top, letters, slack)
        work += top
        lanes = at_most(load(cells, 2 * nodes * LANES), slack) & used
        while lanes:
            lane, lanes = trailing_zeros(unsigned(lanes)), lanes & lanes - 1
            out[0, found], out[1, found] = model, windows[0, lane] + offset
            found += out[1, found] < windows[1, lane]
        # Looking seldom keeps the loop's length steady, which the processor can then foresee.
        while offset & 7 == 0 and top > 1:
            cell = 2 * top * LANES
            if at_most(least(load(cells, cell), load(cells, cell + LANES)), slack):
                break
            top -= 1
    state[_OFFSET], state[_TOP], state[_FOUND], state[_CELLS] = offset, top, found, work


@kernel
def _scan(
    text: Text, models: Models, windows: I64, jobs: Jobs, space: _Space, out: I64, io: I64
) -> None:
    state = space.state
    state[_CELLS] = 0
    while state[_JOB] < len(jobs.model) and state[_CELLS] < _SLICE_CELLS:
        if state[_FOUND] + LANES > out.shape[1]:
            return
        job = state[_JOB]
        model, first = jobs.model[job], jobs.first[job]
        table = models.table[models.firsts[model] : models.firsts[model + 1]]
        nodes, slack = len(table) - 1, models.slacks[model]
        slack_word = _scale(table, slack, models.typical[model], space.scaled)
        own = windows[:, first : first + jobs.lanes[job]]
        if state[_TOP] < 0:
            state[_OFFSET] = jobs.width[job] + models.spans[model] - 1
        base = (state[_OFFSET] - 1) // STRIP * STRIP
        if state[_LAID_WINDOW] != first or state[_LAID_OFFSET] != base:
            state[_LAID_WINDOW], state[_LAID_OFFSET] = first, base
            count = min(STRIP, jobs.reach[job] - base)
            _unpack(text, windows[0][first : first + jobs.lanes[job]], base, count, space.strip, io)
        if is_narrow(nodes, slack):
            _sweep(space.narrow, space, model, nodes, slack_word, own, out)
        else:
            _sweep(space.wide, space, model, nodes, slack_word, own, out)
        if state[_OFFSET] == 0:
            state[_JOB], state[_TOP] = job + 1, -1


def _aligned(size: int) -> U8:
    """Return zeros that start on a cache line."""
    spare = np.zeros(size + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size]


def _new_space(rows: int) -> _Space:
    state, cells = np.array([0, 0, -1, -1, -1, 0, 0]), _aligned(rows * 4 * LANES)
    scaled = np.empty(rows * _ROW_WORDS, np.uint32)
    return _Space(state, _aligned(STRIP * LANES), scaled, cells, cells.view(np.uint16))


def scan_windows(
    segment: SegmentView, turned: Models, windows: I64, jobs: Jobs, call: Call
) -> Iterator[I64]:
    """Yield blocks of model and start. A window is a first start and a stop, inside the text."""
    space = _new_space(int(np.diff(turned.firsts).max()))
    state, out = space.state, np.empty((2, limits.BLOCK_ROWS + LANES), np.int64)
    while state[_JOB] < len(jobs.model):
        call.check()
        _scan(segment.text.mapped, turned, windows, jobs, space, out, call.io)
        is_last = state[_JOB] == len(jobs.model)
        if state[_FOUND] > (0 if is_last else limits.BLOCK_ROWS):
            yield out[:, : state[_FOUND]]
            state[_FOUND] = 0


def warm_shard(segment: SegmentView, models: Models) -> None:
    none, jobs = np.empty((2, 0), np.int64), Jobs(*np.empty((5, 0), np.int64))
    _scan(segment.text.mapped, models, none, jobs, _new_space(1), none, Call().io)
