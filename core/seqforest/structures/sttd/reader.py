"""One shard's partitions: exact search, and the figures of the paper."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, read_only
from seqforest.index.packed import ONES, ZERO
from seqforest.search.call import Call
from seqforest.search.probes import Probes, trial_probes
from seqforest.structures.protocol import Plot
from seqforest.structures.sttd.descent import START, STOP
from seqforest.structures.sttd.nodes import JUMP_BINS, new_trail
from seqforest.structures.sttd.partition import ROOT, Partition
from seqforest.structures.sttd.proof import verify

_SLICE_PROBES = 1 << 12


def _padded(probes: Probes) -> Probes:
    columns = probes.ids, probes.lengths, probes.offsets, np.append(probes.words, ZERO)
    return Probes(*(read_only(column) for column in columns))


class TreeReader:
    def __init__(self, plot: Plot, is_depth_first: bool) -> None:
        self._plot = plot
        self.partitions = [
            Partition(part, file, plot.text, is_depth_first)
            for part, file in zip(plot.parts, plot.part_files, strict=True)
        ]
        self._first_keys = np.array([part.first_key for part in plot.parts], np.uint64)
        self._last_keys = np.array([part.last_key for part in plot.parts], np.uint64)

    def loci(self, probes: Probes, trail: I64, call: Call) -> Iterator[tuple[int, I64]]:
        """Yield the number of a partition, and the loci in it of some of the probes."""
        probes = _padded(probes)
        sizes = np.minimum(probes.lengths.astype(np.uint64) * self._plot.alphabet.bits, 64)
        free, keys = ONES >> (sizes - 1) >> 1, probes.words[probes.offsets[:-1]]
        # In the order of their keys, probes find the upper nodes in the cache.
        order = keys.argsort(kind="stable")
        firsts = self._last_keys.searchsorted((keys & ~free)[order])
        stops = self._first_keys.searchsorted((keys | free)[order], "right")
        for number in range(firsts.min(initial=len(self.partitions)), stops.max(initial=0)):
            chosen = order[(firsts <= number) & (number < stops)]
            for start in range(0, len(chosen), _SLICE_PROBES):
                call.check()
                some = chosen[start : start + _SLICE_PROBES]
                yield number, self.partitions[number].loci(probes, some, trail, call)

    def occurrences(self, probes: Probes, call: Call) -> Iterator[I64]:
        for number, loci in self.loci(probes, new_trail(), call):
            yield from self.partitions[number].leaves(loci, call)

    def jump_histogram(self, probes: Probes, call: Call | None = None) -> I64:
        """Count the moves between nodes that finding every occurrence takes, by their length.

        The eight bins end at 10, 100 and so on to 10^7 nodes, included; the last has no end.
        """
        trail = new_trail()
        for _, loci in self.loci(probes, trail, call or Call()):
            trail[0] += (loci[:, STOP] - loci[:, START] - 1).sum()
        return trail[:JUMP_BINS]

    def figures(self) -> dict[str, float]:
        return figures_of(self.partitions)

    def verify(self) -> None:
        verify(self._plot, self.partitions)

    def warm(self) -> None:
        call, first = Call(), self.partitions[0]
        _ = [partition.mapped for partition in self.partitions]
        probes = _padded(trial_probes(self._plot.alphabet.bits))
        first.loci(probes, np.empty(0, np.int64), new_trail(), call)
        list(first.leaves(np.array([[0, 0, 0, 0, 1]]), call))
        first.row(ROOT, 0, 0, 0, call)


def figures_of(partitions: list[Partition]) -> dict[str, float]:
    """Symbols are those at which a suffix starts. The text and the records are left out."""
    symbols = max(1, sum(each.part.suffixes for each in partitions))
    return {
        "bytes a symbol": sum(each.part.file.size_bytes for each in partitions) / symbols,
        "nodes a symbol": sum(len(each.mapped.words) for each in partitions) / symbols,
    }
