"""What queries return. Bulk results are NumPy columns of one length, one entry per row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from seqforest.arrays import I32, I64, Bools, Strings, offsets_of

Strand: TypeAlias = Literal["both", "forward", "reverse"]
STRANDS: tuple[Strand, ...] = ("both", "forward", "reverse")


class Hit(NamedTuple):
    """One row of Hits, for callers with few of them."""

    query: int
    sequence: str
    start: int
    end: int
    strand: Literal["+", "-"]
    distance: int


@dataclass(frozen=True, slots=True, eq=False)
class Hits:
    """Hits as columns. Intervals are zero-based, half-open and on the forward strand."""

    # The query's place among those of the call.
    query: I64
    # The hit's record, as an index into the names of this same Hits.
    record: I32
    start: I64
    end: I64
    reverse: Bools
    distance: I32
    # The names of the records that these hits lie in.
    names: Strings
    # The queries that had more hits than max_hits, ascending. In a stream, each appears once.
    truncated: I64 = field(default_factory=lambda: np.empty(0, np.int64))

    def __len__(self) -> int:
        return len(self.query)

    def __iter__(self) -> Iterator[Hit]:
        names = self.names.decode()
        columns = (self.query, self.record, self.start, self.end, self.reverse, self.distance)
        for query, record, start, end, reverse, distance in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            yield Hit(query, names[record], start, end, "-" if reverse else "+", distance)

    @staticmethod
    def concatenate(parts: Sequence[Hits]) -> Hits:
        """Join the parts of a stream. A name may then stand in names more than once."""
        if len(parts) == 1:
            return parts[0]
        bases = offsets_of(np.array([len(part.names) for part in parts], np.int64)).tolist()
        records = [part.record + base for part, base in zip(parts, bases, strict=False)]

        def joined(name: str, dtype: type[np.generic]) -> np.ndarray:
            return np.concatenate([np.empty(0, dtype), *(getattr(part, name) for part in parts)])

        return Hits(
            query=joined("query", np.int64),
            record=np.concatenate([np.empty(0, np.int32), *records]),
            start=joined("start", np.int64),
            end=joined("end", np.int64),
            reverse=joined("reverse", np.bool_),
            distance=joined("distance", np.int32),
            names=Strings.concatenate([part.names for part in parts]),
            truncated=joined("truncated", np.int64),
        )


@dataclass(frozen=True, slots=True, eq=False)
class RangePage:
    """Suffixes in suffix order. Each runs from start to end in its record."""

    # An index into names.
    record: I32
    start: I64
    # Where the suffix stops: at its record's end or before an unmatchable symbol.
    end: I64
    names: Strings
    # The first symbols of each suffix, as many as the call asked for.
    previews: Strings
    # Pass this back for the next page; empty on the last.
    next_token: bytes

    def __len__(self) -> int:
        return len(self.start)


@dataclass(frozen=True, slots=True)
class Record:
    name: str
    description: str
    length: int
    circular: bool
    # The name of the input file that the record came from.
    source: str


@dataclass(frozen=True, slots=True)
class ShardInfo:
    """The shard holds the suffixes from low, included, to high; an empty bound is open."""

    low: bytes
    high: bytes
    suffixes: int
    size_bytes: int


@dataclass(frozen=True, slots=True)
class IndexInfo:
    index_id: str
    generation: int
    format_version: int
    alphabet: str
    records: int
    circular_records: int
    # Every position of every record, matchable or not.
    symbols: int
    # The positions at which a hit can start.
    suffixes: int
    segments: int
    size_bytes: int
    # What searching keeps in RAM for the trees: page directories, checksums and their flags.
    directory_bytes: int
    shards: tuple[ShardInfo, ...]
