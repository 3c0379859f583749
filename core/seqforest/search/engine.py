"""Every query, from the caller's side of the shards. The router and the local index both use it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.index.manifest import Manifest
from seqforest.parallel import chain_ahead
from seqforest.results import Hits, RangePage, Record, Strand
from seqforest.search import exact
from seqforest.search.call import Call, ShardLink
from seqforest.search.extract import extract
from seqforest.search.prefix import longest_prefix
from seqforest.search.probes import Batch, Encoding, batches, encoding
from seqforest.search.suffix_range import suffix_range
from seqforest.search.view import Catalog
from seqforest.sequences.queries import Queries

_RECORDS_AT_ONCE = 4096
_LARGEST_CAP = 2**62

Part = TypeVar("Part")
Step: TypeAlias = Callable[[Catalog, Call, Queries, Batch, Encoding], Iterator[Part]]


def _streamed(function: Callable[[Catalog, Call, Queries, Batch, Encoding], Part]) -> Step[Part]:
    return lambda *arguments: iter((function(*arguments),))


class Engine:
    def __init__(
        self, folder: Path, manifest: Manifest, links: Sequence[ShardLink], threads: int
    ) -> None:
        self._catalog = Catalog(folder, manifest, links)
        self._threads = threads

    def _begin(self, call: Call, queries: int = 1) -> Catalog:
        call.queries += queries
        for table in self._catalog.tables:
            table.file.check_size()
        return self._catalog

    def _in_batches(
        self, call: Call, queries: Queries, strand: Strand, step: Step[Part]
    ) -> Iterator[Part]:
        """Run a step on each batch of the queries, several at once, and chain the results."""
        catalog = self._begin(call, len(queries))
        code = encoding(catalog.alphabet, strand)
        # Listing the batches first refuses a bad query before any result has gone out.
        planned = list(batches(queries, code, catalog.alphabet))
        if len(planned) == 1:
            return step(catalog, call, queries, planned[0], code)

        def on_own_tally(batch: Batch) -> Iterator[Part]:
            with call.forked() as forked:
                yield from step(catalog, forked, queries, batch, code)

        return chain_ahead(map(on_own_tally, planned), self._threads)

    def count(self, call: Call, queries: Queries, strand: Strand) -> I64:
        parts = list(self._in_batches(call, queries, strand, _streamed(exact.count)))
        counts = parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, np.int64), *parts])
        call.hits += int(np.add.reduce(counts))
        return counts

    def iter_locate(
        self, call: Call, queries: Queries, strand: Strand, max_hits: int | None
    ) -> Iterator[Hits]:
        if max_hits is not None and max_hits < 1:
            raise InvalidQueryError("max_hits must be at least 1. To count hits, use count.")
        step = partial(exact.locate, max_hits=max_hits and min(max_hits, _LARGEST_CAP))
        for hits in self._in_batches(call, queries, strand, step):
            call.hits += len(hits)
            yield hits

    def longest_prefix(self, call: Call, queries: Queries, strand: Strand) -> Hits:
        parts = self._in_batches(call, queries, strand, _streamed(longest_prefix))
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
            for start in range(0, segment.records, _RECORDS_AT_ONCE):
                call.check()
                table.file.check_size()
                yield from table.describe(start, min(segment.records, start + _RECORDS_AT_ONCE))

    def iter_extract(self, call: Call, name: str, start: int, end: int | None) -> Iterator[bytes]:
        return extract(self._begin(call), call, name, start, end)

    def warm(self) -> None:
        """Check the record tables and load the kernels, without asking a shard."""
        exact.warm_router(self._catalog)

    def close(self) -> None:
        """Let go of the files. A map closes with the last array that views it."""
        self._catalog.close()
