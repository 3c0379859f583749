"""An index searched in the calling process."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from seqforest.arrays import I64
from seqforest.index.manifest import read_manifest
from seqforest.parallel import available_cores
from seqforest.results import Hits, IndexInfo, RangePage, Record, Strand
from seqforest.search.call import Call
from seqforest.search.engine import Engine
from seqforest.search.shard import Shard
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW, Searcher
from seqforest.sequences.queries import QueriesLike, as_queries


class LocalIndex(Searcher):
    def __init__(self, folder: str | os.PathLike[str], *, threads: int | None = None) -> None:
        folder = Path(folder)
        self._manifest = manifest = read_manifest(folder)
        self._shards = [Shard(folder, manifest, 0)]
        for number in range(1, manifest.shard_count):
            self._shards.append(Shard(folder, manifest, number, beside=self._shards[0]))
        self._engine = Engine(folder, manifest, self._shards, threads or available_cores())

    def info(self) -> IndexInfo:
        return self._manifest.info()

    def count(self, queries: QueriesLike, *, strand: Strand = "both") -> I64:
        return self._engine.count(Call(), as_queries(queries), strand)

    def iter_locate(
        self, queries: QueriesLike, *, strand: Strand = "both", max_hits: int | None = None
    ) -> Iterator[Hits]:
        return self._engine.iter_locate(Call(), as_queries(queries), strand, max_hits)

    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        return self._engine.longest_prefix(Call(), as_queries(queries), strand)

    def range(
        self,
        low: str | bytes,
        high: str | bytes,
        *,
        limit: int = DEFAULT_PAGE_ROWS,
        preview: int = DEFAULT_PREVIEW,
        token: bytes = b"",
    ) -> RangePage:
        bounds = as_queries([low, high]).patterns
        return self._engine.range(Call(), bounds[0], bounds[1], limit, preview, token)

    def record(self, name: str) -> Record:
        return self._engine.record(Call(), name)

    def iter_records(self) -> Iterator[Record]:
        return self._engine.iter_records(Call())

    def iter_extract(self, name: str, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        return self._engine.iter_extract(Call(), name, start, end)

    def close(self) -> None:
        self._engine.close()
        for shard in self._shards:
            shard.close()
