"""Counts and rows from the sites of a search by seeds or by PROSITE patterns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.matching import NO_DETAILS, Details, Matching
from seqforest.results import Hits, Strand
from seqforest.search import limits
from seqforest.search.approximate import batches
from seqforest.search.approximate.guards import check_options
from seqforest.search.approximate.patterns import scheme_of
from seqforest.search.call import Call, side_by_side
from seqforest.search.losses import refuse_partial
from seqforest.search.probes import encoding
from seqforest.search.resolve import resolve
from seqforest.search.sites import Sites
from seqforest.search.view import Catalog
from seqforest.sequences.queries import Queries, batch_bounds

Step = Callable[[Call], Iterator[Sites]]


class Request(NamedTuple):
    catalog: Catalog
    queries: Queries
    strand: Strand
    matching: Matching
    threads: int
    # Checks the request, and cuts it into steps that give at most so many hits for a query.
    plan: Callable[[Request, Call, int | None], list[Step]]


def seed_steps(request: Request, call: Call, max_hits: int | None) -> list[Step]:
    catalog, queries, strand, matching, threads = request[:5]
    check_options(matching, catalog.alphabet)
    if matching.best:
        refuse_partial(call, "the best hits")
    if not matching.prosite:
        return batches.steps(catalog, call, queries, strand, matching, max_hits)
    from seqforest.search import prosite

    encoding(catalog.alphabet, strand)
    sites = prosite.find_sites(catalog, call, queries, matching, max_hits, threads)
    return [lambda _: sites]


def count(request: Request, call: Call, columns: int) -> I64:
    """Return so many counts for each query, end to end: one in all, or one for each distance."""
    steps = request.plan(request, call, None)
    if len(request.queries) * columns > limits.MAX_COUNTS:
        raise InvalidQueryError(
            f"that would be more than {limits.MAX_COUNTS:,} counts. Send fewer queries at once."
        )
    counts = np.zeros(len(request.queries) * columns, np.int64)

    def add(step: Step, own: Call) -> Iterator[None]:
        # No two steps share a query.
        for sites in step(own):
            first = sites.query[0] * columns
            cells = sites.query * columns - first + (sites.distance if columns > 1 else 0)
            found = np.bincount(cells)
            counts[first : first + len(found)] += found
        yield

    list(side_by_side(call, [partial(add, step) for step in steps], request.threads))
    return counts


def _rows(catalog: Catalog, call: Call, sites: Sites) -> Hits:
    slots, starts, names = resolve(catalog, call, sites.positions)
    ends = starts + sites.lengths
    return Hits(
        sites.query, slots, starts, ends, sites.reverse, sites.distance, names, sites.truncated
    )


def _detailed(request: Request, call: Call, sites: Sites, details: Details) -> Iterator[Hits]:
    from seqforest.search.approximate.cigars import fetch_cigars, most_bytes
    from seqforest.search.flanks import surroundings

    catalog, queries, strand, matching = request[:4]
    if not len(sites.query):
        yield replace(Hits.none(details), truncated=sites.truncated)
        return
    sizes = 2 * details.flank + sites.lengths * bool(details.matched or details.flank)
    if details.cigar:
        # The patterns go to a shard too, each once.
        fresh = np.diff(sites.query, prepend=-1) != 0
        sizes += most_bytes(sites.lengths, sites.distance) // 2 + sites.lengths * fresh
    scheme = scheme_of(catalog.alphabet, strand, matching)
    for start, stop in batch_bounds(offsets_of(sizes), limits.FRAME_HITS, limits.DETAIL_BYTES):
        part, cigar = sites.slice(start, stop), None
        if details.cigar:
            cigar = fetch_cigars(catalog, call, queries.patterns, scheme, matching.edits > 0, part)
        matched, before, after = surroundings(catalog, call, part, details.matched, details.flank)
        rows = _rows(catalog, call, part)
        yield replace(rows, cigar=cigar, matched=matched, before=before, after=after)


def locate(request: Request, call: Call, max_hits: int | None, details: Details) -> Iterator[Hits]:
    if details.cigar and request.matching.prosite:
        raise InvalidQueryError("a PROSITE pattern has no CIGAR. Ask for the matched text.")
    details = replace(details, cigar=details.cigar or request.matching.edits > 0)

    def rows(step: Step, own: Call) -> Iterator[Hits]:
        for sites in step(own):
            if details == NO_DETAILS:
                yield _rows(request.catalog, own, sites)
            else:
                yield from _detailed(request, own, sites, details)

    steps = request.plan(request, call, max_hits)
    return side_by_side(call, [partial(rows, step) for step in steps], request.threads)
