"""How an alignment is scored in one alphabet, with the defaults filled in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqforest.arrays import I32, I64, Bools
from seqforest.errors import InvalidQueryError
from seqforest.sequences.alphabet import DNA, IUPAC_MASKS, Alphabet
from seqforest.sequences.substitution import SubstitutionMatrix, named_matrix

# Those of blastp-short and of blastn.
DEFAULT_MATRIX, PROTEIN_GAPS = "PAM30", (9, 1)
DEFAULT_MATCH, DEFAULT_MISMATCH, DNA_GAPS = 2, -3, (5, 2)
_NUCLEOTIDES = set(bytes(IUPAC_MASKS).decode() + "UX*")


@dataclass(frozen=True, eq=False)
class Scheme:
    """Each array has an entry for every byte of a query."""

    # Against each letter of the index, and against itself.
    scores: I64
    own_scores: I64
    # A bit for each letter of the index that the byte stands for.
    masks: I32
    is_known: Bools
    gap_open: int
    gap_extend: int


def _masks(alphabet: Alphabet) -> dict[str, int]:
    if alphabet is DNA:
        return {chr(letter): mask for letter, mask in IUPAC_MASKS.items()}
    return {chr(letter): 1 << code for code, letter in enumerate(alphabet.letters)}


def _rows(matrix: SubstitutionMatrix, alphabet: Alphabet) -> dict[str, tuple[I64, int]]:
    """A missing amino acid counts as X, or else scores least. A missing code scores as its best."""
    places = {letter: place for place, letter in enumerate(matrix.letters)}
    is_of_bases = set("ACG") <= set(places) <= _NUCLEOTIDES and not set("TU").isdisjoint(places)
    if is_of_bases != (alphabet is DNA):
        raise InvalidQueryError(
            f"the matrix is not one for {alphabet.name}, which this index holds. Choose another, "
            "or leave it to the default."
        )
    if alphabet is DNA:
        places.setdefault("T", places.get("U", 0))
    elif "X" in places:
        places = {chr(letter): places["X"] for letter in alphabet.letters} | places
    padded = np.pad(matrix.scores, (0, 1), constant_values=matrix.scores.min())
    table = padded[:, [places.get(chr(letter), -1) for letter in alphabet.letters]]
    rows = {letter: (table[at], int(padded[at, at])) for letter, at in places.items()}
    for letter, mask in _masks(alphabet).items() if alphabet is DNA else ():
        best = table[[places[base] for bit, base in enumerate("ACGT") if mask >> bit & 1]].max(0)
        rows.setdefault(letter, (best, int(best.max())))
    return rows


def make_scheme(
    alphabet: Alphabet,
    matrix: SubstitutionMatrix | None,
    pair: tuple[int | None, int | None],
    gaps: tuple[int | None, int | None],
) -> Scheme:
    """pair is the scores of a match and a mismatch, and gaps the costs of opening and extending."""
    masks, bits = _masks(alphabet), np.arange(len(alphabet.letters))
    if matrix is None and (alphabet is DNA or pair != (None, None)):
        match, mismatch = pair[0] or DEFAULT_MATCH, DEFAULT_MISMATCH if pair[1] is None else pair[1]
        rows = {
            key: (np.where(own >> bits & 1, match, mismatch), match) for key, own in masks.items()
        }
    else:
        rows = _rows(matrix or named_matrix(DEFAULT_MATRIX), alphabet)
    gap_open, gap_extend = DNA_GAPS if alphabet is DNA else PROTEIN_GAPS
    scheme = Scheme(
        np.zeros((256, len(bits)), np.int64),
        np.zeros(256, np.int64),
        np.zeros(256, np.int32),
        np.zeros(256, np.bool_),
        gap_open if gaps[0] is None else gaps[0],
        gaps[1] or gap_extend,
    )
    for letter in masks.keys() & rows.keys():
        spellings = letter + "U" * (alphabet is DNA and letter == "T")
        at = list((spellings + spellings.lower()).encode())
        scheme.scores[at], scheme.own_scores[at] = rows[letter]
        scheme.masks[at], scheme.is_known[at] = masks[letter], True
    return scheme
