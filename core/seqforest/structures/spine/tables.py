"""A spine's two tables of bit-packed records, and the one step that every walk is made of.

Node i follows symbol i - 1. It holds the strings that first end there: those longer than its link's
label. Ribs and extension ribs are both edges, numbered from 1. A node lists its own in the order of
their making, so for one symbol the rib comes first and the labels rise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, read_only
from seqforest.index.checksums import GOOD, Blocks, ensure_bytes
from seqforest.index.tally import BYTES_READ, PAGE_READS, new_tally
from seqforest.intrinsics import load_word, signed, store_word, unsigned
from seqforest.jit import inlined, routine

# In a file, 2 ** GROUP_SHIFT nodes share a base, from which they count their first edges.
GROUP_SHIFT = 4
PAGE_SHIFT = 12
# A field is read and written as part of a whole word.
SLACK_BYTES = 8


class Widths(NamedTuple):
    """The bits of a record's fields, lowest first. The last is a node's head or an edge's tail."""

    label: int
    symbol: int
    target: int
    head: int
    tail: int

    @property
    def node(self) -> int:
        return self.label + self.symbol + self.target + self.head

    @property
    def edge(self) -> int:
        return self.label + self.symbol + self.target + self.tail


class Tables(NamedTuple):
    """One request's view of a spine, which is either stored or still growing.

    While it grows, heads and tails are the numbers of edges, and nothing is checked or tallied.
    """

    blocks: Blocks
    is_stored: bool
    widths: Widths
    # In bytes from the start of blocks.data.
    nodes_offset: int
    edges_offset: int
    bases_offset: int
    io: I64
    last_page: I64


def table_bytes(records: int, record_bits: int) -> int:
    return (records * record_bits + 7) // 8


def growing_tables(data: U8, widths: Widths, edges_offset: int) -> Tables:
    sums, states = read_only(np.empty(0, np.uint32)), np.empty(0, np.uint8)
    blocks = Blocks(read_only(data), sums, states, 0)
    return Tables(blocks, False, widths, 0, edges_offset, 0, new_tally(), np.zeros(1, np.int64))


@inlined
def get_field(data: U8, bit: int, width: int) -> int:
    return signed(load_word(data, bit >> 3) >> unsigned(bit & 7)) & ((1 << width) - 1)


@inlined
def set_field(data: U8, bit: int, width: int, value: int) -> None:
    others = signed(load_word(data, bit >> 3)) & ~(((1 << width) - 1) << (bit & 7))
    store_word(data, bit >> 3, unsigned(others | value << (bit & 7)))


@inlined
def pointer_shift(widths: Widths) -> int:
    return widths.label + widths.symbol + widths.target


@inlined
def set_record(data: U8, bit: int, widths: Widths, label: int, symbol: int, target: int) -> None:
    set_field(data, bit, widths.label + widths.symbol, label | symbol << widths.label)
    set_field(data, bit + widths.label + widths.symbol, widths.target, target)


@inlined
def node_bit(tables: Tables, node: int) -> int:
    return 8 * tables.nodes_offset + node * (pointer_shift(tables.widths) + tables.widths.head)


@inlined
def edge_bit(tables: Tables, edge: int) -> int:
    size = pointer_shift(tables.widths) + tables.widths.tail
    return 8 * tables.edges_offset + (edge - 1) * size


@routine
def _check(blocks: Blocks, start: int, stop: int, io: I64) -> None:
    ensure_bytes(blocks, start, stop, io)


@inlined
def _visit(tables: Tables, bit: int, size: int) -> None:
    if tables.is_stored:
        blocks, start, last = tables.blocks, bit >> 3, (bit + size - 1) >> 3
        states, shift = blocks.states, blocks.shift
        if states[unsigned(start >> shift)] & states[unsigned(last >> shift)] != GOOD:
            _check(blocks, start, last + 1, tables.io)
        tables.io[BYTES_READ] += last + 1 - start
        tables.io[PAGE_READS] += start >> PAGE_SHIFT != tables.last_page[0]
        tables.last_page[0] = start >> PAGE_SHIFT


@inlined
def _record(tables: Tables, bit: int, pointer_bits: int) -> tuple[int, int, int, int]:
    data, widths = tables.blocks.data, tables.widths
    _visit(tables, bit, pointer_shift(widths) + pointer_bits)
    front = get_field(data, bit, widths.label + widths.symbol)
    target = get_field(data, bit + widths.label + widths.symbol, widths.target)
    pointer = get_field(data, bit + pointer_shift(widths), pointer_bits)
    return front & ((1 << widths.label) - 1), front >> widths.label, target, pointer


@inlined
def read_node(tables: Tables, node: int) -> tuple[int, int, int, int]:
    """Return the link's label, the vertebra's symbol or 0, the link's target, and the head."""
    return _record(tables, node_bit(tables, node), tables.widths.head)


@inlined
def first_edge(tables: Tables, node: int, head: int) -> int:
    """Return 0 if the node has none."""
    if head == 0 or not tables.is_stored:
        return head
    bit = 8 * tables.bases_offset + 32 * (node >> GROUP_SHIFT)
    _visit(tables, bit, signed(32))
    return head + get_field(tables.blocks.data, bit, signed(32))


@inlined
def read_edge(tables: Tables, edge: int) -> tuple[int, int, int, int]:
    """Return its label, its symbol, its target, and its node's next edge or 0."""
    label, symbol, target, tail = _record(tables, edge_bit(tables, edge), tables.widths.tail)
    return label, symbol, target, (edge + 1) * tail if tables.is_stored else tail


@inlined
def follow(tables: Tables, node: int, length: int, symbol: int) -> tuple[int, int]:
    """Extend by a symbol the longest string of a node, up to a length, that it follows somewhere.

    Return the new string's node and length, or zeros. So the path is valid if that is length + 1.
    """
    _, vertebra, _, head = read_node(tables, node)
    if vertebra == symbol:
        return node + 1, length + 1
    edge, reached, kept = first_edge(tables, node, head), signed(0), signed(0)
    while edge:
        label, own, target, edge = read_edge(tables, edge)
        if own == symbol:
            if label >= length:
                return target, length + 1
            reached, kept = target, label + 1
    return reached, kept
