"""A spine's file: writing it with fields as narrow as their values allow, and proving it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, U8, U32
from seqforest.index.container import Container, ContainerWriter
from seqforest.index.tally import new_tally
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.structures.spine.growth import COUNTS, EDGES, GREATEST, SYMBOLS, Growth, grow
from seqforest.structures.spine.symbols import Symbols
from seqforest.structures.spine.tables import (
    GROUP_SHIFT,
    SLACK_BYTES,
    Tables,
    Widths,
    first_edge,
    node_bit,
    pointer_shift,
    read_edge,
    read_node,
    set_field,
    set_record,
    table_bytes,
)

# A multiple of 8, so that each chunk ends on a byte.
_CHUNK_RECORDS = 1 << 16
# The state of the copying of edges: the next node, the next edge, the edges done, the widest head.
_NODE, _EDGE, _DONE, _WIDEST = range(4)


def base_count(symbols: int) -> int:
    return (symbols >> GROUP_SHIFT) + 1


@kernel
def _copy_edges(
    grown: Tables, data: U8, nodes: int, widths: Widths, state: I64, bases: U32, out: U8
) -> int:
    """Pack the next edges in the order of their nodes, whose heads become those of the file."""
    node, edge, count = state[_NODE], state[_EDGE], 0
    while count < _CHUNK_RECORDS and (edge or node < nodes):
        if edge:
            label, symbol, target, edge = read_edge(grown, edge)
            bit = count * (pointer_shift(widths) + 1)
            set_record(out, bit, widths, label, symbol, target)
            set_field(out, bit + pointer_shift(widths), widths.tail, signed(edge > 0))
            count += 1
            continue
        if node & ((1 << GROUP_SHIFT) - 1) == 0:
            bases[node >> GROUP_SHIFT] = state[_DONE] + count
        edge = read_node(grown, node)[3]
        if edge:
            head = state[_DONE] + count + 1 - signed(bases[node >> GROUP_SHIFT])
            bit = node_bit(grown, node) + pointer_shift(grown.widths)
            set_field(data, bit, grown.widths.head, head)
            state[_WIDEST] = max(state[_WIDEST], head)
        node += 1
    state[_NODE], state[_EDGE], state[_DONE] = node, edge, state[_DONE] + count
    return count


@kernel
def _copy_nodes(grown: Tables, first: int, count: int, widths: Widths, out: U8) -> None:
    for i in range(count):
        label, symbol, target, head = read_node(grown, first + i)
        bit = i * (pointer_shift(widths) + widths.head)
        set_record(out, bit, widths, label, symbol, target)
        set_field(out, bit + pointer_shift(widths), widths.head, head)


def _chunk(record_bits: int) -> U8:
    return np.zeros(table_bytes(_CHUNK_RECORDS, record_bits) + SLACK_BYTES, np.uint8)


def write(growth: Growth, writer: ContainerWriter, check: Callable[[], None]) -> None:
    """This uses up the growth."""
    grown, symbols = growth.tables, int(growth.counts[SYMBOLS])
    state, bases = np.zeros(4, np.int64), np.zeros(base_count(symbols), np.uint32)

    def edges(widths: Widths) -> Iterator[U8]:
        count = _CHUNK_RECORDS
        while count == _CHUNK_RECORDS:
            check()
            out = _chunk(widths.edge)
            count = _copy_edges(grown, growth.data, symbols + 1, widths, state, bases, out)
            yield out[: table_bytes(count, widths.edge)]

    def nodes(widths: Widths) -> Iterator[U8]:
        for first in range(0, symbols + 1, _CHUNK_RECORDS):
            check()
            count, out = min(_CHUNK_RECORDS, symbols + 1 - first), _chunk(widths.node)
            _copy_nodes(grown, first, count, widths, out)
            yield out[: table_bytes(count, widths.node)]

    # An edge's label is that of some link.
    widths = grown.widths._replace(label=int(growth.counts[GREATEST]).bit_length(), tail=1)
    writer.add_chunks("edges", 1, edges(widths))
    widths = widths._replace(head=int(state[_WIDEST]).bit_length())
    writer.add_chunks("nodes", 1, nodes(widths))
    writer.add("bases", bases)
    writer.add("shape", np.append(growth.counts, widths))


@kernel
def _is_well_formed(tables: Tables, symbols: int, edges: int) -> bool:
    """Say whether the nodes share out the edges in order, and the backbone has its two ends."""
    done = signed(0)
    for node in range(symbols + 1):
        label, vertebra, target, head = read_node(tables, node)
        if (node == 0 and label | target) or (node == symbols and vertebra):
            return False
        edge = first_edge(tables, node, head)
        while edge:
            done += 1
            if edge != done or edge > edges:
                return False
            edge = read_edge(tables, edge)[3]
    return done == edges


class SpineFile:
    def __init__(self, file: Container, extent: int, symbol_bits: int) -> None:
        shape = file.read("shape", np.int64)
        if len(shape) != COUNTS + len(Widths._fields):
            raise file.damaged("its section 'shape' has the wrong size")
        self.file, self.counts = file, shape[:COUNTS]
        self._widths = widths = Widths(*shape[COUNTS:].tolist())
        if (self.counts[SYMBOLS], widths.symbol) != (extent, symbol_bits):
            raise file.misdescribed("alphabet or extent")
        sections = [file.section(name) for name in ("nodes", "edges", "bases")]
        self._offsets = [section.offset for section in sections]
        sizes = [
            table_bytes(extent + 1, widths.node),
            table_bytes(int(self.counts[EDGES]), widths.edge),
            4 * base_count(extent),
        ]
        fits = 0 <= min(widths) <= max(widths) <= 32 and widths.tail == 1
        if not fits or sizes != [section.stop - section.offset for section in sections]:
            raise file.damaged("its sections disagree with its section 'shape'")

    def tables(self, io: I64) -> Tables:
        nodes, edges, bases = self._offsets
        return Tables(self.file.blocks, True, self._widths, nodes, edges, bases, io, np.full(1, -1))

    def prove(self, text: Iterable[Symbols]) -> None:
        """Growth finds each link and edge that it would make, and as many as the file has."""
        tables, counts = self.tables(new_tally()), np.zeros(COUNTS, np.int64)
        if not _is_well_formed(tables, self.counts[SYMBOLS], self.counts[EDGES]):
            raise self.file.damaged("its nodes do not share out its edges")
        for symbols in text:
            if not grow(tables, np.empty(0, np.uint8), counts, symbols):
                raise self.file.damaged(f"does not index the text at position {counts[SYMBOLS]}")
        if (counts != self.counts).any():
            raise self.file.damaged("has other edges than the text calls for")
