"""Writers for the genome browsers' formats, BED and GFF3, which take tables of intervals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol, cast

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.output import escaping
from seqforest.output.columns import Column, Labels, Sink, Table, select
from seqforest.output.rows import Layout
from seqforest.output.tables import Writer, delimited, escaped
from seqforest.results import IndexInfo, Record

_OWN_COLUMNS = ("query", "sequence", "start", "end", "strand", "score")
# Terms of the Sequence Ontology.
_FEATURE_TYPES = {
    "dna": b"nucleotide_match",
    "protein": b"protein_match",
    "text": b"match",
    "product": b"PCR_product",
}
# Asking for one record costs about as much as listing this many.
RECORDS_PER_LOOKUP = 100
_LINEAR = np.iinfo(np.int64).max


class RecordSource(Protocol):
    """The part of a Searcher that these writers need."""

    def info(self) -> IndexInfo: ...

    def record(self, name: str) -> Record: ...

    def iter_records(self) -> Iterator[Record]: ...


class _Origins:
    """Finds where each record wraps round: at its length if it is circular, and never if not."""

    def __init__(self, searcher: RecordSource) -> None:
        self._searcher = searcher
        info = searcher.info()
        self._lookups_left = info.records // RECORDS_PER_LOOKUP
        self._listed = info.circular_records == 0
        # Every record asked for so far; once listed, every circular record.
        self._known: dict[str, int] = {}

    def of(self, sequences: Labels) -> I64:
        """Return the origin of each row's record."""
        if not self._listed:
            self._learn(set(sequences.trimmed().table.decode()) - self._known.keys())
        if not self._known:
            return np.full(len(sequences), _LINEAR)
        sequences = sequences.trimmed()
        origins = [self._known.get(name, _LINEAR) for name in sequences.table.decode()]
        found: I64 = np.array(origins, np.int64)[sequences.index]
        return found

    def _learn(self, names: set[str]) -> None:
        self._lookups_left -= len(names)
        if self._lookups_left >= 0:
            for record in map(self._searcher.record, names):
                self._known[record.name] = record.length if record.circular else _LINEAR
        else:
            records = self._searcher.iter_records()
            self._known = {record.name: record.length for record in records if record.circular}
            self._listed = True


def _bed_scores(table: Table) -> bytes | Column:
    if "score" in table:
        return np.rint(cast(I64, table["score"])).clip(0, 1000).astype(np.int64)
    return table.get("distance", b"0")


class BedWriter(Writer):
    """BED6. An interval may not pass its record's end, so one that wraps becomes two lines."""

    def __init__(self, columns: Sequence[str], sink: Sink, searcher: RecordSource) -> None:
        super().__init__(columns, sink)
        self._origins = _Origins(searcher)

    def _write_rows(self, table: Table) -> None:
        origins = self._origins.of(cast(Labels, table["sequence"]))
        starts, ends = cast(I64, table["start"]), cast(I64, table["end"])
        wraps = ends > origins
        if wraps.any():
            rows = np.repeat(np.arange(len(wraps)), 1 + wraps)
            second = np.append(False, rows[1:] == rows[:-1])
            table = select(table, rows) | {
                "start": np.where(second, 0, starts[rows]),
                "end": np.where(second, (ends - origins)[rows], np.minimum(ends, origins)[rows]),
            }
        super()._write_rows(table)

    def _layout(self, table: Table) -> Layout:
        cells = [
            escaped(table["sequence"], escaping.bed_chroms),
            table["start"],
            table["end"],
            escaped(table["query"], escaping.bed_names),
            _bed_scores(table),
            escaped(table["strand"], escaping.bed_names),
        ]
        return delimited(cells, b"\t")


class BedGraphWriter(Writer):
    """The value of an interval is its column length."""

    def _layout(self, table: Table) -> Layout:
        sequence = escaped(table["sequence"], escaping.bed_chroms)
        return delimited([sequence, table["start"], table["end"], table["length"]], b"\t")


class GffWriter(Writer):
    """GFF3. A feature may pass its record's end once a line has declared the record circular."""

    def __init__(self, columns: Sequence[str], sink: Sink, searcher: RecordSource) -> None:
        super().__init__(columns, sink, b"##gff-version 3\n")
        self._origins = _Origins(searcher)
        kind = "product" if "forward_mismatches" in columns else searcher.info().alphabet
        self._type = _FEATURE_TYPES[kind]
        self._declared: set[bytes] = set()

    def _write_rows(self, table: Table) -> None:
        sequences = cast(Labels, table["sequence"])
        origins = self._origins.of(sequences)
        wrapping = np.flatnonzero(cast(I64, table["end"]) > origins)
        _, first_of_record = np.unique(sequences.index[wrapping], return_index=True)
        done = 0
        for row in np.sort(wrapping[first_of_record]).tolist():
            if (name := sequences.table[sequences.index[row]]) not in self._declared:
                if row > done:
                    super()._write_rows(select(table, slice(done, row)))
                self._declare_circular(name, origins[row])
                done = row
        super()._write_rows(select(table, slice(done, None)))

    def _declare_circular(self, name: bytes, length: int) -> None:
        self._declared.add(name)
        names = Strings.of([name])
        self._sink(
            b"%s\tseqforest\tregion\t1\t%d\t.\t.\t.\tID=%s;Is_circular=true\n"
            % (escaping.gff_seqids(names)[0], length, escaping.gff_values(names)[0])
        )

    def _layout(self, table: Table) -> Layout:
        layout: list[bytes | Column] = [
            escaped(table["sequence"], escaping.gff_seqids),
            b"\tseqforest\t%s\t" % self._type,
            cast(I64, table["start"]) + 1,
            b"\t",
            table["end"],
            b"\t",
            escaped(table["score"], escaping.gff_values) if "score" in table else b".",
            b"\t",
            escaped(table["strand"], escaping.gff_seqids),
            b"\t.\tName=",
            escaped(table["query"], escaping.gff_values),
        ]
        for name in self._columns:
            if name not in _OWN_COLUMNS:
                layout += [b";%s=" % name.encode(), escaped(table[name], escaping.gff_values)]
        return [*layout, b"\n"]
