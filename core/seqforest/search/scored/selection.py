"""At the router: keeping each query's best rows, or its first ones. Rows come in order of query."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, offsets_of
from seqforest.findings import Findings
from seqforest.scoring import Scoring
from seqforest.search import limits
from seqforest.sequences.queries import batch_bounds


def _places(query: I64) -> I64:
    """Number each query's rows from 0."""
    return np.arange(len(query)) - query.searchsorted(query)


def _top(found: Findings, most: int) -> Findings:
    ranked = np.lexsort((-found["score"], found["query"]))
    return found.take(np.sort(ranked[_places(found["query"]) < most]))


def _best_rows(parts: Iterable[Findings], most: int) -> Iterator[Findings]:
    """Of equal scores the earlier row wins. The rows keep their order."""
    held: list[Findings] = []
    for part in filter(len, parts):
        held.append(part)
        # Waiting for as many new rows as are held keeps the sorting linear.
        if sum(map(len, held)) >= 2 * len(held[0]) or len(held) == 1:
            found = _top(Findings.concatenate(held), most)
            cut = int(found["query"].searchsorted(found["query"][-1]))
            yield found.take(slice(cut))
            held = [found.take(slice(cut, None))]
    if held:
        yield _top(Findings.concatenate(held), most)


def _first_rows(parts: Iterable[Findings], most: int) -> Iterator[Findings]:
    last, seen = -1, 0
    for part in filter(len, parts):
        query = part["query"]
        places = _places(query) + seen * (query == last)
        last, seen = query[-1], places[-1] + 1
        yield Findings(part.take(places < most).columns, query[places == most])


def selected(parts: Iterable[Findings], question: Scoring) -> Iterator[Findings]:
    """Apply best and then max_hits, and cut the rows so that their letters fit in memory."""
    parts = _best_rows(parts, question.best) if question.best else parts
    for part in _first_rows(parts, question.max_hits) if question.max_hits else parts:
        sizes, none = offsets_of(part["length"]), part.truncated[:0]
        bounds = list(batch_bounds(sizes, limits.BLOCK_ROWS, limits.DETAIL_BYTES))
        for start, stop in bounds or [(0, 0)] * bool(len(part.truncated)):
            rows = part.take(slice(start, stop)).columns
            yield Findings(rows, part.truncated if stop == len(part) else none)
