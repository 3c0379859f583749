"""Alignments in the twelve columns of BLAST's tabular output."""

from __future__ import annotations

import math

import numpy as np

from seqforest.arrays import F64, Labels
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.output import escaping
from seqforest.output.columns import Sink
from seqforest.output.comparisons import is_reverse
from seqforest.output.rows import RowPrinter
from seqforest.output.tables import delimited, escaped
from seqforest.sequences.alphabet import DNA, Alphabet
from seqforest.sequences.queries import Queries
from seqforest.sequences.schemes import Scheme, make_scheme
from seqforest.sequences.substitution import named_matrix
from seqforest.sequences.weight_matrices import AMINO_ACIDS, BASES

# Karlin and Altschul's lambda and K with gaps, as BLAST+ 2.12 prints them, by the costs of a gap.
_MATRICES = {
    ("PAM30", 9, 1): (0.294, 0.110),
    ("PAM70", 9, 1): (0.270, 0.060),
    ("PAM70", 10, 1): (0.291, 0.091),
    ("PAM250", 14, 2): (0.182, 0.024),
    ("BLOSUM45", 14, 2): (0.195, 0.032),
    ("BLOSUM45", 15, 2): (0.203, 0.041),
    ("BLOSUM50", 13, 2): (0.193, 0.035),
    ("BLOSUM62", 9, 1): (0.206, 0.010),
    ("BLOSUM62", 11, 1): (0.267, 0.041),
    ("BLOSUM90", 9, 1): (0.265, 0.044),
    ("BLOSUM90", 10, 1): (0.290, 0.075),
}
_PAIRS = {
    ((2, -3), 5, 2): (0.625, 0.410),
    ((1, -3), 5, 2): (1.37, 0.711),
    ((1, -2), 5, 2): (1.33, 0.621),
}
_USUAL_K = 0.1


def _core(scheme: Scheme, alphabet: Alphabet) -> F64:
    letters = list((BASES if alphabet is DNA else AMINO_ACIDS).encode())
    return scheme.scores[letters][:, alphabet.codes[letters]].astype(np.float64)


def _statistics(scheme: Scheme, alphabet: Alphabet) -> tuple[float, float]:
    scores, gaps = _core(scheme, alphabet), (scheme.gap_open, scheme.gap_extend)
    for (kind, *costs), known in (_PAIRS if alphabet is DNA else _MATRICES).items():
        if tuple(costs) == gaps:
            matrix = named_matrix(kind) if isinstance(kind, str) else None
            pair = (None, None) if isinstance(kind, str) else kind
            if np.array_equal(scores, _core(make_scheme(alphabet, matrix, pair, gaps), alphabet)):
                return known
    if scores.mean() >= 0 or scores.max() <= 0:
        raise InvalidQueryError(
            "these scores have no E-values, which BLAST's format needs. Use another format."
        )
    low, high = 0.0, math.log(scores.size) / scores.max()
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.exp(middle * scores).mean() < 1 else (low, middle)
    return high, _USUAL_K


class BlastWriter:
    """Positions count from 1, and on the reverse strand the subject's run backwards."""

    def __init__(self, sink: Sink, scheme: Scheme, alphabet: Alphabet, symbols: int) -> None:
        self._printer, self._symbols = RowPrinter(sink), symbols
        self._scale, self._constant = _statistics(scheme, alphabet)

    def write(self, found: Findings, queries: Queries) -> None:
        if not len(found):
            return
        sizes, start, end = queries.patterns.lengths[found["query"]], found["start"], found["end"]
        bits = (self._scale * found["score"] - math.log(self._constant)) / math.log(2)
        reverse = is_reverse(found)
        cells = [
            Labels(queries.names, found["query"]),
            found["sequence"],
            found["identity"].round(3),
            (sizes + end - start + found["gaps"]) // 2,
            found["mismatches"],
            found["gap_opens"],
            np.ones_like(sizes),
            sizes,
            np.where(reverse, end, start + 1),
            np.where(reverse, start + 1, end),
            sizes * float(self._symbols) * np.exp2(-bits),
            bits.round(1),
        ]
        self._printer.print(delimited([escaped(cell, escaping.bed_names) for cell in cells], b"\t"))

    def end_queries(self, queries: Queries) -> None:
        """Nothing is held back."""

    def finish(self) -> None:
        """There is no header."""
