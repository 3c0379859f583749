"""Extract: a record's symbols. Every shard has the whole text, so any one can answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.errors import InvalidQueryError
from seqforest.index.records import CIRCULAR, RNA
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
from seqforest.search.view import Catalog, ShardView, column

EXTRACT = "extract"


def run_extract(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    number, start, stop = column(frame, "span", np.uint64, 3).tolist()
    if number >= len(view.segments) or not start <= stop <= view.segments[number].entry.extent:
        raise InvalidQueryError("the task's span lies outside the text.")
    call.queries += 1
    for first in range(start, stop, limits.EXTRACT_BYTES):
        call.check()
        end = min(stop, first + limits.EXTRACT_BYTES)
        yield {"letters": view.segments[number].text.letters(first, end, call.io)}


def extract(
    catalog: Catalog, call: Call, name: str, start: int, end: int | None
) -> Iterator[bytes]:
    segment, record = catalog.find(name)
    table = catalog.tables[segment]
    length, flags, origin = (
        int(table.places.lengths[record]),
        table.flags(record),
        table.start(record),
    )
    end = length if end is None else end
    furthest = start + length if flags & CIRCULAR and start < length else length
    if not 0 <= start <= end <= furthest:
        raise InvalidQueryError(
            f"[{start}, {end}) does not lie in {name[:100]!r}, which has {length} symbols."
        )
    # Spread the work, and send the same stretch to the same shard's cache every time.
    shard = (origin + start) // limits.EXTRACT_BYTES % catalog.manifest.shard_count
    for first, stop in ((start, min(end, length)), (0, end - length)):
        if first < stop:
            span = np.array([segment, origin + first, origin + stop], np.uint64)
            for frame in catalog.ask_any(call, shard, Task(EXTRACT, {"span": span})):
                letters = frame["letters"].tobytes()
                yield letters.replace(b"T", b"U") if flags & RNA else letters
