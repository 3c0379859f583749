"""Walks along a query: from the root for its longest prefix, or by the links for all its parts."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.search.call import Call
from seqforest.sequences.queries import batch_bounds
from seqforest.structures.spine.symbols import FRESH, SLICE_SYMBOLS, SYMBOL_MASK, Symbols
from seqforest.structures.spine.tables import Tables, follow, read_node

UNLIMITED = 1 << 62


@kernel
def _descend(tables: Tables, symbols: Symbols, offsets: I64, nodes: I64, lengths: I64) -> None:
    for i in range(len(nodes)):
        node = length = signed(0)
        for symbol in symbols[offsets[i] : offsets[i + 1]]:
            if symbol == 0:
                break
            reached, kept = follow(tables, node, length, signed(symbol))
            if kept <= length:
                break
            node, length = reached, kept
        nodes[i], lengths[i] = node, length


@kernel
def _trace(
    tables: Tables, symbols: Symbols, most: int, cursor: I64, nodes: I64, lengths: I64
) -> None:
    node, length = cursor[0], cursor[1]
    for i in range(len(symbols)):
        symbol = signed(symbols[i]) & SYMBOL_MASK
        if symbol == 0 or symbols[i] & FRESH:
            node = length = signed(0)
        while symbol:
            reached, kept = follow(tables, node, length, symbol)
            if reached or node == 0:
                node, length = reached, kept
                break
            length, _, node, _ = read_node(tables, node)
        if length > most:
            label, _, target, _ = read_node(tables, node)
            node, length = target if label >= most else node, most
        nodes[i], lengths[i] = node, length
    cursor[0], cursor[1] = node, length


def longest_prefixes(tables: Tables, symbols: Symbols, offsets: I64, call: Call) -> I64:
    """Return the node and the length of the longest prefix of each pattern that occurs."""
    out = np.empty((2, len(offsets) - 1), np.int64)
    for start, stop in batch_bounds(offsets, SLICE_SYMBOLS, SLICE_SYMBOLS):
        call.check()
        _descend(tables, symbols, offsets[start:], out[0, start:stop], out[1, start:stop])
    return out


def longest_suffixes(
    tables: Tables, symbols: Symbols, call: Call, most: int = UNLIMITED, after: I64 | None = None
) -> I64:
    """Return the node and the length, up to most, of the longest match that ends at each symbol.

    after is the last such pair of the symbols that came before these.
    """
    out = np.empty((2, len(symbols)), np.int64)
    cursor = np.zeros(2, np.int64) if after is None else after.copy()
    for start in range(0, len(symbols), SLICE_SYMBOLS):
        call.check()
        part = slice(start, start + SLICE_SYMBOLS)
        _trace(tables, symbols[part], most, cursor, out[0, part], out[1, part])
    return out


def lengths_from(starts: I64, places: I64) -> I64:
    """Measure the matches from places on, given where the longest that ends at each one starts."""
    return starts.searchsorted(places, "right") - places
