"""A look at a search or an analysis: whether it is within the limits, and how heavy it seems."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal, TypeAlias

from seqforest.errors import InvalidQueryError
from seqforest.rpc.columns import read_column, read_strings
from seqforest.rpc.limits import Limits
from seqforest.v1 import analysis_pb2
from seqforest.v1 import search_pb2 as pb

Weight: TypeAlias = Literal["lookup", "small", "large"]

SMALL_BYTES = 1 << 10
# Ten plain bases in a row, or five symbols that are not DNA. Any other pattern may be everywhere.
_is_specific = re.compile(rb"(?is)[ACGTU]{10}|[^ACGTURYSWKMBDHVN](?:.{4}|(?<=.{5}))").search


def _longest(queries: pb.Queries) -> int:
    if packed := queries.packed_patterns.count:
        return int(read_column(queries.packed_patterns.lengths, packed).max())
    return max(map(len, queries.binary_patterns or map(str.encode, queries.patterns)), default=0)


def _patterns(queries: pb.Queries) -> Iterable[bytes]:
    if queries.packed_patterns.count:
        return read_strings(queries.packed_patterns)
    return queries.binary_patterns or map(str.encode, queries.patterns)


def _check_queries(queries: pb.Queries, size_bytes: int, limits: Limits) -> None:
    count = max(len(queries.patterns), len(queries.binary_patterns), queries.packed_patterns.count)
    _check_count(count, limits)
    if size_bytes > limits.max_query_length:
        _check_length(_longest(queries), limits)


def _check_count(count: int, limits: Limits) -> None:
    if count > limits.max_queries:
        raise InvalidQueryError(
            f"the request holds {count:,} queries and the limit is {limits.max_queries:,} "
            "(--max-queries). Send them in several calls."
        )


def _check_length(symbols: int, limits: Limits) -> None:
    if symbols > limits.max_query_length:
        raise InvalidQueryError(
            f"a query has {symbols:,} symbols, and the limit is {limits.max_query_length:,} "
            "(--max-query-length). Split it."
        )


def _check_errors(errors: int, limits: Limits) -> None:
    if errors > limits.max_errors:
        raise InvalidQueryError(
            f"the request allows {errors:,} mismatches or edits, and the limit is "
            f"{limits.max_errors:,} (--max-errors). Allow fewer."
        )


def weigh(request: Any, size_bytes: int, limits: Limits) -> Weight:
    """Raise if the request is past a limit."""
    kind = type(request)
    if kind is pb.PcrRequest or kind is pb.BulkPcrRequest:
        _check_queries(request.pairs.forward, size_bytes, limits)
        _check_queries(request.pairs.reverse, size_bytes, limits)
        _check_errors(request.reaction.mismatches, limits)
    elif kind is pb.RangeRequest:
        for bound in (request.low_bytes, request.high_bytes, request.low, request.high):
            _check_length(len(bound), limits)
    elif (queries := getattr(request, "queries", None)) is not None:
        _check_queries(queries, size_bytes, limits)
        if kind is not pb.LongestPrefixRequest and request.HasField("matching"):
            _check_errors(max(request.matching.mismatches, request.matching.edits), limits)
        elif size_bytes <= SMALL_BYTES and all(map(_is_specific, _patterns(queries))):
            return "lookup"
    elif kind is pb.InfoRequest or kind is pb.GetRecordRequest:
        return "lookup"
    elif kind is analysis_pb2.ScoreRequest:
        _check_queries(request.align.queries, size_bytes, limits)
        _check_count(len(request.pwm.matrices) + request.hmm.hmm_file.count(b"\n//"), limits)
    elif kind is analysis_pb2.AnalyseRequest or isinstance(request, Iterator):
        return "large"
    return "small" if size_bytes <= SMALL_BYTES else "large"
