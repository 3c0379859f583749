"""An index searched in the calling process."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Concatenate, ParamSpec, TypeVar, Unpack

from seqforest.arrays import I64
from seqforest.findings import Findings
from seqforest.index.cache import IndexFiles, find_index
from seqforest.index.opened import OpenFiles
from seqforest.matching import Details, Matching, MatchOptions, PcrOptions, Reaction
from seqforest.parallel import available_cores
from seqforest.questions import Question
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.search.call import Call, Frame, Task
from seqforest.search.shard import Shard
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW, Searcher
from seqforest.sequences.queries import PairsLike, QueriesLike, as_pairs, as_queries
from seqforest.structures.opening import open_engine, open_shard
from seqforest.trace import Cost

Asked = ParamSpec("Asked")
Result = TypeVar("Result")


class _Shards:
    """Opens each shard once, after fetching its files if the index is at a URL."""

    def __init__(self, files: IndexFiles, shared: OpenFiles) -> None:
        self._files, self._shared = files, shared
        self._opened: dict[int, Shard] = {}
        self._turn = threading.Lock()
        self._closed = False

    def get(self, number: int) -> Shard:
        if number not in self._opened:
            with self._turn:
                if self._closed:
                    raise ValueError("the index is closed")
                if number not in self._opened:
                    files = self._files
                    files.fetch(files.manifest.shard_files(number), "if unchanged")
                    shard = open_shard(files.folder, files.manifest, number, self._shared)
                    self._opened[number] = shard
        return self._opened[number]

    def close(self) -> None:
        with self._turn:
            self._closed = True
            for shard in self._opened.values():
                shard.close()
            self._files.close()


class _Link:
    def __init__(self, shards: _Shards, number: int) -> None:
        self._shards, self._number = shards, number

    def is_up(self) -> bool:
        return True

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        return self._shards.get(self._number).start(task, call)


class LocalIndex(Searcher):
    def __init__(
        self,
        target: str | os.PathLike[str],
        *,
        threads: int | None = None,
        cache: str | os.PathLike[str] | None = None,
        generation: int | None = None,
    ) -> None:
        files = find_index(target, cache, generation)
        self._manifest = manifest = files.manifest
        self._shards = _Shards(files, shared := OpenFiles())
        files.fetch(manifest.router_files(), "if unchanged")
        if files.url is None:
            # Open files outlive the index's replacement.
            for number in range(manifest.shard_count):
                self._shards.get(number)
        links = [_Link(self._shards, number) for number in range(manifest.shard_count)]
        self._engine = open_engine(
            files.folder, manifest, links, threads or available_cores(), shared
        )

    def info(self) -> IndexInfo:
        return self._manifest.info()

    def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        return self._ask(self._engine.count, as_queries(queries), strand, Matching.of(options))

    def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        matching = Matching.of(options)
        return self._ask(self._engine.count_by_distance, as_queries(queries), strand, matching)

    def iter_locate(
        self,
        queries: QueriesLike,
        *,
        strand: Strand = "both",
        max_hits: int | None = None,
        cigar: bool = False,
        matched: bool = False,
        flank: int = 0,
        **options: Unpack[MatchOptions],
    ) -> Iterator[Hits]:
        asked = Matching.of(options), Details.of(cigar, matched, flank)
        return self._stream(self._engine.iter_locate, as_queries(queries), strand, max_hits, *asked)

    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Iterator[Products]:
        return self._stream(self._engine.iter_pcr, as_pairs(pairs), Reaction(**options))

    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        return self._ask(self._engine.longest_prefix, as_queries(queries), strand)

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
        return self._ask(self._engine.range, bounds[0], bounds[1], limit, preview, token)

    def record(self, name: str) -> Record:
        return self._ask(self._engine.record, name)

    def iter_records(self) -> Iterator[Record]:
        return self._stream(self._engine.iter_records)

    def iter_extract(self, name: str, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        return self._stream(self._engine.iter_extract, name, start, end)

    def close(self) -> None:
        self._engine.close()
        self._shards.close()

    def _analyse(self, question: Question) -> Iterator[Findings]:
        return self._stream(self._engine.analyse, question)

    def _ask(
        self,
        method: Callable[Concatenate[Call, Asked], Result],
        *arguments: Asked.args,
        **options: Asked.kwargs,
    ) -> Result:
        answer = method(call := Call(), *arguments, **options)
        self._note(call)
        return answer

    def _stream(
        self,
        method: Callable[Concatenate[Call, Asked], Iterator[Result]],
        *arguments: Asked.args,
        **options: Asked.kwargs,
    ) -> Iterator[Result]:
        def noted(parts: Iterator[Result], call: Call) -> Iterator[Result]:
            yield from parts
            self._note(call)

        parts = method(call := Call(), *arguments, **options)
        return parts if self._trace is None else noted(parts, call)

    def _note(self, call: Call) -> None:
        if self._trace is not None:
            seconds = time.monotonic() - call.began
            self._trace._add(Cost(len(call.shards_asked), *call.reads(), seconds), ())
