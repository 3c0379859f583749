"""Writing FASTA: a stream of letters as one record, or a table of PCR products."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from seqforest.arrays import Strings
from seqforest.output.columns import Sink, Table
from seqforest.output.escaping import bed_names, tsv_cells
from seqforest.output.rows import Layout
from seqforest.output.tables import Writer, escaped

LINE_LETTERS = 60


def write_fasta(name: str, chunks: Iterable[bytes], sink: Sink) -> None:
    # The header waits for the first letters, so that an early failure prints nothing.
    header = b">%s\n" % tsv_cells(Strings.of([name]))[0]
    rest = b""
    for chunk in chunks:
        letters = rest + chunk
        whole = len(letters) - len(letters) % LINE_LETTERS
        lines = np.full((whole // LINE_LETTERS, LINE_LETTERS + 1), ord("\n"), np.uint8)
        lines[:, :-1] = np.frombuffer(letters, np.uint8, whole).reshape(-1, LINE_LETTERS)
        sink(header + lines.tobytes())
        header, rest = b"", letters[whole:]
    sink(header + rest + b"\n" if rest else header)


class ProductFastaWriter(Writer):
    """Each product on one line, under a name in the form that bedtools getfasta gives."""

    def _layout(self, table: Table) -> Layout:
        cells = {name: escaped(table[name], bed_names) for name in self._columns}
        return [
            *(b">", cells["query"], b"::", cells["sequence"]),
            *(b":", cells["start"], b"-", cells["end"], b"(", cells["strand"], b")"),
            *(b" length=", cells["length"]),
            *(b" forward_mismatches=", cells["forward_mismatches"]),
            *(b" reverse_mismatches=", cells["reverse_mismatches"]),
            *(b"\n", cells["product"], b"\n"),
        ]
