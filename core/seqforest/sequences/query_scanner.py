"""The fast path of query files: a kernel that takes tidy records and stops at any other.

Whatever it leaves, from a stray blank to the record that a chunk cuts in two, the Python
readers take up, so it reports no errors and keeps no state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, Strings
from seqforest.intrinsics import load_word, store_word
from seqforest.jit import inlined, kernel
from seqforest.sequences.queries import Queries
from seqforest.sequences.query_lines import Lines
from seqforest.sequences.words import UPPER_CASE, leading_at_least, leading_bases

_NEWLINE, _TAB, _SPACE, _PLUS, _GREATER, _AT, _LOWER_A = b"\n\t +>@a"
_MAX_QUERIES = 1 << 16


class _Column(NamedTuple):
    data: U8
    offsets: I64

    def first(self, count: int) -> Strings:
        return Strings(self.data[: self.offsets[count]], self.offsets[: count + 1])


# The helpers read whole words, and give up at `stop`, eight bytes before the text ends.


@inlined
def _skip_at_least(text: U8, at: int, stop: int, lowest: int) -> int:
    while at < stop:
        passed = leading_at_least(load_word(text, at), lowest)
        if passed < 8:
            return min(at + passed, stop)
        at += 8
    return stop


@inlined
def _next_line(text: U8, at: int, stop: int) -> int:
    """Return the start of the next line, or stop if this one is unfinished or has a zero byte."""
    while at < stop and text[at] != 0:
        if text[at] == _NEWLINE:
            return at + 1
        at = _skip_at_least(text, at + 1, stop, _NEWLINE + 1)
    return stop


@inlined
def _copy_word(text: U8, at: int, stop: int, target: U8, size: int) -> int:
    """Append the bytes up to the next blank to target[:size]. Return how many they are."""
    length = 0
    while at + length < stop:
        word = load_word(text, at + length)
        store_word(target, size + length, word)
        passed = leading_at_least(word, _SPACE + 1)
        if passed < 8:
            return length + passed
        length += 8
    return length


@inlined
def _copy_letters(text: U8, at: int, stop: int, capitals: U8, target: U8, size: int) -> int:
    """Append a run of valid letters to target[:size], in capitals. Return how many they are."""
    length = 0
    while at + length < stop:
        word = load_word(text, at + length)
        store_word(target, size + length, word & UPPER_CASE)
        passed = leading_bases(word)
        if passed < 8:
            length += passed
            break
        length += 8
    while at + length < stop and capitals[text[at + length]]:
        target[size + length] = capitals[text[at + length]]
        length += 1
    return length


@kernel
def scan_tidy(
    text: U8, mark: int, capitals: U8, patterns: _Column, names: _Column, end: I64
) -> int:
    """Parse records that begin with mark, or lone patterns if it is 0. Return their number.

    end receives the bytes and the lines that they take up.
    """
    stop = len(text) - 8
    at = lines = count = 0
    while at < stop and count + 1 < len(names.offsets):
        if mark and text[at] != mark:
            break
        if not mark and text[at] < _LOWER_A <= text[at + 1]:
            break  # "Insulin" may be a name
        at += 1 if mark else 0
        name_length = _copy_word(text, at, stop, names.data, names.offsets[count])
        if mark:
            at += name_length
            if at >= stop or not (text[at] == _NEWLINE or text[at] in (_SPACE, _TAB)):
                break
            at = _next_line(text, at, stop)
            lines += 1

        start = size = patterns.offsets[count]
        tidy = False
        while not tidy:
            length = _copy_letters(text, at, stop, capitals, patterns.data, size)
            at, size = at + length + 1, size + length
            if at >= stop or text[at - 1] != _NEWLINE:
                break
            lines += 1
            tidy = mark != _GREATER or text[at] == _GREATER
        if not tidy or size == start or name_length == 0:
            break

        if mark == _AT:
            if text[at] != _PLUS:
                break
            scores = _next_line(text, at, stop)
            at = _skip_at_least(text, scores, stop, _SPACE + 1)
            if at - scores != size - start or text[at] != _NEWLINE:
                break
            at, lines = at + 1, lines + 2
        count += 1
        patterns.offsets[count] = size
        names.offsets[count] = names.offsets[count - 1] + name_length
        end[0], end[1] = at, lines
    return count


def take_tidy(lines: Lines, mark: int) -> Queries:
    """Take the tidy records that come next in the cursor's present chunk; there may be none."""
    text = np.frombuffer(lines.text, np.uint8)[lines.at :]
    capitals = np.zeros(256, np.uint8)
    letters = lines.rules.letters
    capitals[list(letters + letters.lower())] = list(letters * 2)
    patterns, names = (
        _Column(np.empty(len(text), np.uint8), np.empty(_MAX_QUERIES + 1, np.int64))
        for _ in range(2)
    )
    patterns.offsets[0] = names.offsets[0] = 0
    end = np.zeros(2, np.int64)
    count = scan_tidy(text, mark, capitals, patterns, names, end)
    lines.at += int(end[0])
    lines.number += int(end[1])
    return Queries(patterns.first(count), names.first(count))
