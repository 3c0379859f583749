"""Queries in FASTA and FASTQ, one record at a time, with all the leeway of sequence files."""

from __future__ import annotations

import re

from seqforest.sequences.decoding import show_text
from seqforest.sequences.formats import CELL_PADDING, is_comment
from seqforest.sequences.patterns import without_end_marks
from seqforest.sequences.query_lines import Entry, Lines, check_size

_LAYOUT_SYMBOLS = re.compile(r'[\s\d"]+')


def _name(header: str, padding: str = "") -> str:
    """Return the first word after the '>' or '@', less what a spreadsheet added."""
    header = header.lstrip(" \t,").rstrip(" \t" + padding)
    if header.startswith('"'):
        header = header[1:].rsplit('"', 1)[0].replace('""', '"')
    return "".join(header.lstrip()[1:].split(maxsplit=1)[:1])


class _Record:
    """Gathers sequence lines, checking each while its number is known."""

    def __init__(self, lines: Lines, name: str) -> None:
        self._lines = lines
        self._parts: list[str] = []
        self.name = name
        self.number = lines.number
        self.length = 0

    def add(self, letters: str) -> None:
        rules = self._lines.rules
        if letters and not rules.is_valid(letters):
            raise self._lines.error(rules.explain(self.name or letters, letters, self.length))
        self._parts.append(letters)
        self.length += len(letters)
        check_size(self.length, self._lines.name, self.number)

    def entry(self) -> Entry:
        return self._lines.entry(self.name, "".join(self._parts), self.number)


def read_fasta(lines: Lines, padding: str) -> list[Entry] | None:
    """Read the record whose header is the next line. Return None at the end of the file."""
    if (header := lines.read()) is None:
        return None
    record = _Record(lines, _name(header, padding))
    while (line := lines.read()) is not None:
        if line.isalpha():
            record.add(line)
        elif not is_comment(line):
            letters, mark, _ = line.partition(">")
            if cell := letters.strip(CELL_PADDING):
                record.add(_LAYOUT_SYMBOLS.sub("", without_end_marks(cell)))
            if mark:
                lines.put_back(line[len(letters) :] if cell else line)
                break
    return [record.entry()]


def read_fastq(lines: Lines) -> list[Entry] | None:
    """Read the next record, or a blank line. Return None at the end of the file."""
    if (header := lines.read()) is None:
        return None
    if not header.strip():
        return []
    if not header.lstrip().startswith("@"):
        raise lines.error(
            f"expected a FASTQ header beginning with '@' but found {show_text(header)}. "
            "Check that the read above has as many quality scores as bases."
        )
    record = _Record(lines, _name(header))
    while (line := lines.read()) is not None and not line.lstrip().startswith("+"):
        record.add("".join(line.split()))
    entry, unscored = record.entry(), record.length
    while unscored > 0 and (line := lines.read()) is not None:
        scores = line.strip()
        if scores[unscored : unscored + 1] == "@":  # the first line of a file joined to this one
            lines.put_back(line.lstrip()[unscored:])
            scores = scores[:unscored]
        unscored -= len("".join(scores.split()))
    if unscored:
        raise lines.error(
            f"query {show_text(entry[0])} has not as many quality scores as bases. Repair it or, "
            "if the file is truncated, copy the file again.",
            record.number,
        )
    return [entry]
