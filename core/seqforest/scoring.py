"""The scored searches that an index can be asked for: their options, checked, and their columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

from seqforest.errors import InvalidQueryError
from seqforest.questions import Question
from seqforest.results import Strand
from seqforest.sequences.queries import QueriesLike, as_queries

if TYPE_CHECKING:
    from seqforest.sequences.profiles import ProfilesLike
    from seqforest.sequences.substitution import MatrixLike
    from seqforest.sequences.weight_matrices import WeightsLike

MAX_MODEL_NODES = 10_000
DEFAULT_CLOSENESS = 80
DEFAULT_PVALUE = 1e-4
DEFAULT_PSEUDOCOUNT = 0.8
DEFAULT_EVALUE = 10
# Unless the threshold says otherwise, a longer profile goes through HMMER's pipeline.
SHORT_PROFILE_STATES = 30

# Each number lies above the first bound, and at most at the second.
REAL_RANGES = {
    "closeness": (0, 100),
    "min_score": (-10_000, 10_000_000),
    "pvalue": (0, 1),
    "pseudocount": (0, 1_000_000),
    "evalue": (0, 1e18),
}
_PLACE = ("query", "sequence", "start", "end", "strand", "score")


def check_alphabet(name: str) -> None:
    if name == "text":
        raise InvalidQueryError(
            "a scored search needs DNA or protein, and this index holds text. Search it with edits."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Scoring(Question):
    min_score: float | None = None
    strand: Strand = "both"
    best: int | None = None
    max_hits: int | None = None
    matched: bool = False

    _THRESHOLDS: ClassVar[tuple[str, ...]]
    _COLUMNS: ClassVar[tuple[str, ...]]
    _REALS: ClassVar[tuple[str, ...]]
    _HAS_REVERSE = True

    def __post_init__(self) -> None:
        for name, (low, high) in REAL_RANGES.items():
            if (value := getattr(self, name, None)) is None:
                continue
            if not isinstance(value, Real) or not low < float(value) <= high:
                raise InvalidQueryError(f"{name} must be a number above {low:,}, up to {high:,}.")
            object.__setattr__(self, name, float(value))
        if len(given := [name for name in self._THRESHOLDS if vars(self)[name] is not None]) > 1:
            raise InvalidQueryError(f"give one threshold, not both {given[0]} and {given[1]}.")
        super().__post_init__()

    @property
    def real_columns(self) -> tuple[str, ...]:
        return self._REALS

    def _names(self) -> tuple[str, ...]:
        return (*_PLACE, *self._COLUMNS, *["matched"] * bool(self.matched))


@dataclass(frozen=True, eq=False)
class Align(Scoring):
    """Align each whole query with every substring that reaches a score, with affine gaps."""

    queries: QueriesLike
    _: KW_ONLY
    closeness: float | None = None
    matrix: MatrixLike | None = None
    match: int | None = None
    mismatch: int | None = None
    gap_open: int | None = None
    gap_extend: int | None = None
    overlaps: bool = False

    _THRESHOLDS = ("min_score", "closeness")
    _COLUMNS = ("identity", "mismatches", "gaps", "gap_opens", "cigar")
    _REALS = ("identity",)

    def _check(self) -> None:
        from seqforest.sequences.substitution import as_matrix

        if self.min_score is not None and self.min_score <= 0:
            raise InvalidQueryError("min_score must be above 0 for an alignment.")
        if self.matrix is not None:
            if self.match is not None or self.mismatch is not None:
                raise InvalidQueryError("give a matrix or match and mismatch scores, not both.")
            object.__setattr__(self, "matrix", as_matrix(self.matrix))
        object.__setattr__(self, "queries", as_queries(self.queries))


@dataclass(frozen=True, eq=False)
class Pwm(Scoring):
    """Find the sites of position weight matrices that reach a score in bits, or a p-value."""

    matrices: WeightsLike
    _: KW_ONLY
    pvalue: float | None = None
    pseudocount: float | None = None
    background: Sequence[float] | None = None

    _THRESHOLDS = ("min_score", "pvalue")
    _COLUMNS = ("pvalue",)
    _REALS = ("score", "pvalue")

    def _check(self) -> None:
        from seqforest.sequences.weight_matrices import as_background, as_weight_matrices

        object.__setattr__(self, "matrices", as_weight_matrices(self.matrices))
        if self.background is not None:
            as_background(self.background)
            object.__setattr__(self, "background", tuple(map(float, self.background)))


@dataclass(frozen=True, eq=False)
class Hmm(Scoring):
    """Search with profile HMMs, by Viterbi down the index or by HMMER's pipeline."""

    profiles: ProfilesLike
    _: KW_ONLY
    closeness: float | None = None
    evalue: float | None = None
    overlaps: bool = False

    _THRESHOLDS = ("min_score", "closeness", "evalue")
    _COLUMNS = ("evalue", "domain_score", "domain_evalue", "model_start", "model_end")
    _REALS = ("score", "evalue", "domain_score", "domain_evalue")

    def _check(self) -> None:
        from seqforest.sequences.profiles import as_profiles

        object.__setattr__(self, "profiles", as_profiles(self.profiles))

    def is_for_hmmer(self, states: int) -> bool:
        """Say whether a profile of that length goes through HMMER's pipeline."""
        return self.evalue is not None or (self.closeness is None and states > SHORT_PROFILE_STATES)
