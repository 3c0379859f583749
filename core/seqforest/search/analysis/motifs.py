"""At the router: the words that many records hold, exactly or nearly."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from seqforest.arrays import Labels
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.questions import Motifs
from seqforest.search import limits
from seqforest.search.analysis.spectra import as_strings, comparable, turned_words
from seqforest.search.analysis.speller import MOTIFS
from seqforest.search.analysis.work import Work
from seqforest.search.call import Task

# About how many letters are in use.
_LETTERS = {"dna": 4, "protein": 20, "text": 40}


def _steps(question: Motifs, words: int, records: int, letters: int) -> float:
    """Estimate the words that are visited in random sequences."""
    total = 0.0
    for depth in range(question.length):
        near = sum(math.comb(depth, e) * (letters - 1) ** e for e in range(question.mismatches + 1))
        listed = words * near / letters**depth
        if -records * math.expm1(-listed / records) < question.min_records / 2:
            break
        # Each child reads its parent's list, or else the whole text.
        is_split = listed * question.length > limits.MOTIF_SYMBOLS
        total += words * letters * (letters**depth if is_split else near)
    return total


def find(work: Work, question: Motifs) -> Iterator[Findings]:
    info, both = work.catalog.manifest.info(), work.strands(question.strand).last_strand
    if question.min_records > info.records:
        raise InvalidQueryError(
            f"min_records is {question.min_records:,}, but the index has only {info.records:,}."
        )
    words, letters = info.symbols << both, _LETTERS[info.alphabet]
    if _steps(question, words, info.records, letters) > limits.MAX_MOTIF_STEPS:
        raise InvalidQueryError(
            "these motifs would take hours to find. Allow fewer mismatches, raise min_records, "
            "or index only the sequences of interest."
        )
    asked = np.array([question.length, question.mismatches, question.min_records, both], np.int64)
    for frame in work.scan(Task(MOTIFS, {"asked": asked})):
        motifs = frame["letters"].reshape(-1, question.length)
        kept = comparable(motifs) <= comparable(turned_words(motifs)) if both else slice(None)
        counts = {"records": frame["records"][kept], "count": frame["counts"][kept]}
        yield Findings({"word": Labels.of(as_strings(motifs[kept])), **counts})
