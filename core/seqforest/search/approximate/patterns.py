"""Queries as patterns: one for each strand, with the PAM joined, packed like the text."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U32, U64, Strings, offsets_of, read_only
from seqforest.errors import InvalidQueryError
from seqforest.index.packed import ONE, ZERO, symbols_in, top_bits, window, word_count
from seqforest.intrinsics import leading_zeros, signed, unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.matching import Matching
from seqforest.results import Strand
from seqforest.search.call import Frame
from seqforest.search.probes import encoding
from seqforest.search.view import column
from seqforest.sequences.alphabet import IUPAC_MASKS, Alphabet

# An entry is a letter's code, or CLASS plus a mask of codes, or -1 if the letter is invalid.
CLASS = 1 << 32
TOP = np.uint64(1 << 63)
_MOST_SYMBOLS = 1 << 23


class Scheme(NamedTuple):
    """How a query's letters become patterns."""

    # The entry of each letter, and in row 1 that of its complement.
    table: I64
    wildcard: int  # the entry that matches every letter
    first_strand: int
    strands: int
    pam: U8
    pam_first: bool
    exact_end: int


class Symbols(NamedTuple):
    """Packed symbols, end to end. A *place* counts them."""

    words: U64
    # Laid out like words, with the top bit set of each symbol that is a class.
    marks: U64
    # The mask of the class at each marked place.
    classes: U32
    bits: int
    # The top bit of each whole symbol in a word, and the other bits of those symbols.
    tops: np.uint64
    rests: np.uint64


class Patterns(NamedTuple):
    symbols: Symbols
    ids: I64  # query << 1 | reverse
    offsets: I64
    # So many symbols at the start and at the end must match.
    heads: I64
    tails: I64


def scheme_of(alphabet: Alphabet, strand: Strand, matching: Matching) -> Scheme:
    code = encoding(alphabet, strand)
    table = np.tile(alphabet.codes.astype(np.int64), (2, 1))
    wildcard = CLASS + (1 << min(32, len(alphabet.letters))) - 1
    if alphabet.name == "dna":
        table[1, table[1] >= 0] ^= 3
        for letter, mask in IUPAC_MASKS.items():
            if mask & (mask - 1):
                complement = int(f"{mask:04b}"[::-1], 2)
                table[:, [letter, letter | 0x20]] = [[CLASS + mask], [CLASS + complement]]
    if matching.x_wildcard:
        table[:, list(b"Xx")] = wildcard
    if matching.i_equals_l:
        table[:, list(b"IiLl")] = CLASS + sum(1 << alphabet.letters.index(c) for c in b"IL")
    strands = code.last_strand - code.first_strand + 1
    pam = read_only(np.array(list(matching.pam.encode()), np.uint8))
    exact_end = int(matching.exact_end)
    return Scheme(
        table, wildcard, code.first_strand, strands, pam, matching.pam_side == 5, exact_end
    )


@inlined
def _translate(table: I64, letters: U8, reverse: int, first: int, entries: I64) -> None:
    """Write the letters that start at first on the forward strand."""
    if reverse:
        for i in range(len(letters)):
            entries[unsigned(len(entries) - 1 - first - i)] = table[1, letters[i]]
    else:
        for i in range(len(letters)):
            entries[unsigned(first + i)] = table[0, letters[i]]


@routine
def spell(scheme: Scheme, letters: U8, reverse: int, entries: I64) -> tuple[int, int]:
    """Fill entries, which has the pattern's length. Return its fixed head and tail."""
    head = len(scheme.pam) if scheme.pam_first else 0
    tail = min(scheme.exact_end, len(letters)) + len(scheme.pam) - head
    _translate(scheme.table, letters, reverse, head, entries)
    _translate(scheme.table, scheme.pam, reverse, 0 if scheme.pam_first else len(letters), entries)
    return (tail, head) if reverse else (head, tail)


@inlined
def _put(words: U64, bit: int, value: np.uint64) -> None:
    """Set the bits of value from that bit on."""
    words[unsigned(bit >> 6)] |= value >> (bit & 63)
    words[unsigned((bit >> 6) + 1)] |= value << 1 << (63 - (bit & 63))


@inlined
def _set_class(symbols: Symbols, place: int, mask: int) -> None:
    symbols.classes[place] = mask
    _put(symbols.marks, place * symbols.bits, TOP)


@inlined
def entry_at(symbols: Symbols, place: int) -> int:
    if window(symbols.marks, place * symbols.bits) & TOP:
        return CLASS + signed(symbols.classes[place])
    return signed(window(symbols.words, place * symbols.bits) >> (64 - symbols.bits))


def _blank(count: int, bits: int) -> Symbols:
    words, marks = (np.zeros(word_count(count, bits), np.uint64) for _ in range(2))
    tops = sum(1 << (63 - i * bits) for i in range(64 // bits))
    rests = tops - (tops >> (bits - 1))
    return Symbols(words, marks, np.empty(count, np.uint32), bits, *map(np.uint64, (tops, rests)))


@kernel
def _encode(scheme: Scheme, data: U8, offsets: I64, scratch: I64, out: Patterns) -> None:
    bits, pattern = out.symbols.bits, 0
    per_word = symbols_in(64, bits)
    for query in range(len(offsets) - 1):
        letters = data[offsets[query] : offsets[query + 1]]
        entries = scratch[: len(letters) + len(scheme.pam)]
        for reverse in range(scheme.first_strand, scheme.first_strand + scheme.strands):
            out.heads[pattern], out.tails[pattern] = spell(scheme, letters, reverse, entries)
            out.ids[pattern], place = query << 1 | reverse, out.offsets[pattern]
            for first in range(0, len(entries), per_word):
                word, count = ZERO, min(per_word, len(entries) - first)
                for i in range(first, first + count):
                    entry = entries[unsigned(i)]
                    if entry >= CLASS:
                        _set_class(out.symbols, place + i, entry - CLASS)
                        entry = 0
                    word = word << bits | unsigned(entry)
                _put(out.symbols.words, (place + first) * bits, word << (64 - count * bits))
            pattern += 1


def encode(queries: Strings, scheme: Scheme, bits: int) -> Patterns:
    """The queries are valid. Pattern query * strands + i is the i-th of the strands asked for."""
    lengths = np.repeat(queries.lengths + len(scheme.pam), scheme.strands)
    offsets = offsets_of(lengths)
    ids, heads, tails = np.empty((3, len(lengths)), np.int64)
    patterns = Patterns(_blank(int(offsets[-1]), bits), ids, offsets, heads, tails)
    _encode(scheme, queries.data, queries.offsets, np.empty(lengths.max(), np.int64), patterns)
    return patterns


@kernel
def _take(symbols: Symbols, starts: I64, lengths: I64, words: U64, marked: I64) -> int:
    """marked takes new place << 32 | mask for each class."""
    bits, at, count = symbols.bits, 0, 0
    for i in range(len(starts)):
        for done in range(0, lengths[i] * bits, 64):
            mask, bit = top_bits(lengths[i] * bits - done), starts[i] * bits + done
            _put(words, at * bits + done, window(symbols.words, bit) & mask)
            marks = window(symbols.marks, bit) & mask
            while marks:
                offset = symbols_in(done + leading_zeros(marks), bits)
                marked[count] = (at + offset) << 32 | signed(symbols.classes[starts[i] + offset])
                marks ^= ONE << (63 - leading_zeros(marks))
                count += 1
        at += lengths[i]
    return count


def symbol_columns(symbols: Symbols, starts: I64, lengths: I64) -> Frame:
    """Join stretches of symbols for a task."""
    total = int(lengths.sum())
    words, marked = np.zeros(word_count(total, symbols.bits), np.uint64), np.empty(total, np.int64)
    count = _take(symbols, starts, lengths, words, marked)
    return {"lengths": lengths, "words": words, "marked": marked[:count].copy()}


def pattern_columns(patterns: Patterns, chosen: I64) -> Frame:
    starts = patterns.offsets[chosen]
    frame = symbol_columns(patterns.symbols, starts, patterns.offsets[chosen + 1] - starts)
    return frame | {name: getattr(patterns, name)[chosen] for name in ("ids", "heads", "tails")}


def numbers(frame: Frame, name: str, most: int | I64, length: int | None = None) -> I64:
    """Take a task's column whose values lie from 0 to most."""
    values = column(frame, name, np.int64, length)
    if not len(values) or values.min() < 0 or (values > most).any():
        raise InvalidQueryError(f"the task's column {name!r} is out of range.")
    return frame[name] if frame[name].flags.writeable else values.copy()


@kernel
def _mark(symbols: Symbols, marked: I64) -> bool:
    for item in marked:
        if not 0 <= item >> 32 < len(symbols.classes):
            return False
        _set_class(symbols, item >> 32, item & (CLASS - 1))
    return True


def received_symbols(frame: Frame, bits: int, longest: int) -> tuple[Symbols, I64]:
    """Return the symbols of symbol_columns, and the offsets of their stretches."""
    offsets = offsets_of(numbers(frame, "lengths", longest))
    if offsets[-1] > _MOST_SYMBOLS * 8:
        raise InvalidQueryError("the task has too many symbols.")
    words = column(frame, "words", np.uint64, word_count(int(offsets[-1]), bits))
    symbols = _blank(int(offsets[-1]), bits)
    symbols.words[:] = words
    if not _mark(symbols, column(frame, "marked", np.int64)):
        raise InvalidQueryError("the task's classes are malformed.")
    return symbols, offsets


def received_patterns(frame: Frame, bits: int, queries: int) -> Patterns:
    symbols, offsets = received_symbols(frame, bits, _MOST_SYMBOLS)
    lengths = frame["lengths"]
    heads = numbers(frame, "heads", lengths, len(lengths))
    tails = numbers(frame, "tails", lengths - heads, len(lengths))
    ids = numbers(frame, "ids", 2 * queries - 1, len(lengths))
    return Patterns(symbols, ids, offsets, heads, tails)


def trial_patterns(bits: int) -> Patterns:
    """Return a pattern of one symbol as a shard would receive it, to load kernels with."""
    frame: Frame = {name: np.zeros(1, np.int64) for name in ("ids", "heads", "tails", "marked")}
    frame |= {"lengths": np.ones(1, np.int64), "words": np.zeros(word_count(1, bits), np.uint64)}
    return received_patterns(frame, bits, 1)
