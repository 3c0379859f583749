"""Counting the letters of each file, and settling on one alphabet for all files."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InputError
from seqforest.sequences.alphabet import DNA, PROTEIN, TEXT, Alphabet

_PROTEIN_ONLY = b"*EFIJLOPQZ"
# These make up a third of a protein, so a record of _DNA_RECORD_LETTERS without one is DNA.
PROTEIN_SIGNS = tuple(b"EFILPQ")
_DNA_RECORD_LETTERS = 50
# Where protein is expected, only a file with this share of bases is taken for DNA.
_SURE_BASE_SHARE = 0.9
_AMBIGUITY_CODES = b"BDHKMRSVWY"
# Gaps and masks, which say nothing about the alphabet.
_NEUTRAL = b"-.X"
# After this many letters a stray one is reported at once, not at the end of its file.
_ENOUGH_LETTERS = 1 << 20

_CONTENTS = {"dna": "DNA", "protein": "protein", "text": "plain text"}


class Census:
    """The letters of one file so far. counts and first_lines say nothing of ACGTUN."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.total = 0
        self.counts = np.zeros(256, np.int64)
        self.first_lines = np.zeros(256, np.int64)
        # The letters of the closed records that look like DNA, and the start of the open one.
        self._closed_dna_letters = 0
        self._open_start = self._open_signs = 0

    def add(self, letters: int, starts: I64, signs: I64) -> None:
        """Note a piece: where its records start, and how many PROTEIN_SIGNS precede each."""
        if len(starts):
            self._closed_dna_letters += self._dna_letters(starts + self.total, signs)
            self._open_start, self._open_signs = self.total + int(starts[-1]), int(signs[-1])
        self.total += letters

    def _dna_letters(self, ends: I64, signs: I64) -> int:
        lengths = np.diff(ends, prepend=self._open_start)
        has_no_sign = np.diff(signs, prepend=self._open_signs) == 0
        return int(lengths[has_no_sign & (lengths >= _DNA_RECORD_LETTERS)].sum())

    @property
    def dna_record_share(self) -> float:
        """The share of the letters that lie in records which, taken alone, look like DNA."""
        last = self._dna_letters(np.array([self.total]), np.array([self.count(PROTEIN_SIGNS)]))
        return (self._closed_dna_letters + last) / max(self.total, 1)

    def count(self, letters: Iterable[int]) -> int:
        return int(self.counts[list(letters)].sum())

    @property
    def telling(self) -> int:
        """The number of letters that are not gaps or masks."""
        return self.total - self.count(_NEUTRAL)

    @property
    def base_share(self) -> float:
        """The share of A, C, G, T, U and N, which is about 0.3 in proteins."""
        return 1 - self.count(_PROTEIN_ONLY + _AMBIGUITY_CODES) / max(self.telling, 1)

    def first_stray(self) -> tuple[int, str] | None:
        """Return the line of the first letter that DNA does not allow, and that letter."""
        found = [(int(self.first_lines[c]), chr(c)) for c in _PROTEIN_ONLY if self.counts[c]]
        return min(found, default=None)


class AlphabetChoice:
    """Holds files to the alphabet that was named or, failing that, to each other's."""

    def __init__(self, named: Alphabet | None, expected: Alphabet | None = None) -> None:
        self._named, self._expected = named, expected
        # The first file seen of each kind.
        self._witnesses: dict[str, str] = {}
        self._sequence_file: str | None = None
        self._doubtful_file: str | None = None

    def add_text(self, name: str) -> None:
        self._witnesses.setdefault(TEXT.name, name)
        self._refuse_mixture()

    def check(self, census: Census, *, complete: bool) -> None:
        """Judge a sequence file by its letters so far."""
        stray = census.first_stray()
        if stray and self._named is DNA:
            raise InputError(
                f"{census.name}:{stray[0]}: {stray[1]!r} is not a DNA letter. Correct it, or pass "
                "--alphabet protein if the file holds proteins."
            )
        if self._named or not (complete or census.telling >= _ENOUGH_LETTERS):
            return
        if stray and census.base_share >= 2 / 3:
            raise InputError(
                f"{census.name}:{stray[0]}: {stray[1]!r} is not a DNA letter, yet the file looks "
                "like DNA. Correct it, or pass --alphabet protein if the file holds proteins."
            )
        # Large protein databases hold the odd DNA record, so a few are let through.
        if stray and complete and census.dna_record_share >= 1 / 20:
            raise InputError(
                f"{census.name}:{stray[0]}: {stray[1]!r} is not a DNA letter, yet other records "
                "look like DNA. Index them apart, or pass --alphabet protein to read all alike."
            )
        self._sequence_file = self._sequence_file or census.name
        if stray or (self._expected is PROTEIN and census.base_share < _SURE_BASE_SHARE):
            self._witnesses.setdefault(PROTEIN.name, census.name)
        elif census.base_share < 1 / 2 and not census.count(b"B"):
            self._doubtful_file = self._doubtful_file or census.name
        elif census.telling:
            self._witnesses.setdefault(DNA.name, census.name)
        self._refuse_mixture()

    def _refuse_mixture(self) -> None:
        found = [(name, _CONTENTS[kind]) for kind, name in self._witnesses.items()]
        has_text = TEXT.name in self._witnesses
        if has_text and self._sequence_file:
            found.append((self._sequence_file, "sequences"))
        if len(found) < 2:
            return
        (first, first_holds), (second, second_holds) = found[:2]
        if first == second:
            first, second = f"the start of {first}", "the rest"
        raise InputError(
            f"{first} holds {first_holds} but {second} holds {second_holds}, and an index has one "
            f"alphabet. Index them apart, or pass --alphabet {'text' if has_text else 'protein'} "
            "to read everything alike."
        )

    def result(self) -> Alphabet:
        if self._named:
            return self._named
        for alphabet in (DNA, PROTEIN, TEXT):
            if alphabet.name in self._witnesses:
                return alphabet
        if self._doubtful_file:
            raise InputError(
                f"{self._doubtful_file}: the letters could be amino acids or DNA ambiguity codes. "
                "Pass --alphabet protein or --alphabet dna."
            )
        return PROTEIN if self._expected is PROTEIN else DNA
