"""Sampled long LCPs, from which a capped one is recovered without comparing from its start.

Sample k speaks of position k * LCP_STEP. For every suffix d < LCP_STEP positions further on,
the LCP with the suffix before it in the segment's order is at least samples[k] - d.
"""

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.index.intervals import interval_of
from seqforest.index.leaves import LCP_CAP, Geometry
from seqforest.index.packed import common_length, suffix_length
from seqforest.index.text import LoadedText
from seqforest.intrinsics import unsigned
from seqforest.jit import kernel

LCP_STEP = 64
_LARGEST_SAMPLE = 2**32 - 1


def sample_count(extent: int) -> int:
    return -(-extent // LCP_STEP)


@kernel
def _find_capped(
    shape: Geometry, positions: U64, start: int, stop: int, pages: U8, out: I64
) -> int:
    found = 0
    for rank in range(start, stop):
        if positions[unsigned(rank)] % unsigned(LCP_STEP) == 0:
            page, slot = divmod(rank - start, shape.per_page)
            if pages[(page << shape.page_shift) + slot * shape.leaf_size + 2] == LCP_CAP:
                out[found], out[found + 1] = positions[rank], positions[rank - 1]
                found += 2
    return found


def capped_pairs(shape: Geometry, positions: U64, start: int, stop: int, pages: U8) -> I64:
    """For pages made by encode_pages: each sampled position at the cap, then its predecessor."""
    out = np.empty(2 * (stop - start), np.int64)
    return out[: _find_capped(shape, positions, start, stop, pages, out)].copy()


@kernel
def _measure(loaded: LoadedText, samples: I64) -> None:
    text, known = loaded.packed, 0
    for k in range(len(samples)):
        position, before, lcp = k * LCP_STEP, samples[k], 0
        if before >= 0:
            limit = min(suffix_length(text, position), suffix_length(text, before)) - known
            lcp = known + common_length(text, position + known, before + known, limit)
            # The bound rests on the predecessor's own successors being leaves; a wrap has none.
            if (
                lcp < LCP_CAP
                or before + LCP_STEP >= loaded.run_stops[interval_of(text.runs, before)]
            ):
                lcp = 0
        samples[k] = min(lcp, _LARGEST_SAMPLE)
        known = max(0, lcp - LCP_STEP)


class LcpSampler:
    """Collects predecessors from all of a segment's trees, then measures in text order."""

    def __init__(self, extent: int) -> None:
        self._samples = np.full(sample_count(extent), -1, np.int64)

    def add(self, pairs: I64) -> None:
        self._samples[pairs[::2] // LCP_STEP] = pairs[1::2]

    def add_seam(self, position: int, before: int) -> None:
        """Note a tree's first leaf and the last leaf of the tree before it."""
        if position % LCP_STEP == 0:
            self._samples[position // LCP_STEP] = before

    def measure(self, text: LoadedText) -> I64:
        _measure(text, self._samples)
        return self._samples
