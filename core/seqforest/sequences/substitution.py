"""Substitution matrices: the published ones by name, and files in NCBI's format."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from seqforest.arrays import I64, read_only
from seqforest.errors import InvalidQueryError
from seqforest.sequences.decoding import show_text
from seqforest.sequences.number_files import read_lines

MAX_SCORE = 1000
_LETTERS = frozenset("*ABCDEFGHIJKLMNOPQRSTUVWXYZ")


@dataclass(frozen=True, eq=False)
class SubstitutionMatrix:
    """scores[i][j] is for letters[i] in the query against letters[j] in the index."""

    letters: str
    scores: I64

    def __post_init__(self) -> None:
        letters = self.letters.upper()
        if not letters or len(set(letters)) < len(letters) or not set(letters) <= _LETTERS:
            raise InvalidQueryError("a matrix's letters must be A to Z or '*', and each come once.")
        try:
            scores = np.array(self.scores, np.float64).reshape(len(letters), len(letters))
        except (TypeError, ValueError):
            raise InvalidQueryError(
                "a matrix needs a score for each pair of its letters."
            ) from None
        if not ((scores == scores.round()) & (abs(scores) <= MAX_SCORE)).all():
            raise InvalidQueryError(
                f"a matrix's scores must be whole numbers from -{MAX_SCORE} to {MAX_SCORE}. "
                "Scale and round them."
            )
        object.__setattr__(self, "letters", letters)
        object.__setattr__(self, "scores", read_only(scores.astype(np.int64)))


# A published matrix's name, the path of a file, or a matrix.
MatrixLike: TypeAlias = str | os.PathLike[str] | SubstitutionMatrix


def named_matrix(name: str) -> SubstitutionMatrix:
    from scoring_matrices import ScoringMatrix

    if name.upper() not in ScoringMatrix.BUILTIN_MATRICES:
        raise InvalidQueryError(
            f"there is no matrix {show_text(name)}. Name one of PAM10 to PAM500, BLOSUM30 to "
            "BLOSUM100 or NUC.4.4, or a file in NCBI's format."
        )
    found = ScoringMatrix.from_name(name.upper())
    return SubstitutionMatrix(found.alphabet, np.array(list(found)))


def read_matrix(path: str | os.PathLike[str]) -> SubstitutionMatrix:
    heading, *lines = read_lines(path)
    letters = [cell.upper() for cell in heading.cells]
    if not letters or not set(letters) <= _LETTERS:
        raise heading.error(
            "a matrix in NCBI's format starts with a line of its letters, with spaces between "
            "them. Check the file, and start a comment with '#'."
        )
    rows: dict[str, list[float]] = {}
    for number, line in enumerate(lines):
        cells = line.cells
        if len(cells) == len(letters) > number and cells[0].upper() not in _LETTERS:
            cells = [letters[number], *cells]
        if len(cells) != len(letters) + 1 or cells[0].upper() not in set(letters) - set(rows):
            raise line.error(
                f"a row must be one of the heading's letters that has no row yet, and then "
                f"{len(letters)} scores. Correct or remove the line."
            )
        rows[cells[0].upper()] = line.numbers(cells[1:])
    if missing := [letter for letter in letters if letter not in rows]:
        raise heading.error(f"the letter {missing[0]} has no row. Add it, or copy the file again.")
    try:
        return SubstitutionMatrix("".join(letters), np.array([rows[each] for each in letters]))
    except InvalidQueryError as error:
        raise heading.error(str(error)) from None


def as_matrix(given: MatrixLike) -> SubstitutionMatrix:
    """A published name counts before a file that has it."""
    if isinstance(given, SubstitutionMatrix):
        return given
    if isinstance(given, str):
        try:
            return named_matrix(given)
        except InvalidQueryError:
            if given.isalnum() and not os.path.lexists(given):
                raise
    return read_matrix(given)
