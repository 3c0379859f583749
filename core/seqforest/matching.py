"""The options of a search: what counts as a hit, and what each row carries."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Literal, TypedDict

from seqforest.errors import InvalidQueryError

MAX_MISMATCHES = 1 << 19
MAX_EDITS = 1000
MAX_PAM = 32
MAX_FLANK = 10_000
MAX_PRODUCT = 1 << 20
DEFAULT_MAX_PRODUCT = 5000
_LONGEST_QUERY = 1 << 20


def _check_number(options: object, name: str, most: int, least: int = 0) -> None:
    """Also make the field a plain int: a NumPy integer would overflow in later sums."""
    value = getattr(options, name)
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InvalidQueryError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r:.40}."
        )
    object.__setattr__(options, name, int(value))


class MatchOptions(TypedDict, total=False):
    """The keyword arguments that count and locate share. With none, a search is exact."""

    # The most substitutions in a hit.
    mismatches: int
    # The most substitutions, insertions and deletions together.
    edits: int
    # So many of the query's last symbols, its 3' end, must match.
    exact_end: int
    # DNA: a motif beside the query that must match. The hit covers both.
    pam: str
    # The side of the query on which the motif lies: 3 as for Cas9, or 5 as for Cas12a.
    pam_side: Literal[3, 5]
    # Protein: X in a query matches any letter.
    x_wildcard: bool
    # Protein: I and L match each other.
    i_equals_l: bool
    # Protein: trypsin cuts at both ends of a hit.
    tryptic: bool
    # Protein: the queries are PROSITE patterns.
    prosite: bool
    # Only the hits that have the query's least distance.
    best: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Matching:
    """MatchOptions, complete and checked as far as they can be without the index."""

    mismatches: int = 0
    edits: int = 0
    exact_end: int = 0
    pam: str = ""
    pam_side: Literal[3, 5] = 3
    x_wildcard: bool = False
    i_equals_l: bool = False
    tryptic: bool = False
    prosite: bool = False
    best: bool = False

    def __post_init__(self) -> None:
        _check_number(self, "mismatches", MAX_MISMATCHES)
        _check_number(self, "edits", MAX_EDITS)
        _check_number(self, "exact_end", _LONGEST_QUERY)
        if self.mismatches and self.edits:
            raise InvalidQueryError("give mismatches or edits, not both. Edits include mismatches.")
        if self.pam_side not in (3, 5):
            raise InvalidQueryError(f"pam_side must be 3 or 5, not {self.pam_side!r:.40}.")
        if len(self.pam) > MAX_PAM or self.pam.strip("ACGTURYSWKMBDHVNacgturyswkmbdhvn"):
            raise InvalidQueryError(
                f"the PAM must be at most {MAX_PAM} bases or IUPAC codes, such as NGG, "
                f"not {self.pam!r:.40}."
            )
        if self.prosite and (self.edits or self.exact_end):
            raise InvalidQueryError(
                "a PROSITE pattern takes neither edits nor an exact end. Allow mismatches, "
                "or write a gap of varying length as x(2,4)."
            )

    @property
    def errors(self) -> int:
        return self.mismatches or self.edits

    @staticmethod
    def of(options: MatchOptions) -> Matching:
        return Matching(**options) if options else EXACT


@dataclass(frozen=True, slots=True)
class Details:
    """The optional columns of Hits. A search with edits has cigar unasked."""

    cigar: bool = False
    matched: bool = False
    flank: int = 0

    def __post_init__(self) -> None:
        _check_number(self, "flank", MAX_FLANK)

    @staticmethod
    def of(cigar: bool, matched: bool, flank: int) -> Details:
        return Details(cigar, matched, flank) if cigar or matched or flank else NO_DETAILS


class PcrOptions(TypedDict, total=False):
    """The keyword arguments of pcr."""

    # The most substitutions in each primer.
    mismatches: int
    # So many bases at each primer's 3' end must match.
    exact_end: int
    # The product's length, primers included, lies between these, both included.
    min_length: int
    max_length: int
    # Keep the first products of each pair, and list the pair in Products.truncated.
    max_products: int | None
    # Return each product's bases.
    sequences: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Reaction:
    """PcrOptions, complete and checked."""

    mismatches: int = 0
    exact_end: int = 0
    min_length: int = 0
    max_length: int = DEFAULT_MAX_PRODUCT
    max_products: int | None = None
    sequences: bool = False

    def __post_init__(self) -> None:
        _check_number(self, "mismatches", MAX_MISMATCHES)
        _check_number(self, "exact_end", _LONGEST_QUERY)
        _check_number(self, "max_length", MAX_PRODUCT, 1)
        _check_number(self, "min_length", MAX_PRODUCT)
        if self.min_length > self.max_length:
            raise InvalidQueryError(
                f"the least product length, {self.min_length:,}, is above the greatest, "
                f"{self.max_length:,}. Raise the greatest."
            )
        if self.max_products is not None:
            _check_number(self, "max_products", 2**62, 1)


EXACT = Matching()
NO_DETAILS = Details()
