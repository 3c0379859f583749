"""PROSITE patterns, from the caller's side of the shards: guards, batches, counts and tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.matching import Matching
from seqforest.parallel import chain_ahead
from seqforest.search import exact, limits, prosite_plan
from seqforest.search.call import Call, Frame, Task
from seqforest.search.probes import Probes, route
from seqforest.search.prosite_plan import (
    F64,
    MAX_MISMATCHES,
    WINDOWS,
    Census,
    Plan,
    choose,
    expand,
    looseness,
    shares_of,
    window_classes,
)
from seqforest.search.prosite_shard import PROSITE, run_prosite, warm_shard
from seqforest.search.prosite_syntax import Patterns, parse, refusal
from seqforest.search.sites import KeyLayout, Selection, Sites, gather_sites
from seqforest.search.view import Catalog, ShardView, column, lookup_weight
from seqforest.sequences.alphabet import PROTEIN
from seqforest.sequences.queries import Queries, as_queries

__all__ = ["RUNNERS", "find_sites", "warm_router", "warm_shard"]

RUNNERS: dict[str, Callable[[ShardView, Frame, Call], Iterator[Frame]]] = {PROSITE: run_prosite}

# A batch ends with the pattern that reaches one of these, which keeps a task below 3 MiB.
_MOST_PROBES = 1 << 15
_BATCH_ELEMENTS = 1 << 14
_BATCH_WINDOWS = 1 << 12
_BATCH_SECONDS = 0.01
_PLANNED_AT_ONCE = 1 << 15  # required positions
# A pattern is planned again if unexpected candidates double its cost and add this much.
_SURPRISE_SECONDS = 1e-4
_ROUNDS = 3


class _Request(NamedTuple):
    catalog: Catalog
    matching: Matching
    max_hits: int | None
    census: Census
    frequencies: F64


def _counts(catalog: Catalog, call: Call, probes: Probes, size: int) -> I64:
    """Add up the occurrences of the probes by their id, deleted ones too."""
    rough = {"rough": np.ones(1, np.uint8)}
    asked = [
        (frame["ids"], catalog.ask(call, shard, Task(exact.COUNT, frame | rough)))
        for shard, frame in route(probes, PROTEIN.bits, catalog.dividers)
    ]
    counts = np.zeros(size, np.int64)
    for ids, replies in asked:
        for reply in replies:
            np.add.at(counts, ids, column(reply, "counts", np.int64, len(ids)))
    return counts


def _take_census(catalog: Catalog, call: Call) -> tuple[Census, F64]:
    """Count each letter, and return its frequency too."""
    codes = np.arange(len(PROTEIN.letters), dtype=np.uint32)
    words = codes.astype(np.uint64) << np.uint64(64 - PROTEIN.bits)
    letters = Probes(codes, np.ones_like(codes), np.arange(len(codes) + 1), words)
    counts, segments = _counts(catalog, call, letters, len(codes)), catalog.manifest.segments
    symbols, records = max(1, counts.sum()), max(1, sum(segment.records for segment in segments))
    present = sum(1 << code for code in np.flatnonzero(counts).tolist())
    census = Census(float(symbols), float(records), lookup_weight(catalog.manifest), present)
    return census, counts / symbols


def _stretches(loads: F64) -> Iterator[tuple[int, int]]:
    """Cut wherever the running load passes a whole number."""
    before = np.cumsum(loads) - loads
    starts = np.flatnonzero(np.diff(before.astype(np.int64), prepend=-1)).tolist()
    return zip(starts, [*starts[1:], len(loads)], strict=True)


def _refuse_loose(queries: Queries, patterns: Patterns, mismatches: int, call: Call) -> None:
    for start, stop in _stretches(patterns.shortest / _PLANNED_AT_ONCE):
        call.check()
        informative, chances = looseness(patterns.slice(start, stop), mismatches)
        swamped = 4 * mismatches >= 3 * informative
        loose = swamped | (chances > 0.5) & (patterns.anchors[start:stop] == 0)
        if not loose.any():
            continue
        first = int(loose.argmax())
        if swamped[first]:
            cause = (
                f"it has {informative[first]} required positions other than x, so with "
                f"mismatches={mismatches} it would match nearly everywhere. Allow at most "
                f"{(3 * informative[first] - 1) // 4}, or lengthen it."
            )
        else:
            remedy = "Allow fewer mismatches, or add" if mismatches else "Add"
            cause = (
                f"it would match at about {chances[first]:.0%} of all positions. "
                f"{remedy} letters or narrower classes."
            )
        raise refusal(queries, start + first, cause)


def _plan_all(request: _Request, call: Call, queries: Queries, patterns: Patterns) -> Plan:
    parts = []
    for start, stop in _stretches(patterns.shortest / _PLANNED_AT_ONCE):
        call.check()
        some = patterns.slice(start, stop)
        shares = shares_of(some.classes, request.frequencies)
        parts.append(
            choose(some, shares, request.matching.mismatches, request.census, _MOST_PROBES)
        )
    plan = Plan._make(map(np.concatenate, zip(*parts, strict=True)))
    if (slow := plan.seconds > limits.MAX_QUERY_SECONDS).any():
        first = int(slow.argmax())
        remedy = "Allow fewer mismatches, narrow" if request.matching.mismatches else "Narrow"
        raise refusal(
            queries,
            first,
            f"it would take about {plan.seconds[first]:,.0f} seconds on this index, and the limit "
            f"is {limits.MAX_QUERY_SECONDS:,}. {remedy} its repeats and classes, or add letters.",
        )
    return plan


def _refine(request: _Request, call: Call, patterns: Patterns, plan: Plan) -> Plan:
    """Count the windows. Where a repeat swamps one, take its classes as commoner and try again."""
    catalog, census = request.catalog, request.census
    shares = shares_of(patterns.classes, request.frequencies)
    best, latest = Plan._make(map(np.copy, plan)), plan
    best.seconds[:], pending = np.inf, np.ones(len(plan.seconds), np.bool_)
    for _ in range(_ROUNDS):
        call.check()
        probes = expand(patterns, latest, census.present)
        counts = _counts(catalog, call, probes, latest.expected.size).reshape(latest.expected.shape)
        surprise = (counts - latest.expected).sum(axis=1) * prosite_plan.COSTS.candidate
        measured = latest._replace(seconds=latest.seconds + surprise)
        better = pending & (measured.seconds < best.seconds)
        for kept, tried in zip(best, measured, strict=True):
            kept[better] = tried[better]
        pending &= surprise > np.maximum(latest.seconds, _SURPRISE_SECONDS)
        if not pending.any():
            break
        for query, j in np.argwhere(pending[:, None] & (counts > 2 * latest.expected)).tolist():
            classes = window_classes(patterns, query, latest.windows[query, j])
            factor = (counts[query, j] / latest.expected[query, j]) ** (1 / len(classes))
            elements = slice(patterns.offsets[query], patterns.offsets[query + 1])
            shares[elements][np.isin(patterns.classes[elements], classes)] *= factor
        np.minimum(shares, 1.0, out=shares)
        most_probes = _MOST_PROBES // int(pending.sum())
        latest = choose(patterns, shares, request.matching.mismatches, census, most_probes)
        latest.windows[~pending], latest.probes[~pending] = 0, 0
    return best


def _search(
    request: _Request, call: Call, patterns: Patterns, plan: Plan, first_query: int
) -> Iterator[Sites]:
    catalog, matching = request.catalog, request.matching
    with call.forked() as own:
        plan = _refine(request, own, patterns, plan)
        layout = KeyLayout.of(catalog.bases[-1], matching.mismatches, patterns.spread)
        selection = Selection(layout, len(plan.sources), matching.best, request.max_hits)
        shared = {
            **patterns.columns(),
            **selection.columns(),
            "options": np.array([matching.mismatches, matching.tryptic], np.int64),
            "sources": plan.sources,
            "windows": plan.windows.ravel(),
        }
        probes = expand(patterns, plan, request.census.present)
        routed = dict(route(probes, PROTEIN.bits, catalog.dividers))
        shards = catalog.manifest.shard_count
        asked = []
        for shard in routed if (plan.sources == WINDOWS).all() else range(shards):
            frame = {**shared, **routed.get(shard, {}), "share": np.array([shard, shards])}
            asked.append(catalog.ask(own, shard, Task(PROSITE, frame)))
        yield from gather_sites(asked, selection, first_query, patterns.shortest.copy())


def find_sites(
    catalog: Catalog,
    call: Call,
    queries: Queries,
    matching: Matching,
    max_hits: int | None,
    threads: int,
) -> Iterator[Sites]:
    """Check and plan every pattern, and then stream the hits in the order of rows."""
    if catalog.alphabet is not PROTEIN:
        raise InvalidQueryError(
            f"PROSITE patterns need a protein index, and this one holds {catalog.alphabet.name}."
        )
    if matching.mismatches > MAX_MISMATCHES:
        raise InvalidQueryError(f"a PROSITE pattern takes at most {MAX_MISMATCHES} mismatches.")
    if not len(queries):
        return iter(())
    patterns = parse(queries, matching.i_equals_l, call)
    _refuse_loose(queries, patterns, matching.mismatches, call)
    widest = KeyLayout.of(catalog.bases[-1], matching.mismatches, patterns.spread)
    request = _Request(catalog, matching, max_hits, *_take_census(catalog, call))
    plan = _plan_all(request, call, queries, patterns)
    most_queries = min(widest.most_queries, _BATCH_WINDOWS // (matching.mismatches + 1))
    loads = np.maximum.reduce(
        [
            np.diff(patterns.offsets) / _BATCH_ELEMENTS,
            plan.probes / _MOST_PROBES,
            plan.seconds / _BATCH_SECONDS,
        ]
    )
    batches = (
        (start, min(stop, start + most_queries))
        for first, stop in _stretches(loads)
        for start in range(first, stop, most_queries)
    )
    return chain_ahead(
        (_search(request, call, patterns.slice(*b), plan.slice(*b), b[0]) for b in batches), threads
    )


def warm_router(catalog: Catalog) -> None:
    """Load the kernels, if the index is protein."""
    if catalog.alphabet is PROTEIN:
        patterns = parse(as_queries("A"), False, Call())
        looseness(patterns, 0)
        plan = choose(patterns, np.zeros(1), 0, Census(1.0, 1.0, 1.0, 0), _MOST_PROBES)
        expand(patterns, plan, 0)
