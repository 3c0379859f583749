"""The shard's side of `tree`, from explicit nodes.

The router joins what the partitions hold of a node, as it does for the forest's trees. Here a
stretch's LOW is a node, and its HIGH the depth above that node and the stop of its descendants.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, takewhile
from typing import cast

import numpy as np

from seqforest.errors import InvalidQueryError
from seqforest.search.call import Call, Frame
from seqforest.search.probes import received_probes
from seqforest.search.view import ShardView, column
from seqforest.structures.protocol import Plot, plot_of
from seqforest.structures.sttd.nodes import new_trail
from seqforest.structures.sttd.partition import ROOT, Partition
from seqforest.structures.sttd.reader import TreeReader
from seqforest.structures.sttd.siblings import Row

_FRAME_STRETCHES = 1 << 12


def _stretch(joined: int, number: int, row: Row) -> tuple[int, ...]:
    place = row.node, row.above << 32 | row.stop
    return joined, number, *place, row.symbol, row.leaves, row.position, row.other_position


def _top(partition: Partition, call: Call) -> Row:
    """A root with one child is no branch, and gives way to that child."""
    first = partition.row(0, 0, len(partition.mapped.words), -1, call)
    return first if first.sibling < 0 else partition.row(ROOT, 0, 0, -1, call)


def _roots(plot: Plot, frame: Frame, call: Call) -> Iterator[tuple[int, ...]]:
    reader = cast(TreeReader, plot.reader)
    if "ids" not in frame:
        for number, partition in enumerate(reader.partitions):
            yield _stretch(0, number, _top(partition, call))
        return
    for number, loci in reader.loci(received_probes(frame, plot.alphabet.bits), new_trail(), call):
        for _, node, above, _, stop in loci[:1].tolist():
            yield _stretch(0, number, reader.partitions[number].row(node, above, stop, -1, call))


def _split(plot: Plot, frame: Frame, call: Call) -> Iterator[tuple[int, ...]]:
    asked, partitions = (
        column(frame, "stretches", np.int64),
        cast(TreeReader, plot.reader).partitions,
    )
    for joined, number, node, high, depth in asked[: len(asked) // 5 * 5].reshape(-1, 5).tolist():
        call.check()
        above, stop = divmod(high, 1 << 32)
        size = len(partitions[number].mapped.words) if 0 <= number < len(partitions) else 0
        if not (ROOT <= node < size and 0 < stop <= size and above >= 0):
            raise InvalidQueryError("the task names nodes that the shard lacks.")
        row = partitions[number].row(node, above, stop, depth, call)
        # Suffixes in another partition may branch off part of the way along this node's edge.
        if depth < row.depth:
            yield _stretch(joined, number, row)
        elif not row.is_leaf:
            children = partitions[number].children(row.start, row.depth, row.stop, call)
            for child in takewhile(lambda child: child.symbol, children):
                yield _stretch(joined, number, child)


def run_branches(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    if (plot := plot_of(view)).parts:
        stretches = (_split if "stretches" in frame else _roots)(plot, frame, call)
        while some := list(islice(stretches, _FRAME_STRETCHES)):
            yield {"stretches": np.array(some, np.int64).ravel()}
