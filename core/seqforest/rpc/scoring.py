"""Scored searches on the wire. A search's message has its class's name."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from seqforest.arrays import offsets_of
from seqforest.errors import InputError, InvalidQueryError
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.queries import read_queries, read_strand, write_batches, write_strand
from seqforest.scoring import Align, Hmm, Pwm, Scoring
from seqforest.search import limits
from seqforest.sequences.queries import batch_bounds
from seqforest.v1 import analysis_pb2 as pb
from seqforest.v1 import scoring_pb2

# These have no field of their own name and type.
_APART = ("queries", "matrices", "profiles", "matrix", "background", "strand")


def _request(question: Scoring) -> tuple[pb.ScoreRequest, Any]:
    request = pb.ScoreRequest()
    message = getattr(request, type(question).__name__.lower())
    message.strand = write_strand(question.strand)
    for option in fields(question):
        if option.name not in _APART and (value := getattr(question, option.name)) is not None:
            setattr(message, option.name, bool(value) if option.default is False else value)
    return request, message


def _in_batches(sizes: list[int]) -> list[tuple[int, int]]:
    offsets = offsets_of(np.array(sizes, np.int64))
    return list(batch_bounds(offsets, limits.BATCH_QUERIES, limits.BATCH_BYTES)) or [(0, 0)]


def _write_align(question: Any) -> Iterator[tuple[int, pb.ScoreRequest]]:
    for first, queries in write_batches(question.queries):
        request, message = _request(question)
        message.queries.CopyFrom(queries)
        if (matrix := question.matrix) is not None:
            message.matrix.letters = matrix.letters
            message.matrix.scores.extend(matrix.scores.ravel().tolist())
        yield first, request


def _write_pwm(question: Any) -> Iterator[tuple[int, pb.ScoreRequest]]:
    matrices = question.matrices
    for start, stop in _in_batches([each.counts.nbytes + len(each.name) for each in matrices]):
        request, message = _request(question)
        message.background.extend(question.background or ())
        for matrix in matrices[start:stop]:
            own = message.matrices.add(name=matrix.name, letters=matrix.letters)
            own.counts.extend(matrix.counts.ravel().tolist())
            own.background.extend(() if matrix.background is None else matrix.background.tolist())
        yield start, request


def _write_hmm(question: Any) -> Iterator[tuple[int, pb.ScoreRequest]]:
    profiles = question.profiles
    for profile in profiles:
        if len(profile.data) > PAYLOAD_BYTES:
            raise InvalidQueryError(
                f"profile {profile.name[:60]!r} has {len(profile.data):,} bytes, and a router "
                f"takes {PAYLOAD_BYTES:,}. Search the index's folder instead."
            )
    for start, stop in _in_batches([len(profile.data) for profile in profiles]):
        request, message = _request(question)
        message.hmm_file = b"".join(profile.data for profile in profiles[start:stop])
        yield start, request


def write_scoring(question: Scoring) -> Iterator[tuple[int, pb.ScoreRequest]]:
    """Yield at least one request, each with the number of its first query."""
    writers = {Align: _write_align, Pwm: _write_pwm, Hmm: _write_hmm}
    return writers[type(question)](question)


def _read_align(message: scoring_pb2.Align, options: dict[str, Any]) -> Align:
    from seqforest.sequences.substitution import SubstitutionMatrix, named_matrix

    # A caller's name for a matrix is never a path here.
    if message.HasField("matrix_name"):
        options["matrix"] = named_matrix(message.matrix_name)
    elif message.HasField("matrix"):
        scores = np.array(message.matrix.scores[:])
        options["matrix"] = SubstitutionMatrix(message.matrix.letters, scores)
    return Align(read_queries(message.queries), **options)


def _read_pwm(message: scoring_pb2.Pwm, options: dict[str, Any]) -> Pwm:
    from seqforest.sequences.weight_matrices import AMINO_ACIDS, BASES, WeightMatrix

    matrices = []
    for each in message.matrices:
        letters = each.letters or BASES
        if letters not in (BASES, AMINO_ACIDS) or len(each.counts) % len(letters):
            raise InvalidQueryError(
                f"matrix {each.name[:60]!r}: its letters must be {BASES} or {AMINO_ACIDS}, with a "
                "count for each at each position."
            )
        counts = np.array(each.counts[:]).reshape(-1, len(letters))
        background = np.array(each.background[:]) if each.background else None
        matrices.append(WeightMatrix(each.name, counts, background))
    return Pwm(matrices, background=message.background[:] or None, **options)


def _read_hmm(message: scoring_pb2.Hmm, options: dict[str, Any]) -> Hmm:
    from seqforest.sequences.profiles import parse_profiles

    try:
        profiles = parse_profiles(message.hmm_file, "hmm_file") if message.hmm_file else []
    except InputError as error:
        raise InvalidQueryError(str(error)) from None
    return Hmm(profiles, **options)


_READERS: dict[str, tuple[type[Scoring], Callable[[Any, dict[str, Any]], Scoring]]] = {
    "align": (Align, _read_align),
    "pwm": (Pwm, _read_pwm),
    "hmm": (Hmm, _read_hmm),
}


def read_scoring(request: pb.ScoreRequest) -> Scoring:
    if (kind := request.WhichOneof("question")) is None:
        raise InvalidQueryError("the request has no search that this router knows. Set one.")
    message = getattr(request, kind)
    question, read = _READERS[kind]
    names = {option.name for option in fields(question)} - set(_APART)
    options = {field.name: value for field, value in message.ListFields() if field.name in names}
    return read(message, options | {"strand": read_strand(message.strand)})
