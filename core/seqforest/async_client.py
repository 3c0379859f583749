"""The asyncio client of a router."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import aclosing
from itertools import islice
from typing import Any, Self, TypeVar

import grpc
import numpy as np

from seqforest.arrays import I64
from seqforest.results import Hits, IndexInfo, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.channel import open_async_channel
from seqforest.rpc.hits import BlockReader
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.queries import renumbered
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Deadline
from seqforest.rpc.status import from_status
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.sequences.queries import QueriesLike
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Result = TypeVar("Result")

# A gather of thousands of calls waits here, where the router would refuse most of them.
_CONCURRENT_METHODS = 32


class AsyncClient:
    """The methods of Searcher as coroutines and async generators. Make it inside its event loop.

    timeout_seconds bounds each use of a method, the reading of its stream included.
    """

    def __init__(self, target: str, *, timeout_seconds: float | None = None) -> None:
        self._channel = open_async_channel(target)
        self._stub = SearchServiceStub(self._channel)
        self._peer = f"the router at {target}"
        self._timeout_seconds = timeout_seconds
        # Generators take no turn: their reader may await other methods while they stand open.
        self._turn = asyncio.Semaphore(_CONCURRENT_METHODS)

    async def info(self) -> IndexInfo:
        return read_info(await self._ask(self._stub.Info, pb.InfoRequest()))

    async def count(self, queries: QueriesLike, *, strand: Strand = "both") -> I64:
        deadline = Deadline(self._timeout_seconds)
        calls = (
            (first, self._stub.Count(request, timeout=deadline.remaining_seconds()))
            for first, request in requests.counts(queries, strand)
        )
        return np.concatenate(await self._collect(self._in_order(calls, _read_counts)))

    def iter_locate(
        self, queries: QueriesLike, *, strand: Strand = "both", max_hits: int | None = None
    ) -> AsyncGenerator[Hits]:
        deadline = Deadline(self._timeout_seconds)
        return self._bulk(queries, strand, max_hits, pb.BULK_MODE_ALL_HITS, deadline)

    async def locate(
        self, queries: QueriesLike, *, strand: Strand = "both", max_hits: int | None = None
    ) -> Hits:
        deadline = Deadline(self._timeout_seconds)
        if (pattern := requests.lone_pattern(queries)) is not None:
            reply = await self._ask(self._stub.Search, requests.search(pattern, strand, max_hits))
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        parts = self._bulk(queries, strand, max_hits, pb.BULK_MODE_ALL_HITS, deadline)
        return Hits.concatenate(await self._collect(parts))

    async def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        deadline = Deadline(self._timeout_seconds)
        parts = self._bulk(queries, strand, None, pb.BULK_MODE_LONGEST_PREFIX, deadline)
        return Hits.concatenate(await self._collect(parts))

    async def range(
        self,
        low: str | bytes,
        high: str | bytes,
        *,
        limit: int = DEFAULT_PAGE_ROWS,
        preview: int = DEFAULT_PREVIEW,
        token: bytes = b"",
    ) -> RangePage:
        request = requests.range_page(low, high, limit, preview, token)
        return read_page(await self._ask(self._stub.Range, request))

    async def iter_range(
        self, low: str | bytes, high: str | bytes, *, preview: int = DEFAULT_PREVIEW
    ) -> AsyncGenerator[RangePage]:
        page = await self.range(low, high, preview=preview)
        yield page
        while page.next_token:
            page = await self.range(low, high, preview=preview, token=page.next_token)
            yield page

    async def record(self, name: str) -> Record:
        return read_record((await self._ask(self._stub.GetRecord, requests.record(name))).record)

    def iter_records(self) -> AsyncGenerator[Record]:
        return self._stream(
            self._stub.ListRecords,
            pb.ListRecordsRequest(),
            lambda reply: map(read_record, reply.records),
        )

    def iter_extract(
        self, name: str, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[bytes]:
        request = requests.extract(name, start, end)
        return self._stream(self._stub.Extract, request, lambda reply: iter([reply.symbols]))

    async def extract(self, name: str, start: int = 0, end: int | None = None) -> bytes:
        return b"".join(await self._collect(self.iter_extract(name, start, end)))

    async def close(self) -> None:
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _ask(
        self, method: grpc.aio.UnaryUnaryMultiCallable[Request, Reply], request: Request
    ) -> Reply:
        deadline = Deadline(self._timeout_seconds)
        try:
            async with self._turn:
                return await method(request, timeout=deadline.remaining_seconds())
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None

    async def _collect(self, parts: AsyncGenerator[Result]) -> list[Result]:
        async with self._turn, aclosing(parts):
            return [part async for part in parts]

    async def _stream(
        self,
        method: grpc.aio.UnaryStreamMultiCallable[Request, Reply],
        request: Request,
        read: Callable[[Reply], Iterator[Result]],
    ) -> AsyncGenerator[Result]:
        call = method(request, timeout=self._timeout_seconds)
        try:
            async for reply in call:
                for result in read(reply):
                    yield result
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
    ) -> AsyncGenerator[Hits]:
        calls = (
            (first, self._stub.BulkSearch(request, timeout=deadline.remaining_seconds()))
            for first, request in requests.bulk_searches(queries, strand, max_hits, mode)
        )
        return self._in_order(calls, _read_blocks)

    async def _in_order(
        self, calls: Iterator[tuple[int, Any]], read: Callable[[int, Any], AsyncIterator[Result]]
    ) -> AsyncGenerator[Result]:
        """Read each (first query, call) while the next few run. Drawing a call starts it."""
        running: deque[tuple[int, Any]] = deque()
        try:
            running.extend(islice(calls, BATCHES_IN_FLIGHT))
            while running:
                async for result in read(*running[0]):
                    yield result
                running.popleft()
                running.extend(islice(calls, 1))
        except grpc.RpcError as failure:
            raise renumbered(from_status(failure, self._peer), running[0][0]) from None
        finally:
            for _, call in running:
                call.cancel()


async def _read_counts(first_query: int, call: Any) -> AsyncIterator[I64]:
    yield requests.read_counts(await call)


async def _read_blocks(
    first_query: int, replies: AsyncIterator[pb.BulkSearchResponse]
) -> AsyncIterator[Hits]:
    reader = BlockReader(first_query)
    async for reply in replies:
        if (hits := reader.read(reply)) is not None:
            yield hits
