"""An index folder's nodes, for programs that run their own traversals."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.errors import InvalidQueryError
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.history import hold
from seqforest.index.opened import OpenFiles
from seqforest.index.structure_manifest import StructureManifest
from seqforest.index.tally import new_tally
from seqforest.search.call import Call
from seqforest.search.probes import batches, encode, encoding
from seqforest.sequences.queries import QueriesLike, as_queries
from seqforest.structures.shard import open_plot
from seqforest.structures.sttd.nodes import JUMP_BINS
from seqforest.structures.sttd.partition import ROOT, Partition
from seqforest.structures.sttd.reader import TreeReader, figures_of
from seqforest.structures.sttd.siblings import Row


@dataclass(frozen=True)
class TreeNode:
    partition: int
    # Its place in the partition's array; -1 for the root, which is not stored.
    index: int
    # The symbols on the path from the root to it.
    depth: int
    # The leaves below it in its partition; 1 for a leaf.
    leaves: int
    is_leaf: bool
    _row: Row = field(repr=False, compare=False)


def _node(partition: int, row: Row) -> TreeNode:
    return TreeNode(partition, row.node, row.depth, row.leaves, row.is_leaf, row)


class SuffixTree:
    """The partitions of an index with the structure sttd64 or stdf64, in suffix order."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        folder, opened = Path(folder), OpenFiles()
        self._hold = hold(folder)
        manifest = cast(StructureManifest, self._hold.manifest)
        if manifest.structure not in ("sttd64", "stdf64"):
            self._hold.close()
            raise InvalidQueryError(
                f"{folder}: its structure, {manifest.structure}, has no explicit nodes. Build one "
                "with --structure sttd64 or stdf64."
            )
        self.is_depth_first = manifest.structure == "stdf64"
        self._plots = [open_plot(folder, manifest, n, opened) for n in range(manifest.shard_count)]
        self._readers = [cast(TreeReader, plot.reader) for plot in self._plots if plot.parts]
        self._partitions = [each for reader in self._readers for each in reader.partitions]

    def __enter__(self) -> SuffixTree:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Arrays that were handed out stay valid."""
        self._plots, self._readers, self._partitions = [], [], []
        self._hold.close()

    @contextmanager
    def _reading(self, *numbers: int) -> Iterator[list[Partition]]:
        """Read the text and those partitions, or all of them if none is named."""
        if not self._plots:
            raise ValueError("the index is closed")
        chosen = [self._partitions[number] for number in numbers] or self._partitions
        files = [self._plots[0].text.file, self._plots[0].records.file]
        files += [each.file for each in chosen]
        for file in files:
            file.check_size()
        try:
            yield chosen
        except BadBlockError:
            raise blame(files) from None

    def roots(self) -> list[TreeNode]:
        with self._reading() as partitions:
            return [_node(n, each.row(ROOT, 0, 0, -1, Call())) for n, each in enumerate(partitions)]

    def children(self, node: TreeNode) -> list[TreeNode]:
        """In the order of their first positions; those with an empty edge come last."""
        with self._reading(node.partition) as [partition]:
            row = node._row
            rows = [] if row.is_leaf else partition.children(row.start, row.depth, row.stop, Call())
            return [_node(node.partition, child) for child in rows]

    def label(self, node: TreeNode, most: int | None = None) -> bytes:
        """Return the letters on the edge above a node, or only the first few."""
        if most is not None and most < 0:
            raise InvalidQueryError(f"most must be at least 0, not {most}.")
        row = node._row
        start, length = row.position + row.above, row.depth - row.above
        with self._reading(node.partition):
            stop = start + (length if most is None else min(length, most))
            return self._plots[0].text.letters(start, stop, new_tally()).tobytes()

    def positions(self, node: TreeNode) -> I64:
        """Return where the suffixes below a node start in the text, in ascending order."""
        locus = np.array([[0, node.index, node._row.above, node._row.start, node._row.stop]])
        with self._reading(node.partition) as [partition]:
            return np.sort(np.concatenate([block[1] for block in partition.leaves(locus, Call())]))

    def place(self, position: int) -> tuple[str, int]:
        """Return the name of the record at a position of the text, and the offset in it."""
        with self._reading(*range(len(self._partitions))[:1]):
            table, extent = self._plots[0].records, self._plots[0].entry.extent
            if not 0 <= position < extent:
                raise InvalidQueryError(f"positions run from 0 to {extent - 1}, not {position}.")
            record = int(table.places.extents.ends.searchsorted(position, "right"))
            name = table.strings("name", record, record + 1).decode()[0]
            return name, int(position) - table.start(record)

    def array(self, partition: int) -> U64:
        """Return a partition's nodes as they lie in its file: mapped, read-only and checked."""
        with self._reading(partition) as [chosen]:
            return chosen.file.read(chosen.section, np.uint64)

    def text(self) -> tuple[U64, I64]:
        """Return the packed text that left pointers lead into, and where its runs end."""
        with self._reading():
            file = self._plots[0].text.file
            return file.read("words", np.uint64), file.read("run_ends", np.int64)

    def figures(self) -> dict[str, float]:
        with self._reading() as partitions:
            return figures_of(partitions)

    def jump_histogram(self, patterns: QueriesLike) -> I64:
        """Search the forward strand, and count the moves between nodes by their length."""
        with self._reading():
            alphabet, queries = self._plots[0].alphabet, as_queries(patterns)
            code, counts = encoding(alphabet, "forward"), np.zeros(JUMP_BINS, np.int64)
            for batch in batches(queries, code, alphabet):
                probes = encode(queries, batch, code)
                counts += sum(reader.jump_histogram(probes) for reader in self._readers)
            return counts
