"""DNA and protein patterns as people write them: cleaning, checking and recognising them."""

from __future__ import annotations

import re

from seqforest.sequences.alphabet import DNA, IUPAC_MASKS, Alphabet
from seqforest.sequences.decoding import show_symbol, show_text

# Word processors swap the prime and the hyphen of 5'-ACGT-3' for their typographic kin.
_PRIMES = "'`\xb4\u02b9\u02bc\u2018\u2019\u2032"
_DASHES = "\\-\u2010-\u2015\u2212"
_QUOTES = "\"'\u2018\u2019\u201c\u201d"
FIVE_PRIME = f"5 ?(?:[{_PRIMES}] *+[{_DASHES}]*+|[{_DASHES}]+)"
THREE_PRIME = f"(?:[{_DASHES}]{{1,3}} ?3 ?[{_PRIMES}]?|3 ?[{_PRIMES}])"
_END_MARKS = re.compile(f"^{FIVE_PRIME}|{THREE_PRIME}$")
_BACKWARDS = re.compile(f"^[^5]*3[{_PRIMES}][^3]*5[{_PRIMES}]")
_PROSE_WORD = re.compile(r"[^\W\d_][^\W\d_A-Z]{2}")


def without_end_marks(text: str) -> str:
    return _END_MARKS.sub("", text.strip())


def clean(text: str) -> str:
    """Drop blanks, enclosing quotes and the marks of the 5' and 3' ends. Case is kept."""
    if text.isalpha():
        return text
    text = text.strip()
    if len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES:
        text = text[1:-1]
    return "".join(without_end_marks(text).split())


def is_backwards(text: str) -> bool:
    """Whether text says that a sequence runs from 3' to 5'."""
    return bool(_BACKWARDS.search(text))


def is_prose(text: str) -> bool:
    """Whether text reads like a title: words, not a code or a run of capitals."""
    return bool(_PROSE_WORD.search(text)) and (" " in text or text.istitle())


class PatternRules:
    """What a pattern may hold in the DNA or the protein alphabet."""

    def __init__(self, alphabet: Alphabet, noun: str = "query") -> None:
        self._noun = noun
        self.is_dna = alphabet is DNA
        self.letters = bytes(IUPAC_MASKS) + b"U" if self.is_dna else alphabet.letters
        both_cases = re.escape((self.letters + self.letters.lower()).decode())
        self._find_invalid = re.compile(f"[^{both_cases}]").search

    def is_valid(self, pattern: str) -> bool:
        return bool(pattern) and not self._find_invalid(pattern)

    def explain(self, name: str, pattern: str, before: int = 0, subject: str | None = None) -> str:
        """Say why a cleaned pattern is not valid. before counts its letters on earlier lines."""
        query = subject or f"{self._noun} {show_text(name)}"
        invalid = self._find_invalid(pattern)
        if invalid is None:
            return f"{query} is empty. Give it a sequence or remove it."
        if is_backwards(pattern):
            return f"{query} is written from 3' to 5'. Write it from 5' to 3'."
        found = f"{query} has {show_symbol(invalid[0])} at position {before + invalid.start() + 1}"
        if not self.is_dna:
            return f"{found}, which is not an amino acid. Use the letters A to Z and '*'."
        advice = (
            ", or search a protein index" if invalid[0].isalpha() and self._noun == "query" else ""
        )
        return f"{found}, which is not a DNA letter. Use A, C, G, T, U and IUPAC codes{advice}."

    def resembles(self, text: str) -> bool:
        """Whether text is meant as a sequence, even if it has a typing error."""
        pattern = clean(text)
        if not pattern or re.search(r"[,;\t]", pattern):
            return False
        valid = self.is_valid(pattern)
        if self.is_dna:
            share = sum(map(pattern.upper().count, "ACGTUN")) / len(pattern)
            if valid:
                return share >= 1 / 2 or len(pattern) >= 10
            return share >= 3 / 4 and not pattern[-1].isdigit()
        # Any word is a valid protein, so only its shape can tell.
        if not (pattern.isupper() or pattern.islower()):
            return False
        if any(len(word) != 10 for word in text.split()[:-1]):
            return False
        letters = sum(map(str.isalpha, pattern))
        return valid or (
            pattern.isupper() and pattern[-1].isalpha() and letters >= 0.8 * len(pattern)
        )

    def is_surely_sequence(self, text: str, min_length: int) -> bool:
        """Like resembles, but not fooled by "Anna", nor in protein by any lower-case word."""
        return (
            len(text) >= min_length
            and (self.is_dna or text.isupper())
            and not (2 < len(text) < 10 and text.isalpha() and text.istitle())
            and self.resembles(text)
            and len(clean(text)) >= min_length
        )
