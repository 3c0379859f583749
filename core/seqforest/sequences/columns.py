"""Working out from a table's first rows which columns hold the names and which the sequences."""

from __future__ import annotations

import re
from dataclasses import dataclass

from seqforest.sequences.headings import Heading, distinct_labels, parse_heading
from seqforest.sequences.patterns import PatternRules, clean

Row = list[str]

_MAX_TITLE_ROWS = 30
_SHOWN_COLUMNS = 6
# A cell of this many letters that looks like a sequence is one; a shorter may be a gene's name.
SURE_LENGTH = 10
_NUMBER = re.compile(r"[-+]?[\d.,]+ ?%?")


class AmbiguousTableError(Exception):
    """The columns cannot be told apart; the message says which."""


@dataclass(frozen=True)
class Column:
    index: int
    name_index: int | None
    # Added to the row's name where several sequences share it.
    suffix: str


def cell(row: Row, index: int | None) -> str:
    return row[index] if index is not None and index < len(row) else ""


def filled(rows: list[Row], index: int) -> list[str]:
    return [text for row in rows if (text := cell(row, index))]


def mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) >= len(flags) > 0


def show_columns(indexes: list[int]) -> str:
    """Name columns for a message, and only the first few of many."""
    numbers = [str(index + 1) for index in indexes[:_SHOWN_COLUMNS]]
    if len(indexes) == 1:
        return f"column {numbers[0]}"
    last = f"{len(indexes) - len(numbers):,} more" if indexes[len(numbers) :] else numbers.pop()
    return f"columns {', '.join(numbers)} and {last}"


def _is_header(row: Row, below: list[Row], rules: PatternRules) -> bool:
    headings = {index: parse_heading(text) for index, text in enumerate(row) if text}
    if len(headings) == 1 and mostly([sum(map(bool, other)) > 1 for other in below]):
        return False  # a title

    def is_over_sequences(index: int) -> bool:
        return mostly([rules.is_surely_sequence(text, 1) for text in filled(below, index)])

    # "primer 1" and "gene2" are names of rows.
    plain = [h for index, h in headings.items() if h.is_known and not row[index][-1].isdigit()]
    has_name = any(not heading.may_be_sequence for heading in plain)
    if has_name and any(heading.is_sequence for heading in plain):
        return True
    unknown = [index for index, heading in headings.items() if not heading.is_known]
    if any(rules.is_surely_sequence(row[i], 6 if rules.is_dna else SURE_LENGTH) for i in unknown):
        return False
    suspects = [index for index in unknown if rules.is_surely_sequence(row[index], 3)]
    if any(map(is_over_sequences, suspects)):
        return False
    for index, heading in headings.items():
        # In capitals, PEPTIDE may well be a peptide.
        is_pattern = rules.is_surely_sequence(row[index], 3) and not heading.is_sequence
        if heading.may_be_sequence and is_over_sequences(index) and (has_name or not is_pattern):
            return True
    # The rows below are missing or wrong, so the words alone must tell.
    if any(h.is_sequence or (has_name and h.may_be_sequence) for h in plain):
        return not any(rules.is_valid(clean(row[index])) for index in suspects)
    return has_name and not any(rules.resembles(row[index]) for index in unknown)


def find_header(rows: list[Row], rules: PatternRules) -> int | None:
    """Return the place of the header among the rows, if there is one."""
    header = None
    for place, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if _is_header(row, rows[place + 1 :], rules):
            if header is None or sum(map(bool, row)) > sum(map(bool, rows[header])):
                header = place
        elif any(rules.is_surely_sequence(text, 6 if header is None else 1) for text in row):
            break
    return header


def _longest(cells: list[str], rules: PatternRules) -> int:
    return max(len(clean(text)) for text in cells if rules.resembles(text))


def _unheaded_sequences(found: list[int], rows: list[Row], rules: PatternRules) -> list[int]:
    """Choose among columns that all look like sequences and have no telling heading."""
    if not rules.is_dna:
        # A column of lower-case words is one of names, unless nothing else comes after it.
        last = max(index for row in rows for index, text in enumerate(row) if text)
        capitals = [index for index in found if any(map(str.isupper, filled(rows, index)))]
        if len(found) == 1 and (capitals or found == [last]):
            return found
        if len(found) == 2 and capitals == [found[1]] and found[0] == 0:
            return capitals
    else:
        lengths = {index: _longest(filled(rows, index), rules) for index in found}
        # Beside real primers, a column of ACTB and CAT names genes; so does one of a, b and c.
        too_short = min(SURE_LENGTH, max(lengths.values())) // 2
        found = [index for index in found if lengths[index] > too_short]
        side_by_side = any(sum(bool(cell(row, index)) for index in found) > 1 for row in rows)
        named = any(filled(rows, index) for index in range(found[0]))
        if not side_by_side or named or min(lengths[index] for index in found) >= SURE_LENGTH:
            return found
    raise AmbiguousTableError(f"{show_columns(found)} could hold either names or sequences")


def _sequence_indexes(headings: list[Heading], rows: list[Row], rules: PatternRules) -> list[int]:
    found = []
    for index in range(len(headings)):
        cells = filled(rows, index)
        if mostly(list(map(rules.resembles, cells))):
            found.append(index)
    certain = [index for index, heading in enumerate(headings) if heading.is_sequence]
    likely = [index for index, heading in enumerate(headings) if heading.may_be_sequence]
    if certain and not rules.is_dna:
        return certain

    def holds_sequences(index: int) -> bool:
        cells = filled(rows, index)
        if any(rules.is_surely_sequence(text, SURE_LENGTH) for text in cells):
            return True
        if headings[index].name_rank is not None and certain:
            return False  # "Primer" beside "Sequence"
        # A direction with no cells yet may have some further down.
        is_direction = headings[index].label in ("forward", "reverse")
        is_found = mostly(list(map(rules.resembles, cells)))
        return is_found or (is_direction and headings[index].is_known and not cells)

    if chosen := sorted({*certain, *filter(holds_sequences, likely)}):
        return chosen
    found = [index for index in found if headings[index].name_rank is None] or found
    if found:
        return _unheaded_sequences(found, rows, rules)
    # Nothing looks right. Take the likeliest column, so that the error names a symbol in it.
    return likely[-1:] or [max(reversed(range(len(headings))), key=lambda i: _letters(rows, i))]


def _letters(rows: list[Row], index: int) -> int:
    return sum(len(text) for text in filled(rows, index) if text.isalpha() and text.isupper())


def choose_names(headings: list[Heading], rows: list[Row], sequences: list[int]) -> int | None:
    """Return the column that names the rows, if there is one."""
    others = sorted(set(range(len(headings))) - set(sequences))
    ranked = [(rank, i) for i in others if (rank := headings[i].name_rank) is not None]
    texts = {i for i in others if not all(map(_NUMBER.fullmatch, filled(rows, i)))}
    before = [i for i in others if i < sequences[0] and filled(rows, i)]
    headed = any(heading.is_known for heading in headings)
    choices = (
        # "Primer length" mentions primers but does not name them.
        [index for _, index in sorted(ranked) if headings[index].is_known or index in texts],
        [index for index in before if index in texts],
        before,
        [] if headed else sorted(texts),
    )
    return next((choice[0] for choice in choices if choice), None)


def choose_columns(header: Row, rows: list[Row], rules: PatternRules) -> list[Column]:
    """Return the columns of sequences. header is empty if the table has none."""
    width = max(map(len, [header, *rows]))
    headings = [parse_heading(cell(header, index)) for index in range(width)]
    sequences = _sequence_indexes(headings, rows, rules)
    if len(sequences) > 1:
        own, taken = [index - 1 for index in sequences], {-1, *sequences}
        if all(i not in taken and _is_own_name(headings[i], rows, i) for i in own):
            return [Column(index, index - 1, "") for index in sequences]
    name_index = choose_names(headings, rows, sequences)
    side_by_side = any(sum(bool(cell(row, index)) for index in sequences) > 1 for row in rows)
    if len(sequences) == 1 or not (header or side_by_side):
        return [Column(index, name_index, "") for index in sequences]
    labels = distinct_labels([headings[index] for index in sequences])
    return [Column(i, name_index, f"_{label}") for i, label in zip(sequences, labels, strict=True)]


def _is_own_name(heading: Heading, rows: list[Row], index: int) -> bool:
    """Whether a column names the sequence to its right, as in name, forward, name, reverse."""
    cells = filled(rows, index)
    if heading.label and not heading.is_known:
        return False
    return bool(cells) and not all(map(_NUMBER.fullmatch, cells))
