"""Hits as alignments for people to read: the query over the letters that it matched."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from seqforest.findings import Findings
from seqforest.matching import Matching
from seqforest.output.columns import Sink
from seqforest.results import Hits
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.queries import Queries

if TYPE_CHECKING:
    from seqforest.sequences.schemes import Scheme

DEFAULT_WIDTH = 80

_LEAST_ROOM = 20
_FLUSH_CHARACTERS = 1 << 16
_OPERATION = re.compile(rb"(\d+)([=XID])")
_SHORT_ESCAPES = {ord("\t"): "\\t", ord("\n"): "\\n", ord("\r"): "\\r"}
_SYMBOLS = [
    chr(byte) if 0x20 <= byte < 0x7F else _SHORT_ESCAPES.get(byte, f"\\x{byte:02x}")
    for byte in range(256)
]
# Parameters of the terminal's "select graphic rendition".
_PLAIN, _BOLD, _DIM, _RED, _YELLOW, _CYAN = "", "1", "2", "1;31", "1;33", "36"


class _Column(NamedTuple):
    query: str
    mark: str
    record: str
    colour: str = _PLAIN
    # Whether the column holds a letter of the hit.
    advances: bool = False

    @property
    def width(self) -> int:
        return max(len(self.query), len(self.record))


_SPACER = _Column(" ", " ", " ")


def _printable(name: str) -> str:
    return "".join(
        letter
        if letter.isprintable()
        else "".join(_SYMBOLS[byte] for byte in letter.encode("utf-8", "surrogateescape"))
        for letter in name
    )


class _View:
    def __init__(self, sink: Sink, alphabet: str, width: int, colour: bool) -> None:
        self._sink = sink
        self._alphabet = alphabet
        self._width = width
        self._colour = colour

    def end_queries(self, queries: Queries) -> None:
        """Nothing is held back."""

    def finish(self) -> None:
        """There is no header and no footer."""

    def _painted(self, text: str, colour: str) -> str:
        return f"\x1b[{colour}m{text}\x1b[0m" if self._colour and colour and text.strip() else text

    def _heading(self, name: str, hit: Any, measure: str) -> str:
        place = f"{_printable(hit.sequence)} [{hit.start}, {hit.end}) {hit.strand}"
        return f"{self._painted(_printable(name), _BOLD)}  {place}  {measure}\n"

    def _paired(self, query: bytes, matched: bytes, cigar: bytes, reverse: bool) -> list[_Column]:
        operations = b"".join(kind * int(count) for count, kind in _OPERATION.findall(cigar))
        above, below = iter(query), iter(matched)
        columns = []
        for operation in (operations[::-1] if reverse else operations).decode():
            upper = "-" if operation == "D" else _SYMBOLS[next(above)]
            lower = "-" if operation == "I" else _SYMBOLS[next(below)]
            if operation == "=":
                is_same = upper == lower or (self._alphabet == "dna" and upper + lower in "TUT")
                columns.append(_Column(upper, "|" if is_same else ":", lower, _PLAIN, True))
            elif operation == "X":
                columns.append(_Column(upper, "x", lower, _RED, True))
            else:
                columns.append(_Column(upper, "-", lower, _YELLOW, operation == "D"))
        return columns

    def _lines(self, columns: list[_Column], hit: Any) -> Iterator[str]:
        """Wrap the columns. The numbers bound the part of the hit that a line shows."""
        digits = len(str(hit.end))
        room = max(self._width - len("  record   ") - 2 * digits, _LEAST_ROOM)
        offset, step = (hit.end, -1) if hit.strand == "-" else (hit.start, 1)
        for line in _wrapped(columns, room):
            query, marks, record = (self._row(line, place) for place in range(3))
            if marks.strip():
                yield f"  query  {'':{digits}} {query}".rstrip(" ") + "\n"
                yield f"         {'':{digits}} {marks}".rstrip(" ") + "\n"
            reached = offset + step * sum(column.advances for column in line)
            yield f"  record {offset:{digits}} {record} {reached}\n\n"
            offset = reached

    def _row(self, columns: list[_Column], place: int) -> str:
        return "".join(
            self._painted("".join(str(column[place]).ljust(column.width) for column in run), colour)
            for colour, run in groupby(columns, lambda column: column.colour)
        )


class AlignmentWriter(_View):
    """Needs the columns matched and, except for PROSITE patterns, cigar."""

    def __init__(
        self,
        sink: Sink,
        alphabet: str,
        matching: Matching,
        *,
        width: int = DEFAULT_WIDTH,
        colour: bool = False,
    ) -> None:
        super().__init__(sink, alphabet, width, colour)
        self._matching = matching

    def write(self, hits: Hits, queries: Queries) -> None:
        details = (hits.cigar, hits.matched, hits.before, hits.after)
        text = ""
        for row, hit in enumerate(hits):
            cigar, matched, before, after = (column[row] if column else b"" for column in details)
            name, pattern = queries.names[hit.query], queries.patterns[hit.query]
            text += self._heading(
                name.decode("utf-8", "surrogateescape"), hit, f"distance {hit.distance}"
            )
            if self._matching.prosite:
                text += f"  pattern {_printable(pattern.decode('utf-8', 'surrogateescape'))}\n"
                columns = [_Column("", "", _SYMBOLS[byte], advances=True) for byte in matched]
            else:
                columns = self._aligned(pattern, matched, cigar, hit.strand == "-")
            columns = [*self._flank(before[::-1])[::-1], *columns, *self._flank(after)]
            text += "".join(self._lines(columns, hit))
            if len(text) >= _FLUSH_CHARACTERS or row == len(hits) - 1:
                self._sink(text.encode())
                text = ""

    def _flank(self, letters: bytes) -> list[_Column]:
        """Return the columns of a flank, from the hit outwards."""
        if self._alphabet == "text":
            return [_Column("", "", _SYMBOLS[byte], _DIM) for byte in letters]
        columns = [_Column("", "", _SYMBOLS[byte], _DIM) for byte in letters.lower()]
        return [_SPACER, *columns] if columns else []

    def _aligned(self, query: bytes, matched: bytes, cigar: bytes, reverse: bool) -> list[_Column]:
        pam, pam_leads = self._matching.pam.upper().encode(), self._matching.pam_side == 5
        columns = self._paired(pam + query if pam_leads else query + pam, matched, cigar, reverse)
        if not pam:
            return columns
        # The PAM has no gaps, so it takes one column for each of its letters.
        cut = len(pam) if pam_leads else len(columns) - len(pam)
        parts = [columns[:cut], columns[cut:]]
        parts[not pam_leads] = [column._replace(colour=_CYAN) for column in parts[not pam_leads]]
        return [*parts[0], _SPACER, *parts[1]]


class ScoredAlignmentWriter(_View):
    """Needs the column matched. A substitution that scores above 0 is marked with a plus."""

    def __init__(
        self, sink: Sink, alphabet: Alphabet, scheme: Scheme, *, width: int, colour: bool
    ) -> None:
        super().__init__(sink, alphabet.name, width, colour)
        self._gains = (scheme.scores > 0)[:, alphabet.codes]

    def _marked(self, column: _Column) -> _Column:
        is_similar = column.mark == "x" and self._gains[ord(column.query), ord(column.record)]
        return column._replace(mark="+", colour=_CYAN) if is_similar else column

    def write(self, found: Findings, queries: Queries) -> None:
        for hit in found:
            name = queries.names[hit.query].decode("utf-8", "surrogateescape")
            heading = self._heading(name, hit, f"score {hit.score}  identity {hit.identity:.0f}%")
            letters = queries.patterns[hit.query], hit.matched.encode(), hit.cigar.encode()
            columns = list(map(self._marked, self._paired(*letters, hit.strand == "-")))
            self._sink("".join([heading, *self._lines(columns, hit)]).encode())


def _wrapped(columns: list[_Column], room: int) -> Iterator[list[_Column]]:
    start = used = 0
    for place, column in enumerate(columns):
        used += column.width
        if used > room:
            yield columns[start:place]
            start, used = place, column.width
    yield columns[start:]
