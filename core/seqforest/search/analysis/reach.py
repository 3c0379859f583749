"""A sweep over intervals in order of start: how far do so many of them reach?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.jit import kernel


class _Heap(NamedTuple):
    """The furthest ends, one for each owner, with the least on top."""

    ends: I64
    owners: I64
    # The place of each owner in the heap, or -1. The last entry is for intervals without one.
    places: I64


@kernel
def _sweep(heap: _Heap, starts: I64, ends: I64, owners: I64, out: I64) -> None:
    size = len(heap.ends)
    for i in range(len(ends)):
        owner = owners[i]
        place = max(0, heap.places[owner]) if owner >= 0 else 0
        if ends[i] > heap.ends[place]:
            heap.places[heap.owners[place]] = -1
            while 2 * place + 1 < size:
                child = 2 * place + 1
                child += child + 1 < size and heap.ends[child + 1] < heap.ends[child]
                if heap.ends[child] >= ends[i]:
                    break
                heap.ends[place], heap.owners[place] = heap.ends[child], heap.owners[child]
                heap.places[heap.owners[place]], place = place, child
            heap.ends[place], heap.owners[place], heap.places[owner] = ends[i], owner, place
        out[i] = heap.ends[0]
    for i in range(len(ends) - 2, -1, -1):
        if starts[i] == starts[i + 1]:
            out[i] = out[i + 1]


class Reach:
    """Takes blocks of intervals in order of start. Those of one start come in one block."""

    def __init__(self, quorum: int, owners: int = 0) -> None:
        self._heap = _Heap(*(np.full(size, -1, np.int64) for size in (quorum, quorum, owners + 1)))

    def at(self, starts: I64, ends: I64, owners: I64 | None = None) -> I64:
        """Return for each start the end that quorum intervals from there or before attain.

        The intervals of one owner count as one.
        """
        out = np.empty(len(ends), np.int64)
        owners = np.full(len(ends), -1) if owners is None else owners
        starts, ends, owners = map(np.ascontiguousarray, (starts, ends, owners))
        _sweep(self._heap, starts, ends, owners, out)
        return out

    def maximal(self, starts: I64, ends: I64, min_length: int, owners: I64 | None = None) -> I64:
        """Return starts and ends of the intervals that quorum hold, and that lie in no other."""
        before = self._heap.ends[0]
        reach = self.at(starts, ends, owners)
        rises = (np.diff(reach, prepend=before) > 0) & (reach - starts >= min_length)
        return np.stack([starts[rises], reach[rises]])


def warm_router() -> None:
    Reach(1).at(*np.zeros((2, 1), np.int64))
