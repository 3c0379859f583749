"""Writing a stream of letters as a FASTA record."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from seqforest.arrays import Strings
from seqforest.output.columns import Sink
from seqforest.output.escaping import tsv_cells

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
