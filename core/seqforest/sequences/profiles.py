"""Profile HMMs, read from HMMER's text files by pyhmmer."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from seqforest.errors import InvalidQueryError
from seqforest.sequences.profile_text import ModelText, model_texts
from seqforest.sequences.streams import Stream

if TYPE_CHECKING:
    from pyhmmer.plan7 import HMM

_CHUNK_BYTES = 1 << 20
# Files round each probability, so their sums are a little off.
_SUM_TOLERANCE = 0.02


@dataclass(frozen=True)
class Profile:
    name: str
    # "protein" or "dna", which includes RNA.
    alphabet: str
    states: int
    # This model alone as a HMMER text file. hmm is always what these bytes parse to.
    data: bytes = field(repr=False)
    hmm: HMM[Any] = field(repr=False, compare=False)


OneProfileLike: TypeAlias = "str | os.PathLike[str] | Profile | HMM[Any]"
ProfilesLike: TypeAlias = "OneProfileLike | Iterable[OneProfileLike]"


def require_pyhmmer() -> None:
    try:
        import pyhmmer  # noqa: F401
    except ImportError:
        raise InvalidQueryError(
            "profile HMMs need pyhmmer, on the client and on every server. "
            "Install it with: pip install 'seqforest[hmm]'"
        ) from None


def _check_probabilities(hmm: Any, text: ModelText) -> None:
    moves = np.asarray(hmm.transition_probabilities)
    # Node 0 has no match or delete state, and HMMER2 gives the last node no insert state.
    for kind, first, rows in (
        ("match emissions", 1, np.asarray(hmm.match_emissions)[1:]),
        ("insert emissions", 1, np.asarray(hmm.insert_emissions)[1:-1]),
        ("match transitions", 0, moves[:, :3]),
        ("insert transitions", 1, moves[1:-1, 3:5]),
        ("delete transitions", 1, moves[1:-1, 5:]),
    ):
        is_sound = abs(rows.sum(axis=1, dtype=np.float64) - 1) <= _SUM_TOLERANCE
        if not is_sound.all():
            node = first + int(is_sound.argmin())
            raise text.damaged(f"the {kind} of node {node} are not probabilities that add up to 1")


def _parse(text: ModelText) -> Profile:
    from pyhmmer.plan7 import HMMFile

    try:
        with HMMFile(io.BytesIO(text.data)) as file:
            hmm = file.read()
    except (ValueError, RuntimeError, EOFError, OSError) as error:
        cause = str(error).removeprefix("Invalid format in file: ")
        raise text.damaged(f"HMMER cannot read it ({cause[:200]})") from None
    if hmm is None:
        raise text.damaged("it ends too early")
    _check_probabilities(hmm, text)
    if not text.has_consensus:
        hmm.set_consensus(None)
    return Profile(text.name, text.alphabet, hmm.M, text.data, hmm)


def parse_profiles(data: bytes, source: str) -> list[Profile]:
    """Parse a file's content, which may have come from anywhere. Errors begin with source."""
    require_pyhmmer()
    return [_parse(text) for text in model_texts(data, source)]


def read_profiles(path: str | os.PathLike[str]) -> list[Profile]:
    """Read every model of a HMMER3 or HMMER2 text file. "-" is standard input."""
    require_pyhmmer()
    stream = Stream(os.fspath(path), _CHUNK_BYTES)
    return parse_profiles(b"".join(stream.chunks()), stream.name)


def _is_hmm(given: object) -> bool:
    plan7 = sys.modules.get("pyhmmer.plan7")
    return plan7 is not None and isinstance(given, plan7.HMM)


def _profiles_of(given: Any) -> list[Profile]:
    if isinstance(given, Profile):
        return [given]
    if isinstance(given, str | os.PathLike):
        return read_profiles(given)
    if not _is_hmm(given):
        raise InvalidQueryError(
            "a profile must be the path of a HMMER file, a Profile or a pyhmmer HMM, "
            f"not {type(given).__name__}."
        )
    given.write(file := io.BytesIO(), binary=False)
    return parse_profiles(file.getvalue(), "the pyhmmer HMM")


def as_profiles(given: ProfilesLike) -> tuple[Profile, ...]:
    """A pyhmmer HMM is rounded as it would be in a file."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        return tuple(profile for each in given for profile in _profiles_of(each))
    return tuple(_profiles_of(given))
