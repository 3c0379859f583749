"""A segment's text file: packed symbols, the runs that can match and the gaps that cannot."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U64, spans
from seqforest.index.checksums import GOOD, Blocks, ensure_bytes
from seqforest.index.container import Container
from seqforest.index.intervals import cell_count, intervals
from seqforest.index.packed import Packed, symbol_at, window, word_count
from seqforest.index.tally import BYTES_READ, TEXT_READS
from seqforest.intrinsics import unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.sequences.alphabet import Alphabet


class Text(NamedTuple):
    """A mapped text. Call ensure_bits before reading its words."""

    packed: Packed
    blocks: Blocks
    words_offset: int


class LoadedText(NamedTuple):
    """A text in memory, wholly checked, for work that visits every suffix."""

    packed: Packed
    run_starts: I64
    # Suffixes start in [start, stop) of a run. Past its stop lies a circular record's wrap.
    run_stops: I64


@routine
def _check_words(blocks: Blocks, start: int, io: I64) -> None:
    ensure_bytes(blocks, start, start + 16, io)


@inlined
def ensure_bits(text: Text, first: int, count: int, io: I64) -> None:
    start, stop = first >> 6, (first + count + 63) >> 6
    io[BYTES_READ] += 8 * (stop - start)
    ensure_bytes(text.blocks, text.words_offset + 8 * start, text.words_offset + 8 * stop, io)


@inlined
def checked_window(text: Text, bit: int, io: I64) -> np.uint64:
    """Return the 64 bits from that bit on. The caller tallies the bytes."""
    blocks, start = text.blocks, text.words_offset + 8 * (bit >> 6)
    first, last = unsigned(start >> blocks.shift), unsigned((start + 8) >> blocks.shift)
    if blocks.states[first] & blocks.states[last] != GOOD:
        _check_words(blocks, start, io)
    return window(text.packed.words, bit)


@inlined
def is_all_checked(text: Text) -> bool:
    blocks, start, state = text.blocks, text.words_offset, GOOD
    last = start + 8 * len(text.packed.words) - 1
    for block in range(start >> blocks.shift, (last >> blocks.shift) + 1):
        state &= blocks.states[unsigned(block)]
    return state == GOOD


@kernel
def unpack(text: Text, starts: I64, offsets: I64, letter_of_code: U8, out: U8, io: I64) -> None:
    """Fill out[offsets[i]:offsets[i + 1]] with the letters from starts[i] on."""
    for i in range(len(starts)):
        count = offsets[i + 1] - offsets[i]
        io[TEXT_READS] += 1
        ensure_bits(text, starts[i] * text.packed.bits, count * text.packed.bits, io)
        for j in range(count):
            code = symbol_at(text.packed.words, text.packed.bits, starts[i] + j)
            out[offsets[i] + j] = letter_of_code[code]


class TextFile:
    def __init__(self, file: Container, alphabet: Alphabet, extent: int) -> None:
        self.file = file
        self._alphabet = alphabet
        self._extent = extent

    def _packed(self, words: U64, ends: I64, cells: I64) -> Packed:
        bits, extent = self._alphabet.bits, self._extent
        if (
            len(words) != word_count(extent, bits)
            or len(cells) != cell_count(len(ends), extent)
            or (len(ends) and ends[-1] > extent)
        ):
            raise self.file.misdescribed("alphabet or extent")
        return Packed(words, bits, intervals(ends, cells, extent))

    @cached_property
    def mapped(self) -> Text:
        file = self.file
        ends, cells = file.read("run_ends", np.int64), file.read("run_cells", np.int64)
        packed = self._packed(file.unchecked("words", np.uint64), ends, cells)
        return Text(packed, file.blocks, file.section("words").offset)

    @cached_property
    def run_bounds(self) -> tuple[I64, I64]:
        return self.file.read("run_starts", np.int64), self.file.read("run_stops", np.int64)

    def load(self) -> LoadedText:
        starts, stops, ends, cells = (
            self.file.load(name, np.int64)
            for name in ("run_starts", "run_stops", "run_ends", "run_cells")
        )
        words = self.file.load("words", np.uint64)
        return LoadedText(self._packed(words, ends, cells), starts, stops)

    @cached_property
    def _gaps(self) -> tuple[I64, I64, U8]:
        read = self.file.read
        return (
            read("gap_starts", np.int64),
            read("gap_ends", np.int64),
            read("gap_letters", np.uint8),
        )

    def letters(self, start: int, stop: int, io: I64) -> U8:
        """Return positions [start, stop) as letters, the unmatchable ones included."""
        out = np.empty(stop - start, np.uint8)
        bounds = np.array([start]), np.array([0, len(out)])
        unpack(self.mapped, *bounds, self._alphabet.letter_of_code, out, io)
        starts, ends, letters = self._gaps
        inside = slice(np.searchsorted(ends, start, "right"), np.searchsorted(starts, stop))
        firsts = np.maximum(starts[inside], start)
        lengths = np.minimum(ends[inside], stop) - firsts
        out[spans(firsts - start, lengths)] = np.repeat(letters[inside], lengths)
        return out
