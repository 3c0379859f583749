"""From a scored search to its batches, and from their hits to the rows that callers get."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from seqforest.arrays import I64, Labels, Strings, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.scoring import (
    DEFAULT_EVALUE,
    MAX_MODEL_NODES,
    Align,
    Hmm,
    Pwm,
    Scoring,
    check_alphabet,
)
from seqforest.search import limits
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call
from seqforest.search.scored import alignments, overlaps, planner, traces, weights
from seqforest.search.scored.finding import describe, make_batch
from seqforest.search.scored.models import LETTERS
from seqforest.search.scored.selection import selected
from seqforest.search.view import Catalog
from seqforest.sequences.queries import Queries, batch_bounds
from seqforest.sequences.schemes import make_scheme
from seqforest.sequences.substitution import SubstitutionMatrix
from seqforest.sequences.weight_matrices import BASES, WeightMatrix

if TYPE_CHECKING:
    from seqforest.sequences.profiles import Profile

# The bounds of the batches, and what gives the hits of one.
_Plan: TypeAlias = tuple[list[tuple[int, int]], Callable[[Work, int, int], Iterable[Findings]]]


def _bounds(nodes: Sequence[int] | I64, first: int = 0) -> list[tuple[int, int]]:
    bounds = batch_bounds(offsets_of(np.array(nodes) + 1), limits.MODEL_ROWS, limits.MODEL_ROWS)
    return [(first + start, first + stop) for start, stop in bounds]


def _check_alphabets(work: Work, names: Strings, alphabets: Sequence[str]) -> None:
    for number, own in enumerate(alphabets):
        if own != (held := work.catalog.alphabet.name):
            raise InvalidQueryError(
                f"{describe(names, number)}: it is for {own}, and this index holds {held}. "
                "Remove it, or search another index."
            )


def _align(work: Work, question: Align) -> _Plan:
    queries, matrix = cast(Queries, question.queries), question.matrix
    scheme = make_scheme(
        work.catalog.alphabet,
        cast(SubstitutionMatrix | None, matrix),
        (question.match, question.mismatch),
        (question.gap_open, question.gap_extend),
    )
    alignments.check(queries, scheme)

    def run(own: Work, start: int, stop: int) -> Iterable[Findings]:
        patterns = queries.patterns.slice(start, stop)
        return alignments.align(own, question, scheme, patterns, queries.names, start)

    return _bounds(queries.patterns.lengths), run


def _pwm(work: Work, question: Pwm) -> _Plan:
    matrices = cast(Sequence[WeightMatrix], question.matrices)
    names = Strings.of(matrix.name for matrix in matrices)
    _check_alphabets(work, names, ["dna" if m.letters == BASES else "protein" for m in matrices])
    if question.background and any(len(m.letters) != len(question.background) for m in matrices):
        raise InvalidQueryError("the background is over other letters than the matrices.")

    def run(own: Work, start: int, stop: int) -> Iterable[Findings]:
        return weights.sites(own, question, matrices[start:stop], names, start)

    return _bounds([len(matrix.counts) for matrix in matrices]), run


def _hmm(work: Work, question: Hmm) -> _Plan:
    from seqforest.search.hmmer import pipeline
    from seqforest.search.scored import viterbi

    profiles = cast("Sequence[Profile]", question.profiles)
    names, states = Strings.of(each.name for each in profiles), [each.states for each in profiles]
    _check_alphabets(work, names, [profile.alphabet for profile in profiles])
    bounds: list[tuple[int, int]] = []
    for is_for_hmmer, group in groupby(states, question.is_for_hmmer):
        own, first = list(group), bounds[-1][1] if bounds else 0
        if not is_for_hmmer and max(own) > MAX_MODEL_NODES:
            raise InvalidQueryError(
                f"{describe(names, first + own.index(max(own)))}: closeness takes profiles of up "
                f"to {MAX_MODEL_NODES:,} states. Use evalue."
            )
        bounds += [(first, first + len(own))] if is_for_hmmer else _bounds(own, first)

    def run(own: Work, start: int, stop: int) -> Iterable[Findings]:
        if not question.is_for_hmmer(states[start]):
            hits = viterbi.paths(own, question, profiles[start:stop], names, start)
        else:
            hits = pipeline.search(
                own,
                profiles[start:stop],
                evalue=(question.evalue or DEFAULT_EVALUE) if question.min_score is None else None,
                min_score=question.min_score,
                strands=own.strand_numbers(question.strand),
            )
        return selected(hits, question)

    return bounds, run


def _rows(work: Work, question: Scoring, found: Findings, first: int) -> Findings:
    query, positions, lengths = first + found["query"], found["position"], found["length"]
    columns = {**found.columns, **work.intervals(query, positions, lengths, found["reverse"])}
    if question.matched:
        from seqforest.search.flanks import matched_letters

        letters = matched_letters(work.catalog, work.call, positions, lengths, found["reverse"] > 0)
        columns["matched"] = Labels.of(letters)
    return Findings({name: columns[name] for name in question.columns}, first + found.truncated)


def answer(work: Work, question: Scoring) -> Iterator[Findings]:
    """Refuse a bad query at once, before the first row is asked for."""
    check_alphabet(work.catalog.alphabet.name)
    work.strands(question.strand)
    if isinstance(question, Align):
        bounds, run = _align(work, question)
    elif isinstance(question, Pwm):
        bounds, run = _pwm(work, question)
    else:
        bounds, run = _hmm(work, cast(Hmm, question))
    work.call.queries += (bounds[-1][1] if bounds else 0) - 1

    def rows(batch: tuple[int, int], call: Call) -> Iterator[Findings]:
        own = replace(work, call=call)
        for found in run(own, *batch):
            yield _rows(own, question, found, batch[0])

    return work.each(rows, bounds, work.threads)


def warm_router(catalog: Catalog) -> None:
    if catalog.alphabet.name != "text":
        work, none = Work(catalog, Call(), 1, 1), np.empty(0, np.int64)
        scores = np.zeros((2, LETTERS + len(catalog.alphabet.letters)), np.int64)
        models = make_batch(work, scores, np.array([0, 2]), [0], lambda best: best).models
        planner.make_plan(models, catalog.manifest)
        rows = traces.Rows(none, none, catalog.alphabet.codes[:0], np.zeros(1, np.int64))
        traces.align_rows(models, np.zeros(2, np.int32), rows, work.call)
        overlaps.warm_router()
        weights.warm_router()
