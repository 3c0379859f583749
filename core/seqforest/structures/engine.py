"""The queries of a structure, from the caller's side of the shards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from functools import partial

import numpy as np

from seqforest.arrays import I64
from seqforest.findings import Findings
from seqforest.matching import EXACT, NO_DETAILS, Details, Matching, Reaction
from seqforest.questions import Question
from seqforest.results import FOREST, Hits, Products, RangePage, Strand
from seqforest.search import exact, flanks, inexact, resolve, sites
from seqforest.search.approximate.guards import check_queries
from seqforest.search.approximate.patterns import scheme_of
from seqforest.search.call import Call, Task
from seqforest.search.engine import Engine
from seqforest.search.losses import refuse_partial
from seqforest.search.probes import (
    Batch,
    batches,
    encode,
    encoding,
    fitting_batches,
    refusal,
    route,
)
from seqforest.search.sites import KeyLayout, Selection, Sites, gather_sites
from seqforest.sequences.queries import PrimerPairs, Queries, as_queries
from seqforest.structures import kinds
from seqforest.structures.shard import SITES


def _check(request: inexact.Request) -> None:
    """Refuse what the forest refuses, and then what only it can answer."""
    catalog, queries, strand, matching = request[:4]
    alphabet, patterns = catalog.alphabet, queries.patterns
    code = encoding(alphabet, strand)
    check_queries(queries, 0, patterns, scheme_of(alphabet, strand, matching), matching, alphabet)
    query = max((batch.stop for batch in fitting_batches(patterns, code)), default=0)
    cause = "so many IUPAC codes"
    if matching.errors and len(at := np.flatnonzero(alphabet.codes[patterns.data] < 0)):
        query, cause = (
            int(patterns.offsets.searchsorted(at[0], "right")) - 1,
            "IUPAC codes with errors",
        )
    if query < len(queries):
        raise refusal(queries, query, f"{cause} need an index built with --structure {FOREST}.")


def _steps(request: inexact.Request, call: Call, max_hits: int | None) -> list[inexact.Step]:
    catalog, queries, strand, matching = request[:4]
    for option in fields(matching):
        if option.name != "best" and getattr(matching, option.name) != getattr(EXACT, option.name):
            kinds.require(catalog.manifest.structure, option.name)
    if matching.best:
        refuse_partial(call, "the best hits")
    _check(request)
    code = encoding(catalog.alphabet, strand)
    layout = KeyLayout.of(catalog.bases[-1], matching.errors, 2 * matching.edits)
    errors = {"errors": np.array([matching.mismatches, matching.edits])}

    def find(first: int, part: Queries, batch: Batch, own: Call) -> Iterator[Sites]:
        probes = encode(part, batch, code)
        selection = Selection(layout, batch.stop - batch.start, matching.best, max_hits)
        if matching.errors:
            # With errors a hit may begin with anything, and so lie in any shard.
            [(_, frame)] = route(probes, code.bits, catalog.dividers[:0])
            frames = [(shard, frame) for shard in range(catalog.manifest.shard_count)]
        else:
            frames = list(route(probes, code.bits, catalog.dividers))
        options = errors | selection.columns()
        asked = [catalog.ask(own, shard, Task(SITES, frame | options)) for shard, frame in frames]
        shortest = part.patterns.lengths[batch.start : batch.stop] - matching.edits
        return gather_sites(asked, selection, first + batch.start, shortest)

    steps: list[inexact.Step] = []
    for first in range(0, len(queries), layout.most_queries):
        part = queries.slice(first, min(len(queries), first + layout.most_queries))
        steps += [
            partial(find, first, part, each) for each in batches(part, code, catalog.alphabet)
        ]
    return steps


class StructureEngine(Engine):
    def _require(self, ability: str) -> None:
        kinds.require(self._catalog.manifest.structure, ability)

    def _request(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching
    ) -> inexact.Request:
        catalog = self._begin(call, len(queries))
        return inexact.Request(catalog, queries, strand, matching, self._threads, _steps)

    def _count(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching, columns: int
    ) -> I64:
        request = self._request(call, queries, strand, matching)
        if matching == EXACT:
            _check(request)
            code = encoding(self._catalog.alphabet, strand)
            planned = batches(queries, code, self._catalog.alphabet)
            parts = self._in_batches(
                call, queries, planned, code, lambda *a: iter([exact.count(*a)])
            )
            counts = np.concatenate([np.empty(0, np.int64), *parts])
        else:
            counts = inexact.count(request, call, columns)
        call.hits += int(counts.sum())
        return counts.reshape(-1, columns)

    def iter_locate(
        self,
        call: Call,
        queries: Queries,
        strand: Strand,
        max_hits: int | None,
        matching: Matching = EXACT,
        details: Details = NO_DETAILS,
    ) -> Iterator[Hits]:
        request, cap = self._request(call, queries, strand, matching), self._cap(max_hits)
        return self._tallied(call, inexact.locate(request, call, cap, details))

    def iter_pcr(self, call: Call, pairs: PrimerPairs, reaction: Reaction) -> Iterator[Products]:
        self._require("pcr")
        return super().iter_pcr(call, pairs, reaction)

    def range(
        self, call: Call, low: bytes, high: bytes, limit: int, preview: int, token: bytes
    ) -> RangePage:
        self._require("range")
        return super().range(call, low, high, limit, preview, token)

    def analyse(self, call: Call, question: Question, lanes: int = 0) -> Iterator[Findings]:
        from seqforest.search.analysis import answers

        self._require(question.task())
        own = kinds.load(self._catalog.manifest.structure).answers
        return answers.answer(self._work(call, lanes), question, {**answers.ANSWERS, **own})

    def _load_kernels(self) -> None:
        catalog = self._catalog
        for module in (resolve, exact, flanks):
            module.warm_router(catalog)
        sites.warm()
        _check(self._request(Call(), as_queries("A"), "forward", EXACT))
        kinds.load(catalog.manifest.structure).warm_router(catalog.alphabet)
