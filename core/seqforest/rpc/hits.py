"""Hits and products for small callers: a message each, for as long as the reply has room."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from seqforest.arrays import Strings
from seqforest.results import Hits, Products
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.text import text_fields
from seqforest.v1 import search_pb2 as pb

# The cap of a Search or Pcr that sets none.
DEFAULT_MAX_HITS = 1000
# No Hit or Product takes more than this besides its strings.
_HIT_BYTES = 56
# The tag and length of a string.
_FIELD_BYTES = 5
# More hits than any reply has room for.
TOO_MANY_HITS = PAYLOAD_BYTES // _HIT_BYTES


def _own_fields(rows: Hits | Products) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield the fields in which a Hit and a Product differ, and the size of their strings."""
    if isinstance(rows, Hits):
        numbers = [{"distance": distance} for distance in rows.distance.tolist()]
        texts = {
            "cigar": rows.cigar,
            "matched": rows.matched,
            "before": rows.before,
            "after": rows.after,
        }
    else:
        both = zip(rows.forward_mismatches.tolist(), rows.reverse_mismatches.tolist(), strict=True)
        numbers = [{"forward_mismatches": one, "reverse_mismatches": other} for one, other in both]
        texts = {"bases": rows.sequences}
    asked = [(name, iter(strings)) for name, strings in texts.items() if strings is not None]
    for fields in numbers:
        size_bytes = 0
        for name, values in asked:
            forms = text_fields(name, value := next(values))
            fields.update(forms)
            size_bytes += (len(value) + _FIELD_BYTES) * len(forms)
        yield fields, size_bytes


class HitList:
    """Adds hits or products to a reply for as long as they fit. add is that of the reply's list."""

    def __init__(self, add: Callable[..., object]) -> None:
        self._add = add
        # What is held back is enough to list every query as truncated.
        self._room_bytes = PAYLOAD_BYTES - (1 << 18)

    def extend(self, rows: Hits | Products) -> int | None:
        """Return the query of the first row that does not fit, if there is one."""
        names = [
            (fields := text_fields("sequence", name), len(name) * len(fields) + _HIT_BYTES)
            for name in rows.names
        ]
        for query, record, start, end, reverse, (own, own_bytes) in zip(
            rows.query.tolist(),
            rows.record.tolist(),
            rows.start.tolist(),
            rows.end.tolist(),
            rows.reverse.tolist(),
            _own_fields(rows),
            strict=True,
        ):
            fields, size_bytes = names[record]
            self._room_bytes -= size_bytes + own_bytes
            if self._room_bytes < 0:
                return int(query)
            self._add(query=query, start=start, end=end, reverse_strand=reverse, **fields, **own)
        return None

    def fill(
        self,
        response: pb.SearchResponse | pb.PcrResponse,
        parts: Iterable[Hits | Products],
        query_count: int,
    ) -> None:
        """Add the parts, and say in the response what was left out."""
        truncated: list[int] = []
        for rows in parts:
            truncated += rows.truncated.tolist()
            if (cut := self.extend(rows)) is not None:
                response.full = True
                truncated = [query for query in truncated if query < cut]
                truncated += range(cut, query_count)
                break
        if truncated:
            response.truncated_queries.extend(truncated)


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
