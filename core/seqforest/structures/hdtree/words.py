"""The text's overlapping words as keys, each with its position as the value."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.index.packed import suffix_key, window
from seqforest.index.text import LoadedText
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import kernel, routine
from seqforest.structures.hdtree.leaves import write_number
from seqforest.structures.hdtree.walk import Metric, byte_metric

POSITION_BYTES = 4
# More errors than a word has symbols, for a word that ends before the pattern does.
_TOO_SHORT = 255


class Spelling(NamedTuple):
    """A byte of a key is a symbol's code, or for DNA three digits in base 5.

    Those are codes plus 1, and 0 past the word's end, so that keys sort as their words do.
    """

    bits: int
    # A word is shorter only where its run ends.
    word_symbols: int


WORD_SYMBOLS = {"dna": 21, "protein": 12, "text": 16}


@cache
def metric_of(bits: int) -> Metric:
    """In a pattern, the digit 0 matches any."""
    if bits != 2:
        return byte_metric()
    digits = np.arange(256)[:, None] // [25, 5, 1] % 5
    wanted, held = digits[:, None], digits[None]
    errors = np.where(wanted == 0, 0, np.where(held == 0, _TOO_SHORT, wanted != held)).sum(2)
    last_equal = np.where(digits == 0, 4, digits) @ [25, 5, 1]
    return Metric(errors.clip(0, _TOO_SHORT).astype(np.uint8), last_equal.astype(np.uint8))


@routine
def spell(spelling: Spelling, words: U64, bit: int, symbols: int, out: U8, at: int) -> int:
    """Write the key of the word with which so many symbols start, and return its length."""
    count = min(symbols, spelling.word_symbols)
    if spelling.bits != 2:
        for i in range(count):
            out[at + i] = window(words, bit + i * spelling.bits) >> (64 - spelling.bits)
        return count
    bases, length = window(words, bit), (count + 2) // 3
    for i in range(length):
        three = signed(bases >> (58 - 6 * i))
        second = (three >> 2 & 3) + 1 if 3 * i + 1 < count else 0
        third = (three & 3) + 1 if 3 * i + 2 < count else 0
        out[unsigned(at + i)] = 25 * ((three >> 4 & 3) + 1) + 5 * second + third
    return length


def key_of_codes(spelling: Spelling, codes: bytes) -> bytes:
    """As spell does, for one word."""
    word = codes[: spelling.word_symbols]
    if spelling.bits != 2:
        return word
    digits = [code + 1 for code in word] + [0, 0]
    return bytes(25 * digits[i] + 5 * digits[i + 1] + digits[i + 2] for i in range(0, len(word), 3))


@kernel
def list_words(
    text: LoadedText, spelling: Spelling, keys: U64, place: I64, out: U8
) -> tuple[int, int]:
    """List the words of the suffixes with keys from keys[0] to keys[1], while out has room.

    place is the run and the position to go on from. Return the entries' size and number.
    """
    packed, filled, count = text.packed, signed(0), 0
    run, position = place[0], place[1]
    while run < len(text.run_starts):
        position = max(position, text.run_starts[run])
        if position >= text.run_stops[run]:
            run += 1
            continue
        if filled + 2 + spelling.word_symbols + POSITION_BYTES > len(out):
            break
        symbols = packed.runs.ends[run] - position
        if keys[0] <= suffix_key(packed, position, symbols) <= keys[1]:
            length = spell(spelling, packed.words, position * packed.bits, symbols, out, filled + 2)
            out[filled], out[filled + 1] = length, POSITION_BYTES
            write_number(out, filled + 2 + length, position)
            filled, count = filled + 2 + length + POSITION_BYTES, count + 1
        position += 1
    place[0], place[1] = run, position
    return filled, count
