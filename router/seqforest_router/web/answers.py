"""What the endpoint says: hits as JSON or as a download, the index, and the cluster."""

from __future__ import annotations

import base64
import contextlib
import dataclasses
from collections import Counter
from typing import Any

from seqforest.matching import Details
from seqforest.output import columns
from seqforest.output.features import BedWriter
from seqforest.output.tables import TsvWriter, Writer
from seqforest.rpc import requests
from seqforest.rpc.blocks import HITS, BlockReader
from seqforest.rpc.cluster_status import read_status
from seqforest.rpc.columns import write_strings
from seqforest.rpc.options import write_details, write_matching
from seqforest.rpc.queries import write_strand
from seqforest.rpc.text import read_text
from seqforest.sequences.queries import Queries
from seqforest.v1 import search_pb2 as pb
from seqforest.v1 import status_pb2
from seqforest_router.web.question import Question
from seqforest_router.web.visit import Visit

# Each costs a call.
DESCRIBED_RECORDS = 20


def info(visit: Visit) -> dict[str, Any]:
    fields = dataclasses.asdict(visit.info())
    for shard in fields["shards"]:
        shard.update(_bounds(shard["low"], shard["high"]))
    return fields


def status(visit: Visit) -> dict[str, Any]:
    request = status_pb2.GetStatusRequest()
    return read_status(visit.ask("GetStatus", request, status_pb2.GetStatusResponse))


def _bounds(low: bytes, high: bytes) -> dict[str, str]:
    """A bound is any bytes; each becomes the character of the same number."""
    return {"low": low.decode("latin-1"), "high": high.decode("latin-1")}


def _texts(message: pb.Hit | pb.Record, *names: str) -> dict[str, str]:
    fields = {}
    for name in names:
        fields[name] = getattr(message, name)
        if raw := getattr(message, f"{name}_bytes"):
            fields[f"{name}_bytes"] = base64.b64encode(raw).decode()
    return fields


def _hit(hit: pb.Hit, letters: tuple[str, ...]) -> dict[str, Any]:
    return {
        "query": hit.query,
        **_texts(hit, "sequence"),
        "start": hit.start,
        "end": hit.end,
        "strand": "-" if hit.reverse_strand else "+",
        "distance": hit.distance,
        "cigar": hit.cigar,
        **_texts(hit, *letters),
    }


def _record(visit: Visit, name: str) -> dict[str, Any]:
    record = visit.ask("GetRecord", requests.record(name), pb.GetRecordResponse).record
    return {
        **_texts(record, "name", "description"),
        "length": record.length,
        "circular": record.circular,
    }


def search(visit: Visit, question: Question, queries: Queries) -> dict[str, Any]:
    request = pb.SearchRequest(
        strand=write_strand(question.strand),
        max_hits=requests.optional_clamped(question.max_hits),
        matching=write_matching(question.matching),
        details=write_details(Details(cigar=True, matched=True, flank=question.flank)),
        allow_partial=question.partial,
    )
    write_strings(request.queries.packed_patterns, queries.patterns)
    write_strings(request.queries.names, queries.names)
    reply = visit.ask("Search", request, pb.SearchResponse)
    truncated = set(reply.truncated_queries)
    named = enumerate(zip(queries.names.decode(), queries.patterns.decode(), strict=True))
    letters = ("matched", "before", "after") if question.flank else ("matched",)
    answer = {
        "generation": reply.generation,
        "queries": [
            {"name": name, "pattern": pattern, "truncated": number in truncated}
            for number, (name, pattern) in named
        ],
        "hits": [_hit(hit, letters) for hit in reply.hits],
        "full": reply.full,
        "missing": [
            {"shard": lost.shard, **_bounds(lost.low, lost.high)} for lost in reply.missing
        ],
        "cost": {each.name: getattr(reply.cost, each.name) for each in pb.Cost.DESCRIPTOR.fields},
    }
    if question.records:
        counts = Counter(read_text(hit.sequence, hit.sequence_bytes) for hit in reply.hits)
        most = counts.most_common(DESCRIBED_RECORDS)
        answer["records"] = [_record(visit, name) for name, _ in most]
    return answer


def download(visit: Visit, question: Question, queries: Queries, sink: columns.Sink) -> None:
    """Write what `seqforest search` prints."""
    details = Details.of(question.edits is not None, False, 0)
    names = columns.hit_columns(details)
    writer: Writer = (
        BedWriter(names, sink, visit) if question.format == "bed" else TsvWriter(names, sink)
    )
    batches = requests.bulk_searches(queries, question.strand, None, question.matching, details)
    for first, request in batches:
        reader = BlockReader(HITS, first)
        stream = visit.stream("BulkSearch", request, pb.BulkSearchResponse)
        with contextlib.closing(stream) as replies:
            for reply in replies:
                if (hits := reader.read(reply)) is not None:
                    writer.write(columns.hit_table(hits, queries.names))
    writer.finish()
