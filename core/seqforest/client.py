"""The blocking client of a router."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

import grpc
import numpy as np

from seqforest.arrays import I64
from seqforest.results import Hits, IndexInfo, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.channel import open_channel
from seqforest.rpc.hits import BlockReader
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.queries import renumbered
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Deadline
from seqforest.rpc.status import from_status
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW, Searcher
from seqforest.sequences.queries import QueriesLike
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Result = TypeVar("Result")


class Client(Searcher):
    """The index behind the router at grpc://HOST:PORT. It connects on first use.

    timeout_seconds bounds each use of a method, the reading of its stream included.
    """

    def __init__(self, target: str, *, timeout_seconds: float | None = None) -> None:
        self._channel = open_channel(target)
        self._stub = SearchServiceStub(self._channel)
        self._peer = f"the router at {target}"
        self._timeout_seconds = timeout_seconds

    def info(self) -> IndexInfo:
        return read_info(self._ask(self._stub.Info, pb.InfoRequest()))

    def count(self, queries: QueriesLike, *, strand: Strand = "both") -> I64:
        batches = requests.counts(queries, strand)
        head, second = next(batches), next(batches, None)
        if second is None:
            # A future would cost a thread.
            return requests.read_counts(self._ask(self._stub.Count, head[1]))
        deadline = Deadline(self._timeout_seconds)
        calls = (
            (first, self._stub.Count.future(request, deadline.remaining_seconds()))
            for first, request in chain((head, second), batches)
        )
        parts = self._in_order(calls, lambda _, call: iter([requests.read_counts(call.result())]))
        return np.concatenate(list(parts))

    def iter_locate(
        self, queries: QueriesLike, *, strand: Strand = "both", max_hits: int | None = None
    ) -> Iterator[Hits]:
        deadline = Deadline(self._timeout_seconds)
        return self._bulk(queries, strand, max_hits, pb.BULK_MODE_ALL_HITS, deadline)

    def locate(
        self, queries: QueriesLike, *, strand: Strand = "both", max_hits: int | None = None
    ) -> Hits:
        deadline = Deadline(self._timeout_seconds)
        if (pattern := requests.lone_pattern(queries)) is not None:
            reply = self._ask(self._stub.Search, requests.search(pattern, strand, max_hits))
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        parts = self._bulk(queries, strand, max_hits, pb.BULK_MODE_ALL_HITS, deadline)
        return Hits.concatenate(list(parts))

    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        deadline = Deadline(self._timeout_seconds)
        parts = self._bulk(queries, strand, None, pb.BULK_MODE_LONGEST_PREFIX, deadline)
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
            return method(request, self._timeout_seconds)
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None

    def _stream(
        self, method: grpc.UnaryStreamMultiCallable[Request, Reply], request: Request
    ) -> Iterator[Reply]:
        call = method(request, self._timeout_seconds)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None
        finally:
            call.cancel()

    def _bulk(
        self,
        queries: QueriesLike,
        strand: Strand,
        max_hits: int | None,
        mode: pb.BulkMode.ValueType,
        deadline: Deadline,
    ) -> Iterator[Hits]:
        calls = (
            (first, self._stub.BulkSearch(request, deadline.remaining_seconds()))
            for first, request in requests.bulk_searches(queries, strand, max_hits, mode)
        )
        return self._in_order(calls, _read_blocks)

    def _in_order(
        self, calls: Iterator[tuple[int, Any]], read: Callable[[int, Any], Iterator[Result]]
    ) -> Iterator[Result]:
        """Read each (first query, call) while the next few run. Drawing a call starts it."""
        running: deque[tuple[int, Any]] = deque()
        try:
            running.extend(islice(calls, BATCHES_IN_FLIGHT))
            while running:
                yield from read(*running[0])
                running.popleft()
                running.extend(islice(calls, 1))
        except grpc.RpcError as failure:
            raise renumbered(from_status(failure, self._peer), running[0][0]) from None
        finally:
            for _, call in running:
                call.cancel()


def _read_blocks(first_query: int, replies: Iterator[pb.BulkSearchResponse]) -> Iterator[Hits]:
    reader = BlockReader(first_query)
    for reply in replies:
        if (hits := reader.read(reply)) is not None:
            yield hits
