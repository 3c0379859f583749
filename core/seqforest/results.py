"""What queries return. Bulk results are NumPy columns of one length, one entry per row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from seqforest.arrays import I32, I64, Array, Bools, Strings, offsets_of
from seqforest.matching import Details

Strand: TypeAlias = Literal["both", "forward", "reverse"]
FOREST = "forest"
STRUCTURES = (FOREST, "sttd64", "stdf64", "spine", "hdtree", "acgt-words")
STRANDS: tuple[Strand, ...] = ("both", "forward", "reverse")


class Hit(NamedTuple):
    """One row of Hits, for callers with few of them."""

    query: int
    sequence: str
    start: int
    end: int
    strand: Literal["+", "-"]
    distance: int


def _joined(parts: Sequence[Hits | Products], name: str, dtype: type[np.generic]) -> Array:
    return np.concatenate([np.empty(0, dtype), *(getattr(part, name) for part in parts)])


def _joined_strings(parts: Sequence[Hits | Products], name: str) -> Strings | None:
    present = [strings for part in parts if (strings := getattr(part, name)) is not None]
    return Strings.concatenate(present) if present else None


def _joined_records(parts: Sequence[Hits | Products]) -> I32:
    bases = offsets_of(np.array([len(part.names) for part in parts], np.int64)).tolist()
    records = [part.record + base for part, base in zip(parts, bases, strict=False)]
    return np.concatenate([np.empty(0, np.int32), *records])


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
    # The columns below are None unless the search asked for them.
    # The alignment along the forward strand, as in SAM, in the operations =, X, I and D.
    cigar: Strings | None = None
    # The record's letters on the strand that matched, so that they read like the query.
    matched: Strings | None = None
    # The letters on either side of those, on the same strand. They stop at the record's ends.
    before: Strings | None = None
    after: Strings | None = None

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
    def none(details: Details) -> Hits:
        """Return no rows, in the columns that were asked for."""
        asked = (details.cigar, details.matched, details.flank)
        cigar, matched, flank = (Strings.of([]) if wanted else None for wanted in asked)
        empty = Hits.concatenate([])
        return replace(empty, cigar=cigar, matched=matched, before=flank, after=flank)

    @staticmethod
    def concatenate(parts: Sequence[Hits]) -> Hits:
        """Join the parts of a stream. A name may then stand in names more than once."""
        if len(parts) == 1:
            return parts[0]
        return Hits(
            query=_joined(parts, "query", np.int64),
            record=_joined_records(parts),
            start=_joined(parts, "start", np.int64),
            end=_joined(parts, "end", np.int64),
            reverse=_joined(parts, "reverse", np.bool_),
            distance=_joined(parts, "distance", np.int32),
            names=Strings.concatenate([part.names for part in parts]),
            truncated=_joined(parts, "truncated", np.int64),
            cigar=_joined_strings(parts, "cigar"),
            matched=_joined_strings(parts, "matched"),
            before=_joined_strings(parts, "before"),
            after=_joined_strings(parts, "after"),
        )


class Product(NamedTuple):
    """One row of Products, for callers with few of them."""

    query: int
    sequence: str
    start: int
    end: int
    strand: Literal["+", "-"]
    forward_mismatches: int
    reverse_mismatches: int


@dataclass(frozen=True, slots=True, eq=False)
class Products:
    """PCR products as columns, primers included. The fields mean what they do in Hits."""

    # The primer pair's place among those of the call.
    query: I64
    record: I32
    start: I64
    end: I64
    # True when the forward primer lies on the reverse strand, at the interval's end.
    reverse: Bools
    forward_mismatches: I32
    reverse_mismatches: I32
    names: Strings
    # The pairs that had more products than max_products.
    truncated: I64 = field(default_factory=lambda: np.empty(0, np.int64))
    # If asked for, the record's letters, read from the forward primer's site on.
    sequences: Strings | None = None

    def __len__(self) -> int:
        return len(self.query)

    def __iter__(self) -> Iterator[Product]:
        names = self.names.decode()
        places = (self.query, self.record, self.start, self.end, self.reverse)
        columns = (*places, self.forward_mismatches, self.reverse_mismatches)
        for query, record, start, end, reverse, *mismatches in zip(
            *(column.tolist() for column in columns), strict=True
        ):
            yield Product(query, names[record], start, end, "-" if reverse else "+", *mismatches)

    @staticmethod
    def none(sequences: bool) -> Products:
        return replace(Products.concatenate([]), sequences=Strings.of([]) if sequences else None)

    @staticmethod
    def concatenate(parts: Sequence[Products]) -> Products:
        if len(parts) == 1:
            return parts[0]
        return Products(
            query=_joined(parts, "query", np.int64),
            record=_joined_records(parts),
            start=_joined(parts, "start", np.int64),
            end=_joined(parts, "end", np.int64),
            reverse=_joined(parts, "reverse", np.bool_),
            forward_mismatches=_joined(parts, "forward_mismatches", np.int32),
            reverse_mismatches=_joined(parts, "reverse_mismatches", np.int32),
            names=Strings.concatenate([part.names for part in parts]),
            truncated=_joined(parts, "truncated", np.int64),
            sequences=_joined_strings(parts, "sequences"),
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


@dataclass(frozen=True, slots=True, order=True)
class MissingRange:
    """A lost shard that a partial answer did without. The bounds are those of its ShardInfo."""

    shard: int
    low: bytes
    high: bytes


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
    # The positions at which a hit can start, and those of deleted records until a compaction.
    suffixes: int
    segments: int
    size_bytes: int
    # What searching keeps in RAM for the trees: page directories, checksums and their flags.
    directory_bytes: int
    shards: tuple[ShardInfo, ...]
    # What a compaction would drop. records and symbols leave these out.
    deleted_records: int = 0
    deleted_symbols: int = 0
    structure: str = FOREST
