"""On a shard: HMMER's pipeline for some models against some windows of a segment."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError, LimitError
from seqforest.search.analysis.windows import segment_of
from seqforest.search.call import Call, Frame
from seqforest.search.hmmer import windows
from seqforest.search.hmmer.digitised import digitised
from seqforest.search.view import SegmentView, ShardView, column
from seqforest.sequences.profiles import Profile, parse_profiles, require_pyhmmer

if TYPE_CHECKING:
    from pyhmmer.easel import DigitalSequenceBlock

HMMER = "hmmer"
# These hold the bits of a float64.
FLOAT_COLUMNS = ("score", "evalue", "domain_score", "domain_evalue")
COLUMNS = ("query", "position", "reverse", "length", "model_start", "model_end", *FLOAT_COLUMNS)
MAX_SHARE_POSITIONS = 1 << 22
_FRAME_ROWS = 1 << 14
_REMEMBERED_MODEL_BYTES = 2 << 20
# hmmsearch's own. With any seed but 0 it starts afresh for each region, whatever came before.
_SEED = 42


def check_calibrated(profile: Profile) -> None:
    """The filters and the E-values both need the location and slope of three distributions."""
    # The named attributes will not do: m_mu raises an AttributeError in pyhmmer 0.12.
    fits = np.array(profile.hmm.evalue_parameters.as_vector()).reshape(3, 2)
    if not (np.isfinite(fits).all() and (fits[:, 1] > 0).all()):
        raise InvalidQueryError(
            f"model {profile.name[:100]!r} is not calibrated: its STATS lines are missing or "
            "out of range. Build it again with hmmbuild, which writes them."
        )


def _parse(data: bytes) -> list[Profile]:
    return parse_profiles(data, "the task's models")


# Successive tasks bring the same models, and a HMMER2 one is calibrated whenever it is parsed.
_parse_or_recall = lru_cache(maxsize=4)(_parse)


def _models(view: ShardView, frame: Frame) -> list[Profile]:
    data = column(frame, "models", np.uint8).tobytes()
    profiles = _parse_or_recall(data) if len(data) <= _REMEMBERED_MODEL_BYTES else _parse(data)
    for profile in profiles:
        check_calibrated(profile)
        if profile.alphabet != view.manifest.alphabet.name:
            raise InvalidQueryError("the task's models are not of the index's alphabet.")
    return profiles


def _windows(segment: SegmentView, frame: Frame) -> tuple[I64, I64]:
    starts = column(frame, "starts", np.int64)
    lengths = column(frame, "lengths", np.int64, len(starts))
    if not (
        0 < len(starts) <= windows.SHARE_WINDOWS
        and ((lengths > 0) & (lengths <= windows.WINDOW_SYMBOLS)).all()
        and ((starts >= 0) & (starts <= segment.entry.extent - lengths)).all()
        and max(np.ptp(starts), lengths.sum() // 4) <= MAX_SHARE_POSITIONS
    ):
        raise InvalidQueryError("the task's windows lie outside the text, or are too large.")
    return starts, lengths


def _options(frame: Frame) -> dict[str, Any]:
    by_score, sequences = column(frame, "options", np.int64, 2).tolist()
    (threshold,) = column(frame, "threshold", np.int64, 1).view(np.float64).tolist()
    if sequences < 1 or math.isnan(threshold):
        raise InvalidQueryError("the task's threshold is out of range.")
    # hmmsearch's default for domains depends on the number of hits, which no shard knows.
    return {"T" if by_score else "E": threshold, "Z": sequences, "domT": -math.inf, "seed": _SEED}


def _domains(profile: Profile, block: DigitalSequenceBlock[Any], options: dict[str, Any]) -> I64:
    """Return each domain's window, its bounds there and in the model, and FLOAT_COLUMNS."""
    from pyhmmer.plan7 import Pipeline

    try:
        hits = Pipeline(profile.hmm.alphabet, **options).search_hmm(profile.hmm, block)
    except MemoryError:
        raise LimitError(
            f"HMMER ran out of memory while aligning model {profile.name[:100]!r}. "
            "Give the server more, or use a shorter model."
        ) from None
    except (OverflowError, RuntimeError, SystemError, ValueError) as error:
        raise InvalidQueryError(
            f"HMMER cannot search with model {profile.name[:100]!r} ({error.__cause__ or error}). "
            "Build it again with hmmbuild."
        ) from None
    places, scores = [], []
    for hit in hits.reported:
        for domain in hit.domains.reported:
            found = domain.alignment
            bounds = found.target_from - 1, found.target_to, found.hmm_from - 1, found.hmm_to
            places.append((int(hit.name), *bounds))
            scores.append((hit.score, hit.evalue, domain.score, domain.i_evalue))
    bits = np.array(scores, np.float64).reshape(-1, 4).view(np.int64)
    return np.concatenate([np.array(places, np.int64).reshape(-1, 5), bits], axis=1).T


def run_hmmer(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give COLUMNS and the number of the window for every domain. Queries count from 0."""
    segment = segment_of(view, column(frame, "segment", np.int64, 1).item())
    profiles, options = _models(view, frame), _options(frame)
    starts, lengths = _windows(segment, frame)
    strands = column(frame, "strands", np.int64).tolist()
    if strands != [0] and (view.manifest.alphabet.name != "dna" or strands not in ([1], [0, 1])):
        raise InvalidQueryError("the task names a strand that the index lacks.")
    call.queries += len(profiles)
    for reverse in strands:
        for query, profile in enumerate(profiles):
            call.check()
            alphabet = profile.hmm.alphabet
            block = digitised(segment.text, starts, lengths, alphabet, bool(reverse), call.io)
            window, low, high, *rest = _domains(profile, block, options)
            positions = segment.base + starts[window] + (lengths[window] - high if reverse else low)
            queries, reverses = np.full_like(window, query), np.full_like(window, reverse)
            rows = np.stack([window, queries, positions, reverses, high - low, *rest])
            call.hits += len(window)
            for first in range(0, len(window), _FRAME_ROWS):
                part = rows[:, first : first + _FRAME_ROWS]
                yield dict(zip(("window", *COLUMNS), part, strict=True))


RUNNERS = {HMMER: run_hmmer}


def warm_shard(segment: SegmentView) -> None:
    segment.text.letters(0, 0, Call().io)
    with contextlib.suppress(InvalidQueryError):
        require_pyhmmer()
