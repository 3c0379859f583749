"""Choosing between the domains that two windows both found.

Two windows may align one domain a little differently, so no line between them can say which owns
it. Both report it, and the router keeps the version that had more room around it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.search.analysis.rows import firsts_of, whole_groups
from seqforest.search.hmmer.windows import NO_SEAM, Windows

# A disputed row is these columns, followed by the row itself. Sorted, the better claims come first.
_QUERY, _SEAM, _REVERSE, _RANK, _SIDE, _LOW, _HIGH, _ROW = range(8)
_BEFORE, _AFTER, _ACROSS = range(3)


def split_claims(rows: I64, windows: Windows, base: int, overlap: int) -> tuple[I64, I64]:
    """Return the rows that stand, and those that another window may have found too.

    rows begin with query, global position, reverse and length; windows has one entry for each.
    Those too near a cut to be trusted are dropped, since the next window has them in full.
    """
    starts, lengths = rows[1] - base, rows[3]
    before = starts + lengths // 2 - windows.starts
    after = windows.lengths - before
    is_left, room = before < after, np.minimum(before, after)
    seams = np.where(is_left, windows.left_seams, windows.right_seams)
    at_origin, record_ends = seams == windows.origins, windows.origins + windows.sizes
    crosses = windows.crosses == 1
    is_kept = np.where(
        crosses,
        (starts < record_ends) & (record_ends < starts + lengths),
        (seams == NO_SEAM) | at_origin | (room >= overlap // 4),
    )
    is_disputed = crosses | (seams != NO_SEAM) & (room <= overlap)
    # Around an origin, the record's beginning is counted as following its end.
    lows = starts + windows.sizes * (at_origin & is_left & ~crosses)
    ranks = np.where(crosses, -2 * overlap, -room)
    sides = np.where(crosses, _ACROSS, np.where(is_left, _AFTER, _BEFORE))
    claims = np.stack([rows[0], seams + base, rows[2], ranks, sides, lows, lows + lengths, *rows])
    return rows[:, is_kept & ~is_disputed], claims[:, is_kept & is_disputed]


def _winners(claims: I64) -> I64:
    """Two domains of different windows are one if they share over half of the shorter."""
    sides, lows, highs = claims[_SIDE:_ROW]
    stands = np.ones(len(sides), np.bool_)
    for best in range(len(sides)):
        if stands[best]:
            shared = np.minimum(highs, highs[best]) - np.maximum(lows, lows[best])
            shorter = np.minimum(highs - lows, highs[best] - lows[best])
            stands &= (sides == sides[best]) | (2 * shared <= shorter)
    return claims[_ROW:, stands]


def settle(sorted_claims: Iterable[I64]) -> Iterator[I64]:
    for claims in whole_groups(sorted_claims, _RANK):
        groups = np.split(claims, firsts_of(*claims[:_RANK])[1:], axis=1)
        yield np.concatenate([_winners(group) for group in groups], axis=1)
