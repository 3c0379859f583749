"""From a question to the module that answers it, and the cap on its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from seqforest import questions
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.questions import Comparison, Question
from seqforest.search import limits
from seqforest.search.analysis import (
    lengths,
    markers,
    matches,
    motifs,
    reach,
    repeats,
    shared,
    spectra,
    tasks,  # noqa: F401 (a shard in this process then looks no further for them)
    tree,
    windows,
)
from seqforest.search.analysis.work import Work
from seqforest.search.view import Catalog
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.queries import Queries, as_queries, batch_bounds

Answer: TypeAlias = Callable[..., Iterator[Findings]]
ANSWERS: dict[type[Question], Answer] = {
    questions.Matches: matches.find,
    questions.MatchingStatistics: lengths.statistics,
    questions.Repeats: repeats.find,
    questions.Common: shared.common,
    questions.Markers: markers.find,
    questions.ShortestUnique: lengths.shortest_unique,
    questions.Spectrum: spectra.spectrum,
    questions.FrequentWords: spectra.frequent_words,
    questions.Motifs: motifs.find,
    questions.Tree: tree.walk,
}


def _check_letters(queries: Queries, alphabet: Alphabet) -> None:
    known = np.flatnonzero(alphabet.codes >= 0).astype(np.uint8).tobytes()
    known += alphabet.unmatchable + alphabet.unmatchable.lower()
    data, offsets = queries.patterns.data, queries.patterns.offsets
    for first in range(0, len(data), limits.EXTRACT_BYTES):
        part = data[first : first + limits.EXTRACT_BYTES].tobytes()
        if strange := part.translate(None, known)[:1]:
            at = first + part.index(strange)
            query = int(offsets.searchsorted(at, "right")) - 1
            cause = (
                f"{strange.decode('latin-1')!r} at position {at - offsets[query] + 1} is not in "
                f"this index's alphabet, {alphabet.name}. Remove it, or search another index."
            )
            raise InvalidQueryError(f"query number {query + 1}: {cause}")


def _compared(work: Work, question: Comparison, answer: Answer) -> Iterator[Findings]:
    queries = as_queries(question.sequences)
    work.call.queries += len(queries) - 1
    work.strands(question.strand)
    _check_letters(queries, work.catalog.alphabet)
    sequences = queries.patterns
    bounds = batch_bounds(sequences.offsets, limits.BATCH_QUERIES, limits.COMPARED_SYMBOLS)
    return (
        part
        for start, stop in bounds
        for part in answer(work, question, sequences.slice(start, stop), start)
    )


def _capped(parts: Iterator[Findings], most: int) -> Iterator[Findings]:
    for part in parts:
        if len(part) > most:
            yield Findings(part.take(slice(most)).columns, np.zeros(1, np.int64))
            return
        most -= len(part)
        yield part


def answer(
    work: Work, question: Any, answers: Mapping[type[Question], Answer] = ANSWERS
) -> Iterator[Findings]:
    if isinstance(question, Comparison):
        parts = _compared(work, question, answers[type(question)])
    else:
        parts = answers[type(question)](work, question)
        parts = _capped(parts, getattr(question, "max_hits", None) or 1 << 62)

    def finished() -> Iterator[Findings]:
        for part in parts:
            work.call.check()
            work.call.hits += len(part)
            if len(part) or len(part.truncated):
                yield Findings({name: part[name] for name in question.columns}, part.truncated)

    return finished()


def warm_router(catalog: Catalog) -> None:
    windows.warm_router(catalog.alphabet)
    reach.warm_router()
