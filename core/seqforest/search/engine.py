"""Every query, from the caller's side of the shards. The router and the local index both use it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.index.manifest import Manifest
from seqforest.index.opened import OpenFiles
from seqforest.matching import EXACT, NO_DETAILS, Details, Matching, Reaction
from seqforest.questions import Question
from seqforest.results import Hits, Products, RangePage, Record, Strand
from seqforest.scoring import Scoring
from seqforest.search import exact
from seqforest.search.call import Call, ShardLink, side_by_side
from seqforest.search.deleted import held_records
from seqforest.search.extract import extract
from seqforest.search.losses import refuse_partial
from seqforest.search.prefix import longest_prefix
from seqforest.search.probes import Batch, Encoding, batches, encoding, fitting_batches
from seqforest.search.suffix_range import suffix_range
from seqforest.search.view import Catalog
from seqforest.sequences.queries import PrimerPairs, Queries

if TYPE_CHECKING:
    from seqforest.search.analysis.work import Work

_RECORDS_AT_ONCE = 4096
_LARGEST_CAP = 2**61
_NO_COUNTS = np.empty(0, np.int64)
# Those for which this process has loaded the kernels.
_WARM_ALPHABETS: set[str] = set()

Part = TypeVar("Part")
Rows = TypeVar("Rows", bound=Sized)
Step: TypeAlias = Callable[[Catalog, Call, Queries, Batch, Encoding], Iterator[Part]]


def _streamed(function: Callable[[Catalog, Call, Queries, Batch, Encoding], Part]) -> Step[Part]:
    return lambda *arguments: iter((function(*arguments),))


class Engine:
    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        links: Sequence[ShardLink],
        threads: int,
        opened: OpenFiles | None = None,
    ) -> None:
        self._catalog = Catalog(folder, manifest, links, opened or OpenFiles())
        self._threads = threads

    def _begin(self, call: Call, queries: int = 1) -> Catalog:
        call.queries += queries
        self._catalog.check_open()
        return self._catalog

    @staticmethod
    def _cap(max_hits: int | None) -> int | None:
        if max_hits is not None and max_hits < 1:
            raise InvalidQueryError("max_hits must be at least 1. To count hits, use count.")
        return max_hits and min(max_hits, _LARGEST_CAP)

    @staticmethod
    def _tallied(call: Call, parts: Iterator[Rows]) -> Iterator[Rows]:
        for part in parts:
            call.hits += len(part)
            yield part

    def _work(self, call: Call, lanes: int) -> Work:
        from seqforest.search.analysis.work import Work

        return Work(self._begin(call), call, self._threads, max(self._threads, lanes))

    def _in_batches(
        self, call: Call, queries: Queries, planned: list[Batch], code: Encoding, step: Step[Part]
    ) -> Iterator[Part]:
        catalog = self._catalog
        if len(planned) == 1:
            return step(catalog, call, queries, planned[0], code)

        def bound(batch: Batch) -> Callable[[Call], Iterator[Part]]:
            return lambda own: step(catalog, own, queries, batch, code)

        return side_by_side(call, list(map(bound, planned)), self._threads)

    def _directly(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching, step: Step[Part]
    ) -> Iterator[Part] | None:
        """Run a step of exact search, unless the options or some query call for seeds."""
        if matching is EXACT or replace(matching, best=False) == EXACT:
            code = encoding(self._catalog.alphabet, strand, sparing=True)
            planned = list(fitting_batches(queries.patterns, code))
            if (planned[-1].stop if planned else 0) == len(queries):
                return self._in_batches(call, queries, planned, code, step)
        return None

    def count_by_distance(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching
    ) -> I64:
        return self._count(call, queries, strand, matching, matching.errors + 1)

    def count(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching = EXACT
    ) -> I64:
        return self._count(call, queries, strand, matching, 1).reshape(-1)

    def _count(
        self, call: Call, queries: Queries, strand: Strand, matching: Matching, columns: int
    ) -> I64:
        catalog = self._begin(call, len(queries))
        if direct := self._directly(call, queries, strand, matching, _streamed(exact.count)):
            parts = list(direct)
            counts = parts[0] if len(parts) == 1 else np.concatenate([_NO_COUNTS, *parts])
        else:
            from seqforest.search import inexact

            request = inexact.Request(
                catalog, queries, strand, matching, self._threads, inexact.seed_steps
            )
            counts = inexact.count(request, call, columns)
        call.hits += int(np.add.reduce(counts))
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
        """Refuse a bad query at once, before the first row is asked for."""
        max_hits, catalog = self._cap(max_hits), self._begin(call, len(queries))
        step = partial(exact.locate, max_hits=max_hits)
        if details == NO_DETAILS and (
            rows := self._directly(call, queries, strand, matching, step)
        ):
            return self._tallied(call, rows)
        from seqforest.search import inexact

        request = inexact.Request(
            catalog, queries, strand, matching, self._threads, inexact.seed_steps
        )
        return self._tallied(call, inexact.locate(request, call, max_hits, details))

    def iter_pcr(self, call: Call, pairs: PrimerPairs, reaction: Reaction) -> Iterator[Products]:
        from seqforest.search.pcr import products

        catalog = self._begin(call, len(pairs))
        return self._tallied(call, products(catalog, call, pairs, reaction, self._threads))

    def analyse(self, call: Call, question: Question, lanes: int = 0) -> Iterator[Findings]:
        """lanes are the shards that can work at once, if those are more than the threads."""
        work = self._work(call, lanes)
        if isinstance(question, Scoring):
            from seqforest.search.scored import answers as scored

            return self._tallied(call, scored.answer(work, question))
        from seqforest.search.analysis import answers

        return answers.answer(work, question)

    def longest_prefix(self, call: Call, queries: Queries, strand: Strand) -> Hits:
        refuse_partial(call, "the longest prefix")
        alphabet = self._begin(call, len(queries)).alphabet
        code = encoding(alphabet, strand)
        planned = batches(queries, code, alphabet)
        parts = self._in_batches(call, queries, planned, code, _streamed(longest_prefix))
        hits = Hits.concatenate(list(parts))
        call.hits += len(hits)
        return hits

    def range(
        self, call: Call, low: bytes, high: bytes, limit: int, preview: int, token: bytes
    ) -> RangePage:
        page = suffix_range(self._begin(call), call, low, high, limit, preview, token)
        call.hits += len(page)
        return page

    def record(self, call: Call, name: str) -> Record:
        catalog = self._begin(call)
        segment, record = catalog.find(name)
        return catalog.tables[segment].describe(record, record + 1)[0]

    def iter_records(self, call: Call) -> Iterator[Record]:
        catalog = self._begin(call)
        for table, segment in zip(catalog.tables, catalog.manifest.segments, strict=True):
            edges = np.array(segment.deleted, np.int64).ravel()
            for start in range(0, segment.records, _RECORDS_AT_ONCE):
                call.check()
                table.file.check_size()
                stop = min(segment.records, start + _RECORDS_AT_ONCE)
                if (held := held_records(edges, start, stop)).any():
                    yield from compress(table.describe(start, stop), held.tolist())

    def iter_extract(self, call: Call, name: str, start: int, end: int | None) -> Iterator[bytes]:
        return extract(self._begin(call), call, name, start, end)

    def warm(self) -> None:
        """Check the record tables and load the kernels, without asking a shard."""
        catalog = self._catalog
        for table in catalog.tables:
            table.file.check_size()
            _ = table.places, table.names(_NO_COUNTS, Call().io)
        if catalog.bases[-1]:
            self._load_kernels()

    def _load_kernels(self) -> None:
        from seqforest.search import flanks, pcr, prosite, resolve
        from seqforest.search.analysis import answers
        from seqforest.search.approximate import batches as approximate
        from seqforest.search.scored import answers as scored

        if (name := self._catalog.alphabet.name) not in _WARM_ALPHABETS:
            for module in (resolve, exact, approximate, flanks, pcr, prosite, answers, scored):
                module.warm_router(self._catalog)
            _WARM_ALPHABETS.add(name)

    def close(self) -> None:
        """Let go of the files. A map closes with the last array that views it."""
        self._catalog.close()
