"""Exact search: down from the root to a probe's node, then along its descendants for the leaves."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.index.checksums import ensure_bytes
from seqforest.index.packed import symbol_at
from seqforest.index.tally import BYTES_READ, PAGE_READS, TEXT_READS
from seqforest.index.text import Text, checked_window
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search.analysis.words import equal_after
from seqforest.search.probes import Probes
from seqforest.structures.sttd.nodes import (
    LAST_READ,
    LEAF,
    RIGHTMOST,
    Nodes,
    first_child,
    leaf_edge,
    leaf_position,
    left_of,
    next_sibling,
    page_of,
    stop_below,
    visit,
)

# The columns of a locus, which is the highest node whose path starts with a probe. ABOVE is the
# depth of its parent, and nodes [START, STOP) are its descendants, or itself if it is a leaf.
PROBE, NODE, ABOVE, START, STOP = range(5)
LOCUS_COLUMNS = 5


@inlined
def symbol_of(text: Text, position: int, io: I64) -> np.uint64:
    io[TEXT_READS] += 1
    io[BYTES_READ] += 8
    return checked_window(text, position * text.packed.bits, io) >> unsigned(64 - text.packed.bits)


@inlined
def _descend(
    tree: Nodes, text: Text, words: U64, length: int, locus: I64, trail: I64, io: I64
) -> bool:
    node, above, stop, bits = signed(0), signed(0), len(tree.words), text.packed.bits
    trail[LAST_READ] = -1
    while True:
        word = visit(tree, node, trail, io)
        edge = leaf_edge(text.packed, word) if word & LEAF else 1
        # Only ends follow an end.
        if edge == 0:
            return False
        if symbol_of(text, left_of(word), io) != symbol_at(words, bits, above):
            if word & RIGHTMOST:
                return False
            node = next_sibling(tree, node, word)
            continue
        if word & LEAF:
            start, stop = node, node + 1
        else:
            stop = stop_below(tree, text.packed, node, word, stop, trail, io)
            start = first_child(tree, node, word)
            edge = left_of(visit(tree, start, trail, io)) - left_of(word)
        rest = min(edge, length - above) - 1
        io[BYTES_READ] += 8 * (rest * bits >> 6)
        if equal_after(words, above + 1, text, left_of(word) + 1, rest, io) < rest:
            return False
        if above + edge >= length:
            locus[NODE], locus[ABOVE], locus[START], locus[STOP] = node, above, start, stop
            return True
        if word & LEAF:
            return False
        node, above = start, above + edge


@kernel
def find_loci(
    tree: Nodes, text: Text, probes: Probes, chosen: I64, loci: I64, trail: I64, io: I64
) -> int:
    """Fill a row for each chosen probe that occurs. A spare word must follow the last probe."""
    found = 0
    for probe in chosen:
        words, length = probes.words[probes.offsets[probe] :], signed(probes.lengths[probe])
        loci[found, PROBE] = probe
        found += _descend(tree, text, words, length, loci[found], trail, io)
    return found


@kernel
def gather(tree: Nodes, loci: I64, done: int, out: I64, io: I64) -> tuple[int, int, int]:
    """List probe and position of the leaves, less the first done nodes of the first locus.

    Return the loci finished, the nodes done of the next one, and the leaves listed.
    """
    filled = 0
    for row in range(len(loci)):
        start = loci[row, START] + done
        stop = min(loci[row, STOP], start + out.shape[1] - filled)
        if start < stop:
            ensure_bytes(tree.blocks, tree.offset + 8 * start, tree.offset + 8 * stop, io)
            # The descent ended on the first of these nodes.
            io[PAGE_READS] += page_of(tree, stop - 1) - page_of(tree, start - (done > 0))
            io[BYTES_READ] += 8 * (stop - start - (done == 0))
        for node in range(start, stop):
            word = signed(tree.words[unsigned(node)])
            out[0, unsigned(filled)], out[1, unsigned(filled)] = (
                loci[row, PROBE],
                leaf_position(word),
            )
            filled += word & LEAF != 0
        if stop < loci[row, STOP]:
            return row, stop - loci[row, START], filled
        done = 0
    return len(loci), 0, filled
