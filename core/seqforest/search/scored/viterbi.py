"""At the router: profile HMMs as models. A path goes once through the whole profile."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from seqforest.arrays import F64, I64, Strings, offsets_of
from seqforest.findings import Findings
from seqforest.scoring import DEFAULT_CLOSENESS, Hmm
from seqforest.search.analysis.work import Work
from seqforest.search.scored.finding import (
    UNITS_PER_BIT,
    describe,
    find,
    in_units,
    make_batch,
    share_of,
)
from seqforest.search.scored.models import DD, DI, DM, ID, II, IM, MD, MI, MM, NEVER
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.profiles import Profile
from seqforest.sequences.weight_matrices import AMINO_ACIDS, BASES

_HMMER_MOVES = [MM, MI, MD, IM, II, DM, DD]
# HMMER's order, and what the other letters stand for.
_RESIDUES = {"dna": BASES, "protein": AMINO_ACIDS}
_DEGENERATE = {"B": "DN", "J": "IL", "Z": "EQ", "O": "K", "U": "C", "X": _RESIDUES["protein"]}


@functools.cache
def _mixtures(alphabet: Alphabet) -> tuple[F64, F64]:
    """Return HMMER's background, and each residue's weight in the score of each letter."""
    from pyhmmer import easel, plan7

    own = easel.Alphabet.dna() if alphabet.name == "dna" else easel.Alphabet.amino()
    background = np.array(plan7.Background(own).residue_frequencies, np.float64)
    meanings = [_DEGENERATE.get(letter, letter) for letter in alphabet.letters.decode()]
    weights = np.array([[each in own for own in meanings] for each in _RESIDUES[alphabet.name]])
    weights = weights * background[:, None]
    return background, weights / weights.sum(axis=0).clip(1e-9)


def _scores(profiles: Sequence[Profile], firsts: I64, alphabet: Alphabet) -> I64:
    """As in HMMER, an insert state emits as the background does, and the last node only ends."""
    background, weights = _mixtures(alphabet)
    hmms: list[Any] = [each.hmm for each in profiles]
    emissions = np.concatenate([hmm.match_emissions for hmm in hmms], dtype=np.float64)
    moves = np.zeros((len(emissions), DD + 1))
    moves[:, _HMMER_MOVES] = np.concatenate([hmm.transition_probabilities for hmm in hmms])
    moves[firsts[:-1], MM] = 1 - moves[firsts[:-1], MD]
    moves[firsts[1:, None] - 1, [MM, DM]] = 1
    is_never = np.hstack([moves <= 0, ((emissions <= 0) @ (weights > 0)) | ~weights.any(axis=0)])
    odds = np.log2((emissions / background).clip(1e-300)) @ weights
    bits = np.hstack([np.log2(moves.clip(1e-300, 1)), odds])
    scores = np.where(is_never, NEVER, np.rint(UNITS_PER_BIT * bits)).astype(np.int64)
    # A loop that cost nothing would leave hits without a longest length.
    scores[:, II], scores[:, [ID, DI]] = scores[:, II].clip(None, -1), NEVER
    return scores


def paths(
    work: Work, question: Hmm, profiles: Sequence[Profile], names: Strings, first: int
) -> Iterator[Findings]:
    states = np.array([profile.states for profile in profiles])
    firsts = offsets_of(states + 1)

    def least(best: I64) -> I64:
        if question.min_score is None:
            return share_of(best, question.closeness or DEFAULT_CLOSENESS)
        return np.full(len(best), in_units(question.min_score))

    scores = _scores(profiles, firsts, work.catalog.alphabet)
    batch = make_batch(work, scores, firsts, work.strand_numbers(question.strand), least)
    for found in find(work, batch, lambda query: describe(names, first + query), question.overlaps):
        bits, unknown = found["score"] / UNITS_PER_BIT, np.full(len(found), np.nan)
        reals = {"score": bits, "evalue": unknown, "domain_score": bits, "domain_evalue": unknown}
        ends = {"model_start": np.zeros(len(found), np.int64), "model_end": states[found["query"]]}
        yield Findings({**found.columns, **reals, **ends})
