"""Position weight matrices, from JASPAR and MEME files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from seqforest.arrays import F64, read_only
from seqforest.errors import InvalidQueryError
from seqforest.sequences.decoding import show_text
from seqforest.sequences.number_files import Line, is_number, read_lines

MAX_COLUMNS = 100
BASES, AMINO_ACIDS = "ACGT", "ACDEFGHIKLMNPQRSTVWY"
# MEME's own default, for a matrix that does not say from how many sites it comes.
_MEME_SITES = 20
_STANDARD_ALPHABET = re.compile(
    r'ALPHABET(?:=\s*(?P<letters>\w+)|\s+"(?P<name>DNA|RNA|Protein)").*'
)


def _numbers(given: Any) -> F64:
    try:
        return read_only(np.array(given, np.float64))
    except (TypeError, ValueError):
        return np.empty(0)


def as_background(given: Sequence[float] | F64) -> F64:
    """Return frequencies that add up to 1."""
    found = _numbers(given)
    is_sound = found.shape in ((len(BASES),), (len(AMINO_ACIDS),))
    if not is_sound or not ((found > 1e-9) & (found < 1e18)).all():
        raise InvalidQueryError(
            f"a background is a frequency above 0 for each of {BASES}, or of {AMINO_ACIDS}."
        )
    return read_only(found / found.sum())


@dataclass(frozen=True, eq=False)
class WeightMatrix:
    """counts has a row for each position, over ACGT or ACDEFGHIKLMNPQRSTVWY."""

    name: str
    counts: F64
    # The frequencies of the letters elsewhere; all equal if None.
    background: F64 | None = None

    def __post_init__(self) -> None:
        counts, cause = _numbers(self.counts), ""
        if counts.ndim != 2 or counts.shape[1] not in (len(BASES), len(AMINO_ACIDS)):
            cause = "each position needs a count for each of 4 bases or 20 amino acids"
        elif not 0 < len(counts) <= MAX_COLUMNS:
            cause = f"it has {len(counts)} positions, and must have 1 to {MAX_COLUMNS}"
        elif not ((counts >= 0) & (counts < 1e18)).all():
            cause = "it must hold counts or probabilities, which are not negative, and not log-odds"
        elif not counts.sum(axis=1).all():
            cause = f"position {counts.sum(axis=1).argmin() + 1} has only zeros. Remove it"
        elif self.background is not None:
            object.__setattr__(self, "background", background := as_background(self.background))
            if len(background) != counts.shape[1]:
                cause = "its background is over other letters than its counts"
        if cause:
            raise InvalidQueryError(f"matrix {show_text(self.name)}: {cause}.")
        object.__setattr__(self, "counts", counts)

    @property
    def letters(self) -> str:
        return BASES if self.counts.shape[1] == len(BASES) else AMINO_ACIDS


OneMatrixLike: TypeAlias = str | os.PathLike[str] | WeightMatrix
WeightsLike: TypeAlias = OneMatrixLike | Iterable[OneMatrixLike]


def _made(line: Line, name: str, counts: Any, background: Any = None) -> WeightMatrix:
    try:
        return WeightMatrix(name, counts, background)
    except InvalidQueryError as error:
        raise line.error(str(error)) from None


def _sections(lines: list[Line], mark: str) -> list[list[Line]]:
    """Cut before each line that starts with the mark. The first section may be empty."""
    sections: list[list[Line]] = [[]]
    for line in lines:
        if re.match(mark, line.text):
            sections.append([])
        sections[-1].append(line)
    return sections


def _jaspar(heading: Line, name: str, lines: list[Line]) -> WeightMatrix:
    rows: dict[str, list[float]] = {}
    for line in lines:
        cells = [cell for cell in line.cells if cell != ":"] or [line.text]
        base = BASES[len(rows) % 4] if is_number(cells[0]) else cells.pop(0).upper().rstrip(":")
        if (base := base.replace("U", "T")) not in set(BASES) - set(rows):
            raise line.error(
                "a JASPAR matrix is a line '>NAME' and then four rows of counts, for A, C, G and "
                "T. Correct the line, or save the matrices in JASPAR's or MEME's text format."
            )
        rows[base] = line.numbers(cells)
        if len(cells) != (first := len(next(iter(rows.values())))):
            raise line.error(f"the row has {len(cells)} counts and the first has {first}. Mend it.")
    if len(rows) < len(BASES):
        raise heading.error(
            f"matrix {show_text(name)} has {len(rows)} rows. Give it one for each of A, C, G and T."
        )
    return _made(heading, name, np.array([rows[base] for base in BASES]).T)


def _read_jaspar(lines: list[Line], stem: str) -> Iterator[WeightMatrix]:
    bare, *sections = _sections(lines, ">")
    if bare:
        yield _jaspar(bare[0], stem, bare)
    for heading, *rows in sections:
        yield _jaspar(heading, [*heading.text[1:].split(), stem][0].rstrip('",;'), rows)


def _meme_background(lines: list[Line]) -> list[float] | None:
    """Check the alphabet too."""
    found: dict[str, float] = {}
    for number, line in enumerate(lines):
        if line.text.startswith("ALPHABET"):
            match = _STANDARD_ALPHABET.fullmatch(line.text)
            if not match or match["letters"] not in (None, BASES, "ACGU", AMINO_ACIDS):
                raise line.error("only MEME's alphabets for DNA, RNA and protein can be searched.")
        if line.text.startswith("Background letter frequencies"):
            for row in lines[number + 1 :]:
                if len(cells := row.cells) % 2 or not cells or len(cells[0]) > 1:
                    break
                found |= zip(cells[::2], row.numbers(cells[1::2]), strict=True)
            if len(found) not in (len(BASES), len(AMINO_ACIDS)):
                raise line.error(
                    "the next lines must give each letter and its frequency, as in 'A 0.3 C 0.2', "
                    "and nothing else. Correct them."
                )
    return [found[letter] for letter in sorted(found)] or None


def _meme(heading: Line, lines: list[Line], background: list[float] | None) -> WeightMatrix:
    name = [*heading.text.split()[1:], ""][0].rstrip('",;')
    _, *matrices = _sections(lines, "letter-probability matrix")
    if len(matrices) != 1 or not name:
        raise heading.error("a MOTIF needs a name, and one letter-probability matrix after it.")
    [(title, *rest)] = matrices
    stated = dict(re.findall(r"(\w+)=\s*([^\s,;]+)", title.text))
    rows = list(takewhile(lambda line: any(map(is_number, line.cells[:1])), rest))
    if "w" in stated and title.numbers([stated["w"]]) != [len(rows)]:
        raise title.error(f"it announces {stated['w']} rows, and {len(rows)} follow. Mend it.")
    shares = [row.numbers(row.cells) for row in rows]
    for row, own in zip(rows, shares, strict=True):
        if len(own) != len(shares[0]) or abs(sum(own) - 1) > 0.05:
            raise row.error("a row needs a probability for each letter, and they must add up to 1.")
    [sites] = title.numbers([stated.get("nsites", "0")])
    return _made(heading, name, np.array(shares) * (sites or _MEME_SITES), background)


def read_weight_matrices(path: str | os.PathLike[str]) -> list[WeightMatrix]:
    lines = read_lines(path)
    head, *motifs = _sections(lines, r"MOTIF\b")
    if not motifs and not any(line.text.startswith("MEME version") for line in head):
        return list(_read_jaspar(lines, PurePath(path).name.partition(".")[0]))
    if not motifs:
        raise lines[0].error("this MEME file has no MOTIF. Check that it is whole.")
    background = _meme_background(head)
    return [_meme(heading, rest, background) for heading, *rest in motifs]


def as_weight_matrices(given: WeightsLike) -> tuple[WeightMatrix, ...]:
    found: list[WeightMatrix] = []
    for each in [given] if isinstance(given, str | os.PathLike | WeightMatrix) else given:
        if not isinstance(each, str | os.PathLike | WeightMatrix):
            raise InvalidQueryError("a matrix must be the path of a file, or a WeightMatrix.")
        found += [each] if isinstance(each, WeightMatrix) else read_weight_matrices(each)
    return tuple(found)
