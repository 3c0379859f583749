"""The names of records, from a file. docs/commands.md lists the forms."""

from __future__ import annotations

import csv
import logging
import re
from collections.abc import Iterator
from contextlib import closing
from typing import TypeAlias

from seqforest.errors import InputError
from seqforest.sequences.decoding import plain_text, show_text
from seqforest.sequences.formats import HEAD_BYTES, head_lines
from seqforest.sequences.query_lines import is_remark
from seqforest.sequences.streams import Stream, peek

_CHUNK_BYTES = 1 << 20
_HEADER_ROWS = 5
# Best first. The last heads the names in seqforest's own output.
_HEADINGS = ("name", "accession", "id", "record", "sequence")
_FILLER = re.compile(r'[\s",;]*|"?sep=.[\s",;]*')
_SEQUENCE_LINE = re.compile(r"[A-Za-z*]{20,}")

# A line's number, and its text.
_Line: TypeAlias = tuple[int, str]

logger = logging.getLogger(__name__)


def read_names(path: str, *, spaces: bool) -> list[str]:
    """Return the name on each line. Unless names may hold spaces, one starts a description."""
    stream = Stream(path, _CHUNK_BYTES)
    with closing(stream.chunks()) as stored:
        head, chunks = peek(stored, HEAD_BYTES)
        head_lines(head, stream.name)
        text = b"".join(plain_text(chunks, stream.name)).decode()
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), start=1)
        if not _FILLER.fullmatch(line) and not is_remark(line)
    ]
    names, after_header = [], False
    for number, cell in _cells(lines, stream.name):
        if not spaces:
            if after_header and _SEQUENCE_LINE.fullmatch(cell):
                raise InputError(
                    f"{stream.name}:{number}: this looks like a sequence, not a name. To name the "
                    "records of a FASTA file, pass its headers alone, as grep '>' prints them."
                )
            after_header = cell.startswith(">")
            cell = cell.removeprefix(">").lstrip().partition(" ")[0]
        if cell:
            names.append(cell)
    if not names:
        logger.warning("%s holds no names", stream.name)
    return names


def _cells(lines: list[_Line], place: str) -> Iterator[_Line]:
    """Yield the cell of each line that holds its name."""
    delimiter, column = "\t", 0
    for row, (_, line) in enumerate(lines[:_HEADER_ROWS]):
        if header := _as_header(line):
            for number, title in lines[:row]:
                logger.warning("%s:%d: skipped %s as a title", place, number, show_text(title))
            (delimiter, column), lines = header, lines[row + 1 :]
            break
    for number, line in lines:
        cells = _split(line, delimiter)
        if column >= len(cells) or not cells[column]:
            raise InputError(
                f"{place}:{number}: column {column + 1} holds no name. Write one there, or delete "
                "the line."
            )
        yield number, cells[column]


def _as_header(line: str) -> tuple[str, int] | None:
    """Return the delimiter and the column of names. Only a header shows that a comma is one."""
    for delimiter in "\t;,":
        cells = [cell.lower() for cell in _split(line, delimiter)]
        for heading in _HEADINGS:
            if len(cells) > 1 and heading in cells and not line.startswith(">"):
                return delimiter, cells.index(heading)
    return None


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line:
        cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter))
    return [cell.strip() for cell in cells]
