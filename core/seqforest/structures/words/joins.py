"""Searching: a query is covered with its own words, and their lists of positions are joined.

A word of the query is finished if its base comes again. It then fixes that next base too, and must
be a whole word of the text. An unfinished one may be the start of any word, so its positions are
those of a subtree, which are not in order: they can lead a join, and cannot be searched.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.index.checksums import Blocks, ensure_block
from seqforest.index.packed import symbol_at, top_bits, window
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.search.probes import Probes
from seqforest.structures.words.growth import FIRST, LABEL, LENGTH, NODE_WORDS, STOP

# Where the search is: its probe, the entries of the leading list that it has tried, the hits in
# out, and the page that it read last.
PROBE, _TRIED, FOUND, _PAGE = range(4)
# A word of a cover: its offset in the probe, the bounds of its list, and the position that was
# sought there last, with the entry at which that ended.
_OFFSET, _FIRST, _STOP, _CURSOR, _SOUGHT = range(5)
_NOT_YET = 1 << 62
_SLICE_STEPS = 1 << 18


class Stored(NamedTuple):
    """The file as words of 32 bits, and the word at which each section starts."""

    blocks: Blocks
    words: U32
    nodes: int
    labels: int
    positions: int
    label_words: U64


class Space(NamedTuple):
    state: I64
    # For each symbol of the probe, where its base comes next, or -1.
    following: I64
    cover: I64
    # The latest offset of each base.
    latest: I64


def new_space(longest: int) -> Space:
    rest = (np.empty(shape, np.int64) for shape in (longest, (longest + 1, 5), 4))
    return Space(np.array([0, 0, 0, -1]), *rest)


@inlined
def _read(stored: Stored, word: int, state: I64, io: I64) -> int:
    page = 4 * word >> stored.blocks.shift
    if page != state[_PAGE]:
        ensure_block(stored.blocks, page, io)
        state[_PAGE] = page
        io[PAGE_READS] += 1
    io[BYTES_READ] += 4
    return signed(stored.words[unsigned(word)])


@routine
def _find(
    stored: Stored, query: U64, start: int, stop: int, whole: bool, state: I64, io: I64
) -> int:
    """Return the node of a word, or the highest below its start if it is not whole, or 0."""
    node = 0
    while start < stop:
        base = signed(symbol_at(query, 2, start))
        node = _read(stored, stored.nodes + NODE_WORDS * node + base, state, io)
        own = stored.nodes + NODE_WORDS * node
        length = _read(stored, own + LENGTH, state, io) if node else 0
        if not node or (whole and length > stop - start):
            return 0
        label, length = _read(stored, own + LABEL, state, io), min(length, stop - start)
        # The first symbol chose the child.
        for done in range(1, length, 32):
            bit = 2 * (label + done)
            _read(stored, stored.labels + 2 * (bit >> 6), state, io)
            _read(stored, stored.labels + 2 * (bit >> 6) + 2, state, io)
            unlike = window(stored.label_words, bit) ^ window(query, 2 * (start + done))
            if unlike & top_bits(2 * (length - done)):
                return 0
        start += length
    return node


@routine
def _cover(stored: Stored, query: U64, length: int, space: Space, io: I64) -> int:
    """List few and long words that fix every symbol, the one to lead first. Return their number.

    That is 0 if one of them does not occur.
    """
    following, latest, cover, state = space.following, space.latest, space.cover, space.state
    latest[:], tail = -1, length
    for at in range(length - 1, -1, -1):
        base = symbol_at(query, 2, at)
        tail = at if latest[base] < 0 else tail
        following[at], latest[base] = latest[base], at
    count = fixed = seen = 0
    best, is_open = 0, False
    while fixed < length and not is_open:
        for at in range(seen, fixed + 1):
            best = at if following[at] > following[best] else best
        seen, is_open = fixed + 1, following[best] < fixed
        start, fixed = (tail, length) if is_open else (best, following[best] + 1)
        node = _find(stored, query, start, fixed - (not is_open), not is_open, state, io)
        if not node:
            return 0
        own = stored.nodes + NODE_WORDS * node
        first = _read(stored, own + FIRST, state, io)
        stop = _read(stored, own + (STOP if is_open else NODE_WORDS + FIRST), state, io)
        leads = count == 0 or is_open or stop - first < cover[0, _STOP] - cover[0, _FIRST]
        for line, value in enumerate((start, first, stop, first, _NOT_YET)):
            cover[count, line] = cover[0, line]
            cover[0 if leads else count, line] = value
        count += 1
    return count


@inlined
def _holds(stored: Stored, word: I64, position: int, state: I64, io: I64) -> bool:
    """Positions mostly rise, so gallop on from where the one before was sought."""
    low, high, stride = word[_CURSOR], word[_STOP], 1
    if position < word[_SOUGHT]:
        low, high, stride = word[_FIRST], word[_STOP], high
    listed = -1
    while low < high:
        middle = min(low + stride - 1, (low + high) >> 1)
        entry = _read(stored, stored.positions + middle, state, io)
        if entry < position:
            low, stride = middle + 1, 2 * stride
        else:
            high, listed = middle, entry
        stride = min(stride, high)
    word[_CURSOR], word[_SOUGHT] = low, position
    return listed == position


@kernel
def join(stored: Stored, probes: Probes, space: Space, out: I64, io: I64) -> None:
    """Write probe and position until out is full or time is up. A spare word follows the probes."""
    state, cover, steps = space.state, space.cover, 0
    while state[PROBE] < len(probes.ids) and state[FOUND] < out.shape[1] and steps < _SLICE_STEPS:
        probe, length = state[PROBE], signed(probes.lengths[state[PROBE]])
        count = _cover(stored, probes.words[probes.offsets[probe] :], length, space, io)
        entry, stop = (cover[0, _FIRST] + state[_TRIED], cover[0, _STOP]) if count else (0, 0)
        # Covering a long probe again must not be most of a slice.
        limit, steps = _SLICE_STEPS + 4 * length, steps + 8
        while entry < stop and state[FOUND] < out.shape[1] and steps < limit:
            start, joined = (
                _read(stored, stored.positions + entry, state, io) - cover[0, _OFFSET],
                1,
            )
            while joined < count and _holds(
                stored, cover[joined], start + cover[joined, _OFFSET], state, io
            ):
                joined += 1
            out[0, state[FOUND]], out[1, state[FOUND]] = probe, start
            state[FOUND] += joined == count and start >= 0
            entry, steps = entry + 1, steps + joined
        state[PROBE] += entry == stop
        state[_TRIED] = 0 if entry == stop else entry - cover[0, _FIRST]
        steps += length >> 4
