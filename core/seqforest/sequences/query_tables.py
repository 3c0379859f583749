"""Queries in a table that a spreadsheet saved with commas, semicolons or tabs."""

from __future__ import annotations

import csv
import logging
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from seqforest.arrays import Strings, offsets_of
from seqforest.sequences.columns import (
    SURE_LENGTH,
    AmbiguousTableError,
    Column,
    Row,
    cell,
    choose_columns,
    find_header,
)
from seqforest.sequences.decoding import show_text
from seqforest.sequences.patterns import PatternRules, clean, is_backwards, is_prose
from seqforest.sequences.queries import Queries
from seqforest.sequences.query_lines import Entry, Lines, is_remark

_SAMPLE_ROWS = 200
_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)
_ADD_HEADER = "Put a header row with 'name' and 'sequence' over the columns"

logger = logging.getLogger(__name__)


def find_delimiter(head: list[str], rules: PatternRules) -> str | None:
    """Return the character that divides these lines into cells, if there is one."""
    filled = [line for line in head if line.strip()]
    if filled and (declared := _DECLARATION.fullmatch(filled[0])):
        return declared[1]
    filled = [line.strip() for line in filled[:_SAMPLE_ROWS] if not is_remark(line)]

    def fit(delimiter: str) -> tuple[int, int, int]:
        divided = [line.split(delimiter) for line in filled if delimiter in line]
        rows = [[text for text in row if rules.resembles(text)] for row in divided]
        valid = sum(any(rules.is_valid(clean(text)) for text in row) for row in rows)
        return valid, sum(map(bool, rows)), len(rows)

    best = max("\t;,|", key=fit)
    valid, resembling, divided = fit(best)
    undivided = [line.split() for line in filled if best not in line]
    in_lists = sum(any(rules.is_surely_sequence(word, 4) for word in words) for words in undivided)
    if valid:
        return best if valid >= in_lists else None
    # With no valid cell, "p1 ACGT first, best" is a list and "p1,ACGTX" a table with an error.
    has_blanks = all(" " in line.split(best)[0] for line in filled)
    return best if (resembling or divided) and not in_lists and not has_blanks else None


def table_rows(lines: Lines, delimiter: str) -> Iterator[tuple[int, Row]]:
    """Yield the number of the first line, and the trimmed cells, of each row with content."""
    texts = (
        "\n" if _DECLARATION.fullmatch(line) else line + "\n" for line in iter(lines.read, None)
    )
    number = 1
    try:
        for row in csv.reader(texts, delimiter=delimiter, skipinitialspace=True):
            if lines.number > number:
                _refuse_swallowed_rows(lines, delimiter, row, number)
            cells = [" ".join(text.split()) for text in row]
            if any(cells):
                yield number, cells
            number = lines.number + 1
    except csv.Error as error:
        raise lines.error(
            f"the row cannot be divided into cells ({error}). Close its quotes, or save "
            "very long queries as FASTA.",
            number,
        ) from None


def _refuse_swallowed_rows(lines: Lines, delimiter: str, row: Row, number: int) -> None:
    """A stray quote makes one cell of all that follows, up to the next quote."""
    inner = [line for text in row if "\n" in text for line in text.split("\n")]
    parts = [part for line in inner if delimiter in line for part in line.split(delimiter)]
    if any(lines.rules.is_surely_sequence(part, 4) for part in parts):
        raise lines.error(
            "a quote opens here and is not closed on its line, which hides the rows below. "
            "Close or delete it.",
            number,
        )


def _split_pairs(text: bytes, delimiter: str) -> Queries:
    """Divide lines that each hold a name, one delimiter and a pattern."""
    data = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero((data == ord(delimiter)) | (data == ord("\n")))
    lengths = np.diff(ends, prepend=-1) - 1
    in_pattern = np.repeat(np.tile([False, True], len(ends) // 2), lengths)
    marks = delimiter.encode() + b"\n"
    cells = np.frombuffer(text.translate(None, marks), np.uint8)
    capitals = np.frombuffer(cells[in_pattern].tobytes().upper(), np.uint8)
    return Queries(
        Strings(capitals, offsets_of(lengths[1::2])),
        Strings(cells[~in_pattern], offsets_of(lengths[::2])),
    )


class QueryTable:
    """Reads a table row by row, having chosen its columns from the first rows."""

    def __init__(self, lines: Lines, delimiter: str) -> None:
        self._lines = lines
        self._rules = lines.rules
        self._delimiter = delimiter
        rows = table_rows(lines, delimiter)
        sample = list(islice(rows, _SAMPLE_ROWS))
        place = find_header([row for _, row in sample], self._rules)
        self._header = [] if place is None else sample[place][1]
        below = sample if place is None else sample[place + 1 :]
        body = [row for _, row in below if row != self._header and self._is_typical(row)]
        body = body or [row for _, row in below]
        try:
            self._columns = choose_columns(self._header, body, self._rules) if body else []
        except AmbiguousTableError as error:
            raise lines.error(f"{error}. {_ADD_HEADER}.", below[0][0]) from None
        for column in self._columns:
            if place is not None and is_backwards(heading := cell(self._header, column.index)):
                raise lines.error(
                    f"the heading {show_text(heading)} says that the sequences run from 3' to 5'. "
                    "Write them from 5' to 3'.",
                    sample[place][0],
                )
        self._indexes = {column.index for column in self._columns}
        # A sequence in any other column has slipped out of place.
        self._passed_over = self._indexes | {i for i, text in enumerate(self._header) if text}
        self._name_indexes = {column.name_index for column in self._columns}
        self._warn_of_unread_columns(body)
        self._sampled = deque(self._without_titles(sample, place))
        self._rows = rows
        self._tidy_rows = self._compile_tidy_rows()

    def _compile_tidy_rows(self) -> re.Pattern[bytes] | None:
        """Match a run of name and sequence rows in which read would change nothing but case."""
        if self._columns != [Column(1, 0, "")] or self._delimiter not in ",;\t|":
            return None
        delimiter = re.escape(self._delimiter)
        word = rf'[^\x00- "#\x7f-\xff{delimiter}]++'
        letters = self._rules.letters.decode()
        # In protein, small letters may spell a heading.
        letters = re.escape(letters + letters.lower() if self._rules.is_dna else letters)
        header = re.escape(self._delimiter.join(self._header))
        pattern = rf"(?!SEQUENCE\n)[{letters}]{{1,{csv.field_size_limit()}}}+"
        return re.compile(
            rf"(?:(?!{header}\n){word}(?: {word})*+{delimiter}{pattern}\n)*+".encode()
        )

    def _is_typical(self, row: Row) -> bool:
        """Whether a row says anything about the columns; titles and lone cells do not."""
        return len(row) > 1 and any(map(self._rules.resembles, row)) and not is_remark(row[0])

    def _warn_of_unread_columns(self, body: list[Row]) -> None:
        width = max(map(len, body), default=0)
        for index in set(range(width)) - self._indexes - self._name_indexes:
            cells = [text for row in body if (text := cell(row, index))]
            sure = sum(self._rules.is_surely_sequence(text, SURE_LENGTH) for text in cells)
            if sure and cell(self._header, index):
                logger.warning(
                    "%s: column %s is not searched; head it 'sequence' if it holds queries",
                    self._lines.name,
                    show_text(self._header[index]),
                )

    def _without_titles(
        self, sample: list[tuple[int, Row]], header_place: int | None
    ) -> Iterator[tuple[int, Row]]:
        in_titles = True
        for place, (number, row) in enumerate(sample):
            cells = [text for index in self._indexes if (text := cell(row, index))]
            if header_place is not None:
                is_title = place < header_place and not any(
                    self._rules.is_surely_sequence(text, 3) for text in cells
                )
            else:
                in_titles = is_title = (
                    in_titles
                    and any(self._is_typical(later) for _, later in sample[place + 1 :])
                    and not any(map(self._rules.resembles, cells))
                    and all(map(is_prose, cells or [" ".join(row).strip()]))
                )
            if not is_title:
                yield number, row
            elif not row[0].startswith("#"):
                self._lines.warn_of_title(" ".join(row).strip(), number)

    def read(self) -> list[Entry] | None:
        """Return the queries of the next row, or None at the end of the file."""
        number, row = self._sampled.popleft() if self._sampled else next(self._rows, (0, None))
        if row is None:
            return None
        if row == self._header or self._is_comment(row):
            return []
        for index, text in enumerate(row):
            if index not in self._passed_over and self._is_misplaced(text, index, row):
                raise self._lines.error(
                    f"column {index + 1} holds the sequence {show_text(text)}, unlike the other "
                    "rows. Move it to their column, or give its own the heading 'sequence'.",
                    number,
                )
        entries = []
        for column in self._columns:
            if written := cell(row, column.index):
                name = cell(row, column.name_index)
                if not self._rules.is_dna:
                    self._refuse_word(written, number)
                entries.append(self._lines.entry(name and name + column.suffix, written, number))
        if entries:
            return entries
        if len(row) == 1 and self._rules.is_surely_sequence(row[0], 4):
            return [self._lines.entry("", row[0], number)]
        name = cell(row, self._columns[0].name_index) or " ".join(row).strip()
        return [self._lines.entry(name, "", number)]

    def take_tidy(self) -> Queries:
        """Take the tidy rows that come next in the cursor's present chunk; there may be none."""
        lines, text = self._lines, b""
        if self._tidy_rows and not self._sampled:
            text = run[0] if (run := self._tidy_rows.match(lines.text, lines.at)) else b""
        queries = _split_pairs(text, self._delimiter)
        lines.at += len(text)
        lines.number += len(queries)
        return queries

    def _is_comment(self, row: Row) -> bool:
        if not row[0].startswith("#"):
            return False
        has_query = any(self._rules.resembles(cell(row, index)) for index in self._indexes)
        return not has_query or (is_remark(row[0]) and not row[0][2:].isdigit())

    def _is_misplaced(self, text: str, index: int, row: Row) -> bool:
        if len(row) == 1 or index in self._name_indexes:
            return False
        return self._rules.is_surely_sequence(text, SURE_LENGTH)

    def _refuse_word(self, written: str, number: int) -> None:
        """Every word is a valid protein, so a stray heading would be searched for."""
        if (written.istitle() and not written.isupper()) or written.lower() == "sequence":
            raise self._lines.error(
                f"{show_text(written)} looks like a word, not a sequence. Delete the row if it is "
                "a heading; otherwise write the sequence in capitals.",
                number,
            )
