"""Difference covers, which cap how deep two suffixes are ever compared (Kärkkäinen 2007).

A cover is a set of residues such that any two positions, moved on by one same step shorter than
the period, both land in it. With the suffixes at those residues ranked, a tie that lasts a
period is settled by two look-ups.
"""

from __future__ import annotations

from functools import cache
from itertools import accumulate, count
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, read_only
from seqforest.index.packed import Packed, common_length, suffix_length, symbol_at
from seqforest.intrinsics import signed
from seqforest.jit import inlined, routine


class Cover(NamedTuple):
    shift: int  # log2 of the period
    residues: I64
    # Each residue's place in residues, or -1.
    slots: I64
    # meets[d] is a residue that is still in the cover when moved on by d.
    meets: I64
    # By sample_index. Empty while the samples are being sorted.
    ranks: U32


@cache
def cover_residues(period: int) -> I64:
    """The construction of Colbourn and Ling (2000): about sqrt(1.5 * period) residues."""
    r = next(r for r in count() if 24 * r * r + 36 * r + 13 >= period)
    steps = [1] * r + [r + 1] + [2 * r + 1] * r + [4 * r + 3] * (2 * r + 1)
    steps += [2 * r + 2] * (r + 1) + [1] * r
    return np.array(sorted({total % period for total in accumulate(steps, initial=0)}))


@cache
def _unranked(period: int) -> Cover:
    residues = cover_residues(period)
    slots, meets = np.full(period, -1), np.full(period, -1)
    slots[residues] = np.arange(len(residues))
    meets[(residues[None, :] - residues[:, None]) % period] = residues[:, None]
    return Cover(period.bit_length() - 1, residues, slots, meets, read_only(np.empty(0, np.uint32)))


def make_cover(period: int, ranks: U32 | None = None) -> Cover:
    return (
        _unranked(period) if ranks is None else _unranked(period)._replace(ranks=read_only(ranks))
    )


def sample_slots(period: int, extent: int) -> int:
    return -(-extent // period) * len(cover_residues(period))


@inlined
def depth_cap(cover: Cover) -> int:
    """Suffixes that share this many symbols both go on past the next period."""
    return (1 << cover.shift) + 1


@inlined
def sample_index(cover: Cover, position: int) -> int:
    slot = cover.slots[np.uint64(position & ((1 << cover.shift) - 1))]
    return (position >> cover.shift) * len(cover.residues) + signed(slot)


@inlined
def _step(cover: Cover, left: int, right: int) -> int:
    mask = (1 << cover.shift) - 1
    return (signed(cover.meets[np.uint64((right - left) & mask)]) - left) & mask


@inlined
def ranked_before(cover: Cover, left: int, right: int) -> bool:
    """Order two suffixes that agree beyond their step into the cover."""
    step = _step(cover, left, right)
    left_rank = cover.ranks[np.uint64(sample_index(cover, left + step))]
    return bool(left_rank < cover.ranks[np.uint64(sample_index(cover, right + step))])


@routine
def suffix_before(text: Packed, cover: Cover, left: int, right: int, depth: int) -> bool:
    """Order any two suffixes that are known to share depth symbols."""
    left_length, right_length = suffix_length(text, left), suffix_length(text, right)
    needed = _step(cover, left, right) + 1
    limit = min(left_length, right_length, needed)
    words, bits, same = text.words, text.bits, depth
    if depth < limit:
        same += common_length(text, left + depth, right + depth, limit - depth)
    if same >= needed:
        return ranked_before(cover, left, right)
    if same < limit:
        return bool(symbol_at(words, bits, left + same) < symbol_at(words, bits, right + same))
    return left_length < right_length or (left_length == right_length and left < right)
