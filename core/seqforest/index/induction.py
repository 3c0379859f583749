"""Proving that leaves are in suffix order without comparing them.

Comparing neighbours would be quadratic on long repeats. But the suffixes that start with one
letter must come in the order of what follows that letter (Burkhardt and Kärkkäinen 2003). So one
pass over the leaves predicts, letter by letter, the leaves.
"""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8, U64, offsets_of
from seqforest.index.intervals import interval_of, prefetch_cell, prefetch_interval
from seqforest.index.packed import common_length, prefetch_symbol, suffix_length, symbol_at
from seqforest.index.text import LoadedText
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import inlined, kernel

_AHEAD = 24


@kernel
def _count_letters(loaded: LoadedText, counts: I64) -> None:
    text = loaded.packed
    for run in range(len(loaded.run_starts)):
        for position in range(loaded.run_starts[run], loaded.run_stops[run]):
            counts[symbol_at(text.words, text.bits, position)] += 1


@inlined
def _is_less(loaded: LoadedText, left: int, right: int) -> bool:
    text = loaded.packed
    left_length, right_length = suffix_length(text, left), suffix_length(text, right)
    limit = min(left_length, right_length)
    same = common_length(text, left, right, limit)
    if same == limit:
        return (left_length, left) < (right_length, right)
    words, bits = text.words, text.bits
    return bool(symbol_at(words, bits, left + same) < symbol_at(words, bits, right + same))


@kernel
def _predict(loaded: LoadedText, positions: U64, earlier: U64, letters: U8) -> int:
    """List the suffixes that start one position earlier, with their first letters.

    Return -1 if a position is no suffix.
    """
    text, found, last = loaded.packed, 0, len(positions) - 1
    for value in positions:
        if signed(value) >= text.runs.ends[-1]:
            return -1
    for i in range(len(positions)):
        coming = signed(positions[unsigned(min(i + _AHEAD, last))])
        prefetch_symbol(text, coming - 1)
        prefetch_cell(text.runs, coming)
        nearer = signed(positions[unsigned(min(i + _AHEAD // 2, last))])
        prefetch_interval(text.runs, nearer)
        prefetch(loaded.run_starts, text.runs.cells[nearer >> text.runs.shift])
        prefetch(loaded.run_stops, text.runs.cells[nearer >> text.runs.shift])
        position = signed(positions[i])
        run = unsigned(interval_of(text.runs, position))
        if not loaded.run_starts[run] <= position < loaded.run_stops[run]:
            return -1
        if position > loaded.run_starts[run]:
            earlier[unsigned(found)] = position - 1
            letters[unsigned(found)] = symbol_at(text.words, text.bits, position - 1)
            found += 1
    return found


@kernel
def _predict_ends(loaded: LoadedText, ends: U64, letters: U8) -> int:
    """List the suffixes of one symbol, which come first among those of their letter."""
    text, found = loaded.packed, 0
    for run in range(len(loaded.run_starts)):
        if loaded.run_stops[run] == text.runs.ends[run]:
            ends[found] = loaded.run_stops[run] - 1
            letters[found] = symbol_at(text.words, text.bits, loaded.run_stops[run] - 1)
            found += 1
    return found


@kernel
def _check_wraps(loaded: LoadedText, positions: U64, start: int, stop: int, found: I64) -> int:
    """List the ranks of the leaves that nothing predicts: the last before each circular wrap.

    Those are compared with their neighbours directly. Return -1 if one is out of order.
    """
    runs, count = loaded.packed.runs, 0
    for rank in range(start, stop):
        position = signed(positions[rank])
        run = interval_of(runs, position)
        if position + 1 == loaded.run_stops[run] < runs.ends[run]:
            for left in range(max(rank - 1, 0), min(rank + 1, len(positions) - 1)):
                if not _is_less(loaded, signed(positions[left]), signed(positions[left + 1])):
                    return -1
            found[count] = rank
            count += 1
    return count


@kernel
def _group(positions: U64, letters: U8, ends: I64, grouped: U64) -> None:
    """Sort by letter, keeping order. ends starts zeroed."""
    for letter in letters:
        ends[letter] += 1
    total = 0
    for i in range(len(ends)):
        ends[i], total = total, total + ends[i]
    for i in range(len(letters)):
        grouped[unsigned(ends[letters[i]])] = positions[i]
        ends[letters[i]] += 1


def _by_letter(text: LoadedText, positions: U64, letters: U8) -> list[U64]:
    ends, grouped = np.zeros(1 << text.packed.bits, np.int64), np.empty(len(letters), np.uint64)
    _group(positions, letters, ends, grouped)
    return np.split(grouped, ends[:-1])


def letter_ranks(text: LoadedText) -> I64:
    """Return the rank at which each letter's suffixes start, and last the number of suffixes."""
    counts = np.zeros(1 << text.packed.bits, np.int64)
    _count_letters(text, counts)
    return offsets_of(counts)


def first_leaves(text: LoadedText) -> list[U64]:
    """Return, for each letter, the leaves that come before any that predict gives."""
    size = len(text.run_starts)
    ends, letters = np.empty(size, np.uint64), np.empty(size, np.uint8)
    return _by_letter(text, ends, letters[: _predict_ends(text, ends, letters)])


def predict(text: LoadedText, positions: U64) -> list[U64] | None:
    """Return, for each letter, the leaves that these predict; None if one of these is no suffix."""
    earlier, letters = np.empty_like(positions), np.empty(len(positions), np.uint8)
    found = _predict(text, positions, earlier, letters)
    return None if found < 0 else _by_letter(text, earlier, letters[:found])


def wrap_leaves(text: LoadedText, positions: U64, start: int, stop: int) -> I64 | None:
    """Return the places in [start, stop) that nothing predicts; None if one is out of order."""
    found = np.empty(stop - start, np.int64)
    count = _check_wraps(text, positions, start, stop, found)
    return None if count < 0 else found[:count].copy()
