"""Queries, primer pairs and strands on the wire."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from seqforest.arrays import Strings
from seqforest.errors import InvalidQueryError, SeqforestError
from seqforest.results import STRANDS, Strand
from seqforest.rpc.columns import read_strings, write_strings
from seqforest.search.limits import BATCH_BYTES, BATCH_QUERIES, MAX_QUERY_SYMBOLS
from seqforest.sequences.queries import (
    PairsLike,
    PrimerPairs,
    Queries,
    QueriesLike,
    as_pairs,
    as_queries,
    batch_bounds,
)
from seqforest.v1 import search_pb2 as pb

MAX_REQUEST_QUERIES = 1 << 16
# Names serve only in error messages, which show far less of one than this.
_MAX_NAME_BYTES = 1 << 16

_STRAND_NUMBERS = {
    "both": pb.STRAND_BOTH,
    "forward": pb.STRAND_FORWARD,
    "reverse": pb.STRAND_REVERSE,
}
_STRANDS: dict[int, Strand] = {
    pb.STRAND_UNSPECIFIED: "both",
    pb.STRAND_BOTH: "both",
    pb.STRAND_FORWARD: "forward",
    pb.STRAND_REVERSE: "reverse",
}


def write_strand(strand: Strand) -> pb.Strand.ValueType:
    if strand not in _STRAND_NUMBERS:
        raise InvalidQueryError(f"strand must be one of {', '.join(STRANDS)}, not {strand!r:.40}.")
    return _STRAND_NUMBERS[strand]


def read_strand(number: int) -> Strand:
    if number not in _STRANDS:
        raise InvalidQueryError(f"{number} is not a value of Strand.")
    return _STRANDS[number]


def write_pattern(pattern: str | bytes) -> pb.Queries:
    """Return one pattern as a batch, at a fraction of the cost of packing it."""
    raw = pattern.encode("utf-8", "surrogateescape") if isinstance(pattern, str) else pattern
    if len(raw) > MAX_QUERY_SYMBOLS:
        _check_lengths(as_queries(raw))
    return pb.Queries(binary_patterns=(raw,))


def _check_lengths(queries: Queries, role: str = "") -> None:
    """Refuse, in the engine's words, a pattern that might not fit in a request."""
    lengths = queries.patterns.lengths
    if lengths.max(initial=0) > MAX_QUERY_SYMBOLS:
        query = int(np.argmax(lengths > MAX_QUERY_SYMBOLS))
        name = role + queries.names[query].decode("utf-8", "replace")
        shown = repr(name if len(name) <= 60 else name[:57] + "...")
        raise InvalidQueryError(
            f"query {shown if name else f'number {query + 1}'}: it has {lengths[query]} "
            f"symbols, and the limit is {MAX_QUERY_SYMBOLS}. Split it."
        )


def renumbered(error: SeqforestError, first_query: int) -> SeqforestError:
    """The router calls a nameless query by its number in the batch; give that in the call."""
    if match := re.match(r"query number (\d+)", str(error)):
        return type(error)(f"query number {first_query + int(match[1])}{str(error)[match.end() :]}")
    return error


def _clipped(strings: Strings, max_bytes: int) -> Strings:
    if len(strings.data) <= max_bytes or strings.lengths.max() <= max_bytes:
        return strings
    return Strings.of(item[:max_bytes] for item in strings)


def write_batches(
    given: QueriesLike, max_queries: int = BATCH_QUERIES
) -> Iterator[tuple[int, pb.Queries]]:
    """Yield (number of the first query, batch); at least one, so that options get checked."""
    if isinstance(given, str | bytes):
        yield 0, write_pattern(given)
        return
    queries = as_queries(given)
    named = queries.names is not queries.patterns
    _check_lengths(queries)
    patterns = queries.patterns
    names = _clipped(queries.names, _MAX_NAME_BYTES) if named else None
    sizes = patterns.offsets if names is None else patterns.offsets + names.offsets
    for start, stop in list(batch_bounds(sizes, max_queries, BATCH_BYTES)) or [(0, 0)]:
        message = pb.Queries()
        write_strings(message.packed_patterns, patterns.slice(start, stop))
        if names is not None:
            write_strings(message.names, names.slice(start, stop))
        yield start, message


def write_pair_batches(given: PairsLike) -> Iterator[tuple[int, pb.PrimerPairs]]:
    """Do for primer pairs what write_batches does for queries."""
    pairs = as_pairs(given)
    names = _clipped(pairs.names, _MAX_NAME_BYTES)
    if not names.lengths.all():
        # The router would number these within their batch.
        names = Strings.of(name or b"pair %d" % number for number, name in enumerate(names, 1))
    _check_lengths(Queries(pairs.forward, names), "forward primer of ")
    _check_lengths(Queries(pairs.reverse, names), "reverse primer of ")
    sizes = pairs.forward.offsets + pairs.reverse.offsets + names.offsets
    for start, stop in list(batch_bounds(sizes, BATCH_QUERIES, BATCH_BYTES)) or [(0, 0)]:
        message = pb.PrimerPairs()
        write_strings(message.forward.packed_patterns, pairs.forward.slice(start, stop))
        write_strings(message.forward.names, names.slice(start, stop))
        write_strings(message.reverse.packed_patterns, pairs.reverse.slice(start, stop))
        yield start, message


def read_pairs(message: pb.PrimerPairs) -> PrimerPairs:
    forward, reverse = read_queries(message.forward), read_queries(message.reverse).patterns
    if len(forward) != len(reverse):
        raise InvalidQueryError(
            f"the request has {len(reverse)} reverse primers for {len(forward)} forward primers."
        )
    if message.forward.HasField("names"):
        return PrimerPairs(forward.patterns, reverse, forward.names)
    return as_pairs(zip(forward.patterns, reverse, strict=True))


def read_queries(message: pb.Queries) -> Queries:
    plain, binary, packed = message.patterns, message.binary_patterns, message.packed_patterns
    counts = (len(plain), len(binary), packed.count)
    count = max(counts)
    if count != sum(counts):
        raise InvalidQueryError("set only one of patterns, binary_patterns and packed_patterns.")
    if count > MAX_REQUEST_QUERIES:
        raise InvalidQueryError(
            f"the request holds {count:,} queries and the limit is {MAX_REQUEST_QUERIES:,}. "
            "Send them in several calls."
        )
    patterns = Strings.of(plain or binary) if plain or binary else read_strings(packed)
    if not message.HasField("names"):
        return Queries(patterns, patterns)
    if message.names.count != count:
        raise InvalidQueryError(f"the request has {message.names.count} names for {count} queries.")
    return Queries(patterns, read_strings(message.names))
