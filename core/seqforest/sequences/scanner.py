"""The kernel that parses FASTA, FASTQ and bare sequence lines, a chunk at a time.

Its text comes from decoding.plain_text. It can stop after any byte but one inside a header,
so no line has to fit in memory.
"""

from __future__ import annotations

import string
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.intrinsics import load_word, store_word
from seqforest.jit import inlined, kernel, routine
from seqforest.sequences.census import PROTEIN_SIGNS
from seqforest.sequences.words import UPPER_CASE, leading_at_least, leading_bases

MAX_HEADER_BYTES = 1 << 20

# Slots of the state array. HEADER_LINE and UNSCORED describe the open record; the last three
# count the output of the latest call.
MODE, LINE, HEADER_LINE, UNSCORED, QUOTED, PADDING, IS_FASTQ, POSITION, LETTERS, RECORDS = range(10)
STATE_SLOTS = 10

# Modes: where in a record the next byte falls.
LINE_START, IN_LINE, PAST_CELL, COMMENT, PLUS_LINE, QUALITY, PAST_QUALITY, NEXT_READ = range(8)

# Why a call returned.
DONE, FULL, BAD_SYMBOL, NO_NAME, LONG_HEADER, SECOND_CELL, BAD_QUALITY, NO_READ = range(8)

_NEWLINE, _SPACE, _QUOTE, _HASH, _PLUS, _COMMA, _SEMICOLON, _GREATER, _AT = b'\n "#+,;>@'
_ZERO, _NINE = b"09"

# The letter that each byte stands for in a sequence line, or 0.
_LETTERS = np.zeros(256, np.uint8)
for _letter in string.ascii_letters + "*-.":
    _LETTERS[ord(_letter)] = ord(_letter.upper())


class Output(NamedTuple):
    """The three byte arrays have room for the text and eight bytes more."""

    letters: U8
    names: U8
    descriptions: U8
    starts: I64
    lines: I64
    # One longer than starts, and 0 at first.
    name_offsets: I64
    description_offsets: I64
    # Per record: how many PROTEIN_SIGNS the file has had before it.
    signs: I64
    # Per letter, over the whole file: how often it came and on which line first. A, C, G, T, U
    # and N are mostly passed over uncounted.
    counts: I64
    first_lines: I64


@inlined
def _is_blank(byte: int) -> bool:
    return byte == _SPACE or 9 <= byte <= 12


@inlined
def _skip_at_least(text: U8, at: int, stop: int, lowest: int) -> int:
    """Return the first place from at whose byte is below lowest, or stop."""
    while at + 8 <= stop:
        passed = leading_at_least(load_word(text, at), lowest)
        if passed < 8:
            return at + passed
        at += 8
    while at < stop and text[at] >= lowest:
        at += 1
    return at


@inlined
def _find_line_end(text: U8, at: int) -> int:
    """Return the place of the next LF or NUL, or the end of the text."""
    while True:
        at = _skip_at_least(text, at, len(text), _NEWLINE + 1)
        if at == len(text) or text[at] == _NEWLINE or text[at] == 0:
            return at
        at += 1


@inlined
def _copy(text: U8, start: int, stop: int, quoted: int, target: U8, size: int) -> int:
    """Append part of a header to target[:size]. In a quoted header "" stands for one quote."""
    if not quoted and stop + 8 <= len(text):
        for offset in range(0, stop - start, 8):
            store_word(target, size + offset, load_word(text, start + offset))
        return size + stop - start
    while start < stop:
        target[size] = text[start]
        size += 1
        is_doubled = start + 1 < stop and text[start] == _QUOTE and text[start + 1] == _QUOTE
        start += 2 if quoted and is_doubled else 1
    return size


@routine
def _store_header(text: U8, start: int, stop: int, state: I64, out: Output, record: int) -> bool:
    """Split text[start:stop] into name and description. Return whether there is a name."""
    quoted = state[QUOTED]
    while stop > start and (_is_blank(text[stop - 1]) or text[stop - 1] == state[PADDING]):
        stop -= 1
    if quoted:
        closing = stop - 1
        while closing >= start and text[closing] != _QUOTE:
            closing -= 1
        stop = closing if closing >= start else stop
    while start < stop and _is_blank(text[start]):
        start += 1
    split = start
    while split < stop and not _is_blank(text[split]):
        split += 1
    out.name_offsets[record + 1] = _copy(
        text, start, split, quoted, out.names, out.name_offsets[record]
    )
    while split < stop and _is_blank(text[split]):
        split += 1
    out.description_offsets[record + 1] = _copy(
        text, split, stop, quoted, out.descriptions, out.description_offsets[record]
    )
    return start < stop


@inlined
def _copy_letters(text: U8, at: int, out: Output, size: int, line: int) -> int:
    """Append the run of letters that begins at text[at] to out.letters. Return its length."""
    run = 0
    while at + run + 8 <= len(text):
        word = load_word(text, at + run)
        store_word(out.letters, size + run, word & UPPER_CASE)
        passed = leading_bases(word)
        if passed < 8:
            run += passed
            break
        run += 8
    while at + run < len(text):
        letter = _LETTERS[text[at + run]]
        if letter == 0:
            break
        out.letters[size + run] = letter
        if out.counts[letter] == 0:
            out.first_lines[letter] = line
        out.counts[letter] += 1
        run += 1
    return run


@inlined
def _count_signs(counts: I64) -> int:
    total = 0
    for letter in PROTEIN_SIGNS:
        total += counts[letter]
    return total


@kernel
def scan(text: U8, state: I64, out: Output) -> int:
    """Parse text from state[POSITION] until it ends, out is full or something is wrong.

    DONE leaves POSITION at the start of an unfinished header, to be offered again with more text.
    An error leaves POSITION and LINE at the offending byte.
    """
    at, mode, line, unscored = state[POSITION], state[MODE], state[LINE], state[UNSCORED]
    fastq = state[IS_FASTQ] != 0
    size = records = 0
    status = DONE
    while at < len(text):
        if mode <= IN_LINE:
            run = _copy_letters(text, at, out, size, line)
            if run:
                at, size, unscored, mode = at + run, size + run, unscored + run, IN_LINE
        elif mode == QUALITY:
            run = _skip_at_least(text, at, min(len(text), at + unscored), _SPACE + 1) - at
            at, unscored = at + run, unscored - run
            if unscored == 0:
                mode = PAST_QUALITY
        elif mode in (COMMENT, PLUS_LINE):
            at = _find_line_end(text, at)
        if at == len(text):
            break

        byte = text[at]
        if byte == _NEWLINE:
            line += 1
            state[QUOTED] = 0
            if mode <= COMMENT:
                mode = LINE_START
            elif mode <= QUALITY and unscored:
                mode = QUALITY
            else:
                mode = NEXT_READ
        elif (byte == _AT and mode >= PAST_QUALITY) or (byte == _GREATER and not fastq):
            # A header may begin in mid-line: where files were joined, the first often lacks
            # its last line feed.
            stop = _find_line_end(text, at)
            if stop - at > MAX_HEADER_BYTES:
                status = LONG_HEADER
            elif stop == len(text):
                break
            elif text[stop] == 0:
                at, status = stop, BAD_SYMBOL
            elif records == len(out.starts):
                status = FULL
            elif not _store_header(text, at + 1, stop, state, out, records):
                status = NO_NAME
            else:
                out.starts[records] = size
                out.signs[records] = _count_signs(out.counts)
                out.lines[records] = state[HEADER_LINE] = line
                at, records, unscored, mode = stop - 1, records + 1, 0, IN_LINE
        elif _is_blank(byte):
            pass
        elif byte == 0:
            status = BAD_SYMBOL
        elif mode >= QUALITY:
            status = NO_READ if mode == NEXT_READ else BAD_QUALITY
        elif fastq:
            if byte == _PLUS and mode == LINE_START:
                mode = PLUS_LINE
            else:
                status = BAD_SYMBOL
        elif mode == LINE_START and byte in (_SEMICOLON, _HASH):
            mode = COMMENT
        elif byte in (_COMMA, _SEMICOLON):
            mode = LINE_START if mode == LINE_START else PAST_CELL
        elif byte == _QUOTE:
            state[QUOTED] ^= 1
        elif not _ZERO <= byte <= _NINE:
            status = SECOND_CELL if mode == PAST_CELL else BAD_SYMBOL
        if status != DONE:
            break
        at += 1
    state[POSITION], state[MODE], state[LINE], state[UNSCORED] = at, mode, line, unscored
    state[LETTERS], state[RECORDS] = size, records
    return status
