"""Appending symbols to a spine. Replayed on a stored one, the same steps prove it right."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.structures.spine.symbols import FRESH, SYMBOL_MASK, Symbols
from seqforest.structures.spine.tables import (
    SLACK_BYTES,
    Tables,
    Widths,
    edge_bit,
    first_edge,
    growing_tables,
    node_bit,
    pointer_shift,
    read_edge,
    read_node,
    set_field,
    set_record,
    table_bytes,
)

# What growth counts: symbols, edges, extension ribs, nodes with edges, and the greatest label.
SYMBOLS, EDGES, EXTENSIONS, FORKS, GREATEST = range(5)
COUNTS = 5


@inlined
def _branch(
    tables: Tables, data: U8, counts: I64, node: int, length: int, symbol: int
) -> tuple[int, int]:
    """Do as follow does, and give the strings that it could not extend an edge to the new node.

    The node returned is negative if stored tables lack that edge.
    """
    _, vertebra, _, head = read_node(tables, node)
    if vertebra == symbol:
        return node + 1, length + 1
    widths, new = tables.widths, counts[SYMBOLS] + 1
    edge, last, reached, kept = first_edge(tables, node, head), signed(0), signed(0), signed(0)
    while edge:
        label, own, target, after = read_edge(tables, edge)
        if target >= new:
            if (label, own, target) != (length, symbol, new):
                return -1, 0
            break
        if own == symbol:
            if label >= length:
                return target, length + 1
            reached, kept = target, label + 1
        last, edge = edge, after
    counts[EDGES] += 1
    counts[EXTENSIONS] += reached > 0
    counts[FORKS] += last == 0
    if tables.is_stored:
        return reached if edge else -1, kept
    set_record(data, edge_bit(tables, counts[EDGES]), widths, length, symbol, new)
    before = edge_bit(tables, last) if last else node_bit(tables, node)
    set_field(data, before + pointer_shift(widths), widths.target, counts[EDGES])
    return reached, kept


@kernel
def grow(tables: Tables, data: U8, counts: I64, symbols: Symbols) -> bool:
    """Append to the tables through data, or if they are stored, say whether they agree.

    Each new edge shortens the link being sought, and each symbol lengthens it by one. So there are
    never more edges than symbols, and never more steps along links.
    """
    widths = tables.widths
    for marked in symbols:
        tail, symbol = counts[SYMBOLS], signed(marked) & SYMBOL_MASK
        length, stored, node, _ = read_node(tables, tail)
        vertebra = symbol
        if marked & FRESH and tail:
            vertebra = length = node = signed(0)
        reached = kept = signed(0)
        while symbol and tail:
            reached, kept = _branch(tables, data, counts, node, length, symbol)
            if reached or node == 0:
                break
            length, _, node, _ = read_node(tables, node)
        if tables.is_stored:
            label, _, target, _ = read_node(tables, tail + 1)
            if (label, stored, target) != (kept, vertebra, reached):
                return False
        else:
            set_field(data, node_bit(tables, tail) + widths.label, widths.symbol, vertebra)
            set_record(data, node_bit(tables, tail + 1), widths, kept, signed(0), reached)
        counts[SYMBOLS], counts[GREATEST] = tail + 1, max(counts[GREATEST], kept)
    return True


class Growth:
    """A spine in memory with room for so many symbols. Untouched room takes no memory."""

    def __init__(self, capacity: int, symbol_bits: int, number_bits: int) -> None:
        widths = Widths(number_bits, symbol_bits, number_bits, number_bits, number_bits)
        self.capacity, self.counts = capacity, np.zeros(COUNTS, np.int64)
        self.data = np.zeros(self.size_bytes(capacity, symbol_bits, number_bits), np.uint8)
        self.tables = growing_tables(self.data, widths, len(self.data) // 2)

    @staticmethod
    def size_bytes(capacity: int, symbol_bits: int, number_bits: int) -> int:
        return 2 * (table_bytes(capacity + 1, symbol_bits + 3 * number_bits) + SLACK_BYTES)

    def extend(self, symbols: Symbols) -> None:
        assert self.counts[SYMBOLS] + len(symbols) <= self.capacity
        grow(self.tables, self.data, self.counts, symbols)

    def enlarged(self, capacity: int) -> Growth:
        widths = self.tables.widths
        larger = Growth(capacity, widths.symbol, widths.target)
        larger.counts[:] = self.counts
        for table, records in enumerate((self.counts[SYMBOLS] + 1, self.counts[EDGES])):
            used = table_bytes(records, widths.node)
            larger.data.reshape(2, -1)[table, :used] = self.data.reshape(2, -1)[table, :used]
        return larger
