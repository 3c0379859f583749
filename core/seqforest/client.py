"""The blocking client of a router."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, Self, TypeVar, Unpack

import grpc
import numpy as np

from seqforest.arrays import I64
from seqforest.credentials import Credentials
from seqforest.matching import Details, Matching, MatchOptions, PcrOptions, Reaction
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.admin import DEFAULT_RETRY_SECONDS, RemoteUpdater
from seqforest.rpc.blocks import HITS, PRODUCTS, BlockReader, Layout, Rows
from seqforest.rpc.channel import open_channel
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.queries import renumbered
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Batches, Deadline
from seqforest.rpc.snapshots import View
from seqforest.rpc.status import from_status
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW, Searcher
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Result = TypeVar("Result")


class Client(Searcher, RemoteUpdater):
    """The index behind the router at grpc://HOST:PORT. It connects on first use.

    timeout_seconds bounds each use of a method, the reading of its stream included.
    Each use sees one generation: the one named, or else the latest, which is no older than
    min_generation or this client's writes. A write that finds a server unavailable is tried again
    for retry_seconds.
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
        self._channel = open_channel(target, credentials)
        self._stub = SearchServiceStub(self._channel)
        peer = f"the router at {target}"
        super().__init__(self._channel, peer, timeout_seconds, retry_seconds, view.note_write)

    @property
    def min_generation(self) -> int:
        """Give this to another client, for it to see what this one has written."""
        return self._view.min_generation

    def snapshot(self) -> Self:
        info = self._pinned_info or read_info(self._ask(self._stub.Info, self._view.pin_request()))
        pinned = super().snapshot()
        pinned._view, pinned._pinned_info = View(self.min_generation, info.generation), info
        return pinned

    def info(self) -> IndexInfo:
        return self._pinned_info or read_info(self._ask(self._stub.Info, pb.InfoRequest()))

    def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.counts(queries, strand, Matching.of(options))
        return self._counts(self._stub.Count, batches, requests.read_counts)

    def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.count_tables(queries, strand, Matching.of(options))
        return self._counts(self._stub.CountByDistance, batches, requests.read_count_table)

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
        return self._bulk(self._stub.BulkSearch, batches, HITS, Deadline(self._timeout_seconds))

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
            reply = self._ask(self._stub.Search, requests.search(pattern, strand, max_hits))
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        parts = self._bulk(self._stub.BulkSearch, batches, HITS, deadline)
        return requests.joined_hits(list(parts), *asked)

    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Iterator[Products]:
        batches = requests.bulk_pcrs(pairs, Reaction(**options))
        return self._bulk(self._stub.BulkPcr, batches, PRODUCTS, Deadline(self._timeout_seconds))

    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        batches = requests.longest_prefixes(queries, strand)
        parts = self._bulk(self._stub.BulkSearch, batches, HITS, Deadline(self._timeout_seconds))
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
        return read_page(self._ask(self._stub.Range, request))

    def record(self, name: str) -> Record:
        return read_record(self._ask(self._stub.GetRecord, requests.record(name)).record)

    def iter_records(self) -> Iterator[Record]:
        for reply in self._stream(self._stub.ListRecords, pb.ListRecordsRequest()):
            yield from map(read_record, reply.records)

    def iter_extract(self, name: str, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        for reply in self._stream(self._stub.Extract, requests.extract(name, start, end)):
            yield reply.symbols

    def close(self) -> None:
        self._channel.close()

    def _ask(self, method: grpc.UnaryUnaryMultiCallable[Request, Reply], request: Request) -> Reply:
        try:
            return method(self._view.marked(request), self._timeout_seconds)
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None

    def _stream(
        self, method: grpc.UnaryStreamMultiCallable[Request, Reply], request: Request
    ) -> Iterator[Reply]:
        call = method(self._view.marked(request), self._timeout_seconds)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None
        finally:
            call.cancel()

    def _counts(
        self,
        method: grpc.UnaryUnaryMultiCallable[Request, Reply],
        batches: Batches[Request],
        read: Callable[[Reply], I64],
    ) -> I64:
        several, batches = requests.are_several(batches)
        if not several:
            # A future would cost a thread.
            return read(self._ask(method, next(batches)[1]))
        calls = self._calls(method.future, batches, Deadline(self._timeout_seconds))
        parts = self._in_order(calls, lambda _, call: iter([read(call.result())]))
        return np.concatenate(list(parts))

    def _bulk(
        self,
        method: grpc.UnaryStreamMultiCallable[Request, Any],
        batches: Batches[Request],
        layout: Layout[Rows],
        deadline: Deadline,
    ) -> Iterator[Rows]:
        def read(first_query: int, replies: Iterator[Any]) -> Iterator[Rows]:
            reader = BlockReader(layout, first_query)
            for reply in replies:
                if (rows := reader.read(reply)) is not None:
                    yield rows

        return self._in_order(self._calls(method, batches, deadline), read, streams=True)

    def _calls(self, start: Any, batches: Batches[Request], deadline: Deadline) -> Batches[Any]:
        """Start a call for each batch, all on one generation."""
        view = self._view
        several, batches = requests.are_several(batches)
        if several and not view.generation:
            reply = self._stub.Info(view.pin_request(), deadline.remaining_seconds())
            view = View(generation=reply.generation)
        for first, request in batches:
            yield first, start(view.marked(request), deadline.remaining_seconds())

    def _in_order(
        self,
        calls: Batches[Any],
        read: Callable[[int, Any], Iterator[Result]],
        *,
        streams: bool = False,
    ) -> Iterator[Result]:
        """Read each call while the next few run. Drawing a call starts it."""
        running: deque[tuple[int, Any]] = deque()
        first = 0
        try:
            running.extend(islice(calls, BATCHES_IN_FLIGHT))
            if streams:
                # A stream's first message accepts its queries, so a refusal comes before any row.
                for first, call in running:  # noqa: B007
                    next(call, None)
            while running:
                first, call = running[0]
                yield from read(first, call)
                running.popleft()
                running.extend(islice(calls, 1))
        except grpc.RpcError as failure:
            raise renumbered(from_status(failure, self._peer), first) from None
        finally:
            for _, call in running:
                call.cancel()
