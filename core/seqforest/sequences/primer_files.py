"""Primer pairs from a file or from the command line. docs/input.md lists the forms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice

from seqforest.arrays import Strings
from seqforest.errors import InputError, InvalidQueryError
from seqforest.sequences.alphabet import DNA
from seqforest.sequences.columns import SURE_LENGTH, AmbiguousTableError, Row, cell, find_header
from seqforest.sequences.decoding import plain_text, repair, show_text
from seqforest.sequences.formats import HEAD_BYTES, Layout, head_lines, record_layout
from seqforest.sequences.patterns import PatternRules, clean, is_backwards, is_prose
from seqforest.sequences.primer_columns import (
    BASES,
    PrimerColumns,
    choose_primer_columns,
    heading_side,
    without_names,
)
from seqforest.sequences.primer_names import Pair, Primer, pair_name, paired, side_of
from seqforest.sequences.queries import PrimerPairs
from seqforest.sequences.query_lines import Lines, is_remark
from seqforest.sequences.query_lists import TOKEN, is_grouped
from seqforest.sequences.query_records import read_fasta, read_fastq
from seqforest.sequences.query_tables import find_delimiter, table_rows
from seqforest.sequences.streams import Stream, peek

_CHUNK_BYTES = 1 << 20
_SAMPLE_ROWS = 200
_SIDES = ("forward", "reverse")
_ADD_HEADER = (
    "Give each pair a row, under the headings 'name', 'forward' and 'reverse', with tabs or "
    "commas between the cells"
)


def _packed(pairs: list[Pair]) -> PrimerPairs:
    names, forward, reverse = zip(*pairs, strict=True)
    primers = (Strings.of(map(str.upper, side)) for side in (forward, reverse))
    return PrimerPairs(next(primers), next(primers), Strings.of(names))


def typed_pair(forward: str, reverse: str) -> PrimerPairs:
    """Clean and check the primers of a command line. The pair is named as they were typed."""
    rules = PatternRules(DNA, "primer")
    cleaned = [clean(repair(typed)) for typed in (forward, reverse)]
    for side, typed, bases in zip(_SIDES, (forward, reverse), cleaned, strict=True):
        if not rules.is_valid(bases):
            raise InvalidQueryError(f"the {side} {rules.explain(typed, bases)}")
    return _packed([(f"{forward}/{reverse}", cleaned[0], cleaned[1])])


def read_pairs(path: str) -> PrimerPairs:
    """Return the pairs of a file, or of standard input for "-"."""
    stream, rules = Stream(path, _CHUNK_BYTES), PatternRules(DNA, "primer")
    with closing(stream.chunks()) as stored:
        head, chunks = peek(stored, HEAD_BYTES)
        first_lines = head_lines(head, stream.name)
        lines = Lines(plain_text(chunks, stream.name), stream.name, rules)
        if layout := record_layout(first_lines, stream.name, expected=True):
            pairs = paired(list(_records(lines, layout)), lines, expect_order=True)
        elif delimiter := find_delimiter(first_lines, rules):
            pairs = _table_pairs(table_rows(lines, delimiter), lines)
        else:
            pairs = _table_pairs(_spaced_rows(lines), lines)
    if not pairs:
        raise InputError(f"{stream.name}: the file holds no primers. {_ADD_HEADER}.")
    return _packed(pairs)


def _records(lines: Lines, layout: Layout) -> Iterator[Primer]:
    lines.skip(layout.skipped_lines)
    while True:
        number = lines.number + 1
        found = read_fastq(lines) if layout.kind == "fastq" else read_fasta(lines, layout.padding)
        if found is None:
            return
        yield from (Primer(name, bases, number) for name, bases in found)


def _spaced_rows(lines: Lines) -> Iterator[tuple[int, Row]]:
    """Divide lines at blanks. A row's first cell is all that stands before its sequences."""
    rules = lines.rules
    for line in iter(lines.read, None):
        tokens = [token.strip('"') for token in TOKEN.findall(line.strip().rstrip(",;"))]
        lengths = {
            place: len(clean(token))
            for place, token in enumerate(tokens)
            if rules.is_surely_sequence(token, 3) or BASES.search(token)
        }
        found = without_names(lengths)
        sides = [side for token in tokens if (side := heading_side(token))]
        if not tokens or is_remark(line) or line.lstrip().startswith(";"):
            continue
        if sorted(set(sides)) == list(_SIDES) and max(lengths.values(), default=0) < 5:
            # A heading may be several words, so only the order of the sides counts.
            yield lines.number, ["name", *dict.fromkeys(sides)]
        elif not found or (is_prose(line) and max(lengths.values()) < 5):
            yield lines.number, [" ".join(tokens)]
        else:
            name, rest = " ".join(tokens[: found[0]]).removesuffix(":"), tokens[found[0] :]
            if len(rest) > 2 and is_grouped(rest):
                raise lines.error(
                    f"cannot tell where the primers of {show_text(line.strip())} end. Remove the "
                    "blanks from each, or put tabs or commas between the cells."
                )
            yield lines.number, [name, *rest]


def _is_comment(row: Row, rules: PatternRules) -> bool:
    """Whether a row is a comment; "#2" may name a pair."""
    if not row[0].startswith("#"):
        return False
    has_primer = any(rules.is_surely_sequence(text, 4) for text in row[1:])
    return not has_primer or (is_remark(row[0]) and not row[0][2:].isdigit())


def _table_pairs(rows: Iterator[tuple[int, Row]], lines: Lines) -> list[Pair]:
    rules = lines.rules
    sample = list(islice(rows, _SAMPLE_ROWS))
    place = find_header([row for _, row in sample], rules)
    header = [] if place is None else sample[place][1]
    sample_rows = [(n, row) for n, row in sample if row != header and not _is_comment(row, rules)]
    # Titles lie above the header, or else above the first row with a sequence.
    top = 0 if place is None else sample[place][0]
    while sample_rows and _is_title(*sample_rows[0], top, rules):
        number, row = sample_rows.pop(0)
        lines.warn_of_title(" ".join(row).strip(), number)
    if not sample_rows:
        return []
    body = [row for _, row in sample_rows if any(map(rules.resembles, row))]
    try:
        columns = choose_primer_columns(header, body or [sample_rows[0][1]], rules)
    except AmbiguousTableError as error:
        raise lines.error(f"{error}. {_ADD_HEADER}.", sample_rows[0][0]) from None
    for index in columns.primers:
        if is_backwards(heading := cell(header, index)):
            raise lines.error(
                f"the heading {show_text(heading)} says that the primers run from 3' to 5'. "
                "Write them from 5' to 3'.",
                top,
            )
    later = ((n, row) for n, row in rows if row != header and not _is_comment(row, rules))
    table = _PrimerTable(lines, header, columns)
    if len(columns.primers) == 2:
        return [table.pair(number, row) for number, row in chain(sample_rows, later)]
    return paired([table.primer(number, row) for number, row in chain(sample_rows, later)], lines)


def _is_title(number: int, row: Row, header_line: int, rules: PatternRules) -> bool:
    if header_line:
        return number < header_line and not any(rules.is_surely_sequence(text, 4) for text in row)
    cells = [text for text in row if text]
    is_wording = is_prose(" ".join(cells)) and (len(cells) == 1 or not any(map(str.isupper, cells)))
    return is_wording and not any(rules.is_surely_sequence(text, 4) for text in cells)


class _PrimerTable:
    """Checks the rows of a table whose columns are known."""

    def __init__(self, lines: Lines, header: Row, columns: PrimerColumns) -> None:
        self._lines = lines
        self._columns = columns
        self._name_above = ""
        # A sequence in any other column has slipped out of place.
        self._passed_over = {*columns.primers, columns.name}
        self._passed_over |= {index for index, text in enumerate(header) if text}

    def pair(self, number: int, row: Row) -> Pair:
        name = cell(row, self._columns.name)
        if second := cell(row, self._columns.second_name):
            name = pair_name(name, second) if name else second
        forward, reverse = (cell(row, index) for index in self._columns.primers)
        self._refuse_misplaced(number, row)
        if not forward and not reverse:
            raise self._lines.error(
                f"the row {show_text(' '.join(row).strip())} holds no primers. "
                "Delete it, or begin it with '# '.",
                number,
            )
        name = name or f"{forward}/{reverse}"
        return (
            name,
            self._bases(name, forward, "forward ", number),
            self._bases(name, reverse, "reverse ", number),
        )

    def primer(self, number: int, row: Row) -> Primer:
        written = cell(row, self._columns.primers[0])
        self._refuse_misplaced(number, row)
        side = side_of(cell(row, self._columns.side))
        # A cell merged over two rows is saved in the first of them.
        name = self._name_above = cell(row, self._columns.name) or (side and self._name_above)
        name = name or written
        return Primer(name, self._bases(name, written, "", number), number, side)

    def _bases(self, name: str, written: str, side: str, number: int) -> str:
        rules, bases = self._lines.rules, clean(written)
        if not rules.is_valid(bases):
            subject = f"the {side}primer of {show_text(name)}" if side else None
            raise self._lines.error(rules.explain(name, bases, subject=subject), number)
        return bases

    def _refuse_misplaced(self, number: int, row: Row) -> None:
        is_sequence = self._lines.rules.is_surely_sequence
        for index, text in enumerate(row):
            if index not in self._passed_over and is_sequence(text, SURE_LENGTH):
                raise self._lines.error(
                    f"{show_text(text)} stands where the other rows have no primer. {_ADD_HEADER}.",
                    number,
                )
