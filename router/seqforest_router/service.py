"""SearchService: each method decodes its request, asks the engine and encodes the answer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from seqforest.errors import InvalidQueryError
from seqforest.results import Hits, IndexInfo
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.hits import DEFAULT_MAX_HITS, TOO_MANY_HITS, HitList, write_block
from seqforest.rpc.listings import write_info, write_page, write_record
from seqforest.rpc.queries import read_queries, read_strand
from seqforest.rpc.text import read_text
from seqforest.search.call import Call
from seqforest.searcher import DEFAULT_PAGE_ROWS, DEFAULT_PREVIEW
from seqforest.v1 import search_pb2 as pb

if TYPE_CHECKING:
    from seqforest.search.engine import Engine

_RECORDS_BYTES = 1 << 18


class SearchService:
    def __init__(self, engine: Engine, info: IndexInfo) -> None:
        self._engine = engine
        self._info = info
        self._generation = info.generation

    def Search(self, request: pb.SearchRequest, call: Call) -> pb.SearchResponse:
        queries = read_queries(request.queries)
        max_hits = request.max_hits if request.HasField("max_hits") else DEFAULT_MAX_HITS
        # This spares the shards sorting what cannot be sent.
        max_hits = min(max_hits, TOO_MANY_HITS)
        response = pb.SearchResponse(generation=self._generation)
        listed = HitList(response.hits)
        truncated: list[int] = []
        for hits in self._engine.iter_locate(call, queries, read_strand(request.strand), max_hits):
            truncated += hits.truncated.tolist()
            if (cut := listed.extend(hits)) is not None:
                response.full = True
                truncated = [query for query in truncated if query < cut]
                truncated += range(cut, len(queries))
                break
        if truncated:
            response.truncated_queries.extend(truncated)
        return response

    def Count(self, request: pb.CountRequest, call: Call) -> pb.CountResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        counts = self._engine.count(call, queries, strand)
        return pb.CountResponse(generation=self._generation, counts=counts.tolist())

    def LongestPrefix(
        self, request: pb.LongestPrefixRequest, call: Call
    ) -> pb.LongestPrefixResponse:
        queries, strand = read_queries(request.queries), read_strand(request.strand)
        response = pb.LongestPrefixResponse(generation=self._generation)
        cut = HitList(response.hits).extend(self._engine.longest_prefix(call, queries, strand))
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
        parts: Iterable[Hits]
        if request.mode in (pb.BULK_MODE_UNSPECIFIED, pb.BULK_MODE_ALL_HITS):
            parts = self._engine.iter_locate(call, queries, strand, max_hits)
        elif request.mode != pb.BULK_MODE_LONGEST_PREFIX:
            raise InvalidQueryError(f"{request.mode} is not a value of BulkMode.")
        elif max_hits is not None:
            raise InvalidQueryError("max_hits does not apply to longest prefixes. Leave it unset.")
        else:
            parts = [self._engine.longest_prefix(call, queries, strand)]
        answered = False
        for hits in parts:
            answered = True
            yield from write_block(hits, self._generation)
        if not answered:
            yield pb.BulkSearchResponse(generation=self._generation)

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
