"""Questions on the wire. A question's message has its class's name, and its fields their names."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from dataclasses import fields
from itertools import chain
from typing import Any

import numpy as np

from seqforest import questions
from seqforest.arrays import Strings, offsets_of
from seqforest.errors import InvalidQueryError, UnavailableError
from seqforest.questions import MAX_COMPARED_SYMBOLS, Comparison, Question
from seqforest.rpc.columns import write_strings
from seqforest.rpc.queries import MAX_REQUEST_QUERIES, read_queries
from seqforest.rpc.scoring import write_scoring
from seqforest.scoring import Scoring
from seqforest.search import limits
from seqforest.sequences.queries import Queries, as_queries, batch_bounds
from seqforest.v1 import analysis_pb2 as pb


def _enum_words(field: Any) -> dict[int, str]:
    return {value.number: value.name.rpartition("_")[2].lower() for value in field.enum_type.values}


def _raw(text: str | bytes) -> bytes:
    return text.encode("utf-8", "surrogateescape") if isinstance(text, str) else text


def _write(request: Any, question: Question) -> None:
    message = getattr(request, question.task())
    message.SetInParent()
    for option in fields(question):
        name, value = option.name, getattr(question, option.name)
        if value is None or name == "sequences":
            continue
        field = message.DESCRIPTOR.fields_by_name[name]
        if field.enum_type is not None:
            setattr(message, name, {word: n for n, word in _enum_words(field).items()}[value])
        elif isinstance(value, tuple):
            getattr(message, f"{name}_bytes").extend(map(_raw, value))
        elif field.type == field.TYPE_STRING:
            setattr(message, f"{name}_bytes", _raw(value))
        else:
            setattr(message, name, bool(value) if field.type == field.TYPE_BOOL else value)


def read_question(request: Any, *sequences: Queries) -> Question:
    if (kind := request.WhichOneof("question")) is None:
        raise InvalidQueryError("the request has no question that this router knows. Set one.")
    message = getattr(request, kind)
    question = getattr(questions, message.DESCRIPTOR.name)
    options: dict[str, Any] = {}
    for option in fields(question)[len(sequences) :]:
        field = message.DESCRIPTOR.fields_by_name[name := option.name]
        value = getattr(message, name)
        if field.enum_type is not None:
            if value:
                options[name] = _enum_words(field).get(value, value)
        elif field.is_repeated:
            raw = getattr(message, f"{name}_bytes")
            options[name] = [*value, *(each.decode("utf-8", "surrogateescape") for each in raw)]
        elif field.type == field.TYPE_STRING:
            options[name] = getattr(message, f"{name}_bytes") or value
        elif not field.has_presence or message.HasField(name):
            options[name] = value
    asked: Question = question(*sequences, **options)
    return asked


class Upload:
    """The requests of one call of Compare, which can be sent again."""

    def __init__(self, question: Comparison, sequences: Strings) -> None:
        self._first, self._sequences = pb.CompareRequest(), sequences
        _write(self._first, question)
        self.snapshot = self._first.snapshot

    def __iter__(self) -> Iterator[pb.CompareRequest]:
        yield self._first
        data, offsets, done = self._sequences.data, self._sequences.offsets, 0
        for start in range(0, max(1, len(data)), limits.BATCH_BYTES):
            stop = min(start + limits.BATCH_BYTES, len(data))
            continues = bool(offsets[done] > start)
            begun = len(offsets) - 1 if stop == len(data) else int(offsets.searchsorted(stop))
            edges = offsets[done - continues : begun + 1].clip(start, stop) - start
            request, done = pb.CompareRequest(continues=continues), begun
            write_strings(request.sequences.packed_patterns, Strings(data[start:stop], edges))
            yield request


def _too_long() -> InvalidQueryError:
    return InvalidQueryError(
        f"a router takes sequences of at most {MAX_COMPARED_SYMBOLS:,} symbols in a call. Split "
        "them, or compare in process."
    )


def write_requests(question: Question) -> tuple[str, Iterator[tuple[int, Any]]]:
    """Return the method, and at least one request with the number of its first sequence."""
    if isinstance(question, Scoring):
        return "Score", write_scoring(question)
    if not isinstance(question, Comparison):
        _write(request := pb.AnalyseRequest(), question)
        return "Analyse", iter([(0, request)])
    sequences = as_queries(question.sequences).patterns
    if sequences.lengths.max(initial=0) > MAX_COMPARED_SYMBOLS:
        raise _too_long()
    bounds = list(batch_bounds(sequences.offsets, limits.BATCH_QUERIES, limits.COMPARED_SYMBOLS))
    uploads = ((a, Upload(question, sequences.slice(a, b))) for a, b in bounds or [(0, 0)])
    return "Compare", uploads


def read_upload(requests: Iterator[pb.CompareRequest]) -> tuple[pb.CompareRequest, Question]:
    """Return the first request and the whole question. Long sequences wait in a temporary file."""
    first = next(requests, pb.CompareRequest())
    read_question(first, as_queries([]))
    lengths, count = np.zeros(MAX_REQUEST_QUERIES, np.int64), 0
    try:
        with tempfile.SpooledTemporaryFile(limits.COMPARED_SYMBOLS) as file:
            for request in chain([first], requests):
                part = read_queries(request.sequences).patterns
                if request.continues and not (count and len(part)):
                    raise InvalidQueryError("a part continues a sequence, but there is none.")
                count -= request.continues
                if count + len(part) > len(lengths):
                    raise InvalidQueryError(
                        f"a call takes at most {len(lengths):,} sequences. Send several calls."
                    )
                if file.tell() + len(part.data) > MAX_COMPARED_SYMBOLS:
                    raise _too_long()
                lengths[count : (count := count + len(part))] += part.lengths
                file.write(part.data.data)
            size = file.tell()
            file.seek(0)
            if size > limits.COMPARED_SYMBOLS:
                data = np.asarray(np.memmap(file, np.uint8, "r"))
            else:
                data = np.frombuffer(file.read(), np.uint8)
    except OSError as error:
        raise UnavailableError(
            f"the router cannot keep the sequences in {tempfile.gettempdir()} ({error.strerror}). "
            "Point its TMPDIR at a folder with more room."
        ) from None
    nameless = Strings(data[:0], np.zeros(count + 1, np.int64))
    return first, read_question(
        first, Queries(Strings(data, offsets_of(lengths[:count])), nameless)
    )
