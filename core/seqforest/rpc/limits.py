"""What a server accepts. docs/limits.md describes these as options."""

from __future__ import annotations

from dataclasses import dataclass

from seqforest.matching import MAX_MISMATCHES
from seqforest.search.limits import MAX_QUERY_SYMBOLS, MAX_REQUEST_QUERIES


@dataclass(frozen=True, kw_only=True)
class Limits:
    """All but drain_seconds apply to SearchService alone."""

    # Of one request.
    max_query_length: int = MAX_QUERY_SYMBOLS
    max_queries: int = MAX_REQUEST_QUERIES
    max_errors: int = MAX_MISMATCHES
    max_hits: int = 10**10
    max_seconds: float = 3600.0
    # Of all requests together.
    max_lookups: int = 32
    max_searches: int = 32
    max_streams: int = 128
    max_wait_seconds: float = 0.5
    max_stall_seconds: float = 30.0
    # How long open calls may go on after SIGTERM.
    drain_seconds: float = 25.0
