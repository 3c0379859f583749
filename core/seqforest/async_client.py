"""The asyncio client of a router."""

from __future__ import annotations

import asyncio
import copy
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from contextlib import aclosing
from itertools import islice
from typing import Any, Self, TypeVar, Unpack

import grpc
import numpy as np

from seqforest.arrays import I64
from seqforest.credentials import Credentials
from seqforest.matching import Details, Matching, MatchOptions, PcrOptions, Reaction
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.admin import DEFAULT_RETRY_SECONDS
from seqforest.rpc.async_admin import AsyncUpdater
from seqforest.rpc.blocks import HITS, PRODUCTS, BlockReader, Layout, Rows
from seqforest.rpc.channel import open_async_channel
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.queries import renumbered
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Batches, Deadline
from seqforest.rpc.snapshots import View
from seqforest.rpc.status import from_status
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Result = TypeVar("Result")

# A gather of thousands of calls waits here, where the router would refuse most of them.
_CONCURRENT_METHODS = 32


class AsyncClient(AsyncUpdater):
    """Client with coroutines and async generators. Make it inside its event loop."""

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
        self._channel = open_async_channel(target, credentials)
        self._stub = SearchServiceStub(self._channel)
        peer = f"the router at {target}"
        super().__init__(target, credentials, peer, timeout_seconds, retry_seconds, view.note_write)
        # Generators take no turn: their reader may await other methods while they stand open.
        self._turn = asyncio.Semaphore(_CONCURRENT_METHODS)

    @property
    def min_generation(self) -> int:
        return self._view.min_generation

    async def snapshot(self) -> Self:
        request = self._view.pin_request()
        info = self._pinned_info or read_info(await self._ask(self._stub.Info, request))
        pinned = copy.copy(self)
        pinned._view, pinned._pinned_info = View(self.min_generation, info.generation), info
        return pinned

    async def info(self) -> IndexInfo:
        return self._pinned_info or read_info(await self._ask(self._stub.Info, pb.InfoRequest()))

    async def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.counts(queries, strand, Matching.of(options))
        return await self._counts(self._stub.Count, batches, requests.read_counts)

    async def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.count_tables(queries, strand, Matching.of(options))
        return await self._counts(self._stub.CountByDistance, batches, requests.read_count_table)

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
    ) -> AsyncGenerator[Hits]:
        asked = Matching.of(options), Details.of(cigar, matched, flank)
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        return self._bulk(self._stub.BulkSearch, batches, HITS, Deadline(self._timeout_seconds))

    async def locate(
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
            reply = await self._ask(self._stub.Search, requests.search(pattern, strand, max_hits))
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        parts = self._bulk(self._stub.BulkSearch, batches, HITS, deadline)
        return requests.joined_hits(await self._collect(parts), *asked)

    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> AsyncGenerator[Products]:
        batches = requests.bulk_pcrs(pairs, Reaction(**options))
        return self._bulk(self._stub.BulkPcr, batches, PRODUCTS, Deadline(self._timeout_seconds))

    async def pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Products:
        parts = await self._collect(self.iter_pcr(pairs, **options))
        return Products.concatenate(parts or [Products.none(options.get("sequences", False))])

    async def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        batches = requests.longest_prefixes(queries, strand)
        parts = self._bulk(self._stub.BulkSearch, batches, HITS, Deadline(self._timeout_seconds))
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
        # A snapshot only borrows the channel.
        if self._pinned_info is None:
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
                return await method(
                    self._view.marked(request), timeout=deadline.remaining_seconds()
                )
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
        call = method(self._view.marked(request), timeout=self._timeout_seconds)
        try:
            async for reply in call:
                for result in read(reply):
                    yield result
        except grpc.RpcError as failure:
            raise from_status(failure, self._peer) from None
        finally:
            call.cancel()

    async def _counts(
        self,
        method: grpc.aio.UnaryUnaryMultiCallable[Request, Reply],
        batches: Batches[Request],
        read: Callable[[Reply], I64],
    ) -> I64:
        async def read_one(first_query: int, call: Any) -> AsyncIterator[I64]:
            yield read(await call)

        deadline = Deadline(self._timeout_seconds)
        parts = self._in_order(method, batches, deadline, read_one)
        return np.concatenate(await self._collect(parts))

    def _bulk(
        self,
        method: grpc.aio.UnaryStreamMultiCallable[Request, Any],
        batches: Batches[Request],
        layout: Layout[Rows],
        deadline: Deadline,
    ) -> AsyncGenerator[Rows]:
        async def read(first_query: int, call: Any) -> AsyncIterator[Rows]:
            reader = BlockReader(layout, first_query)
            while (reply := await call.read()) is not grpc.aio.EOF:
                if (rows := reader.read(reply)) is not None:
                    yield rows

        return self._in_order(method, batches, deadline, read, streams=True)

    async def _calls(self, start: Any, batches: Batches[Any], deadline: Deadline) -> Batches[Any]:
        """Return the batches' calls, all on one generation. Drawing a call starts it."""
        view = self._view
        several, batches = requests.are_several(batches)
        if several and not view.generation:
            reply = await self._stub.Info(view.pin_request(), timeout=deadline.remaining_seconds())
            view = View(generation=reply.generation)
        return (
            (first, start(view.marked(request), timeout=deadline.remaining_seconds()))
            for first, request in batches
        )

    async def _in_order(
        self,
        start: Any,
        batches: Batches[Any],
        deadline: Deadline,
        read: Callable[[int, Any], AsyncIterator[Result]],
        *,
        streams: bool = False,
    ) -> AsyncGenerator[Result]:
        """Read each batch's call while the next few run."""
        running: deque[tuple[int, Any]] = deque()
        first = 0
        try:
            calls = await self._calls(start, batches, deadline)
            running.extend(islice(calls, BATCHES_IN_FLIGHT))
            if streams:
                # A stream's first message accepts its queries, so a refusal comes before any row.
                for first, call in running:  # noqa: B007
                    await call.read()
            while running:
                first, call = running[0]
                async for result in read(first, call):
                    yield result
                running.popleft()
                running.extend(islice(calls, 1))
        except grpc.RpcError as failure:
            raise renumbered(from_status(failure, self._peer), first) from None
        finally:
            for _, call in running:
                call.cancel()
