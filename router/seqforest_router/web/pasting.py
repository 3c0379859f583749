"""Queries from pasted text: a file of queries, or one sequence that has lost its header."""

from __future__ import annotations

import codecs
import logging
import re
from contextvars import ContextVar

from seqforest.arrays import Strings
from seqforest.sequences import decoding, formats, query_lines, query_tables
from seqforest.sequences.alphabet import TEXT, Alphabet
from seqforest.sequences.queries import Queries
from seqforest.sequences.query_files import read_queries, typed_queries
from seqforest.sequences.streams import Relayed

JOINED_NAME = "pasted"
MAX_WARNINGS = 10
# Narrower lines are primers or peptides, one a line.
_WRAP_WIDTHS = (50, 60, 64, 70, 72, 75, 76, 80, 100, 120)
# A line of GenBank begins with the position of its first letter; one of EMBL ends with its last.
_NUMBERED = re.compile(r"([0-9]{1,12})?([A-Za-z*]+)([0-9]{1,12})?")

_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def _divert(record: logging.LogRecord) -> bool:
    """The reader's warnings quote the text, so they go to the caller and not to the log."""
    if (warnings := _warnings.get()) is not None and len(warnings) < MAX_WARNINGS:
        warnings.append(record.getMessage())
    return warnings is None


for _module in (decoding, formats, query_lines, query_tables):
    _module.logger.addFilter(_divert)


def _numbered_letters(lines: list[str]) -> str | None:
    """Return the letters, if each line's number counts them. Otherwise the numbers are names."""
    lines = lines[lines[0] == "ORIGIN" : -1 if lines[-1] == "//" else None]
    parts: list[str] = []
    following = None
    for line in lines:
        if not (found := _NUMBERED.fullmatch(line)) or not (found[1] or found[3]):
            return None
        first = int(found[1]) if found[1] else int(found[3]) - len(found[2]) + 1
        if following not in (None, first):
            return None
        following = first + len(found[2])
        parts.append(found[2])
    return "".join(parts) if parts else None


def _lone_sequence(text: str, warnings: list[str]) -> str | None:
    """Return the letters of a text that is one sequence over several lines."""
    written = [line.strip() for line in text.strip().splitlines()]
    lines = ["".join(line.split()) for line in written if line]
    if len(lines) < 2:
        return None
    letters = _numbered_letters(lines)
    if letters is None:
        width, words = len(lines[0]), " ".join(written).split()
        is_wrapped = (
            width in _WRAP_WIDTHS
            and all(written)
            and {len(line) for line in lines[:-1]} == {width}
            and len(lines[-1]) <= width
            # Blanks may divide the letters into tens, but not set a name apart.
            and (words == lines or {len(word) for word in words[:-1]} == {10})
            and "".join(lines).replace("*", "").isalpha()
        )
        if not is_wrapped:
            return None
        if len(lines[-1]) == width:
            warnings.append(
                f"text: the {len(lines):,} lines are read as a query each. If they are one "
                "sequence, put a line such as >name above them."
            )
            return None
        letters = "".join(lines)
    warnings.append(
        f"text: the lines are read as one sequence of {len(letters):,} letters. If they are "
        "several, put a line such as >name above each."
    )
    return letters


def read_pasted(text: str, alphabet: Alphabet, warnings: list[str]) -> list[Queries]:
    """Return the queries in blocks, and add to warnings what the caller should know."""
    text = text.removeprefix("\ufeff")
    if alphabet is not TEXT and (letters := _lone_sequence(text, warnings)):
        return [Queries(typed_queries([letters], alphabet).patterns, Strings.of([JOINED_NAME]))]
    # The mark also keeps the reader from taking the text for a compressed file.
    data = codecs.BOM_UTF8 + text.encode()
    before = _warnings.set(warnings)
    try:
        return list(read_queries(Relayed("text", "", lambda _: iter([data])), alphabet))
    finally:
        _warnings.reset(before)
