"""What a manifest's fields may hold. See docs/format.md.

A checksum shows only that a manifest is as its writer left it. Kernels trust its numbers as they
do their arrays' bounds, and writers remove the files that it names.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from seqforest.sequences.alphabet import ALPHABETS, Alphabet

_MAX_KEY = 2**64 - 1
# Leaves room to count on in 64 bits.
_MAX_NUMBER = 2**62
# The end of the year 9999, which is the last that a date can show.
_MAX_SECONDS = 253_402_300_799
_MAX_EXTENT = 1 << 40
_MIN_PAGE_BYTES, _MAX_PAGE_BYTES = 1 << 5, 1 << 30
# A container's header and trailer.
_MIN_FILE_BYTES = 48

_HASH = re.compile("[0-9a-f]{16}")
_CHANGE = re.compile("[a-z]{1,32}")
_RECEIPT = re.compile("[0-9a-f]{32} [0-9a-f]{16}(?: [0-9]{1,18}){3}")
_PATH = re.compile(
    "(segments/[0-9a-f]{16}-[0-9]{1,18})/(text|records|lcps|tree|part)(-[0-9]{1,18})?"
)


class FieldError(Exception):
    """The message names the field, and says what it must be."""


class Fields:
    """A JSON object, and the way to it from the top of the manifest."""

    def __init__(self, values: object, way: str = "") -> None:
        if not isinstance(values, dict):
            raise FieldError(f"{way.rstrip('.')} must be an object")
        self._values: dict[str, Any] = values
        self._way = way
        self._unread = set(values)

    def error(self, name: str, expected: str) -> FieldError:
        return FieldError(f"{self._way}{name} must be {expected}")

    def get(self, name: str) -> Any:
        if name not in self._values:
            raise FieldError(f"{self._way}{name} is missing")
        self._unread.discard(name)
        return self._values[name]

    def number(self, name: str, low: int = 0, high: int = _MAX_NUMBER) -> int:
        value = self.get(name)
        if type(value) is not int or not low <= value <= high:
            raise self.error(name, f"a whole number from {low} to {high}")
        return value

    def match(self, name: str, form: re.Pattern[str], expected: str) -> re.Match[str]:
        value = self.get(name)
        if not (isinstance(value, str) and (found := form.fullmatch(value))):
            raise self.error(name, expected)
        return found

    def items(self, name: str, kind: type, expected: str) -> list[Any]:
        value = self.get(name)
        if not isinstance(value, list) or any(type(item) is not kind for item in value):
            raise self.error(name, f"a list of {expected}")
        return value

    def child(self, name: str) -> Fields:
        return Fields(self.get(name), f"{self._way}{name}.")

    def children(self, name: str) -> Iterator[Fields]:
        for place, values in enumerate(self.items(name, dict, "objects")):
            yield Fields(values, f"{self._way}{name}[{place}].")

    def refuse_others(self) -> None:
        if self._unread:
            raise FieldError(f"{self._way.rstrip('.')} has no field {min(self._unread)[:40]!r}")


def check_fields(fields: Fields, check_segment: Callable[[Fields, int, set[str]], None]) -> None:
    """Check all that can be checked without opening another file, or raise FieldError."""
    fields.match("index_id", _HASH, "16 hex digits")
    fields.match("change", _CHANGE, "a word")
    fields.number("oldest_kept", 0, fields.number("generation", 1))
    fields.number("published_seconds", 0, _MAX_SECONDS)
    if not all(map(_RECEIPT.fullmatch, fields.items("receipts", str, "strings"))):
        raise fields.error("receipts", "two hashes and three numbers each")
    name = fields.get("alphabet")
    if not isinstance(name, str) or name not in ALPHABETS:
        raise fields.error("alphabet", "dna, protein or text")
    dividers = _check_dividers(fields, ALPHABETS[name])
    paths: set[str] = set()
    for segment in fields.children("segments"):
        check_segment(segment, dividers, paths)


def _check_dividers(fields: Fields, alphabet: Alphabet) -> int:
    """Return their number."""
    dividers = fields.items("dividers", str, "strings")
    letters, longest = alphabet.letters.decode("latin-1"), 64 // alphabet.bits
    for before, divider in pairwise(["", *dividers]):
        is_key = len(divider) <= longest and not divider.strip(letters)
        if not is_key or divider <= before or divider.endswith(letters[0]):
            raise fields.error(
                "dividers",
                f"ascending strings of 1 to {longest} {alphabet.name} letters that do not end "
                f"in {letters[0]!r}",
            )
    return len(dividers)


def check_file(file: Fields, kind: str, folder: str | None, paths: set[str]) -> str:
    """Return the file's folder. paths holds the files named so far."""
    is_numbered = kind in ("tree", "part")
    expected = f"{folder or 'segments/ID-N'}/{kind}{'-T' * is_numbered}"
    path = file.match("path", _PATH, expected)
    if folder not in (None, path[1]) or path[2] != kind or bool(path[3]) != is_numbered:
        raise file.error("path", expected)
    if path[0] in paths:
        raise file.error("path", "unlike every other")
    paths.add(path[0])
    file.number("size_bytes", _MIN_FILE_BYTES)
    file.match("digest", _HASH, "16 hex digits")
    file.refuse_others()
    return path[1]


def check_text(segment: Fields, paths: set[str]) -> tuple[str, int]:
    """Check what the segments of all structures have. Return the folder and the symbols."""
    folder = check_file(segment.child("text_file"), "text", None, paths)
    check_file(segment.child("records_file"), "records", folder, paths)
    records = segment.number("records", 1, _MAX_EXTENT)
    symbols = segment.number("symbols", 0, _MAX_EXTENT)
    circular = segment.number("circular_records", 0, records)
    wrapped = symbols if circular else 0
    extent = segment.number("extent", symbols, min(symbols + wrapped, _MAX_EXTENT))
    segment.number("shortest_circular", int(extent > symbols), wrapped)
    if segment.number("page_size", _MIN_PAGE_BYTES, _MAX_PAGE_BYTES).bit_count() != 1:
        raise segment.error("page_size", "a power of two")
    return folder, symbols


def check_forest(segment: Fields, dividers: int, paths: set[str]) -> None:
    folder, symbols = check_text(segment, paths)
    records, circular = segment.get("records"), segment.get("circular_records")
    check_file(segment.child("lcps_file"), "lcps", folder, paths)
    segment.number("leaf_size", 7 if segment.get("extent") <= 1 << 32 else 8, 8)

    suffixes = last_key = 0
    for tree in segment.children("trees"):
        check_file(tree.child("file"), "tree", folder, paths)
        suffixes += tree.number("leaves", 1, symbols - suffixes)
        last_key = tree.number("last_key", tree.number("first_key", last_key, _MAX_KEY), _MAX_KEY)
        tree.refuse_others()
    cuts = segment.items("cuts", int, "whole numbers")
    if len(cuts) != dividers or any(low > high for low, high in pairwise([0, *cuts, suffixes])):
        raise segment.error("cuts", f"one for each divider, ascending from 0 to {suffixes}")

    ranges = segment.items("deleted", list, "ranges")
    edges = [-1, *(edge for bounds in ranges for edge in bounds), records + 1]
    if (
        any(len(bounds) != 2 for bounds in ranges)
        or any(type(edge) is not int for edge in edges)
        or any(low >= high for low, high in pairwise(edges))
    ):
        raise segment.error("deleted", f"ranges within 0 to {records}, ascending and apart")
    segment.number("deleted_symbols", 0, symbols)
    segment.number("deleted_circular_records", 0, circular)
    segment.refuse_others()
