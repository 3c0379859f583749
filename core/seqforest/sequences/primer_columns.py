"""Working out from a table's first rows which columns hold the primers."""

from __future__ import annotations

import re
from dataclasses import dataclass

from seqforest.sequences.columns import (
    SURE_LENGTH,
    AmbiguousTableError,
    Row,
    cell,
    choose_names,
    filled,
    mostly,
    show_columns,
)
from seqforest.sequences.headings import parse_heading
from seqforest.sequences.patterns import PatternRules, clean
from seqforest.sequences.primer_names import side_of, split_name

# Sequences that stand beside primers in a table and are none.
_NO_PRIMER = re.compile(
    r"probe|sonde|amplicon|product|template|internal|adapt|barcode|tail|complement", re.IGNORECASE
)
# No name holds so many bases in a row; a primer with a label such as /56-FAM/ does.
BASES = re.compile("[ACGTUacgtu]{12}")


@dataclass(frozen=True)
class PrimerColumns:
    # The forward and the reverse primer, or one column if each row holds one primer.
    primers: tuple[int, ...]
    name: int | None
    # The reverse primer's own name, if name is the forward primer's.
    second_name: int | None = None
    # With one primer a row, the column that says F or R.
    side: int | None = None


def heading_side(heading: str) -> str:
    label = parse_heading(heading).label
    return label if label in ("forward", "reverse") else split_name(heading)[1]


def without_names(lengths: dict[int, int]) -> list[int]:
    """Choose among columns that look like sequences, given the longest of each."""
    # Beside real primers, a column of ACTB and CAT names genes; so does one of a, b and c.
    too_short = min(SURE_LENGTH, max(lengths.values(), default=0)) // 2
    found = [index for index, length in lengths.items() if length > too_short]
    return found[1:] if len(found) == 3 and found[0] == 0 and lengths[0] < SURE_LENGTH else found


def _primer_indexes(header: Row, rows: list[Row], rules: PatternRules) -> list[int]:
    lengths = {}
    for index in range(max(map(len, rows))):
        cells, heading = filled(rows, index), cell(header, index)
        is_other = _NO_PRIMER.search(heading) and not heading_side(heading)
        alike = [text for text in cells if rules.resembles(text) or BASES.search(text)]
        if 2 * len(alike) >= len(cells) > 0 and not is_other:
            lengths[index] = max(len(clean(text)) for text in alike)
    for index in list(lengths):
        meaning = parse_heading(cell(header, index))
        is_name = meaning.name_rank is not None and not meaning.may_be_sequence
        if is_name and lengths[index] < SURE_LENGTH:
            del lengths[index]
    found = without_names(lengths)
    if len(found) > 2:
        # The rows that have slipped out of place are reported one by one.
        found = [index for index in found if 2 * len(filled(rows, index)) >= len(rows)] or found
    sides = {
        side: [index for index, text in enumerate(header) if heading_side(text) == side]
        for side in ("forward", "reverse")
    }
    # A column that is empty or mistyped so far is still the one that its heading says.
    forward, reverse = (
        sorted(set(headed) & set(found))
        or [index for index in headed if parse_heading(header[index]).may_be_sequence][:1]
        for headed in sides.values()
    )
    if len(forward) == len(reverse) == 1:
        return forward + reverse
    if len(found) > 2 or len(forward) > 1 or len(reverse) > 1:
        raise AmbiguousTableError(f"{show_columns(found)} hold sequences, so the pair is not clear")
    if not found:
        raise AmbiguousTableError("no column holds primers")
    return found[::-1] if reverse == found[:1] or forward == found[1:2] != [] else found


def choose_primer_columns(header: Row, rows: list[Row], rules: PatternRules) -> PrimerColumns:
    """header is empty if the table has none. There must be a row."""
    primers = _primer_indexes(header, rows, rules)
    width = max(map(len, [header, *rows]))
    others = [index for index in range(width) if index not in primers]

    def holds(index: int, *sides: str) -> bool:
        return bool(cells := filled(rows, index)) and all(side_of(text) in sides for text in cells)

    def names_side(index: int, side: str) -> bool:
        return mostly([split_name(text)[1] == side for text in filled(rows, index)])

    side = None
    if len(primers) == 1:
        side = next(
            (index for index in others if index and holds(index, "forward", "reverse")), None
        )
    headings = [parse_heading(cell(header, index)) for index in range(width)]
    probes = [i for i in others if mostly([bool(BASES.search(text)) for text in filled(rows, i)])]
    name = choose_names(headings, rows, sorted([*primers, *probes, *([side] if side else [])]))
    if len(primers) == 2 and name is not None and names_side(name, "forward"):
        second = next((i for i in others if i != name and names_side(i, "reverse")), None)
        return PrimerColumns(tuple(primers), name, second_name=second)
    return PrimerColumns(tuple(primers), name, side=side)
