"""The formats by name."""

from __future__ import annotations

from collections.abc import Sequence

from seqforest.output.columns import Sink
from seqforest.output.features import BedWriter, GffWriter
from seqforest.output.tables import CsvWriter, JsonLinesWriter, TsvWriter, Writer
from seqforest.searcher import Searcher

TABLE_WRITERS: dict[str, type[TsvWriter | CsvWriter | JsonLinesWriter]] = {
    "tsv": TsvWriter,
    "csv": CsvWriter,
    "jsonl": JsonLinesWriter,
}
# These need the columns query, sequence, start, end and strand.
FEATURE_WRITERS: dict[str, type[BedWriter | GffWriter]] = {"bed": BedWriter, "gff": GffWriter}
FORMATS = (*TABLE_WRITERS, *FEATURE_WRITERS)


def open_writer(name: str, columns: Sequence[str], sink: Sink, searcher: Searcher) -> Writer:
    """Return a writer of that format for results that come from searcher."""
    if name in TABLE_WRITERS:
        return TABLE_WRITERS[name](columns, sink)
    return FEATURE_WRITERS[name](columns, sink, searcher)
