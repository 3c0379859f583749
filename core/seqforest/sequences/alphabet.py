"""The three alphabets: which letters match, and how many bits each takes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqforest.arrays import U8

# The bases each IUPAC letter stands for, as a bit mask: A = 1, C = 2, G = 4, T = 8.
IUPAC_MASKS = {letter: mask for mask, letter in enumerate(b"ACMGRSVTWYHKDBN", start=1)}


@dataclass(frozen=True)
class Alphabet:
    name: str
    bits: int
    # The matchable letters in sort order; a letter's code is its place here.
    letters: bytes
    # Letters that take up a position in a record and match nothing.
    unmatchable: bytes

    @cached_property
    def codes(self) -> np.ndarray[tuple[int], np.dtype[np.int16]]:
        """The code of every byte, or -1. Case is folded outside text, and U is T in DNA."""
        table = np.full(256, -1, np.int16)
        table[list(self.letters)] = np.arange(len(self.letters))
        if self.name == "dna":
            table[ord("U")] = table[ord("T")]
        if self.name != "text":
            table[ord("a") : ord("z") + 1] = table[ord("A") : ord("Z") + 1]
        return table

    @cached_property
    def letter_of_code(self) -> U8:
        return np.frombuffer(self.letters, np.uint8)


DNA = Alphabet("dna", 2, b"ACGT", b"BDHKMNRSVWXY-.")
PROTEIN = Alphabet("protein", 5, b"*ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"-.")
TEXT = Alphabet("text", 8, bytes(range(256)), b"")

ALPHABETS = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN, TEXT)}
