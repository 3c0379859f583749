"""Hits on the wire: a message each for small callers, or blocks of columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

from seqforest.arrays import Strings
from seqforest.errors import IncompatibleError
from seqforest.results import Hits
from seqforest.rpc.columns import (
    PAYLOAD_BYTES,
    read_column,
    read_strings,
    write_column,
    write_strings,
)
from seqforest.rpc.text import text_fields
from seqforest.v1 import search_pb2 as pb

# The cap of a Search that sets none.
DEFAULT_MAX_HITS = 1000
# No Hit takes more than this besides its name.
_HIT_BYTES = 56
# More hits than any reply has room for.
TOO_MANY_HITS = PAYLOAD_BYTES // _HIT_BYTES


class HitList:
    """Adds hits to a reply for as long as they fit."""

    def __init__(self, messages: RepeatedCompositeFieldContainer[pb.Hit]) -> None:
        self._add = messages.add
        # What is held back is enough to list every query as truncated.
        self._room_bytes = PAYLOAD_BYTES - (1 << 18)

    def extend(self, hits: Hits) -> int | None:
        """Return the query of the first hit that does not fit, if there is one."""
        names = [
            (fields := text_fields("sequence", name), len(name) * len(fields) + _HIT_BYTES)
            for name in hits.names
        ]
        for query, record, start, end, reverse, distance in zip(
            hits.query.tolist(),
            hits.record.tolist(),
            hits.start.tolist(),
            hits.end.tolist(),
            hits.reverse.tolist(),
            hits.distance.tolist(),
            strict=True,
        ):
            fields, size_bytes = names[record]
            self._room_bytes -= size_bytes
            if self._room_bytes < 0:
                return int(query)
            self._add(
                query=query,
                start=start,
                end=end,
                reverse_strand=reverse,
                distance=distance,
                **fields,
            )
        return None


def read_hit_list(messages: Sequence[pb.Hit], truncated: Sequence[int]) -> Hits:
    numbers: dict[str | bytes, int] = {}
    rows = [
        (
            hit.query,
            numbers.setdefault(hit.sequence_bytes or hit.sequence, len(numbers)),
            hit.start,
            hit.end,
            hit.reverse_strand,
            hit.distance,
        )
        for hit in messages
    ]
    query, record, start, end, reverse, distance = zip(*rows, strict=True) if rows else [()] * 6
    return Hits(
        np.array(query, np.int64),
        np.array(record, np.int32),
        np.array(start, np.int64),
        np.array(end, np.int64),
        np.array(reverse, np.bool_),
        np.array(distance, np.int32),
        Strings.of(numbers),
        np.array(truncated[:], np.int64),
    )


def write_block(hits: Hits, generation: int) -> Iterator[pb.BulkSearchResponse]:
    """Yield the block of these hits, after its names if they are too long to go with it."""
    response = pb.BulkSearchResponse(generation=generation)
    block = response.block
    block.rows = len(hits)
    block.truncated_queries.extend(hits.truncated.tolist())
    if len(hits):
        first, last = int(hits.query[0]), int(hits.query[-1])
        block.first_query, block.query_count = first, last - first + 1
        bounds = hits.query.searchsorted(np.arange(first, last + 2))
        write_column(block.hits_per_query, bounds[1:] - bounds[:-1])
        write_column(block.record, hits.record)
        write_column(block.start, hits.start)
        write_column(block.length, hits.end - hits.start)
        write_column(block.distance, hits.distance)
        block.reverse_strand = np.packbits(hits.reverse, bitorder="little").tobytes()
        write_strings(block.names, hits.names)
        # The other columns of a full block take up to 3.5 MiB.
        if len(hits.names.data) > 1 << 18:
            block.names.ClearField("data")
            for start in range(0, len(hits.names.data), PAYLOAD_BYTES):
                part = hits.names.data[start : start + PAYLOAD_BYTES].tobytes()
                yield pb.BulkSearchResponse(generation=generation, name_data=part)
    yield response


class BlockReader:
    """Turns the messages of one bulk search into Hits."""

    def __init__(self, first_query: int) -> None:
        self._first_query = first_query
        self._name_parts: list[bytes] = []

    def read(self, response: pb.BulkSearchResponse) -> Hits | None:
        if not response.HasField("block"):
            self._name_parts.append(response.name_data)
            return None
        block, rows = response.block, response.block.rows
        names = read_strings(block.names, b"".join(self._name_parts))
        self._name_parts.clear()
        first = self._first_query + block.first_query
        counts = read_column(block.hits_per_query, block.query_count)
        record = read_column(block.record, rows).astype(np.int32)
        bits = np.frombuffer(block.reverse_strand, np.uint8)
        # Kernels that format hits trust these.
        if counts.sum() != rows or (rows and record.view(np.uint32).max() >= len(names)):
            raise IncompatibleError("the router sent a block of hits whose columns disagree.")
        start, end = read_column(block.start, rows), read_column(block.length, rows)
        end += start
        return Hits(
            query=np.repeat(np.arange(first, first + len(counts)), counts),
            record=record,
            start=start,
            end=end,
            reverse=np.unpackbits(bits, count=rows, bitorder="little").view(np.bool_),
            distance=read_column(block.distance, rows).astype(np.int32),
            names=names,
            truncated=np.array(block.truncated_queries[:], np.int64) + self._first_query,
        )
