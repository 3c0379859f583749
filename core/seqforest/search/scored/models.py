"""The one form that a query, a weight matrix and a profile all take.

A model of m nodes is m + 1 rows. Row k has the nine moves that leave node k, and then the node's
score for each letter. A node's states are match, insert and delete, as in Plan 7. The path begins
in the match state of row 0, and ends by a move into the match state after row m.

Kernels see losses, not scores. A step's loss is how much it lowers the best total that can still
be reached, so none is negative. A cell's score plus the most that the rest can add is then the
model's best score less the cell's loss, and a hit is a path whose loss is at most the slack.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, Array, offsets_of, read_only, spans
from seqforest.errors import InvalidQueryError
from seqforest.jit import inlined, kernel
from seqforest.search.call import Frame
from seqforest.search.view import column
from seqforest.sequences.alphabet import Alphabet

MM, MI, MD, IM, II, ID, DM, DI, DD, LETTERS = range(10)
_BACKWARDS = [MM, IM, DM, MI, II, DI, MD, ID, DD]
# The score of what cannot happen, and a loss above every slack.
NEVER = -(1 << 40)
LOST = 1 << 29
MAX_SPAN = (1 << 20) - 1
_COMMON_LETTERS = {"dna": b"ACGT", "protein": b"ACDEFGHIKLMNPQRSTVWY"}


class Models(NamedTuple):
    # Model i is rows [firsts[i], firsts[i + 1]).
    table: I32
    firsts: I64
    slacks: I64
    # The most symbols that a hit can have.
    spans: I64
    # The mean loss of a match state on a random letter, at least 1.
    typical: I64


def models_of(table: I32, *columns: I64) -> Models:
    return Models(*(read_only(np.ascontiguousarray(each)) for each in (table, *columns)))


def common_codes(alphabet: Alphabet) -> I64:
    """The letters of which random text is taken to be made."""
    return alphabet.codes[list(_COMMON_LETTERS[alphabet.name])].astype(np.int64)


def seal(scores: I64, firsts: I64) -> None:
    """Forbid the moves that a model's first and last rows do not have."""
    scores[firsts[:-1, None], [MI, IM, II, ID, DM, DI, DD]] = NEVER
    scores[firsts[1:, None] - 1, [MI, MD, IM, II, ID, DI, DD]] = NEVER


def turned(table: Array, firsts: I64, *, complement: bool = False) -> Array:
    """Return the models as they read from their ends."""
    mirror = (firsts[:-1] + firsts[1:] - 1).repeat(np.diff(firsts)) - np.arange(len(table))
    letters = table[np.minimum(mirror + 1, len(table) - 1), LETTERS:]
    moves = table[mirror[:, None], _BACKWARDS]
    return np.concatenate([moves, letters[:, ::-1] if complement else letters], axis=1)


def on_strands(scores: I64, firsts: I64, strands: list[int]) -> tuple[I64, I64]:
    """Follow each model with its reverse complement, or replace it, as the strands ask."""
    if strands == [0]:
        return scores, firsts
    both = np.concatenate([scores, turned(scores, firsts, complement=True)])
    starts = (firsts[:-1, None] + len(scores) * np.array(strands)).ravel()
    sizes = np.diff(firsts).repeat(len(strands))
    return both[spans(starts, sizes)], offsets_of(sizes)


@inlined
def _loss(rest: int, score: int) -> int:
    return LOST if score < NEVER // 2 else min(rest - score, LOST)


@kernel
def _fill_losses(scores: I64, firsts: I64, losses: I32, best: I64) -> None:
    for model in range(len(best)):
        # The most that can be added from the next node's match state and from its delete state.
        match, delete = 0, NEVER
        for row in range(firsts[model + 1] - 1, firsts[model] - 1, -1):
            own = scores[row]
            insert = max(own[IM] + match, own[ID] + delete, NEVER)
            from_match = max(own[MM] + match, own[MI] + insert, own[MD] + delete, NEVER)
            from_delete = max(own[DM] + match, own[DI] + insert, own[DD] + delete, NEVER)
            for move, rest in ((MM, from_match), (IM, insert), (DM, from_delete)):
                losses[row, move] = _loss(rest, own[move] + match)
                losses[row, move + MI] = _loss(rest, own[move + MI] + insert)
                losses[row, move + MD] = _loss(rest, own[move + MD] + delete)
            top = NEVER
            for letter in range(LETTERS, len(own)):
                top = max(top, own[letter])
            for letter in range(LETTERS, len(own)):
                losses[row, letter] = _loss(top, own[letter])
            match, delete, best[model] = max(top + from_match, NEVER), from_delete, from_match


def losses_of(scores: I64, firsts: I64) -> tuple[I32, I64]:
    """Return the losses, and each model's best score. No loop of an insert state gains."""
    losses, best = np.empty(scores.shape, np.int32), np.empty(len(firsts) - 1, np.int64)
    _fill_losses(np.ascontiguousarray(scores), firsts.copy(), losses, best)
    return losses, best


def with_slacks(losses: I32, firsts: I64, slacks: I64, alphabet: Alphabet) -> Models:
    """A model with a negative slack has no hit."""
    slacks, sizes, starts = slacks.clip(-1, LOST - 1), np.diff(firsts), firsts[:-1]
    opening = np.minimum.reduceat(np.minimum(losses[:, MI], losses[:, DI]), starts)
    going_on = np.minimum(opening, np.minimum.reduceat(losses[:, II], starts)).clip(1)
    inserted = np.where(slacks < opening, 0, 1 + (slacks - opening) // going_on)
    # Small numbers make small frames.
    table = np.minimum(losses, (slacks + 1).repeat(sizes)[:, None]).astype(np.int32)
    means = table[:, LETTERS + common_codes(alphabet)].mean(axis=1)
    means[starts] = 0
    typical = (np.add.reduceat(means, starts) / (sizes - 1)).astype(np.int64).clip(1)
    return models_of(table, firsts, slacks, sizes - 1 + inserted, typical)


def chosen(models: Models, numbers: I64) -> Models:
    sizes = np.diff(models.firsts)[numbers]
    table = models.table[spans(models.firsts[numbers], sizes)]
    return models_of(table, offsets_of(sizes), *(each[numbers] for each in models[2:]))


def model_columns(models: Models, role: str) -> Frame:
    numbers = np.concatenate([np.diff(models.firsts), *models[2:]])
    return {f"{role}_table": models.table.ravel(), f"{role}_numbers": numbers}


def received_models(frame: Frame, role: str, alphabet: Alphabet, most_nodes: int) -> Models:
    table = column(frame, f"{role}_table", np.int32)
    numbers, width = column(frame, f"{role}_numbers", np.int64), LETTERS + len(alphabet.letters)
    if alphabet.name in _COMMON_LETTERS and len(numbers) and len(numbers) % 4 == 0:
        sizes, *rest = parts = numbers.reshape(4, -1)
        lows, highs = [[2], [0], [1], [1]], [[most_nodes + 1], [LOST - 1], [MAX_SPAN], [LOST]]
        is_sound = ((parts >= lows) & (parts <= highs)).all() and len(table) == sizes.sum() * width
        if is_sound and table.view(np.uint32).max() <= LOST:
            return models_of(table.reshape(-1, width), offsets_of(sizes), *rest)
    raise InvalidQueryError("the task's models are malformed.")
