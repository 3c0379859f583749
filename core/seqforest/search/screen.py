"""Ruling out probes for a small segment without a look-up.

Most probes do not occur in the small segments that appends leave, and a look-up in each would cost
more than the one in the large segment. A screen is a Bloom filter, in memory, of the first symbols
at every position of a segment's text. All bits of an entry lie in one word.
"""

from __future__ import annotations

import threading
from itertools import accumulate
from weakref import WeakKeyDictionary

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.index.manifest import Manifest
from seqforest.index.packed import ONE, top_bits, window
from seqforest.index.text import TextFile
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.probes import Probes

_MIX = np.uint64(0x9E3779B97F4A7C15)
# What a symbol of real sequences tells, in bits, by its width.
_INFORMATION = {2: 2, 5: 4, 8: 2}
# An entry tells this many bits more than it takes to number the segment's positions.
_MARGIN_BITS = 8
_SCREENS: WeakKeyDictionary[TextFile, Screen] = WeakKeyDictionary()


@inlined
def _entry(table: U64, start: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return the word and the bits that stand for a string's start. len(table) is a power of 2."""
    mixed = (start ^ start >> 32) * _MIX
    mixed = (mixed ^ mixed >> 32) * _MIX
    marks = ONE << (mixed >> 58) | ONE << (signed(mixed >> 52) & 63)
    return unsigned(signed(mixed >> 20) & (len(table) - 1)), marks | ONE << (
        signed(mixed >> 46) & 63
    )


@kernel
def _fill(words: U64, bits: int, extent: int, symbols: int, table: U64) -> None:
    mask = top_bits(symbols * bits)
    for position in range(extent):
        index, marks = _entry(table, window(words, position * bits) & mask)
        table[index] |= marks


@kernel
def _sift(
    table: U64, bits: int, symbols: int, lengths: U32, offsets: I64, words: U64, passed: I64
) -> int:
    mask, count = top_bits(symbols * bits), 0
    for probe in range(len(lengths)):
        index, marks = _entry(table, words[unsigned(offsets[probe])] & mask)
        passed[unsigned(count)] = probe
        count += (table[index] & marks == marks) | (lengths[probe] < symbols)
    return count


class Screen:
    """It is filled once the look-ups that it could have spared have cost as much as that does."""

    def __init__(self, extent: int, bits: int) -> None:
        self._extent, self._bits = extent, bits
        self._symbols = min(
            -(-(extent.bit_length() + _MARGIN_BITS) // _INFORMATION[bits]), 64 // bits
        )
        self._table: U64 | None = None
        self._spent = 0
        self._filling = threading.Lock()

    def _filled(self, text: TextFile) -> U64:
        text.file.check_size()
        # Mapping the text checks that it has the extent that the manifest gives.
        words = text.file.read("words", np.uint64, 0, len(text.mapped.packed.words))
        table = np.zeros(1 << (self._extent >> 3).bit_length(), np.uint64)
        _fill(words, self._bits, self._extent, self._symbols, table)
        return table

    def sift(self, text: TextFile, probes: Probes, passed: I64) -> int:
        """List the probes that may occur, and count them. If that is all, the list may be unset."""
        if self._table is None:
            self._spent += limits.SCREEN_CALL_POSITIONS + limits.SCREEN_PROBE_POSITIONS * len(
                passed
            )
            # Other threads do without it meanwhile.
            if self._spent < self._extent or not self._filling.acquire(blocking=False):
                return len(passed)
            try:
                self._table = self._filled(text) if self._table is None else self._table
            finally:
                self._filling.release()
        _, lengths, offsets, words = probes
        return _sift(self._table, self._bits, self._symbols, lengths, offsets, words, passed)


def screened_segments(manifest: Manifest) -> set[int]:
    """Choose the smallest segments, and never the largest."""
    by_size = sorted((part.extent, number) for number, part in enumerate(manifest.segments))[:-1]
    totals = accumulate(extent for extent, _ in by_size)
    return {
        number
        for (_, number), total in zip(by_size, totals, strict=True)
        if total <= limits.SCREENED_POSITIONS
    }


def screen_of(text: TextFile, extent: int, bits: int) -> Screen:
    """All shards and generations that share the open text share its screen."""
    return _SCREENS.get(text) or _SCREENS.setdefault(text, Screen(extent, bits))


def warm_screens(text: TextFile, probes: Probes) -> None:
    table, packed = np.zeros(1, np.uint64), text.mapped.packed
    _fill(packed.words, packed.bits, 0, 1, table)
    _sift(table, packed.bits, 1, *probes[1:], np.empty(len(probes.ids), np.int64))
