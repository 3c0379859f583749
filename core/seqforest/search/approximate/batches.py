"""An inexact search from the router's side: count the seeds, improve on dear ones, then verify."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.matching import EXACT, Matching
from seqforest.results import Strand
from seqforest.search import limits
from seqforest.search.approximate.guards import check_prices, check_queries
from seqforest.search.approximate.job import job_columns
from seqforest.search.approximate.patterns import Patterns, Scheme, encode, scheme_of
from seqforest.search.approximate.planner import F64, Model, Planned, Planner, model_of
from seqforest.search.approximate.seeds import Plan, route, seeds_of
from seqforest.search.approximate.tasks import COUNT_SEEDS, VERIFY_SEEDS
from seqforest.search.call import Call, Task, side_by_side
from seqforest.search.sites import KeyLayout, Selection, Sites, gather_sites, warm
from seqforest.search.view import Catalog, column
from seqforest.sequences.queries import Queries, as_queries, batch_bounds

# A survey takes about this many look-ups for each credit.
_SURVEY_LOOKUPS = 8


class _Counted(NamedTuple):
    plan: Plan
    counts: I64
    # For each shard, the rows of the seeds that occur there.
    occurring: dict[int, I64]


@dataclass(frozen=True)
class Search:
    """What the batches of one call share."""

    catalog: Catalog
    queries: Queries
    matching: Matching
    max_hits: int | None
    scheme: Scheme
    model: Model
    layout: KeyLayout

    @staticmethod
    def of(
        catalog: Catalog, queries: Queries, strand: Strand, matching: Matching, max_hits: int | None
    ) -> Search:
        scheme = scheme_of(catalog.alphabet, strand, matching)
        model = model_of(catalog.manifest, matching)
        layout = KeyLayout.of(catalog.bases[-1], model.errors, 2 * model.errors * model.indels)
        return Search(catalog, queries, matching, max_hits, scheme, model, layout)

    def batches(self, call: Call) -> list[tuple[int, int]]:
        """Check every query, and cut them into batches of about equal work."""
        patterns, cuts = self.queries.patterns, [0]
        sizes = self.layout.most_queries, limits.BATCH_BYTES
        for start, stop in batch_bounds(patterns.offsets, *sizes):
            call.check()
            block = patterns.slice(start, stop)
            check_queries(
                self.queries, start, block, self.scheme, self.matching, self.catalog.alphabet
            )
            prices = Planner(self.model, self.scheme, block, call).by_model().prices
            prices = prices.reshape(len(block), -1).sum(axis=1)
            check_prices(self.queries, start, prices, self.matching)
            before = np.cumsum(prices) - prices
            share = prices.sum() / np.ceil(prices.sum() / limits.BATCH_NANOSECONDS)
            cuts += [*(start + 1 + np.flatnonzero(np.diff(before // share))).tolist(), stop]
        return list(pairwise(cuts))

    def _count(self, call: Call, patterns: Patterns, plan: Plan) -> _Counted:
        catalog, indels = self.catalog, np.array([self.model.indels], np.int64)
        asked = [
            (shard, rows, catalog.ask(call, shard, Task(COUNT_SEEDS, frame | {"indels": indels})))
            for shard, rows, frame in route(
                patterns.symbols, seeds_of(patterns, plan), catalog.dividers
            )
        ]
        counts, occurring = np.zeros(len(plan.pattern), np.int64), {}
        for shard, rows, replies in asked:
            for reply in replies:
                own = column(reply, "counts", np.int64, len(rows))
                counts[rows] += own
                occurring[shard] = rows[own > 0]
        return _Counted(plan, counts, occurring)

    def _real_prices(self, planned: Planned, counted: _Counted, chosen: I64) -> F64:
        candidates = np.bincount(counted.plan.pattern, counted.counts)[chosen]
        return planned.lookups + candidates * self.model.candidate

    def _seeds(self, call: Call, block: Strings, patterns: Patterns) -> _Counted:
        planner = Planner(self.model, self.scheme, block, call)
        planned, everyone = planner.by_model(), np.arange(len(patterns.ids))
        first = self._count(call, patterns, planned.plan)
        prices = self._real_prices(planned, first, everyone)
        survey_price = _SURVEY_LOOKUPS * (self.model.errors + 1) * self.model.lookup
        dear = np.flatnonzero(prices > limits.REPLAN_FACTOR * (planned.prices + survey_price))
        if not len(dear):
            return first
        planned = planner.by_counts(dear, self._count(call, patterns, planner.survey(dear)).counts)
        second = self._count(call, patterns, planned.plan)
        improved = np.zeros(len(everyone), np.bool_)
        improved[dear] = self._real_prices(planned, second, dear) < prices[dear]
        kept = np.concatenate([~improved[first.plan.pattern], improved[second.plan.pattern]])
        new_row, nowhere, occurring = np.cumsum(kept) - 1, everyone[:0], {}
        for shard in sorted(first.occurring | second.occurring):
            later = len(first.counts) + second.occurring.get(shard, nowhere)
            rows = np.concatenate([first.occurring.get(shard, nowhere), later])
            occurring[shard] = new_row[rows[kept[rows]]]
        plan = Plan._make(map(np.concatenate, zip(first.plan, second.plan, strict=True)))
        counts = np.concatenate([first.counts, second.counts])
        return _Counted(plan.take(kept), counts[kept], occurring)

    def sites(self, call: Call, batch: tuple[int, int]) -> Iterator[Sites]:
        catalog, matching, block = self.catalog, self.matching, self.queries.patterns.slice(*batch)
        patterns = encode(block, self.scheme, catalog.alphabet.bits)
        plan, _, occurring = self._seeds(call, block, patterns)
        selection = Selection(self.layout, len(block), matching.best, self.max_hits)
        asked = []
        for shard, rows in occurring.items():
            if len(rows):
                wanted = np.zeros(len(plan.pattern), np.bool_)
                wanted[rows] = True
                frame = job_columns(patterns, plan, wanted, matching) | selection.columns()
                asked.append(catalog.ask(call, shard, Task(VERIFY_SEEDS, frame)))
        shortest = block.lengths + (len(self.scheme.pam) - int(matching.edits))
        for sites in gather_sites(asked, selection, batch[0], shortest):
            call.check()
            yield sites


def steps(
    catalog: Catalog,
    call: Call,
    queries: Queries,
    strand: Strand,
    matching: Matching,
    max_hits: int | None,
) -> list[Callable[[Call], Iterator[Sites]]]:
    """Check every query, and return a step for each batch."""
    search = Search.of(catalog, queries, strand, matching, max_hits)
    return [partial(search.sites, batch=batch) for batch in search.batches(call)]


def find_sites(
    catalog: Catalog,
    call: Call,
    queries: Queries,
    strand: Strand,
    matching: Matching,
    max_hits: int | None,
    threads: int,
) -> Iterator[Sites]:
    return side_by_side(call, steps(catalog, call, queries, strand, matching, max_hits), threads)


def warm_router(catalog: Catalog) -> None:
    queries, call = as_queries("A"), Call()
    search = Search.of(catalog, queries, "both", EXACT, None)
    search.batches(call)
    patterns = encode(queries.patterns, search.scheme, catalog.alphabet.bits)
    plan = Planner(search.model, search.scheme, queries.patterns, call).by_model().plan
    list(route(patterns.symbols, seeds_of(patterns, plan), catalog.dividers))
    warm()
