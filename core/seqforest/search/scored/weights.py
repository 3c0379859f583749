"""At the router: position weight matrices as models, and the p-values of their sites."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from seqforest.arrays import F64, I32, I64, Strings, offsets_of
from seqforest.findings import Findings
from seqforest.intrinsics import unsigned
from seqforest.jit import kernel
from seqforest.scoring import DEFAULT_PSEUDOCOUNT, DEFAULT_PVALUE, Pwm
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call
from seqforest.search.scored.finding import UNITS_PER_BIT, describe, find, in_units, make_batch
from seqforest.search.scored.models import LETTERS, MM, NEVER, common_codes
from seqforest.search.scored.selection import selected
from seqforest.sequences.weight_matrices import WeightMatrix, as_background

_LEAST_ODDS = 2.0**-30
_FIRST_LOSSES = 1 << 13
# Sums of probabilities are a little off, and a p-value that is just reached should count.
_TOLERANCE = 1 + 1e-9


@kernel
def _distribute(losses: I32, background: F64, chances: F64) -> None:
    """Work out the chance that a random site has each loss below the number of chances."""
    chances[0], reach = 1.0, 0
    for column in losses:
        # Downwards, so that each chance is passed on before another is added to it.
        for loss in range(reach, -1, -1):
            chance, chances[loss] = chances[loss], 0.0
            for letter in range(len(column) if chance else 0):
                if loss + column[letter] < len(chances):
                    chances[unsigned(loss + column[letter])] += chance * background[letter]
                    reach = max(reach, loss + column[letter])


class _Weights:
    def __init__(self, matrix: WeightMatrix, question: Pwm, strands: list[int], call: Call) -> None:
        self._call = call
        given = question.background or matrix.background
        background = as_background(np.ones(len(matrix.letters)) if given is None else given)
        if strands != [0]:
            background = (background + background[::-1]) / 2
        counts = matrix.counts + (question.pseudocount or DEFAULT_PSEUDOCOUNT) * background
        odds = counts / counts.sum(axis=1, keepdims=True) / background
        self.scores = np.rint(UNITS_PER_BIT * np.log2(odds.clip(_LEAST_ODDS))).astype(np.int64)
        self._losses = (self.scores.max(axis=1, keepdims=True) - self.scores).astype(np.int32)
        self._background, self._worst = background.copy(), int(self._losses.max(axis=1).sum())

    def pvalues(self, most: int) -> F64:
        """Return the chance that a random site loses at most 0, 1 and so on, up to most."""
        self._call.check()
        chances = np.zeros(min(most, self._worst) + 1)
        _distribute(self._losses, self._background, chances)
        return chances.cumsum().clip(0, 1)

    def least_score(self, pvalue: float) -> int:
        most = _FIRST_LOSSES
        while (pvalues := self.pvalues(most))[-1] <= pvalue * _TOLERANCE and most < self._worst:
            most *= 4
        allowed = int(pvalues.searchsorted(pvalue * _TOLERANCE, "right"))
        return int(self.scores.max(axis=1).sum()) - allowed + 1


def _pvalues(weights: list[_Weights], query: I64, loss: I64) -> F64:
    pvalues, edges = np.empty(len(query)), query.searchsorted(np.arange(len(weights) + 1))
    for number in np.flatnonzero(np.diff(edges)).tolist():
        own = slice(edges[number], edges[number + 1])
        pvalues[own] = weights[number].pvalues(int(loss[own].max()))[loss[own]]
    return pvalues


def sites(
    work: Work, question: Pwm, matrices: Sequence[WeightMatrix], names: Strings, first: int
) -> Iterator[Findings]:
    strands, alphabet = work.strand_numbers(question.strand), work.catalog.alphabet
    weights = [_Weights(matrix, question, strands, work.call) for matrix in matrices]
    firsts = offsets_of(np.array([len(each.scores) + 1 for each in weights]))
    scores = np.full((firsts[-1], LETTERS + len(alphabet.letters)), NEVER)
    scores[:, MM], letters = 0, LETTERS + common_codes(alphabet)
    for each, row in zip(weights, firsts.tolist(), strict=False):
        scores[row + 1 : row + 1 + len(each.scores), letters] = each.scores
    if question.min_score is None:
        least = np.array([each.least_score(question.pvalue or DEFAULT_PVALUE) for each in weights])
    else:
        least = np.full(len(weights), in_units(question.min_score))
    batch = make_batch(work, scores, firsts, strands, lambda _: least.repeat(len(strands)))
    hits = find(work, batch, lambda query: describe(names, first + query), overlaps=True)
    for found in selected(hits, question):
        pvalues = _pvalues(weights, found["query"], found["loss"])
        more = {"score": found["score"] / UNITS_PER_BIT, "pvalue": pvalues}
        yield Findings({**found.columns, **more}, found.truncated)


def warm_router() -> None:
    _distribute(np.empty((0, 1), np.int32), np.ones(1), np.ones(1))
