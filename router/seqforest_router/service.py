"""SearchService: each method decodes its request, asks the engine and encodes the answer."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from seqforest.errors import InvalidQueryError, NotFoundError
from seqforest.matching import EXACT, NO_DETAILS
from seqforest.results import Hits
from seqforest.rpc.blocks import HITS, PRODUCTS, write_blocks
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.hits import DEFAULT_MAX_HITS, TOO_MANY_HITS, HitList
from seqforest.rpc.listings import write_info, write_page, write_record
from seqforest.rpc.options import most_rows, read_details, read_matching, read_reaction
from seqforest.rpc.queries import read_pairs, read_queries, read_strand
from seqforest.rpc.text import read_text
from seqforest.search.call import Call
from seqforest.search.suffix_range import token_generation
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.v1 import search_pb2 as pb

if TYPE_CHECKING:
    from seqforest_router.generations import Generation, Generations

_RECORDS_BYTES = 1 << 18


def _listed_cap(asked: int | None) -> int:
    """Return the cap of a unary call, which spares the shards sorting what cannot be sent."""
    return DEFAULT_MAX_HITS if asked is None else min(asked, TOO_MANY_HITS)


class _Use:
    """One request's use of a generation. Not a contextmanager, which would cost a microsecond."""

    __slots__ = ("_call", "_generation", "_holds")

    def __init__(self, generation: Generation, call: Call, holds: bool) -> None:
        self._generation, self._call, self._holds = generation, call, holds

    def __enter__(self) -> Generation:
        return self._generation

    def __exit__(self, *exception: object) -> None:
        if self._holds:
            self._generation.hold()
        self._generation.calls.discard(id(self._call))


class SearchService:
    def __init__(self, generations: Generations) -> None:
        self._generations = generations

    def using(self, snapshot: pb.Snapshot, call: Call, implied: int = 0) -> _Use:
        exact = snapshot.generation or implied
        generation = self._generations.take(call, snapshot.min_generation, exact)
        renews = exact != 0 and generation.held_until > time.monotonic()
        return _Use(generation, call, snapshot.hold or renews)

    def _paging(self, request: pb.RangeRequest, call: Call) -> _Use:
        try:
            return self.using(request.snapshot, call, token_generation(request.page_token))
        except NotFoundError as error:
            if not request.page_token:
                raise
            raise NotFoundError(f"{error} Start again without the page token.") from None

    def Search(self, request: pb.SearchRequest, call: Call) -> pb.SearchResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        max_hits = request.max_hits if request.HasField("max_hits") else None
        asked = _listed_cap(max_hits), read_matching(request), read_details(request)
        with self.using(request.snapshot, call) as generation:
            response = pb.SearchResponse(generation=generation.number)
            parts = generation.engine.iter_locate(call, queries, strand, *asked)
            HitList(response.hits.add).fill(response, parts, len(queries))
            return response

    def Count(self, request: pb.CountRequest, call: Call) -> pb.CountResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        with self.using(request.snapshot, call) as generation:
            counts = generation.engine.count(call, queries, strand, read_matching(request))
            return pb.CountResponse(generation=generation.number, counts=counts.tolist())

    def CountByDistance(
        self, request: pb.CountByDistanceRequest, call: Call
    ) -> pb.CountByDistanceResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        matching = read_matching(request)
        if len(queries) > most_rows(matching):
            raise InvalidQueryError(
                f"at distances up to {matching.errors:,}, a reply has room for only "
                f"{most_rows(matching):,} of these queries. Send them in several calls."
            )
        with self.using(request.snapshot, call) as generation:
            table = generation.engine.count_by_distance(call, queries, strand, matching)
            return pb.CountByDistanceResponse(
                generation=generation.number,
                distances=table.shape[1],
                counts=table.ravel().tolist(),
            )

    def LongestPrefix(
        self, request: pb.LongestPrefixRequest, call: Call
    ) -> pb.LongestPrefixResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        with self.using(request.snapshot, call) as generation:
            hits = generation.engine.longest_prefix(call, queries, strand)
            response = pb.LongestPrefixResponse(generation=generation.number)
            cut = HitList(response.hits.add).extend(hits)
            if cut is not None:
                raise InvalidQueryError(
                    f"a reply has room for only the first {cut:,} of these queries. "
                    "Send fewer, or use BulkSearch."
                )
            return response

    def BulkSearch(
        self, request: pb.BulkSearchRequest, call: Call
    ) -> Iterator[pb.BulkSearchResponse]:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        max_hits = request.max_hits if request.HasField("max_hits") else None
        matching, details = read_matching(request), read_details(request)
        with self.using(request.snapshot, call) as generation:
            parts: Iterable[Hits]
            if request.mode in (pb.BULK_MODE_UNSPECIFIED, pb.BULK_MODE_ALL_HITS):
                parts = generation.engine.iter_locate(
                    call, queries, strand, max_hits, matching, details
                )
            elif request.mode != pb.BULK_MODE_LONGEST_PREFIX:
                raise InvalidQueryError(f"{request.mode} is not a value of BulkMode.")
            elif (max_hits, matching, details) != (None, EXACT, NO_DETAILS):
                raise InvalidQueryError(
                    "max_hits, matching and details do not apply to longest prefixes. "
                    "Leave them unset."
                )
            else:
                parts = [generation.engine.longest_prefix(call, queries, strand)]
            yield pb.BulkSearchResponse(generation=generation.number)
            for hits in parts:
                yield from write_blocks(HITS, hits, generation.number)

    def Pcr(self, request: pb.PcrRequest, call: Call) -> pb.PcrResponse:
        pairs, reaction = read_pairs(request.pairs), read_reaction(request.reaction)
        reaction = replace(reaction, max_products=_listed_cap(reaction.max_products))
        with self.using(request.snapshot, call) as generation:
            response = pb.PcrResponse(generation=generation.number)
            parts = generation.engine.iter_pcr(call, pairs, reaction)
            HitList(response.products.add).fill(response, parts, len(pairs))
            return response

    def BulkPcr(self, request: pb.BulkPcrRequest, call: Call) -> Iterator[pb.BulkPcrResponse]:
        pairs, reaction = read_pairs(request.pairs), read_reaction(request.reaction)
        with self.using(request.snapshot, call) as generation:
            parts = generation.engine.iter_pcr(call, pairs, reaction)
            yield pb.BulkPcrResponse(generation=generation.number)
            for products in parts:
                yield from write_blocks(PRODUCTS, products, generation.number)

    def Range(self, request: pb.RangeRequest, call: Call) -> pb.RangeResponse:
        low = request.low_bytes or request.low.encode()
        high = request.high_bytes or request.high.encode()
        limit = request.limit if request.HasField("limit") else DEFAULT_PAGE_ROWS
        preview = request.preview if request.HasField("preview") else DEFAULT_PREVIEW
        with self._paging(request, call) as generation:
            while True:
                page = generation.engine.range(call, low, high, limit, preview, request.page_token)
                response = write_page(page, generation.number)
                size_bytes = response.ByteSize()
                if size_bytes <= PAYLOAD_BYTES or len(page) <= 1:
                    if response.next_page_token:
                        generation.hold()
                    return response
                # Only long names make a page too large, and only the engine can make a token.
                limit = max(1, len(page) * PAYLOAD_BYTES // (2 * size_bytes))

    def Extract(self, request: pb.ExtractRequest, call: Call) -> Iterator[pb.ExtractResponse]:
        name = read_text(request.name, request.name_bytes)
        end = request.end if request.HasField("end") else None
        with self.using(request.snapshot, call) as generation:
            for symbols in generation.engine.iter_extract(call, name, request.start, end):
                yield pb.ExtractResponse(generation=generation.number, symbols=symbols)

    def GetRecord(self, request: pb.GetRecordRequest, call: Call) -> pb.GetRecordResponse:
        with self.using(request.snapshot, call) as generation:
            record = generation.engine.record(call, read_text(request.name, request.name_bytes))
            return pb.GetRecordResponse(generation=generation.number, record=write_record(record))

    def ListRecords(
        self, request: pb.ListRecordsRequest, call: Call
    ) -> Iterator[pb.ListRecordsResponse]:
        batch: list[pb.Record] = []
        size_bytes = 0
        with self.using(request.snapshot, call) as generation:
            for record in map(write_record, generation.engine.iter_records(call)):
                record_bytes = record.ByteSize()
                if batch and size_bytes + record_bytes > _RECORDS_BYTES:
                    yield pb.ListRecordsResponse(generation=generation.number, records=batch)
                    batch, size_bytes = [], 0
                batch.append(record)
                size_bytes += record_bytes
            yield pb.ListRecordsResponse(generation=generation.number, records=batch)

    def Info(self, request: pb.InfoRequest, call: Call) -> pb.InfoResponse:
        with self.using(request.snapshot, call) as generation:
            return write_info(generation.info)
