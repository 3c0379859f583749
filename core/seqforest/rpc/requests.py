"""The requests of the blocking and the asyncio client."""

from __future__ import annotations

import operator
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import TypeAlias, TypeVar

import numpy as np

from seqforest.arrays import I64
from seqforest.matching import EXACT, NO_DETAILS, Details, Matching, Reaction
from seqforest.results import Hits, Strand
from seqforest.rpc.hits import DEFAULT_MAX_HITS, read_hit_list
from seqforest.rpc.options import most_rows, write_details, write_matching, write_reaction
from seqforest.rpc.queries import write_batches, write_pair_batches, write_pattern, write_strand
from seqforest.rpc.text import text_fields
from seqforest.search.limits import BATCH_QUERIES
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.v1 import search_pb2 as pb

# Enough to keep the client, the router and the shards all busy.
BATCHES_IN_FLIGHT = 3

Request = TypeVar("Request")
# Each request comes with the number of its first query. There is at least one.
Batches: TypeAlias = Iterator[tuple[int, Request]]


class Deadline:
    """The time left to the calls that one method of a client makes."""

    def __init__(self, timeout_seconds: float | None) -> None:
        self._end = None if timeout_seconds is None else time.monotonic() + timeout_seconds

    def remaining_seconds(self) -> float | None:
        return None if self._end is None else self._end - time.monotonic()


def clamped(value: int) -> int:
    """Fit a number in an int64 field, and leave it to the server to refuse."""
    return max(-(1 << 63), min(operator.index(value), (1 << 63) - 1))


def optional_clamped(value: int | None) -> int | None:
    return None if value is None else clamped(value)


def are_several(batches: Batches[Request]) -> tuple[bool, Batches[Request]]:
    """Say whether there is more than one batch, and give them all back."""
    ahead = list(islice(batches, 2))
    return len(ahead) > 1, chain(ahead, batches)


def lone_pattern(queries: QueriesLike, matching: Matching, details: Details) -> str | bytes | None:
    """Return the pattern, if there is just one, it has no name, and it is cheap to ask twice."""
    if matching is not EXACT or details is not NO_DETAILS:
        return None
    if isinstance(queries, list | tuple) and len(queries) == 1:
        queries = queries[0]
    return queries if isinstance(queries, str | bytes) else None


def search(pattern: str | bytes, strand: Strand, max_hits: int | None) -> pb.SearchRequest:
    """Ask for one pattern in a unary call, which is quicker than a stream if it has few hits."""
    return pb.SearchRequest(
        queries=write_pattern(pattern),
        strand=write_strand(strand),
        max_hits=None if max_hits is None or max_hits > DEFAULT_MAX_HITS else clamped(max_hits),
    )


def whole_answer(response: pb.SearchResponse, max_hits: int | None) -> Hits | None:
    """Return the hits in the reply to search(), unless it holds fewer than the caller wants."""
    truncated = response.truncated_queries
    if truncated and len(response.hits) != max_hits:
        return None
    return read_hit_list(response.hits, truncated)


def counts(queries: QueriesLike, strand: Strand, matching: Matching) -> Batches[pb.CountRequest]:
    number, asked = write_strand(strand), write_matching(matching)
    for first, batch in write_batches(queries):
        yield first, pb.CountRequest(queries=batch, strand=number, matching=asked)


def read_counts(response: pb.CountResponse) -> I64:
    return np.array(response.counts[:], np.int64)


def count_tables(
    queries: QueriesLike, strand: Strand, matching: Matching
) -> Batches[pb.CountByDistanceRequest]:
    number, asked = write_strand(strand), write_matching(matching)
    for first, batch in write_batches(queries, min(BATCH_QUERIES, most_rows(matching))):
        yield first, pb.CountByDistanceRequest(queries=batch, strand=number, matching=asked)


def read_count_table(response: pb.CountByDistanceResponse) -> I64:
    return np.array(response.counts[:], np.int64).reshape(-1, response.distances)


def bulk_searches(
    queries: QueriesLike, strand: Strand, max_hits: int | None, matching: Matching, details: Details
) -> Batches[pb.BulkSearchRequest]:
    request = partial(
        pb.BulkSearchRequest,
        strand=write_strand(strand),
        max_hits=optional_clamped(max_hits),
        matching=write_matching(matching),
        details=write_details(details),
    )
    for first, batch in write_batches(queries):
        yield first, request(queries=batch)


def joined_hits(parts: list[Hits], matching: Matching, details: Details) -> Hits:
    """Join the parts of a search. Without any, the columns are still those asked for."""
    if parts:
        return Hits.concatenate(parts)
    return Hits.none(replace(details, cigar=True) if matching.edits else details)


def longest_prefixes(queries: QueriesLike, strand: Strand) -> Batches[pb.BulkSearchRequest]:
    number, mode = write_strand(strand), pb.BULK_MODE_LONGEST_PREFIX
    for first, batch in write_batches(queries):
        yield first, pb.BulkSearchRequest(queries=batch, strand=number, mode=mode)


def bulk_pcrs(pairs: PairsLike, reaction: Reaction) -> Batches[pb.BulkPcrRequest]:
    asked = write_reaction(reaction)
    for first, batch in write_pair_batches(pairs):
        yield first, pb.BulkPcrRequest(pairs=batch, reaction=asked)


def range_page(
    low: str | bytes, high: str | bytes, limit: int, preview: int, token: bytes
) -> pb.RangeRequest:
    return pb.RangeRequest(
        limit=clamped(limit),
        preview=clamped(preview),
        page_token=token,
        **text_fields("low", low),
        **text_fields("high", high),
    )


def record(name: str) -> pb.GetRecordRequest:
    return pb.GetRecordRequest(**text_fields("name", name))


def extract(name: str, start: int, end: int | None) -> pb.ExtractRequest:
    return pb.ExtractRequest(
        start=clamped(start), end=optional_clamped(end), **text_fields("name", name)
    )
