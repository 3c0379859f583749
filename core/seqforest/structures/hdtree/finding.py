"""Exact and Hamming search in the text: words from the tree, and the rest from the text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, read_only
from seqforest.index.tally import BYTES_READ
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.search.bounds import Terrain, circle_at, room_from
from seqforest.search.call import Call
from seqforest.search.probes import Probes
from seqforest.structures.hdtree.comparing import (
    KNOWN,
    STRIDE,
    count_mismatches,
    new_memo,
    new_trail,
)
from seqforest.structures.hdtree.entries import entry_end
from seqforest.structures.hdtree.leaves import BLOCK_BYTES, Disk, read_number
from seqforest.structures.hdtree.trie import NIL
from seqforest.structures.hdtree.walk import LEAF_YIELD, Walk, begin, new_walk, step
from seqforest.structures.hdtree.words import POSITION_BYTES, Spelling, metric_of, spell

_LEAF_POSITIONS = BLOCK_BYTES // POSITION_BYTES
_BLOCK_ROWS = 1 << 14
_SLICE_BYTES = 1 << 24
_PROBE, _PIECE, _IS_WALKING = range(3)


class WordTree(NamedTuple):
    rows: I64
    disk: Disk
    spelling: Spelling


class _Hunt(NamedTuple):
    state: I64
    mismatches: int
    # A shorter piece of a pattern would occur too often by chance.
    least_piece: int
    entries: U8
    trail: I64
    memo: I64


@kernel
def _find(
    tree: WordTree, terrain: Terrain, probes: Probes, walk: Walk, hunt: _Hunt, out: I64, io: I64
) -> int:
    """A hit with k mismatches has at most k // n in one of n pieces. Return the rows found."""
    state, most, spelling, entries = hunt.state, hunt.mismatches, tree.spelling, hunt.entries
    found, enough = 0, io[BYTES_READ] + _SLICE_BYTES
    while (
        state[_PROBE] < len(probes.ids)
        and found + _LEAF_POSITIONS <= out.shape[1]
        and io[BYTES_READ] < enough
    ):
        probe = state[_PROBE]
        length, words = signed(probes.lengths[probe]), probes.words[probes.offsets[probe] :]
        pieces = max(1, min(most + 1, length // hunt.least_piece))
        offset = length * state[_PIECE] // pieces
        if not state[_IS_WALKING]:
            symbols = length * (state[_PIECE] + 1) // pieces - offset
            size = spell(spelling, words, offset * spelling.bits, symbols, walk.pattern, NIL)
            begin(walk, tree.rows, size, min(most // pieces, spelling.word_symbols), NIL)
            state[_IS_WALKING], hunt.trail[KNOWN] = 1, 0
        at, filled = NIL, step(walk, tree.rows, tree.disk, entries, NIL, io)
        if filled < 0:
            state[_IS_WALKING], state[_PIECE] = 0, (state[_PIECE] + 1) % pieces
            state[_PROBE] += state[_PIECE] == 0
        while at < filled:
            first, at = at + 2 + signed(entries[at]), entry_end(entries, at)
            for value in range(first, at, POSITION_BYTES):
                start, distance = read_number(entries, value) - offset, 0
                if offset and terrain.circular:
                    # A piece in a wrap is listed where the record starts.
                    origin, circle = circle_at(terrain, start + offset)
                    start += circle if start < origin else 0
                if most or length > spelling.word_symbols:
                    if room_from(terrain, start) < length:
                        continue
                    distance = count_mismatches(
                        terrain.text, words, start, length, most, hunt.trail, hunt.memo, io
                    )
                if distance <= most:
                    out[0, found], out[1, found] = probe, start
                    out[2, found], out[3, found] = length, distance
                    found += 1
    return found


def find(
    tree: WordTree, terrain: Terrain, probes: Probes, mismatches: int, call: Call
) -> Iterator[I64]:
    """Yield blocks of probe, position, length and distance. With mismatches a row may recur."""
    bits, extent = tree.spelling.bits, int(terrain.run_stops[-1])
    # A window reads one word past a probe's last.
    padded = probes._replace(words=read_only(np.append(probes.words, np.uint64(0))))
    hunt = _Hunt(
        np.zeros(3, np.int64),
        mismatches,
        max(2, round((math.log2(extent) - 6) / min(bits, 4))),
        np.empty(LEAF_YIELD, np.uint8),
        new_trail(mismatches),
        new_memo(extent if probes.lengths.max() > STRIDE else 0),
    )
    walk = new_walk(metric_of(bits))
    while hunt.state[_PROBE] < len(probes.ids):
        call.check()
        out = np.empty((4, _BLOCK_ROWS), np.int64)
        yield out[:, : _find(tree, terrain, padded, walk, hunt, out, call.io)]
