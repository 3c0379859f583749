"""Reading PROSITE patterns into columns. This needs no compiler, so a client may call it too.

A class is a set of letters, with bit c standing for the letter of code c. An element is a class
that repeats from least to most times.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, offsets_of, read_only
from seqforest.errors import InvalidQueryError
from seqforest.search.call import Call, Frame
from seqforest.sequences.alphabet import PROTEIN
from seqforest.sequences.decoding import show_symbol, show_text
from seqforest.sequences.queries import Queries

MAX_ELEMENTS = 1000
MAX_SPAN = 10_000

# Bits of a pattern's anchors.
AT_START, AT_END = 1, 2

_BIT = {chr(letter): 1 << code for code, letter in enumerate(PROTEIN.letters)}
STOP = _BIT["*"]
ANY_RESIDUE = sum(_BIT.values()) - STOP
_I_AND_L = _BIT["I"] | _BIT["L"]

_OPENING = re.compile(r"\s*(<\s*-?\s*)?", re.ASCII)
_ELEMENT = re.compile(
    r"""(?P<letters> [A-Za-z*] | \[ [A-Za-z*]+ >? \] | \{ [A-Za-z*]+ \} ) \s*
        (?: \( \s* (?P<least> \d{1,9} ) \s* (?: , \s* (?P<most> \d{1,9} ) \s* )? \) \s* )?
        (?P<hyphen> - \s* (?= [^\s.] ) )?""",
    re.ASCII | re.VERBOSE,
)
_CLOSING = re.compile(r"(>)?\s*+\.?\s*", re.ASCII)
_GROUP = re.compile(r"[\[{][A-Za-z*]*")
_ADVICE = {
    "(": "Put a repeat straight after its element, as x(3) or x(2,4).",
    "<": "Put it before the first element, where it stands for the record's start.",
    "-": "Put one hyphen between two elements, and none at the ends.",
    ".": "A period ends the pattern. Write x for any residue.",
    ">": "Put it after the last element, where it stands for the record's end.",
}
_SUMMARY = "Write letters, x, [ST] or {P}, each with an optional repeat such as (2) or (2,4)."


class Patterns(NamedTuple):
    """Pattern i is the elements from offsets[i] to offsets[i + 1], and then its final class."""

    offsets: I64
    classes: I64
    least: I64
    most: I64
    anchors: I64
    # The class of a last element such as [G>], for which the record's end may stand; else 0.
    finals: I64
    # The lengths that each pattern's hits may have.
    shortest: I64
    longest: I64

    @staticmethod
    def of(sizes: I64, classes: I64, least: I64, most: I64, anchors: I64, finals: I64) -> Patterns:
        offsets = offsets_of(sizes)
        shortest = np.add.reduceat(least, offsets[:-1])
        longest = np.add.reduceat(most, offsets[:-1]) + (finals > 0)
        columns = (offsets, classes, least, most, anchors, finals, shortest, longest)
        return Patterns._make(map(read_only, columns))

    @property
    def spread(self) -> int:
        """The most by which the lengths of one pattern's hits differ."""
        return int((self.longest - self.shortest).max())

    def slice(self, start: int, stop: int) -> Patterns:
        sizes = np.diff(self.offsets[start : stop + 1])
        elements = (values[self.offsets[start] : self.offsets[stop]] for values in self[1:4])
        return Patterns.of(sizes, *elements, *(values[start:stop] for values in self[4:6]))

    def columns(self) -> Frame:
        names = ("classes", "least", "most", "anchors", "finals")
        return {"sizes": np.diff(self.offsets), **{name: getattr(self, name) for name in names}}


def refusal(queries: Queries, query: int, cause: str) -> InvalidQueryError:
    name = queries.names[query].decode("utf-8", "replace")
    return InvalidQueryError(f"query {show_text(name) if name else f'number {query + 1}'}: {cause}")


def _class_of(written: str, i_equals_l: bool) -> int:
    if written in "xX":
        return ANY_RESIDUE
    listed = _BIT.get(written) or sum(_BIT.get(letter, 0) for letter in set(written.upper()))
    if i_equals_l and listed & _I_AND_L:
        listed |= _I_AND_L
    return ANY_RESIDUE & ~listed if written[0] == "{" else listed


def _misplaced(text: str, at: int, advice: str) -> InvalidQueryError:
    return InvalidQueryError(
        f"{show_symbol(text[at])} at position {at + 1} does not fit a PROSITE pattern. {advice}"
    )


def _not_an_element(text: str, at: int) -> InvalidQueryError:
    if (group := _GROUP.match(text, at)) is None:
        return _misplaced(text, at, _ADVICE.get(text[at], _SUMMARY))
    example = "[ST]" if text[at] == "[" else "{PG}"
    if group.end() == len(text):
        return InvalidQueryError(
            f"{text[at]!r} at position {at + 1} is never closed. Close it, as in {example}."
        )
    if text[group.end()] == ">":
        return _misplaced(text, group.end(), "In a last element it follows letters, as in [G>].")
    return _misplaced(text, group.end(), f"List one or more letters and close, as in {example}.")


def _repeat(element: re.Match[str]) -> tuple[int, int]:
    if element["least"] is None:
        return 1, 1
    least, most = int(element["least"]), int(element["most"] or element["least"])
    if least > most:
        raise InvalidQueryError(
            f"the repeat at position {element.start('least') + 1} runs backwards. "
            f"Write ({most},{least})."
        )
    return least, most


def _parse(text: str, i_equals_l: bool) -> tuple[list[tuple[int, int, int]], int, int]:
    """Return the elements, the anchors and the final class."""
    opening = _OPENING.match(text)
    assert opening is not None
    elements: list[tuple[int, int, int]] = []
    at, final = opening.end(), 0
    while not final and (element := _ELEMENT.match(text, at)):
        written, at = element["letters"], element.end()
        if not (letters := _class_of(written, i_equals_l)):
            raise _misplaced(text, element.start(), "It excludes every letter. Exclude fewer.")
        # Some tools read x* and {C}* as repeats, which would here be a search for stops.
        if text.startswith("*", element.end("letters")) and written[-1] in "xX]}":
            raise _misplaced(text, at, "Write a repeat as (0,100), and a stop after a hyphen.")
        if written.endswith(">]"):
            final = letters
            if element["least"] or not _CLOSING.fullmatch(text, at) or ">" in text[at:]:
                advice = "Only the last element may hold it, with no repeat or anchor after."
                raise _misplaced(text, element.end("letters") - 2, advice)
        else:
            elements.append((letters, *_repeat(element)))
        if len(elements) + bool(final) > MAX_ELEMENTS:
            raise InvalidQueryError(
                f"it has more than {MAX_ELEMENTS:,} elements. Write x-x-x as x(3), or split it."
            )
    if (closing := _CLOSING.fullmatch(text, at)) is None:
        raise _not_an_element(text, at)
    if not elements and not final:
        raise InvalidQueryError("it is empty. Give it a pattern, such as N-{P}-[ST]-{P}.")
    if not any(least and letters != ANY_RESIDUE for letters, least, _ in elements):
        raise InvalidQueryError(
            "it requires no letter other than x, so it would match nearly everywhere. "
            "Add a letter or a class that must be present."
        )
    if (span := sum(most for _, _, most in elements) + bool(final)) > MAX_SPAN:
        raise InvalidQueryError(
            f"it can span {span:,} residues, and the limit is {MAX_SPAN:,}. Shorten its repeats."
        )
    return elements, AT_START * bool(opening[1]) | AT_END * bool(closing[1]), final


def fault_in(pattern: str) -> str | None:
    """Say what is wrong with the way a pattern is written."""
    try:
        _parse(pattern, i_equals_l=False)
    except InvalidQueryError as error:
        return str(error)
    return None


def parse(queries: Queries, i_equals_l: bool, call: Call) -> Patterns:
    """There is at least one query."""
    rows: list[tuple[int, int, int]] = []
    headings = []
    for query, pattern in enumerate(queries.patterns):
        if query % 256 == 0:
            call.check()
        try:
            elements, anchors, final = _parse(pattern.decode("utf-8", "replace"), i_equals_l)
        except InvalidQueryError as error:
            raise refusal(queries, query, str(error)) from None
        rows += elements
        headings.append((len(elements), anchors, final))
    sizes, all_anchors, finals = np.array(headings, np.int64).T.copy()
    classes, least, most = np.array(rows, np.int64).T.copy()
    return Patterns.of(sizes, classes, least, most, all_anchors, finals)
