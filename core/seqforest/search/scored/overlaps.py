"""At the router: the rule by which overlapping alignments collapse.

Among those of one query and strand, the best stays, the leftmost among equals, and all that
overlap it go. Then the best of the rest stays, and so on.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.jit import kernel

QUERY, POSITION, REVERSE, LENGTH, LOSS = range(5)
_UNSEEN, _KEPT, _DROPPED, _OPEN = range(4)


@kernel
def _judge(rows: I64, best_first: I64, longest: int, is_last: bool, fates: U8) -> None:
    """A row's fate is open if a row to come, or a better one that is open, may overlap it."""
    query, position, count = rows[QUERY], rows[POSITION], rows.shape[1]
    for row in best_first:
        if fates[row] == _DROPPED:
            continue
        start, end = position[row], position[row] + rows[LENGTH, row]
        is_open = not is_last and query[row] == query[-1] and end > position[-1]
        fates[row] = _OPEN if is_open or fates[row] == _OPEN else _KEPT
        other = row
        while other and query[other - 1] == query[row] and position[other - 1] + longest > start:
            other -= 1
        while other < count and query[other] == query[row] and position[other] < end:
            overlaps = position[other] + rows[LENGTH, other] > start
            is_rival = overlaps and other != row and rows[REVERSE, other] == rows[REVERSE, row]
            if is_rival and fates[other] in (_UNSEEN, _OPEN):
                fates[other] = _DROPPED if fates[row] == _KEPT else _OPEN
            other += 1


def _fates(rows: I64, is_last: bool) -> U8:
    fates, longest = np.zeros(rows.shape[1], np.uint8), int(rows[LENGTH].max(initial=0))
    _judge(np.ascontiguousarray(rows), rows[LOSS].argsort(kind="stable"), longest, is_last, fates)
    return fates


def collapse(blocks: Iterable[I64]) -> Iterator[I64]:
    """The rows are sorted, and no two have the same query, position and strand."""
    blocks = iter(blocks)
    rows = next(blocks, None)
    while rows is not None:
        coming = next(blocks, None)
        fates = _fates(rows, coming is None)
        cut = int(np.append(fates == _OPEN, True).argmax())
        yield rows[:, :cut].compress(fates[:cut] == _KEPT, axis=1)
        held = rows[:, cut:].compress(fates[cut:] != _DROPPED, axis=1)
        rows = None if coming is None else np.concatenate([held, coming], axis=1)


def warm_router() -> None:
    _fates(np.zeros((5, 1), np.int64), True)
