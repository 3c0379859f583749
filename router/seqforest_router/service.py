"""SearchService: each method decodes its request, asks the engine and encodes the answer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from seqforest.errors import InvalidQueryError
from seqforest.matching import EXACT, NO_DETAILS
from seqforest.results import Hits, IndexInfo
from seqforest.rpc.blocks import HITS, PRODUCTS, write_blocks
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.hits import DEFAULT_MAX_HITS, TOO_MANY_HITS, HitList
from seqforest.rpc.listings import write_info, write_page, write_record
from seqforest.rpc.options import most_rows, read_details, read_matching, read_reaction
from seqforest.rpc.queries import read_pairs, read_queries, read_strand
from seqforest.rpc.text import read_text
from seqforest.search.call import Call
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.v1 import search_pb2 as pb

if TYPE_CHECKING:
    from seqforest.search.engine import Engine

_RECORDS_BYTES = 1 << 18


def _listed_cap(asked: int | None) -> int:
    """Return the cap of a unary call, which spares the shards sorting what cannot be sent."""
    return DEFAULT_MAX_HITS if asked is None else min(asked, TOO_MANY_HITS)


class SearchService:
    def __init__(self, engine: Engine, info: IndexInfo) -> None:
        self._engine = engine
        self._info = info
        self._generation = info.generation

    def Search(self, request: pb.SearchRequest, call: Call) -> pb.SearchResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        max_hits = request.max_hits if request.HasField("max_hits") else None
        asked = _listed_cap(max_hits), read_matching(request), read_details(request)
        response = pb.SearchResponse(generation=self._generation)
        parts = self._engine.iter_locate(call, queries, strand, *asked)
        HitList(response.hits.add).fill(response, parts, len(queries))
        return response

    def Count(self, request: pb.CountRequest, call: Call) -> pb.CountResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        counts = self._engine.count(call, queries, strand, read_matching(request))
        return pb.CountResponse(generation=self._generation, counts=counts.tolist())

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
        table = self._engine.count_by_distance(call, queries, strand, matching)
        return pb.CountByDistanceResponse(
            generation=self._generation, distances=table.shape[1], counts=table.ravel().tolist()
        )

    def LongestPrefix(
        self, request: pb.LongestPrefixRequest, call: Call
    ) -> pb.LongestPrefixResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        hits = self._engine.longest_prefix(call, queries, strand)
        response = pb.LongestPrefixResponse(generation=self._generation)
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
        parts: Iterable[Hits]
        if request.mode in (pb.BULK_MODE_UNSPECIFIED, pb.BULK_MODE_ALL_HITS):
            parts = self._engine.iter_locate(call, queries, strand, max_hits, matching, details)
        elif request.mode != pb.BULK_MODE_LONGEST_PREFIX:
            raise InvalidQueryError(f"{request.mode} is not a value of BulkMode.")
        elif (max_hits, matching, details) != (None, EXACT, NO_DETAILS):
            raise InvalidQueryError(
                "max_hits, matching and details do not apply to longest prefixes. Leave them unset."
            )
        else:
            parts = [self._engine.longest_prefix(call, queries, strand)]
        yield pb.BulkSearchResponse(generation=self._generation)
        for hits in parts:
            yield from write_blocks(HITS, hits, self._generation)

    def Pcr(self, request: pb.PcrRequest, call: Call) -> pb.PcrResponse:
        pairs, reaction = read_pairs(request.pairs), read_reaction(request.reaction)
        reaction = replace(reaction, max_products=_listed_cap(reaction.max_products))
        response = pb.PcrResponse(generation=self._generation)
        parts = self._engine.iter_pcr(call, pairs, reaction)
        HitList(response.products.add).fill(response, parts, len(pairs))
        return response

    def BulkPcr(self, request: pb.BulkPcrRequest, call: Call) -> Iterator[pb.BulkPcrResponse]:
        pairs, reaction = read_pairs(request.pairs), read_reaction(request.reaction)
        parts = self._engine.iter_pcr(call, pairs, reaction)
        yield pb.BulkPcrResponse(generation=self._generation)
        for products in parts:
            yield from write_blocks(PRODUCTS, products, self._generation)

    def Range(self, request: pb.RangeRequest, call: Call) -> pb.RangeResponse:
        low = request.low_bytes or request.low.encode()
        high = request.high_bytes or request.high.encode()
        limit = request.limit if request.HasField("limit") else DEFAULT_PAGE_ROWS
        preview = request.preview if request.HasField("preview") else DEFAULT_PREVIEW
        while True:
            page = self._engine.range(call, low, high, limit, preview, request.page_token)
            response = write_page(page, self._generation)
            size_bytes = response.ByteSize()
            if size_bytes <= PAYLOAD_BYTES or len(page) <= 1:
                return response
            # Only long names make a page too large, and only the engine can make a token.
            limit = max(1, len(page) * PAYLOAD_BYTES // (2 * size_bytes))

    def Extract(self, request: pb.ExtractRequest, call: Call) -> Iterator[pb.ExtractResponse]:
        name = read_text(request.name, request.name_bytes)
        end = request.end if request.HasField("end") else None
        for symbols in self._engine.iter_extract(call, name, request.start, end):
            yield pb.ExtractResponse(generation=self._generation, symbols=symbols)

    def GetRecord(self, request: pb.GetRecordRequest, call: Call) -> pb.GetRecordResponse:
        record = self._engine.record(call, read_text(request.name, request.name_bytes))
        return pb.GetRecordResponse(generation=self._generation, record=write_record(record))

    def ListRecords(
        self, request: pb.ListRecordsRequest, call: Call
    ) -> Iterator[pb.ListRecordsResponse]:
        batch: list[pb.Record] = []
        size_bytes = 0
        for record in map(write_record, self._engine.iter_records(call)):
            record_bytes = record.ByteSize()
            if batch and size_bytes + record_bytes > _RECORDS_BYTES:
                yield pb.ListRecordsResponse(generation=self._generation, records=batch)
                batch, size_bytes = [], 0
            batch.append(record)
            size_bytes += record_bytes
        yield pb.ListRecordsResponse(generation=self._generation, records=batch)

    def Info(self, request: pb.InfoRequest, call: Call) -> pb.InfoResponse:
        return write_info(self._info)
