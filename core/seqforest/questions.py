"""The analyses that an index can be asked for: their options, checked, and their columns."""

from __future__ import annotations

import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar, Literal, TypeAlias

from seqforest.errors import InvalidQueryError
from seqforest.results import STRANDS, Strand
from seqforest.sequences.queries import QueriesLike

DEFAULT_MIN_LENGTH = 20
DEFAULT_MAX_GAP = 100
DEFAULT_PREVIEW = 32
DEFAULT_TOP = 100
MAX_MOTIF_LENGTH = 64
# Of all the sequences of one call to a router.
MAX_COMPARED_SYMBOLS = 1 << 30

REPEAT_KINDS = ("maximal", "supermaximal", "tandem", "palindrome")
_ANY = 2**62
# The least and the greatest value of each number.
RANGES = {
    "min_length": (1, _ANY),
    "max_hits": (1, _ANY),
    "max_occurrences": (1, 1 << 20),
    "max_period": (1, _ANY),
    "max_gap": (0, 100_000),
    "min_genomes": (2, _ANY),
    "min_records": (1, _ANY),
    "mismatches": (0, 16),
    "length": (1, 1 << 20),
    "top": (1, 1 << 20),
    "levels": (0, 1000),
    "preview": (0, 1 << 20),
    "best": (1, _ANY),
    "match": (1, 1000),
    "mismatch": (-1000, 0),
    "gap_open": (0, 1000),
    "gap_extend": (1, 1000),
}
_CHOICES = {
    "strand": STRANDS,
    "unique": ("index", "both"),
    "kind": REPEAT_KINDS,
    "by": ("file", "record"),
}
_PLACE = ("query", "sequence", "start", "end", "strand", "length")

OwnStrand: TypeAlias = Literal["forward", "both"]
Grouping: TypeAlias = Literal["file", "record"]


@dataclass(frozen=True, eq=False)
class Question:
    # Whether the reverse strand can be asked for alone.
    _HAS_REVERSE: ClassVar[bool] = False

    @classmethod
    def task(cls) -> str:
        """The name in snake case, as requests and a structure's list of tasks spell it."""
        return re.sub(r"\B([A-Z])", r"_\1", cls.__name__).lower()

    def __post_init__(self) -> None:
        for option in fields(self):
            name, value = option.name, getattr(self, option.name)
            if value is None and option.default is None:
                continue
            if name in RANGES:
                low, high = RANGES[name]
                if not hasattr(value, "__index__") or not low <= operator.index(value) <= high:
                    most = "up" if high == _ANY else f"to {high:,}"
                    raise InvalidQueryError(f"{name} must be a whole number from {low} {most}.")
                object.__setattr__(self, name, operator.index(value))
            elif name in _CHOICES and value not in _CHOICES[name]:
                known = ", ".join(_CHOICES[name])
                raise InvalidQueryError(f"{name} must be one of {known}, not {value!r:.40}.")
            elif name in ("genomes", "targets"):
                object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        if not self._HAS_REVERSE and getattr(self, "strand", None) == "reverse":
            raise InvalidQueryError("strand must be forward or both for this analysis.")
        self._check()

    def _check(self) -> None:
        """Refuse options that make no sense together."""

    def _names(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def real_columns(self) -> tuple[str, ...]:
        """Those of the columns that hold floats."""
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in self._names() if name != "preview" or vars(self)["preview"])


@dataclass(frozen=True, eq=False)
class Comparison(Question):
    sequences: QueriesLike
    _: KW_ONLY
    strand: Strand = "both"

    _HAS_REVERSE = True

    def __post_init__(self) -> None:
        if isinstance(self.sequences, Mapping):
            raise InvalidQueryError("give the sequences themselves, such as a mapping's values().")
        super().__post_init__()


@dataclass(frozen=True, eq=False, kw_only=True)
class Matches(Comparison):
    """Find the maximal exact matches between each sequence and the index."""

    min_length: int = DEFAULT_MIN_LENGTH
    unique: Literal["index", "both"] | None = None
    super_maximal: bool = False
    max_occurrences: int | None = None
    max_hits: int | None = None

    def _check(self) -> None:
        if self.unique and (self.super_maximal or self.max_occurrences):
            raise InvalidQueryError("unique goes with neither super_maximal nor max_occurrences.")

    def _names(self) -> tuple[str, ...]:
        return (*_PLACE[:-1], "query_start", "query_end", "length")


@dataclass(frozen=True, eq=False)
class MatchingStatistics(Comparison):
    """Measure the longest match that starts at each position of each sequence."""

    def _names(self) -> tuple[str, ...]:
        return "query", "query_start", "length"


@dataclass(frozen=True, eq=False, kw_only=True)
class Repeats(Question):
    """Find maximal pairs, supermaximal repeats, tandem repeats or palindromes."""

    kind: Literal["maximal", "supermaximal", "tandem", "palindrome"] = "maximal"
    min_length: int = DEFAULT_MIN_LENGTH
    strand: OwnStrand = "forward"
    max_period: int | None = None
    max_gap: int | None = None
    max_hits: int | None = None
    preview: int = DEFAULT_PREVIEW

    def _check(self) -> None:
        if self.max_period is not None and self.kind != "tandem":
            raise InvalidQueryError("max_period applies only to tandem repeats.")
        if self.max_gap is not None and self.kind != "palindrome":
            raise InvalidQueryError("max_gap applies only to palindromes.")

    def _names(self) -> tuple[str, ...]:
        own = {
            "maximal": ("other_sequence", "other_start", "other_end"),
            "supermaximal": ("count",),
            "tandem": ("period", "copies"),
            "palindrome": ("arm", "gap"),
        }
        return (*_PLACE, *own[self.kind], "preview")


@dataclass(frozen=True, eq=False)
class Common(Question):
    """Find the longest substrings that genomes share, or all maximal ones from min_length up."""

    genomes: Sequence[str] = ()
    _: KW_ONLY
    min_length: int | None = None
    min_genomes: int | None = None
    by: Grouping = "file"
    strand: OwnStrand = "both"
    max_hits: int | None = None
    preview: int = DEFAULT_PREVIEW

    def _names(self) -> tuple[str, ...]:
        return (*_PLACE, "genome", "genomes", "preview")


@dataclass(frozen=True, eq=False)
class Markers(Question):
    """Find the regions of the first target that all targets have and no other genome does."""

    targets: Sequence[str]
    _: KW_ONLY
    min_length: int = DEFAULT_MIN_LENGTH
    by: Grouping = "file"
    strand: OwnStrand = "both"
    max_hits: int | None = None
    preview: int = DEFAULT_PREVIEW

    def _check(self) -> None:
        if not self.targets:
            raise InvalidQueryError("name at least one target genome.")

    def _names(self) -> tuple[str, ...]:
        return (*_PLACE, "preview")


@dataclass(frozen=True, eq=False)
class ShortestUnique(Question):
    """Measure the shortest substring with just one hit, from each position of some genomes."""

    genomes: Sequence[str] = ()
    _: KW_ONLY
    by: Grouping = "file"
    strand: OwnStrand = "both"
    max_hits: int | None = None

    def _names(self) -> tuple[str, ...]:
        return "sequence", "start", "end", "length"


@dataclass(frozen=True, eq=False)
class Spectrum(Question):
    """Count the words of one length that occur once, twice and so on."""

    length: int
    _: KW_ONLY
    strand: OwnStrand = "forward"

    def _names(self) -> tuple[str, ...]:
        return "count", "words"


@dataclass(frozen=True, eq=False)
class FrequentWords(Question):
    """List the most frequent words of one length."""

    length: int
    _: KW_ONLY
    top: int = DEFAULT_TOP
    strand: OwnStrand = "forward"

    def _check(self) -> None:
        if self.length * self.top > 1 << 28:
            raise InvalidQueryError(
                f"at this length, top may be at most {(1 << 28) // self.length:,}."
            )

    def _names(self) -> tuple[str, ...]:
        return "word", "count"


@dataclass(frozen=True, eq=False)
class Motifs(Question):
    """List the words that at least min_records records hold with at most so many mismatches."""

    length: int
    _: KW_ONLY
    min_records: int
    mismatches: int = 0
    strand: OwnStrand = "forward"
    max_hits: int | None = None

    def _check(self) -> None:
        if self.length > MAX_MOTIF_LENGTH:
            raise InvalidQueryError(
                f"a motif has at most {MAX_MOTIF_LENGTH} symbols. For longer shared words, use "
                "common with genomes by record."
            )
        if 2 * self.mismatches >= self.length:
            raise InvalidQueryError("allow fewer mismatches than half the motif's length.")

    def _names(self) -> tuple[str, ...]:
        return "word", "records", "count"


@dataclass(frozen=True, eq=False)
class Tree(Question):
    """List the suffix tree's node for a prefix and so many levels below it, in suffix order."""

    prefix: str | bytes = b""
    _: KW_ONLY
    levels: int = 1
    preview: int = DEFAULT_PREVIEW

    def _names(self) -> tuple[str, ...]:
        return "level", "label", "depth", "leaves"
