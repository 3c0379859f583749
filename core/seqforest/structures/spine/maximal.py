"""Maximal exact matches, from one pass over the query and one down the backbone.

The first pass names each of the query's words of the least length by its node, and the second
finds those words in the text. A pair of equal words opens a match if the symbols before them
differ, and closes one if those after them do. On each diagonal the two alternate. So no match is
compared symbol by symbol, and the pairs inside one are never formed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, offsets_of, spans
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import checked_window
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import kernel
from seqforest.search import limits
from seqforest.search.analysis.rows import in_blocks, sort_rows
from seqforest.search.bounds import Terrain, circle_at, room_from
from seqforest.search.call import Call
from seqforest.sequences.queries import batch_bounds
from seqforest.structures.spine.sweep import occurrences
from seqforest.structures.spine.symbols import FRESH, SYMBOL_MASK, Symbols
from seqforest.structures.spine.tables import Tables
from seqforest.structures.spine.walks import longest_suffixes

# The lines of a word in the text. A neighbour is 0 where the run ends, and a size is a circle's.
_BEFORE, _AFTER, _WORD, _START, _ORIGIN, _SIZE = range(6)
_WORD_SHIFT = 9


@kernel
def _surround(terrain: Terrain, length: int, hits: I64, out: I64, io: I64) -> int:
    bits, kept = terrain.text.packed.bits, 0
    for hit in range(hits.shape[1]):
        start = hits[1, hit]
        room = room_from(terrain, start)
        if room < length:
            continue
        origin, size = circle_at(terrain, start)
        for side in range(2):
            at = start + length if side else start - 1
            if size:
                at = origin + (at - origin + size) % size
                goes_on = room_from(terrain, at) > 0
            else:
                goes_on = room > length if side else room_from(terrain, at) > 1
            out[side, kept] = 0
            if goes_on:
                code = checked_window(terrain.text, at * bits, io) >> unsigned(64 - bits)
                out[side, kept] = signed(code) + 1
        out[_WORD, kept], out[_START, kept] = hits[0, hit], start
        out[_ORIGIN, kept], out[_SIZE, kept] = origin, size
        kept += 1
    io[TEXT_READS] += kept
    return kept


class _Side:
    """The query's words, in order of node and then of their neighbour on one side."""

    def __init__(self, side: int, starts: I64, words: I64, neighbours: Symbols) -> None:
        keys = words << _WORD_SHIFT | neighbours
        order = keys.argsort()
        self._side, self._keys, self._starts = side, keys[order], starts[order]
        self._offsets = offsets_of(np.bincount(words))

    def events(self, found: I64) -> Iterator[I64]:
        """Yield diagonal, query start << 1 | side, and text start, where the neighbours differ."""
        low, high = self._offsets[found[_WORD]], self._offsets[found[_WORD] + 1]
        keys = found[_WORD] << _WORD_SHIFT | found[self._side]
        same, stop = self._keys.searchsorted(keys), self._keys.searchsorted(keys, "right")
        stop = np.where(found[self._side], stop, same)
        firsts, counts = np.append(low, stop), np.append(same - low, high - stop)
        firsts, counts = firsts[some := np.flatnonzero(counts)], counts[some]
        for first, last in batch_bounds(offsets_of(counts), limits.BLOCK_ROWS, limits.BLOCK_ROWS):
            part = slice(first, last)
            places = self._starts[spans(firsts[part], counts[part])]
            starts, origins, sizes = found[_START:, (some[part] % len(low)).repeat(counts[part])]
            turned = origins + (starts - places - origins) % np.maximum(sizes, 1)
            diagonals = np.where(sizes, turned << 1 | 1, (starts - places) << 1)
            yield np.stack([diagonals, places << 1 | self._side, starts])


def _paired(events: Iterable[I64], length: int) -> Iterator[I64]:
    held = np.empty((3, 0), np.int64)
    for block in events:
        rows = np.concatenate([held, block], axis=1)
        whole = rows.shape[1] & ~1
        opening, closing, held = rows[:, :whole:2], rows[:, 1:whole:2], rows[:, whole:]
        yield np.stack([opening[1] >> 1, (closing[1] >> 1) + length, opening[2]])


def maximal_matches(
    tables: Tables, size: int, terrain: Terrain, symbols: Symbols, length: int, call: Call
) -> Iterator[I64]:
    """Yield start and end in the query and start in the text, for matches of length or more."""
    nodes, lengths = longest_suffixes(tables, symbols, call, length)
    starts = np.flatnonzero(lengths == length) + 1 - length
    nodes, words = np.unique(nodes[starts + length - 1], return_inverse=True)
    padded = np.append(symbols, np.uint16(0))
    before = (padded[starts - 1] & SYMBOL_MASK) * (padded[starts] < FRESH)
    after = padded[starts + length] * (padded[starts + length] < FRESH)
    sides = _Side(_BEFORE, starts, words, before), _Side(_AFTER, starts, words, after)

    def events() -> Iterator[I64]:
        for hits in occurrences(tables, size, nodes, np.full(len(nodes), length), call):
            for block in in_blocks(hits):
                found = np.empty((6, block.shape[1]), np.int64)
                kept = _surround(terrain, length, block.copy(), found, call.io)
                for side in sides:
                    for rows in side.events(found[:, :kept]):
                        call.check()
                        yield rows

    return _paired(sort_rows(events(), call), length)


def warm(terrain: Terrain, io: I64) -> None:
    none = np.empty((2, 0), np.int64)
    _surround(terrain, 1, none, none, io)
