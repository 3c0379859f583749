"""Range pages, records and index descriptions on the wire."""

from __future__ import annotations

from dataclasses import asdict, fields

import numpy as np

from seqforest.results import IndexInfo, RangePage, Record, ShardInfo
from seqforest.rpc.columns import read_column, read_strings, write_column, write_strings
from seqforest.rpc.text import read_text, text_fields
from seqforest.v1 import search_pb2 as pb


def write_page(page: RangePage, generation: int) -> pb.RangeResponse:
    message = pb.RangeResponse(
        generation=generation, rows=len(page), next_page_token=page.next_token
    )
    write_column(message.record, page.record)
    write_column(message.start, page.start)
    write_column(message.end, page.end)
    write_strings(message.names, page.names)
    write_strings(message.previews, page.previews)
    return message


def read_page(message: pb.RangeResponse) -> RangePage:
    return RangePage(
        record=read_column(message.record, message.rows).astype(np.int32),
        start=read_column(message.start, message.rows),
        end=read_column(message.end, message.rows),
        names=read_strings(message.names),
        previews=read_strings(message.previews),
        next_token=message.next_page_token,
    )


def write_record(record: Record) -> pb.Record:
    return pb.Record(
        length=record.length,
        circular=record.circular,
        **text_fields("name", record.name),
        **text_fields("description", record.description),
        **text_fields("source", record.source),
    )


def read_record(message: pb.Record) -> Record:
    return Record(
        name=read_text(message.name, message.name_bytes),
        description=read_text(message.description, message.description_bytes),
        length=message.length,
        circular=message.circular,
        source=read_text(message.source, message.source_bytes),
    )


def write_info(info: IndexInfo) -> pb.InfoResponse:
    return pb.InfoResponse(**asdict(info))


def read_info(message: pb.InfoResponse) -> IndexInfo:
    values = {field.name: getattr(message, field.name) for field in fields(IndexInfo)}
    values["shards"] = tuple(
        ShardInfo(shard.low, shard.high, shard.suffixes, shard.size_bytes)
        for shard in message.shards
    )
    return IndexInfo(**values)
