"""PROSITE patterns from a file or from the command line. docs/input.md lists the forms.

Their commas, dashes and small x mean something, so they are not cleaned as other queries are.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import NamedTuple

from seqforest.arrays import Strings
from seqforest.errors import InputError
from seqforest.sequences.alphabet import PROTEIN
from seqforest.sequences.decoding import plain_text, repair, show_text
from seqforest.sequences.formats import CELL_PADDING, HEAD_BYTES, head_lines, is_comment
from seqforest.sequences.headings import parse_heading
from seqforest.sequences.patterns import PatternRules, is_prose
from seqforest.sequences.queries import Queries
from seqforest.sequences.query_lines import Lines, is_remark
from seqforest.sequences.streams import Stream, peek

_CHUNK_BYTES = 1 << 20
_DATABASE = re.compile(r"(?:(?:CC|//).*\n|[^\S\n]*\n)*+ID   \S+; (?:PATTERN|MATRIX|RULE)\.")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_ELEMENT = r"(?:[A-Zx]|\[[A-Z<>]+\]|\{[A-Z]+\})(?:\(\d+(?:,\d+)?\))?"
_WELL_FORMED = re.compile(rf"<?{_ELEMENT}(?:-{_ELEMENT})+>?\.?")
_PUNCTUATED = re.compile(r"[\[{<]|\(\d|-.*-")
_WORDING = re.compile(r"(?<![\[{a-z])[a-wyz]{3}|_")
_BARE = re.compile(r"[A-Z][A-Zx*-]*>?\.?")
_INNER_BLANKS = re.compile(r"(?<! ) ++- +|\([\d, ]*\)|\[[A-Z ]*\]|\{[A-Z ]*\}")
_INNER_COMMA = re.compile(r"(\( *\d+ *),(?= *\d* *[)\]}-])")
_SEPARATOR_LINE = re.compile(r'"?sep=.*', re.IGNORECASE)


class _Entry(NamedTuple):
    name: str
    written: str
    line: int


def _tidied(written: str) -> str:
    """Undo what a word processor does, and drop blanks, but not that of x(2 4)."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(_DASHES.sub("-", written).split()))


def typed_patterns(patterns: Sequence[str]) -> Queries:
    """Each is named as it was typed."""
    return Queries(Strings.of(_tidied(repair(typed)) for typed in patterns), Strings.of(patterns))


def read_patterns(path: str, fault_in: Callable[[str], str | None]) -> Queries:
    """Read a file, or standard input for "-". fault_in says what is wrong with a pattern."""
    stream = Stream(path, _CHUNK_BYTES)
    with closing(stream.chunks()) as stored:
        head, chunks = peek(stored, HEAD_BYTES)
        lines = Lines(plain_text(chunks, stream.name), stream.name, PatternRules(PROTEIN))
        if _DATABASE.match(head.decode("utf-8-sig", "replace")):
            entries = list(_database_entries(lines))
        elif any(map(_is_fasta_header, head_lines(head, stream.name))):
            entries = list(_fasta_entries(lines))
        else:
            entries = list(_row_entries(lines))
    if not entries:
        raise InputError(f"{stream.name}: the file holds no patterns. Write one pattern a line.")
    queries = Queries(
        Strings.of(_tidied(entry.written) for entry in entries),
        Strings.of(entry.name or entry.written for entry in entries),
    )
    for entry, pattern in zip(entries, queries.patterns.decode(), strict=True):
        if fault := fault_in(pattern):
            raise lines.error(
                f"query {show_text(entry.name or entry.written)}: {fault}", entry.line
            )
    return queries


def _database_entries(lines: Lines) -> Iterator[_Entry]:
    """Read prosite.dat. An entry is named by its accession; profiles have no PA line."""
    name, number = "", 0
    parts: list[str] = []
    for line in chain(iter(lines.read, None), ["//"]):
        code, value = line[:2], line[2:].strip()
        if code in ("ID", "AC"):
            name = value.partition(";")[0]
        elif code == "PA":
            parts.append(value)
            number = number or lines.number
        elif code == "//":
            if written := "".join(parts):
                yield _Entry(name, written, number)
            parts, number = [], 0


def _is_fasta_header(line: str) -> bool:
    return line.lstrip(CELL_PADDING).startswith(">")


def _fasta_entries(lines: Lines) -> Iterator[_Entry]:
    records: list[tuple[str, list[str], int]] = []
    for line in iter(lines.read, None):
        text = line.strip(CELL_PADDING)
        if _is_fasta_header(line):
            records.append(("".join(text[1:].split()[:1]), [], lines.number))
        elif text and not is_comment(line):
            if records:
                records[-1][1].append(text)
            elif _likeness(text):
                raise lines.error(
                    f"the pattern {show_text(text)} stands above the first header. "
                    "Give it a header line of its own, or delete it."
                )
    for name, parts, number in records:
        yield _Entry(name, "".join(parts), number)


def _likeness(cell: str) -> int:
    """Say how much a cell looks like a pattern: 3 surely, 2 if mistyped, 1 as a name may."""
    text = _tidied(cell)
    if _WELL_FORMED.fullmatch(text):
        return 3
    if " " in _closed_up(cell):
        return 0
    if _PUNCTUATED.search(text) and not _WORDING.search(text):
        return 2
    return 1 if _BARE.fullmatch(text) else 0


def _closed_up(text: str) -> str:
    return _INNER_BLANKS.sub(lambda match: match[0].replace(" ", ""), _DASHES.sub("-", text))


def _cells(line: str) -> list[str]:
    """Divide a line in the way that shows a pattern best. x(2,4) is never divided."""
    masked = _INNER_COMMA.sub("\\1\0", line)
    ways = [(masked, delimiter) for delimiter in "\t;," if delimiter in masked]
    rows = []
    for text, delimiter in [*ways, (_closed_up(line.strip()), " ")]:
        row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        rows.append([cell.replace("\0", ",").strip() for cell in row])
    return [line.strip()] if _likeness(line.strip()) == 3 else max(rows, key=_fit)


def _fit(row: list[str]) -> tuple[int, bool]:
    likeness = list(map(_likeness, row))
    return max([1, *likeness]), any(likeness[1:])


def _entry(row: list[str], column: int | None, lines: Lines) -> _Entry:
    """column is that of the patterns, if a header tells."""
    likeness = list(map(_likeness, row))
    filled = [index for index, text in enumerate(row) if text]
    if max(likeness) > 1:
        # Between equals, the first is the name.
        index = max(filled, key=lambda i: (likeness[i], i == column, i != filled[0]))
    elif column is not None and column < len(row):
        index = column
    else:
        index = max(filled[1:] or filled, key=likeness.__getitem__)
    # Any word is a pattern too.
    if len(filled) > 1 and not likeness[index] and row[index].replace(" ", "").isalpha():
        raise lines.error(
            f"{show_text(row[index])} looks like a word, not a pattern. Write a pattern in "
            "capitals or with hyphens, and begin a remark with '# '."
        )
    return _Entry(next((row[i] for i in filled if i != index), ""), row[index], lines.number)


def _pattern_heading(row: list[str]) -> int | None:
    """Return the column of patterns if row is a header."""
    headings = [parse_heading(text) for text in row]
    pairs = zip(row, headings, strict=True)
    if any(_likeness(text) and not heading.is_known for text, heading in pairs):
        return None
    known = [i for i, h in enumerate(headings) if h.may_be_sequence and not row[i][-1].isdigit()]
    return known[-1] if known else None


def _row_entries(lines: Lines) -> Iterator[_Entry]:
    header: list[str] = []
    column = None
    in_opening = True
    for line in iter(lines.read, None):
        if not line.strip(CELL_PADDING) or is_remark(line) or _SEPARATOR_LINE.fullmatch(line):
            continue
        try:
            row = _cells(line)
        except csv.Error as error:
            raise lines.error(f"the row cannot be read ({error}). Shorten it.") from None
        likeness = list(map(_likeness, row))
        if not any(row) or row == header or (is_comment(line) and max(likeness) < 3):
            continue
        if in_opening and (headed := _pattern_heading(row)) is not None:
            # Between blanks, or in a title, a word's place says nothing about the columns.
            header, column = row, headed if re.search("[\t;,]", line) else None
            continue
        if in_opening and max(likeness) < 2 and is_prose(line) and not any(likeness[1:2]):
            lines.warn_of_title(line.strip(CELL_PADDING), lines.number)
            continue
        in_opening = False
        yield _entry(row, column, lines)
