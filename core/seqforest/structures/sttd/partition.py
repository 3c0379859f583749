"""One partition's file, open for reading."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from seqforest.arrays import I64
from seqforest.index.container import Container
from seqforest.index.structure_manifest import Part
from seqforest.index.text import TextFile
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.search.probes import Probes
from seqforest.structures.sttd.descent import LOCUS_COLUMNS, START, STOP, find_loci, gather
from seqforest.structures.sttd.nodes import COUNT_STEP, Nodes, new_trail, section_name
from seqforest.structures.sttd.siblings import Row, describe

# The root is not stored, and goes by this number.
ROOT = -1
# Enough for every child that is not an end.
_ROWS = 256
_READ_AHEAD_NODES = 1 << 12


class Partition:
    def __init__(self, part: Part, file: Container, text: TextFile, is_depth_first: bool) -> None:
        self.part, self.file = part, file
        self.section = section_name(is_depth_first)
        self._text, self._is_depth_first = text, is_depth_first

    @cached_property
    def mapped(self) -> Nodes:
        file = self.file
        words, counts = file.unchecked(self.section, np.uint64), file.read("leaf_counts", np.uint32)
        if not len(words) or len(counts) != len(words) // COUNT_STEP + 1:
            raise file.damaged("its nodes and their leaf counts disagree")
        offset = file.section(self.section).offset
        return Nodes(words, file.blocks, offset, counts, self._is_depth_first)

    def loci(self, probes: Probes, chosen: I64, trail: I64, call: Call) -> I64:
        out = np.empty((len(chosen), LOCUS_COLUMNS), np.int64)
        return out[: find_loci(self.mapped, self._text.mapped, probes, chosen, out, trail, call.io)]

    def leaves(self, loci: I64, call: Call) -> Iterator[I64]:
        """Yield blocks of probe and position."""
        tree, sizes, done = self.mapped, loci[:, STOP] - loci[:, START], 0
        for start, stop in loci[sizes > _READ_AHEAD_NODES, START:].tolist():
            call.check()
            self.file.read_ahead(tree.offset + 8 * start, tree.offset + 8 * stop)
        while len(loci):
            call.check()
            out = np.empty((2, min(int(sizes.sum()), limits.FRAME_HITS)), np.int64)
            finished, done, filled = gather(tree, loci, done, out, call.io)
            loci = loci[finished:]
            yield out[:, :filled]

    def _rows(self, place: tuple[int, int, int], at: int, most: int, call: Call) -> list[Row]:
        out = np.empty((most, len(Row._fields)), np.int64)
        count = describe(self.mapped, self._text.mapped, place, at, out, new_trail(), call.io)
        return [Row(*values) for values in out[:count].tolist()]

    def row(self, node: int, above: int, stop: int, at: int, call: Call) -> Row:
        """Describe a node, with its symbol at a depth."""
        if node != ROOT:
            return self._rows((node, above, stop), at, 1, call)[0]
        size = len(self.mapped.words)
        first, *others = self._rows((0, 0, size), -1, 2, call)
        positions = first.position, (others[0] if others else first).position
        return Row(ROOT, 0, 0, 0, size, self.part.suffixes, *positions, 0, -1)

    def children(self, start: int, depth: int, stop: int, call: Call) -> Iterator[Row]:
        """Describe the children of a branch, each with the first symbol of its edge."""
        while start >= 0:
            rows = self._rows((start, depth, stop), depth, _ROWS, call)
            start = rows[-1].sibling
            yield from rows
