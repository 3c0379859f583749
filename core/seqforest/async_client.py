"""The asyncio client of a router."""

from __future__ import annotations

import asyncio
import copy
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, Self, TypeVar, Unpack

import grpc
import numpy as np

from seqforest.analyses import AsyncAnalyses
from seqforest.arrays import I64
from seqforest.credentials import Credentials
from seqforest.findings import Findings
from seqforest.matching import Details, Matching, MatchOptions, PcrOptions, Reaction
from seqforest.questions import Question
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.rpc import requests
from seqforest.rpc.async_admin import AsyncUpdater
from seqforest.rpc.attempts import DEFAULT_RETRY_SECONDS
from seqforest.rpc.blocks import HITS, PRODUCTS, Layout, Rows
from seqforest.rpc.cursors import Cursor, ItemCursor, RowCursor, WholeCursor
from seqforest.rpc.dialing import dial_async
from seqforest.rpc.listings import read_info, read_page, read_record
from seqforest.rpc.questions import write_requests
from seqforest.rpc.reading import Reading, Reads
from seqforest.rpc.requests import BATCHES_IN_FLIGHT, Batches, Deadline
from seqforest.rpc.routers import Routers
from seqforest.rpc.snapshots import View
from seqforest.rpc.tables import FindingsCursor
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.trace import Trace
from seqforest.v1 import search_pb2 as pb

Result = TypeVar("Result")

# A gather of thousands of calls waits here, where the router would refuse most of them.
_CONCURRENT_METHODS = 32


class AsyncClient(AsyncAnalyses, AsyncUpdater):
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
        self._reads = Reads(Routers(target, credentials, dial_async), retry_seconds)
        self._is_borrowed = False
        super().__init__(target, credentials, timeout_seconds, retry_seconds, view.note_write)
        # Generators take no turn: their reader may await other methods while they stand open.
        self._turn = asyncio.Semaphore(_CONCURRENT_METHODS)

    @property
    def min_generation(self) -> int:
        return self._view.min_generation

    async def snapshot(self) -> Self:
        request = self._view.pin_request()
        info = self._pinned_info or read_info(await self._ask("Info", request))
        pinned = self._borrowed()
        pinned._view, pinned._pinned_info = View(self.min_generation, info.generation), info
        return pinned

    def traced(self, trace: Trace) -> Self:
        borrowed = self._borrowed()
        borrowed._reads = replace(self._reads, trace=trace)
        return borrowed

    async def info(self) -> IndexInfo:
        return self._pinned_info or read_info(await self._ask("Info", pb.InfoRequest()))

    async def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.counts(queries, strand, Matching.of(options))
        return await self._counts("Count", batches, requests.read_counts)

    async def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        batches = requests.count_tables(queries, strand, Matching.of(options))
        return await self._counts("CountByDistance", batches, requests.read_count_table)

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
        return self._bulk("BulkSearch", batches, HITS, Deadline(self._timeout_seconds))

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
            reply = await self._ask("Search", requests.search(pattern, strand, max_hits), deadline)
            if (hits := requests.whole_answer(reply, max_hits)) is not None:
                return hits
        batches = requests.bulk_searches(queries, strand, max_hits, *asked)
        parts = self._bulk("BulkSearch", batches, HITS, deadline)
        return requests.joined_hits(await self._collect(parts), *asked)

    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> AsyncGenerator[Products]:
        batches = requests.bulk_pcrs(pairs, Reaction(**options))
        return self._bulk("BulkPcr", batches, PRODUCTS, Deadline(self._timeout_seconds))

    async def pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Products:
        parts = await self._collect(self.iter_pcr(pairs, **options))
        return Products.concatenate(parts or [Products.none(options.get("sequences", False))])

    async def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        batches = requests.longest_prefixes(queries, strand)
        parts = self._bulk("BulkSearch", batches, HITS, Deadline(self._timeout_seconds))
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
        return read_page(await self._ask("Range", request))

    async def iter_range(
        self, low: str | bytes, high: str | bytes, *, preview: int = DEFAULT_PREVIEW
    ) -> AsyncGenerator[RangePage]:
        page = await self.range(low, high, preview=preview)
        yield page
        while page.next_token:
            page = await self.range(low, high, preview=preview, token=page.next_token)
            yield page

    async def record(self, name: str) -> Record:
        return read_record((await self._ask("GetRecord", requests.record(name))).record)

    def iter_records(self) -> AsyncGenerator[Record]:
        request = pb.ListRecordsRequest()
        return self._stream("ListRecords", request, "records", lambda part: map(read_record, part))

    def iter_extract(
        self, name: str, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[bytes]:
        request = requests.extract(name, start, end)
        return self._stream("Extract", request, "symbols", lambda symbols: [symbols])

    async def extract(self, name: str, start: int = 0, end: int | None = None) -> bytes:
        return b"".join(await self._collect(self.iter_extract(name, start, end)))

    async def close(self) -> None:
        for channel in () if self._is_borrowed else self._reads.routers.release():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def _analyse(self, question: Question) -> AsyncGenerator[Findings]:
        deadline, cursor = (
            Deadline(self._timeout_seconds),
            partial(FindingsCursor, question),
        )
        return self._in_order(*write_requests(question), deadline, cursor)

    def _borrowed(self) -> Self:
        borrowed = copy.copy(self)
        borrowed._is_borrowed = True
        return borrowed

    async def _ask(self, method: str, request: Any, deadline: Deadline | None = None) -> Any:
        deadline = deadline or Deadline(self._timeout_seconds)
        async with self._turn:
            return await self._answer(method, self._view.marked(request), deadline)

    async def _answer(self, method: str, request: Any, deadline: Deadline) -> Any:
        attempts = self._reads.attempts(deadline)
        while True:
            try:
                reply = await self._reads.start(attempts, method, request)
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_after(failure))
            else:
                self._reads.note(reply)
                return reply

    async def _collect(self, parts: AsyncGenerator[Result]) -> list[Result]:
        async with self._turn, aclosing(parts):
            return [part async for part in parts]

    async def _stream(
        self, method: str, request: Any, field: str, read: Callable[[Any], Iterable[Result]]
    ) -> AsyncGenerator[Result]:
        request, deadline = self._view.marked(request), Deadline(self._timeout_seconds)
        reading = Reading(self._reads, method, request, deadline, ItemCursor(field))
        try:
            while (items := await _next_result(reading, deque())) is not None:
                for result in read(items):
                    yield result
        finally:
            reading.drop()

    async def _counts(self, method: str, batches: Batches[Any], read: Callable[[Any], I64]) -> I64:
        deadline = Deadline(self._timeout_seconds)
        parts = self._in_order(method, batches, deadline, lambda _: WholeCursor(read), unary=True)
        return np.concatenate(await self._collect(parts))

    def _bulk(
        self, method: str, batches: Batches[Any], layout: Layout[Rows], deadline: Deadline
    ) -> AsyncGenerator[Rows]:
        return self._in_order(method, batches, deadline, lambda first: RowCursor(layout, first))

    async def _in_order(
        self,
        method: str,
        batches: Batches[Any],
        deadline: Deadline,
        cursor: Callable[[int], Cursor[Result]],
        *,
        unary: bool = False,
    ) -> AsyncGenerator[Result]:
        """Read each batch's call while the next few run, all on one generation."""
        view = self._view
        several, batches = requests.are_several(batches)
        if several and not view.generation:
            reply = await self._answer("Info", view.pin_request(), deadline)
            view = View(generation=reply.generation)
        readings = (
            Reading(self._reads, method, view.marked(each), deadline, cursor(first), first)
            for first, each in batches
        )
        running: deque[Reading[Result]] = deque()
        try:
            running.extend(islice(readings, BATCHES_IN_FLIGHT))
            # A stream's first message accepts its queries, so a refusal comes before any row.
            for reading in () if unary else running:
                await _next_reply(reading, running)
            while running:
                if unary:
                    whole = running[0].take(await _next_reply(running[0], running, unary=True))
                    assert whole is not None
                    yield whole
                else:
                    while (result := await _next_result(running[0], running)) is not None:
                        yield result
                running.popleft()
                running.extend(islice(readings, 1))
        finally:
            for reading in running:
                reading.drop()


async def _next_reply(
    reading: Reading[Result], running: deque[Reading[Result]], *, unary: bool = False
) -> Any:
    while True:
        try:
            return await (reading.call() if unary else reading.call().read())
        except grpc.RpcError as failure:
            await asyncio.sleep(reading.pause_after(failure, running))


async def _next_result(reading: Reading[Result], running: deque[Reading[Result]]) -> Result | None:
    """Return None at the end of the stream."""
    while (reply := await _next_reply(reading, running)) is not grpc.aio.EOF:
        if (result := reading.take(reply)) is not None:
            return result
    reading.end()
    return None
