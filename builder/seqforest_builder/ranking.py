"""Ranking a difference cover's sample: sort to the depth cap, then double the depth."""

from __future__ import annotations

from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from seqforest.arrays import U8, U32, U64
from seqforest.index.text import LoadedText
from seqforest.intrinsics import load_word, prefetch, signed
from seqforest.jit import inlined, kernel
from seqforest.sorting import SortSpace, sort_space, sort_stretch, sort_words
from seqforest_builder.cover import Cover, make_cover, sample_index, sample_slots
from seqforest_builder.footprint import trim_heap
from seqforest_builder.ties import SuffixSorter, add_keys, position_bits

_SLICE = 1 << 17
_LOW = np.uint64(0xFFFF_FFFF)


@kernel
def _list_samples(loaded: LoadedText, cover: Cover, positions: U64) -> int:
    """Wraps are sampled too: a comparison may step into one."""
    found, ends = 0, loaded.packed.runs.ends
    for run in range(len(ends)):
        start = loaded.run_starts[run]
        for period in range(start >> cover.shift, ((ends[run] - 1) >> cover.shift) + 1):
            for residue in cover.residues:
                if start <= (period << cover.shift) + residue < ends[run]:
                    positions[found] = (period << cover.shift) + residue
                    found += 1
    return found


@kernel
def _first_ranks(cover: Cover, order: U64, tied: U8, start: int, stop: int, ranks: U32) -> None:
    """Turn positions into sample indices. Tied samples share the rank of the first of them."""
    rank = start
    for i in range(start, stop):
        prefetch(ranks, sample_index(cover, signed(order[min(i + 16, stop - 1)])))
        order[i] = sample_index(cover, signed(order[i]))
        rank = rank if tied[i] else i
        ranks[order[i]] = rank


@inlined
def _next_tied(tied: U8, at: int, count: int) -> int:
    while at < count and not tied[at]:
        at += 1 if load_word(tied, at) else 8
    return at


@kernel
def _double(order: U64, tied: U8, ranks: U32, step: int, space: SortSpace) -> bool:
    """Order each tied group by the ranks step samples on (Larsson and Sadakane 2007).

    Say whether ties remain.
    """
    count, remain = len(order), False
    stop = _next_tied(tied, 0, count)
    while stop < count:
        start = stop - 1
        while tied[stop]:
            stop += 1
        for i in range(start, stop):
            coming = signed(order[min(i + 24, count - 1)] & _LOW)
            prefetch(ranks, coming + step)
            prefetch(ranks, coming)
            index = order[i] & _LOW
            order[i] = np.uint64(ranks[signed(index) + step]) << 32 | index
        sort_stretch(order, start, stop, space)
        rank = start
        for i in range(start + 1, stop):
            tied[i] = order[i] >> 32 == order[i - 1] >> 32
            remain |= tied[i] != 0
            rank = rank if tied[i] else i
            if rank != start:
                ranks[order[i] & _LOW] = rank
        stop = _next_tied(tied, stop, count)
    return remain


def rank_samples(text: LoadedText, extent: int, period: int, pool: Executor) -> U32:
    """Needs 13 bytes for each sample, and returns 4 of them."""
    cover, shift = make_cover(period), position_bits(extent)
    slots = max(1, sample_slots(period, extent))
    trim_heap(8 * slots)
    order = np.empty(slots, np.uint64)
    order = order[: _list_samples(text, cover, order)]
    starts = range(0, len(order), _SLICE)
    list(
        pool.map(lambda start: add_keys(text.packed, order[start : start + _SLICE], shift), starts)
    )
    sort_words(order)
    # Cut between groups. The spare flags let kernels read a word of them at the end.
    cuts = np.unique(order.searchsorted(order[::_SLICE] >> shift << shift)).tolist()
    tied, ranks = np.zeros(len(order) + 8, np.uint8), np.zeros(slots, np.uint32)

    def finish(bounds: tuple[int, int]) -> None:
        part = slice(*bounds)
        SuffixSorter(text.packed, cover, shift).sort(order[part], tied[part])
        _first_ranks(cover, order, tied, *bounds, ranks)

    list(pool.map(finish, pairwise([*cuts, len(order)])))
    step, space = len(cover.residues), sort_space()
    while _double(order, tied, ranks, step, space):
        step *= 2
    return ranks
