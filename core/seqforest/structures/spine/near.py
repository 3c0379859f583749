"""Search with errors: depth first over the valid paths, with a row of distances for each symbol.

A row has 2 * band + 1 cells. At depth d, cell k is the distance between the path and the first
d + k - band symbols of the pattern. A band of 0 leaves only mismatches.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64
from seqforest.errors import InvalidQueryError
from seqforest.index.packed import symbol_at
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import ensure_bits
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel, routine
from seqforest.search import limits
from seqforest.search.bounds import Terrain, circle_at, room_from
from seqforest.search.call import Call
from seqforest.structures.spine.sweep import occurrences
from seqforest.structures.spine.symbols import Symbols
from seqforest.structures.spine.tables import Tables, first_edge, follow, read_edge, read_node

_FAR = 1 << 28
_SLICE_CELLS = 1 << 20
_MAX_CELLS = 1 << 26
_CELL_SECONDS = 5e-9
# The strings that one pass down the backbone serves.
_PASS_STRINGS = 1 << 19
_VERDICTS = 1 << 16
# The lines of the strings found.
_PATTERN, _NODE, _LENGTH, _DISTANCE = range(4)
# The state of a search. A depth of -1 comes before the pattern's root.
_CURRENT, _DEPTH, _FOUND = range(3)
# In place of a node's next edge: its vertebra comes first.
_VERTEBRA = -1


class Patterns(NamedTuple):
    symbols: Symbols
    offsets: I64
    errors: int
    band: int


@inlined
def _first_row(row: I32) -> None:
    band = len(row) >> 1
    for k in range(len(row)):
        row[k] = k - band if k >= band else _FAR


@inlined
def _next_row(pattern: Symbols, depth: int, symbol: int, above: I32, row: I32) -> int:
    """Return the least distance in the row. It may be the row above itself."""
    least = cell = _FAR
    for k in range(len(row)):
        taken = depth + k - (len(row) >> 1)
        if 0 < taken <= len(pattern):
            cell = min(cell + 1, above[k] + (pattern[taken - 1] != symbol))
            cell = min(cell, above[k + 1] + 1) if k + 1 < len(row) else cell
        else:
            cell = _FAR if taken else depth
        row[k], least = cell, min(least, cell)
    return least


@inlined
def _rank(whole: int, depth: int, row: I32) -> int:
    """Return the distance to the whole pattern in the high half, and the skew in the low one."""
    band, skew = len(row) >> 1, abs(whole - depth)
    return (signed(row[whole - depth + band]) if skew <= band else _FAR) << 32 | skew


@kernel
def _explore(
    tables: Tables, patterns: Patterns, path: I64, rows: I32, state: I64, out: I64
) -> None:
    """Add to out the strings within reach, less those that rank below their own prefix."""
    current, depth, found = state[_CURRENT], state[_DEPTH], state[_FOUND]
    for _ in range(_SLICE_CELLS // rows.shape[1] + 1):
        if current == len(patterns.offsets) - 1 or found == out.shape[1]:
            break
        pattern = patterns.symbols[patterns.offsets[current] : patterns.offsets[current + 1]]
        if depth < 0:
            _first_row(rows[0])
            depth, path[0, 0], path[0, 1] = signed(0), 0, _VERTEBRA
        node, edge = path[depth, 0], path[depth, 1]
        if edge == 0:
            depth -= 1
            current += depth < 0
            continue
        if edge == _VERTEBRA:
            _, symbol, _, head = read_node(tables, node)
            label, target, path[depth, 1] = depth, node + 1, first_edge(tables, node, head)
        else:
            label, symbol, target, path[depth, 1] = read_edge(tables, edge)
        if symbol == 0 or label < depth:
            continue
        if _next_row(pattern, depth + 1, symbol, rows[depth], rows[depth + 1]) > patterns.errors:
            continue
        # Of a symbol's edges with a label high enough, only the first is valid.
        if edge != _VERTEBRA and follow(tables, node, depth, symbol)[0] != target:
            continue
        depth += 1
        path[depth, 0], path[depth, 1] = target, _VERTEBRA
        rank = _rank(len(pattern), depth, rows[depth])
        if rank >> 32 <= patterns.errors and rank <= _rank(
            len(pattern), depth - 1, rows[depth - 1]
        ):
            out[_PATTERN, found], out[_NODE, found] = current, target
            out[_LENGTH, found], out[_DISTANCE, found] = depth, rank >> 32
            found += 1
    state[_CURRENT], state[_DEPTH], state[_FOUND] = current, depth, found


@routine
def _rank_in_text(
    terrain: Terrain, start: int, length: int, pattern: Symbols, row: I32, io: I64
) -> int:
    packed = terrain.text.packed
    ensure_bits(terrain.text, start * packed.bits, length * packed.bits, io)
    _first_row(row)
    for done in range(length):
        symbol = signed(symbol_at(packed.words, packed.bits, start + done)) + 1
        _next_row(pattern, done + 1, symbol, row, row)
    return _rank(len(pattern), length, row)


@kernel
def _judge(
    terrain: Terrain,
    patterns: Patterns,
    strings: I64,
    hits: I64,
    done: int,
    verdicts: I64,
    row: I32,
    io: I64,
) -> int:
    """Give the start -1 to each hit that loses to one without its first symbol, or with one more.

    A verdict depends only on the string and that symbol, so a repeat's hits share a few.
    Begin after so many hits are done, and return how many are done after a slice of work.
    """
    packed, cells = terrain.text.packed, 0
    for hit in range(done, hits.shape[1]):
        if cells > _SLICE_CELLS:
            return hit
        string, start = hits[0, hit], hits[1, hit]
        number, length = strings[_PATTERN, string], strings[_LENGTH, string]
        pattern = patterns.symbols[patterns.offsets[number] : patterns.offsets[number + 1]]
        if room_from(terrain, start) < length:
            continue
        origin, size = circle_at(terrain, start)
        before = start - 1 + (size if start == origin else 0)
        rank = strings[_DISTANCE, string] << 32 | abs(length - len(pattern))
        io[TEXT_READS] += 1
        for move in range(3):
            first, other = (start + 1, before, start)[move], length + (1 if move else -1)
            if move and room_from(terrain, first) < other:
                continue
            changed = (start, before, start + length)[move]
            ensure_bits(terrain.text, changed * packed.bits, packed.bits, io)
            code = signed(symbol_at(packed.words, packed.bits, changed))
            key, slot = (
                (string << 2 | move) << 8 | code,
                (17 * string + 3 * code + move) % _VERDICTS,
            )
            if verdicts[slot] >> 1 != key:
                loses = _rank_in_text(terrain, first, other, pattern, row, io) < rank
                verdicts[slot] = key << 1 | loses
                cells += other * len(row)
            if verdicts[slot] & 1:
                hits[1, hit] = -1
                break
    return signed(hits.shape[1])


def _check_price(patterns: Patterns, longest: int, size: int, bits: int) -> None:
    """In random text the paths fill the trie down to the depth at which they are unique."""
    errors, width, full = patterns.errors, 2 * patterns.band + 1, size.bit_length() // bits + 1
    choices = 1 << bits + (patterns.band > 0)
    paths = min(size, sum(math.comb(full, k) * choices**k for k in range(min(errors, full) + 1)))
    seconds = (2 * errors * paths + longest) * (width + 4) * _CELL_SECONDS
    if seconds > limits.MAX_QUERY_SECONDS or longest * width > _MAX_CELLS:
        raise InvalidQueryError(
            f"{errors} errors in {longest} symbols are too many for a spine of this size. Allow "
            "fewer, or build an index with --structure forest."
        )


def _strings(tables: Tables, patterns: Patterns, longest: int, call: Call) -> Iterator[I64]:
    depths, state = longest + patterns.band + 2, np.array([0, -1, 0])
    path = np.empty((depths, 2), np.int64)
    rows = np.empty((depths, 2 * patterns.band + 1), np.int32)
    out = np.empty((4, _PASS_STRINGS), np.int64)
    while state[_CURRENT] < len(patterns.offsets) - 1:
        call.check()
        _explore(tables, patterns, path, rows, state, out)
        if state[_FOUND] == _PASS_STRINGS or state[_CURRENT] == len(patterns.offsets) - 1:
            yield out[:, : state[_FOUND]].copy()
            state[_FOUND] = 0


def near(
    tables: Tables, size: int, terrain: Terrain, patterns: Patterns, call: Call
) -> Iterator[I64]:
    """Yield pattern, start, length and distance."""
    longest, row = int(np.diff(patterns.offsets).max()), np.empty(2 * patterns.band + 1, np.int32)
    _check_price(patterns, longest, size, terrain.text.packed.bits)
    for strings in _strings(tables, patterns, longest, call):
        verdicts = np.full(_VERDICTS if patterns.band else 0, -1)
        for hits in occurrences(tables, size, strings[_NODE], strings[_LENGTH], call):
            done = 0
            while patterns.band and done < hits.shape[1]:
                call.check()
                done = _judge(terrain, patterns, strings, hits, done, verdicts, row, call.io)
            kept, starts = hits.compress(hits[1] >= 0, axis=1)
            rows = strings[:, kept]
            rows[_NODE] = starts
            yield rows


def warm(tables: Tables, terrain: Terrain) -> None:
    patterns = Patterns(np.empty(0, np.uint16), np.zeros(1, np.int64), 0, 0)
    none, rows = np.empty((4, 0), np.int64), np.empty((1, 1), np.int32)
    _explore(tables, patterns, none, rows, np.array([0, -1, 0]), none)
    _judge(terrain, patterns, none, none, 0, none[0], rows[0], tables.io)
