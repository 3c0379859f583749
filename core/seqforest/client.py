"""The blocking client of a router."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, Self, TypeVar, Unpack

import grpc
import numpy as np

from seqforest.arrays import I64
from seqforest.credentials import Credentials
from seqforest.findings import Findings
from seqforest.matching import Details, Matching, MatchOptions, PcrOptions, Reaction
from seqforest.questions import Question
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.admin import RemoteUpdater
from seqforest.rpc.attempts import DEFAULT_RETRY_SECONDS
from seqforest.rpc.blocks import HITS, PRODUCTS, Layout, Rows
from seqforest.rpc.cursors import Cursor, ItemCursor, RowCursor, WholeCursor
from seqforest.rpc.dialing import dial
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.questions import write_requests
from seqforest.rpc.reading import Reading, Reads
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Batches, Deadline
from seqforest.rpc.routers import Routers
from seqforest.rpc.snapshots import View
from seqforest.rpc.tables import FindingsCursor
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW, Searcher
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.trace import Trace
from seqforest.v1 import search_pb2 as pb

Result = TypeVar("Result")


class Client(Searcher, RemoteUpdater):
    """The index behind the routers at grpc://HOST:PORT[,HOST:PORT...]. It connects on first use.

    timeout_seconds bounds each use of a method, the reading of its stream included.
    Each use sees one generation: the one named, or else the latest, which is no older than
    min_generation or this client's writes. A call that loses its router goes on at another. One
    that is shed, or a write that finds a server unavailable, is tried again for retry_seconds.
    """

    def __init__(
        self,
        target: str,
        *,
        credentials: Credentials | None = None,
        timeout_seconds: float | None = None,
        min_generation: int = 0,
        generation: int | None = None,
        retry_seconds: float = DEFAULT_RETRY_SECONDS,
    ) -> None:
        self._view = view = View(min_generation, generation)
        self._pinned_info: IndexInfo | None = None
        routers = Routers(target, credentials, dial)
        self._reads = Reads(routers, retry_seconds)
        super().__init__(routers, timeout_seconds, retry_seconds, view.note_write)

    @property
    def min_generation(self) -> int:
        """Give this to another client, for it to see what this one has written."""
        return self._view.min_generation

    def snapshot(self) -> Self:
        info = self._pinned_info or read_info(self._ask("Info", self._view.pin_request()))
        pinned = super().snapshot()
        pinned._view, pinned._pinned_info = View(self.min_generation, info.generation), info
        return pinned

    def traced(self, trace: Trace) -> Self:
        borrowed = super().traced(trace)
        borrowed._reads = replace(self._reads, trace=trace)
        return borrowed

    def info(self) -> IndexInfo:
        return self._pinned_info or read_info(self._ask("Info", pb.InfoRequest()))

    def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.counts(queries, strand, Matching.of(options))
        return self._counts("Count", batches, requests.read_counts)

    def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.count_tables(queries, strand, Matching.of(options))
        return self._counts("CountByDistance", batches, requests.read_count_table)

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
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        return self._bulk("BulkSearch", batches, HITS, Deadline(self._timeout_seconds))

    def locate(
        self,
        queries: QueriesLike,
        *,
        strand: Strand = "both",
        max_hits: int | None = None,
        cigar: bool = False,
        matched: bool = False,
        flank: int = 0,
        **options: Unpack[MatchOptions],
    ) -> Hits:
        deadline = Deadline(self._timeout_seconds)
        asked = Matching.of(options), Details.of(cigar, matched, flank)
        if (pattern := requests.lone_pattern(queries, *asked)) is not None:
            reply = self._ask("Search", requests.search(pattern, strand, max_hits), deadline)
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        parts = self._bulk("BulkSearch", batches, HITS, deadline)
        return requests.joined_hits(list(parts), *asked)

    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Iterator[Products]:
        batches = requests.bulk_pcrs(pairs, Reaction(**options))
        return self._bulk("BulkPcr", batches, PRODUCTS, Deadline(self._timeout_seconds))

    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        batches = requests.longest_prefixes(queries, strand)
        parts = self._bulk("BulkSearch", batches, HITS, Deadline(self._timeout_seconds))
        return Hits.concatenate(list(parts))

    def range(
        self,
        low: str | bytes,
        high: str | bytes,
        *,
        limit: int = DEFAULT_PAGE_ROWS,
        preview: int = DEFAULT_PREVIEW,
        token: bytes = b"",
    ) -> RangePage:
        request = requests.range_page(low, high, limit, preview, token)
        return read_page(self._ask("Range", request))

    def record(self, name: str) -> Record:
        return read_record(self._ask("GetRecord", requests.record(name)).record)

    def iter_records(self) -> Iterator[Record]:
        parts = self._stream("ListRecords", pb.ListRecordsRequest(), "records")
        return map(read_record, chain.from_iterable(parts))

    def iter_extract(self, name: str, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        return self._stream("Extract", requests.extract(name, start, end), "symbols")

    def close(self) -> None:
        for channel in self._routers.release():
            channel.close()

    def _analyse(self, question: Question) -> Iterator[Findings]:
        deadline, cursor = (
            Deadline(self._timeout_seconds),
            partial(FindingsCursor, question),
        )
        return self._in_order(*write_requests(question), deadline, cursor)

    def _ask(self, method: str, request: Any, deadline: Deadline | None = None) -> Any:
        reads, request = self._reads, self._view.marked(request)
        attempts = reads.attempts(deadline or Deadline(self._timeout_seconds))
        while True:
            try:
                reply = reads.start(attempts, method, request)
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_after(failure))
            else:
                reads.note(reply)
                return reply

    def _stream(self, method: str, request: Any, field: str) -> Iterator[Any]:
        request, deadline = self._view.marked(request), Deadline(self._timeout_seconds)
        reading = Reading(self._reads, method, request, deadline, ItemCursor(field))
        try:
            yield from _results(reading, deque())
        finally:
            reading.drop()

    def _counts(self, method: str, batches: Batches[Any], read: Callable[[Any], I64]) -> I64:
        several, batches = requests.are_several(batches)
        if not several:
            # A future would cost a thread.
            return read(self._ask(method, next(batches)[1]))
        deadline = Deadline(self._timeout_seconds)
        parts = self._in_order(method, batches, deadline, lambda _: WholeCursor(read), future=True)
        return np.concatenate(list(parts))

    def _bulk(
        self, method: str, batches: Batches[Any], layout: Layout[Rows], deadline: Deadline
    ) -> Iterator[Rows]:
        return self._in_order(method, batches, deadline, lambda first: RowCursor(layout, first))

    def _in_order(
        self,
        method: str,
        batches: Batches[Any],
        deadline: Deadline,
        cursor: Callable[[int], Cursor[Result]],
        *,
        future: bool = False,
    ) -> Iterator[Result]:
        """Read each batch's call while the next few run, all on one generation."""
        view = self._view
        several, batches = requests.are_several(batches)
        if several and not view.generation:
            view = View(generation=self._ask("Info", view.pin_request(), deadline).generation)
        readings = (
            Reading(self._reads, method, view.marked(each), deadline, cursor(first), first, future)
            for first, each in batches
        )
        running: deque[Reading[Result]] = deque()
        try:
            running.extend(islice(readings, BATCHES_IN_FLIGHT))
            # A stream's first message accepts its queries, so a refusal comes before any row.
            for reading in () if future else running:
                _await_acceptance(reading, running)
            while running:
                yield from _results(running[0], running)
                running.popleft()
                running.extend(islice(readings, 1))
        finally:
            for reading in running:
                reading.drop()


def _await_acceptance(reading: Reading[Result], running: deque[Reading[Result]]) -> None:
    while True:
        try:
            next(reading.call(), None)
            return
        except grpc.RpcError as failure:
            time.sleep(reading.pause_after(failure, running))


def _results(reading: Reading[Result], running: deque[Reading[Result]]) -> Iterator[Result]:
    while True:
        try:
            call = reading.call()
            for reply in [call.result()] if reading.is_future else call:
                if (result := reading.take(reply)) is not None:
                    yield result
            return reading.end()
        except grpc.RpcError as failure:
            time.sleep(reading.pause_after(failure, running))
