"""A batch of patterns with their names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.errors import InvalidQueryError


@dataclass(frozen=True, slots=True, eq=False)
class Queries:
    """Patterns as their letters, and the names that rows and error messages call them by."""

    patterns: Strings
    names: Strings

    def __len__(self) -> int:
        return len(self.patterns)

    def slice(self, start: int, stop: int) -> Queries:
        return Queries(self.patterns.slice(start, stop), self.names.slice(start, stop))


def batch_bounds(offsets: I64, max_queries: int, max_bytes: int) -> Iterator[tuple[int, int]]:
    """Cut queries with those running sizes into batches [start, stop) of at least one each."""
    start = 0
    while start < len(offsets) - 1:
        fitting = int(np.searchsorted(offsets, offsets[start] + max_bytes, "right")) - 1
        stop = max(start + 1, min(start + max_queries, fitting))
        yield start, stop
        start = stop


# One pattern, several, or a prepared batch.
QueriesLike: TypeAlias = str | bytes | Iterable[str | bytes] | Queries


def as_queries(queries: QueriesLike) -> Queries:
    """A pattern given without a name is its own name."""
    if isinstance(queries, Queries):
        return queries
    patterns = Strings.of([queries] if isinstance(queries, str | bytes) else queries)
    return Queries(patterns, patterns)


@dataclass(frozen=True, slots=True, eq=False)
class PrimerPairs:
    """Pairs of primers, each written from 5' to 3' as it would be ordered, and the pairs' names."""

    forward: Strings
    reverse: Strings
    names: Strings

    def __post_init__(self) -> None:
        if not len(self.forward) == len(self.reverse) == len(self.names):
            raise InvalidQueryError("give as many reverse primers and names as forward primers.")

    def __len__(self) -> int:
        return len(self.forward)

    def slice(self, start: int, stop: int) -> PrimerPairs:
        columns = (self.forward, self.reverse, self.names)
        return PrimerPairs(*(strings.slice(start, stop) for strings in columns))


# Several (forward, reverse), or a prepared batch.
PairsLike: TypeAlias = Iterable[tuple[str | bytes, str | bytes]] | PrimerPairs


def as_pairs(pairs: PairsLike) -> PrimerPairs:
    """A pair given without a name is called FORWARD/REVERSE."""
    if isinstance(pairs, PrimerPairs):
        return pairs
    listed = list(pairs)
    if any(isinstance(pair, str | bytes) or len(pair) != 2 for pair in listed):
        raise InvalidQueryError("give primers as a list of pairs: [(forward, reverse), ...].")
    forward, reverse = (Strings.of(pair[side] for pair in listed) for side in (0, 1))
    names = Strings.of(b"/".join(pair) for pair in zip(forward, reverse, strict=True))
    return PrimerPairs(forward, reverse, names)
