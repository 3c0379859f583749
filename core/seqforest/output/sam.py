"""SAM: the header, and the choice of each query's primary row."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import cast

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.errors import InvalidQueryError
from seqforest.matching import Matching
from seqforest.output import escaping
from seqforest.output.columns import Sink, Table, select
from seqforest.output.rows import RowPrinter
from seqforest.output.sam_rows import SECONDARY, SamRows, layout
from seqforest.output.spool import SPOOL_BYTES, Spool
from seqforest.results import Hits
from seqforest.searcher import Searcher
from seqforest.sequences.queries import Queries

_RECORDS_AT_ONCE = 4096
_ROW_BITS = 32

logger = logging.getLogger(__name__)


def _write_header(searcher: Searcher, sink: Sink) -> None:
    lines = [b"@HD\tVN:1.6\tSO:unsorted\tGO:query\n"]
    # SAM has no room for an empty record, and no hit lies in one.
    records = (record for record in searcher.iter_records() if record.length)
    # Only names with a percent sign can meet through encoding.
    originals: dict[bytes, str] = {}
    renamed = 0
    while batch := list(islice(records, _RECORDS_AT_ONCE)):
        names = Strings.of(record.name for record in batch)
        for record, name, written in zip(batch, names, escaping.sam_references(names), strict=True):
            if b"%" in written and originals.setdefault(written, record.name) != record.name:
                raise InvalidQueryError(
                    f"the records {originals[written]!r} and {record.name!r} would have the same "
                    "name in SAM. Rename one of them, or choose another format."
                )
            if written != name and (renamed := renamed + 1) == 1:
                logger.warning(
                    "SAM forbids characters in some names of records, so %r is written as %r",
                    record.name,
                    written.decode(),
                )
            topology = b"\tTP:circular" if record.circular else b""
            lines.append(b"@SQ\tSN:%s\tLN:%d%s\n" % (written, record.length, topology))
        sink(b"".join(lines))
        lines = []
    sink(b"".join([*lines, b"@PG\tID:seqforest\tPN:seqforest\n"]))


class SamWriter:
    """Prints hits in their order. A query's first row at its least distance is the primary one.

    Until a query ends, a closer hit may yet come. So its best row so far is held back as the
    candidate, and the rows after that wait in a spool. The output does not depend on where the
    parts of the stream end. As in Writer, the header waits for the first row.
    """

    def __init__(
        self,
        sink: Sink,
        searcher: Searcher,
        matching: Matching,
        *,
        unmapped: bool = False,
        spool_bytes: int = SPOOL_BYTES,
    ) -> None:
        self._sink = sink
        self._matching = matching
        self._unmapped = unmapped
        self._header: Callable[[], None] | None = partial(_write_header, searcher, sink)
        self._spool = Spool(spool_bytes)
        self._printer, self._spooler = RowPrinter(sink), RowPrinter(self._spool.write)
        self._rows: SamRows | None = None
        self._candidate: Table | None = None
        # The last query that had a hit, and its least distance so far.
        self._query, self._least = -1, 0

    def write(self, hits: Hits, queries: Queries) -> None:
        if len(hits) == 0:
            return
        self._write_header()
        firsts = np.flatnonzero(np.diff(hits.query, prepend=-1))
        ranks = hits.distance.astype(np.int64) << _ROW_BITS | np.arange(len(hits))
        primaries = np.minimum.reduceat(ranks, firsts) & (1 << _ROW_BITS) - 1
        rows = self._rows_of(queries)
        table = rows.mapped(hits)
        done = 0
        if hits.query[0] == self._query:
            if hits.distance[primaries[0]] < self._least:
                self._release(as_primary=False)
            else:
                done = int(firsts[1]) if len(firsts) > 1 else len(hits)
                self._print(table, slice(done))
                primaries = primaries[1:]
                if done == len(hits):
                    return
        self._release(as_primary=True)
        cast(I64, table["flag"])[primaries] &= ~SECONDARY
        last = int(primaries[-1])
        if self._unmapped:
            table, last = rows.with_unmapped(table, hits.query, self._query + 1, last)
        self._query, self._least = int(hits.query[-1]), int(hits.distance[primaries[-1]])
        if self._least == 0 or self._matching.best:
            self._print(table, slice(done, None))
        else:
            self._print(table, slice(done, last))
            self._candidate = select(table, slice(last, last + 1))
            self._print(table, slice(last + 1, None))

    def end_queries(self, queries: Queries) -> None:
        """Call this after the last hits of each batch of queries, even if it had none."""
        self._release(as_primary=True)
        if self._unmapped:
            self._write_header()
            rest = np.arange(self._query + 1, len(queries))
            self._print(self._rows_of(queries).unmapped(rest), slice(None))
        self._rows, self._query = None, -1

    def finish(self) -> None:
        self._write_header()

    def _write_header(self) -> None:
        header, self._header = self._header, None
        if header is not None:
            header()

    def _rows_of(self, queries: Queries) -> SamRows:
        if self._rows is None:
            self._rows = SamRows(queries, self._matching)
        return self._rows

    def _print(self, table: Table, rows: slice) -> None:
        table = select(table, rows)
        if len(table["flag"]):
            (self._printer if self._candidate is None else self._spooler).print(layout(table))

    def _release(self, *, as_primary: bool) -> None:
        candidate, self._candidate = self._candidate, None
        if candidate is not None:
            if not as_primary:
                cast(I64, candidate["flag"])[0] |= SECONDARY
            self._print(candidate, slice(None))
            self._spool.drain(self._sink)
