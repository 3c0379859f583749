"""The JSON body of a search, checked."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

from seqforest.arrays import Strings
from seqforest.errors import InvalidQueryError
from seqforest.matching import Matching
from seqforest.results import Strand
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.queries import Queries
from seqforest.sequences.query_files import typed_queries
from seqforest_router.web.pasting import read_pasted

FORMATS = ("json", "tsv", "bed")
_NUMBER, _TEXT, _TRUTH = (int, "a whole number"), (str, "a string"), (bool, "true or false")
_FIELDS: dict[str, tuple[type, str]] = {
    "patterns": (list, "a list of strings"),
    "text": _TEXT,
    "strand": _TEXT,
    "mismatches": _NUMBER,
    "edits": _NUMBER,
    "format": _TEXT,
    "max_hits": _NUMBER,
    "flank": _NUMBER,
    "partial": _TRUTH,
    "records": _TRUTH,
}
# A download has no place to say that it is capped or partial.
_ONLY_IN_JSON = ("max_hits", "flank", "partial", "records")
_EXAMPLE = '{"patterns": ["GATTACA"]}'


@dataclass(frozen=True, kw_only=True)
class Question:
    # As on the command line.
    patterns: list[str] = field(default_factory=list)
    # As in a file of queries, or one sequence over several lines.
    text: str = ""
    strand: Strand = "both"
    mismatches: int | None = None
    edits: int | None = None
    format: str = "json"
    max_hits: int | None = None
    flank: int = 0
    partial: bool = False
    records: bool = False

    @property
    def matching(self) -> Matching:
        return Matching(mismatches=self.mismatches or 0, edits=self.edits or 0)

    def queries(self, alphabet: Alphabet) -> tuple[Queries, list[str]]:
        """Return the queries, and warnings about how the text was read."""
        warnings: list[str] = []
        blocks = [typed_queries(self.patterns, alphabet)] if self.patterns else []
        if self.text:
            blocks += read_pasted(self.text, alphabet, warnings)
        patterns = Strings.concatenate([block.patterns for block in blocks])
        return Queries(patterns, Strings.concatenate([block.names for block in blocks])), warnings


def _fields(body: bytes) -> dict[str, Any]:
    try:
        given = json.loads(body)
        json.dumps(given, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InvalidQueryError(
            f"the body is not JSON: {error}. Send an object such as {_EXAMPLE}."
        ) from None
    except UnicodeError:
        raise InvalidQueryError("the body is not valid Unicode. Send it as UTF-8.") from None
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise InvalidQueryError(f"the body must be a JSON object such as {_EXAMPLE}.")
    for name, value in given.items():
        if name not in _FIELDS:
            raise InvalidQueryError(f"{name!r:.40} is no field. Use {', '.join(_FIELDS)}.")
        kind, words = _FIELDS[name]
        items = value if type(value) is list else ()
        if value is not None and (type(value) is not kind or set(map(type, items)) - {str}):
            raise InvalidQueryError(f"{name} must be {words}.")
    return {name: value for name, value in given.items() if value is not None}


def read_question(body: bytes) -> Question:
    question = Question(**_fields(body))
    if not question.patterns and not question.text:
        raise InvalidQueryError(f"give patterns, as in {_EXAMPLE}, or FASTA as text.")
    if question.format not in FORMATS:
        raise InvalidQueryError(
            f"format must be one of {', '.join(FORMATS)}, not {question.format!r:.40}."
        )
    if question.max_hits is not None and question.max_hits < 1:
        raise InvalidQueryError("max_hits must be at least 1.")
    for name in _ONLY_IN_JSON if question.format != "json" else ():
        if getattr(question, name):
            raise InvalidQueryError(
                f"{name} does not go with the format {question.format}, which holds every hit "
                "in the usual columns. Drop it, or use the format json."
            )
    return question
