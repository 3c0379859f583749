"""Matches in the formats of other comparers: PAF, and MUMmer's own."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from seqforest.arrays import I64, Labels, Strings
from seqforest.findings import Findings
from seqforest.output import escaping
from seqforest.output.columns import Sink
from seqforest.output.features import RECORDS_PER_LOOKUP, RecordSource
from seqforest.output.rows import RowPrinter
from seqforest.output.tables import Writer, delimited, escaped
from seqforest.sequences.queries import Queries


class MatchWriter(Protocol):
    def write(self, found: Findings, queries: Queries) -> None: ...

    def end_queries(self, queries: Queries) -> None: ...

    def finish(self) -> None: ...


class Lengths:
    """The lengths of an index's records, learnt as they are needed."""

    def __init__(self, searcher: RecordSource) -> None:
        self._searcher = searcher
        self._lookups_left = searcher.info().records // RECORDS_PER_LOOKUP
        self._known: dict[str, int] = {}

    def of(self, sequences: Labels) -> I64:
        sequences = sequences.trimmed()
        names = sequences.table.decode()
        if unknown := set(names) - self._known.keys():
            self._lookups_left -= len(unknown)
            asked = map(self._searcher.record, unknown)
            records = asked if self._lookups_left >= 0 else self._searcher.iter_records()
            self._known |= {record.name: record.length for record in records}
        lengths: I64 = np.array([self._known[name] for name in names], np.int64)[sequences.index]
        return lengths


def is_reverse(found: Findings) -> I64:
    strands: Labels = found["strand"]
    marks: I64 = np.array([sign == b"-" for sign in strands.table], np.int64)[strands.index]
    return marks


def cut_at_origins(found: Findings, lengths: Lengths) -> tuple[Findings, I64]:
    """Make two rows of a match that crosses an origin. Return the records' lengths too."""
    sizes = lengths.of(found["sequence"])
    if not (beyond := np.maximum(found["end"] - sizes, 0)).any():
        return found, sizes
    rows = np.arange(len(found)).repeat(1 + (beyond > 0))
    found, beyond = found.take(rows), beyond[rows]
    second = np.append(False, rows[1:] == rows[:-1])
    start, length = (
        np.where(second, 0, found["start"]),
        np.where(second, beyond, found["length"] - beyond),
    )
    first = np.where(
        second ^ (is_reverse(found) == 1), found["query_end"] - length, found["query_start"]
    )
    changed = {"start": start, "end": start + length, "length": length}
    return Findings(
        {**found.columns, **changed, "query_start": first, "query_end": first + length}
    ), sizes[rows]


class MatchTables:
    """Any format that needs no more of a query than its name."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def write(self, found: Findings, queries: Queries) -> None:
        self._writer.write({**found.columns, "query": Labels(queries.names, found["query"])})

    def end_queries(self, queries: Queries) -> None:
        """Nothing is held back."""

    def finish(self) -> None:
        self._writer.finish()


class PafWriter:
    def __init__(self, sink: Sink, searcher: RecordSource) -> None:
        self._printer, self._lengths = RowPrinter(sink), Lengths(searcher)

    def write(self, found: Findings, queries: Queries) -> None:
        if not len(found):
            return
        found, sizes = cut_at_origins(found, self._lengths)
        query, sequence, strand = (
            escaped(labels, escaping.bed_names)
            for labels in (
                Labels(queries.names, found["query"]),
                found["sequence"],
                found["strand"],
            )
        )
        ours = [
            query,
            queries.patterns.lengths[found["query"]],
            found["query_start"],
            found["query_end"],
        ]
        theirs = [sequence, sizes, found["start"], found["end"]]
        scores = [found["length"], found["length"], b"255"]
        self._printer.print(delimited([*ours, strand, *theirs, *scores], b"\t"))

    def end_queries(self, queries: Queries) -> None:
        """Nothing is held back."""

    def finish(self) -> None:
        """PAF has no header."""


class MummerWriter:
    """As `mummer -F -c` prints: for each query and strand a heading, and then its matches.

    Positions count from 1. On the reverse strand, that of the query is the match's last.
    """

    def __init__(self, sink: Sink, searcher: RecordSource, strands: list[int]) -> None:
        self._sink, self._printer, self._lengths = sink, RowPrinter(sink), Lengths(searcher)
        self._strands = strands
        self._headings: Strings | None = None
        self._printed = 0
        # The last query's reverse matches wait for its forward ones.
        self._held: list[Findings] = []

    def _headings_of(self, queries: Queries) -> Strings:
        if self._headings is None:
            names, endings = escaping.bed_names(queries.names), (b"\n", b" Reverse\n")
            lines = (b"> " + name + endings[strand] for name in names for strand in self._strands)
            self._headings, self._printed = Strings.of(lines), 0
        return self._headings

    def _print(self, found: Findings, queries: Queries) -> None:
        headings = self._headings_of(queries)
        if not len(found):
            return
        reverse = is_reverse(found)
        slots = found["query"] * len(self._strands) + reverse - self._strands[0]
        order = slots.argsort(kind="stable")
        edges = headings.offsets[np.append(self._printed, slots[order] + 1)]
        leads = Strings(headings.data[edges[0] : edges[-1]], edges - edges[0])
        self._printed = int(slots.max()) + 1
        at = np.where(reverse, found["query_end"], found["query_start"] + 1)
        names = escaped(found["sequence"][order], escaping.bed_names)
        cells = [
            Labels.of(leads),
            names,
            *(each[order] for each in (found["start"] + 1, at, found["length"])),
        ]
        self._printer.print(delimited(cells, b"  "))

    def write(self, found: Findings, queries: Queries) -> None:
        if not len(found):
            return
        found = cut_at_origins(found, self._lengths)[0]
        waits = (found["query"] == found["query"][-1]) & (is_reverse(found) == 1)
        ready, waiting = found.take(~waits), found.take(waits)
        if self._held and self._held[-1]["query"][-1] < found["query"][-1]:
            ready, self._held = Findings.concatenate([*self._held, ready]), []
        self._print(ready, queries)
        self._held += [waiting] if len(waiting) else []

    def end_queries(self, queries: Queries) -> None:
        for found in self._held:
            self._print(found, queries)
        headings = self._headings_of(queries)
        self._sink(headings.data[headings.offsets[self._printed] :].tobytes())
        self._headings, self._held = None, []

    def finish(self) -> None:
        """end_queries has printed everything."""
