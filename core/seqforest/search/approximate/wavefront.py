"""Edit distances by diagonal transitions (Ukkonen 1985), in time that grows with their square.

Diagonal k holds the alignments that take k more symbols of the text than of the pattern. Front d
has for each diagonal the most symbols of the pattern that d edits can reach.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64
from seqforest.index.text import Text
from seqforest.jit import routine
from seqforest.search.approximate.compare import slide
from seqforest.search.approximate.patterns import Symbols

FAR = 1 << 30


class Stretch(NamedTuple):
    """length symbols of a pattern from place on, against up to room of text from position on."""

    position: int
    place: int
    length: int
    room: int
    backward: bool


def new_fronts(rows: int, errors: int) -> I32:
    """Front d is row d modulo rows, a power of two, and diagonal 0 is its middle."""
    return np.empty((rows, 2 * errors + 3), np.int32)


@routine
def spread(
    text: Text,
    symbols: Symbols,
    part: Stretch,
    most: int,
    fronts: I32,
    goals: I64,
    costs: I64,
    io: I64,
) -> int:
    """Return the least edits, up to most, that align all of the stretch; else FAR.

    With no goals, write each diagonal's edits to costs, which is laid out like a front. With goals,
    stop at the first alignment, or when front d has not reached goals[d] symbols.
    """
    middle, least, step = fronts.shape[1] >> 1, FAR, -1 if part.backward else 1
    if not len(goals):
        for k in range(len(costs)):
            costs[k] = FAR
    for d in range(most + 1):
        old, new = fronts[(d - 1) & (len(fronts) - 1)], fronts[d & (len(fronts) - 1)]
        old[middle - d - 1] = old[middle - d] = old[middle + d] = old[middle + d + 1] = -FAR
        furthest = -1
        for k in range(-d, d + 1):
            at, end = middle + k, min(part.length, part.room - k)
            reach = min(max(old[at] + 1, old[at + 1] + 1, old[at - 1]) if d else 0, end)
            if reach < max(0, -k):
                new[at] = -FAR
                continue
            position, place = part.position + step * (reach + k), part.place + step * reach
            reach += slide(text, symbols, position, place, end - reach, part.backward, io)
            new[at], furthest = reach, max(furthest, reach)
            if reach == part.length:
                if len(goals):
                    return d
                least, costs[at] = min(least, d), min(costs[at], d)
        if len(goals) and furthest < goals[d]:
            break
    return least
