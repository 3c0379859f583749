"""Driving the scanner over one FASTA, FASTQ or bare sequence file."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, U8, Strings
from seqforest.errors import InputError
from seqforest.sequences import scanner
from seqforest.sequences.census import Census
from seqforest.sequences.decoding import show_symbol
from seqforest.sequences.formats import Layout
from seqforest.sequences.pieces import Piece
from seqforest.sequences.streams import Chunks

PIECE_RECORDS = 1 << 16


def scan_records(chunks: Chunks, layout: Layout, source: int, census: Census) -> Iterator[Piece]:
    """Yield the pieces of a file's plain text, keeping census up to date."""
    state = np.zeros(scanner.STATE_SLOTS, np.int64)
    state[scanner.LINE] = layout.skipped_lines + 1
    state[scanner.PADDING] = ord(layout.padding or " ")
    if layout.kind == "fastq":
        state[scanner.IS_FASTQ], state[scanner.MODE] = 1, scanner.NEXT_READ
    text = b""
    for chunk in _without_lines(chunks, layout.skipped_lines):
        text = text[state[scanner.POSITION] :] + chunk
        state[scanner.POSITION] = 0
        status = scanner.FULL
        while status == scanner.FULL:
            out = _make_room(len(text) - int(state[scanner.POSITION]), census)
            status = scanner.scan(np.frombuffer(text, np.uint8), state, out)
            if status > scanner.FULL:
                problem = _describe(status, text, state)
                raise InputError(f"{census.name}:{state[scanner.LINE]}: {problem}")
            letters, records = int(state[scanner.LETTERS]), int(state[scanner.RECORDS])
            census.add(letters, out.starts[:records], out.signs[:records])
            if letters or records:
                yield Piece(
                    source,
                    out.letters[:letters],
                    out.starts[:records].copy(),
                    _strings(out.names, out.name_offsets[: records + 1]),
                    _strings(out.descriptions, out.description_offsets[: records + 1]),
                    out.lines[:records].copy(),
                )
    if layout.kind == "fastq" and state[scanner.MODE] != scanner.NEXT_READ:
        raise InputError(
            f"{census.name}:{state[scanner.HEADER_LINE]}: the file ends before this read has a "
            "quality score for every base. If it is truncated, download or copy it again."
        )


def _without_lines(chunks: Chunks, count: int) -> Chunks:
    for chunk in chunks:
        if count:
            *skipped, chunk = chunk.split(b"\n", count)
            count -= len(skipped)
        if not count:
            yield chunk


def _make_room(text_bytes: int, census: Census) -> scanner.Output:
    records = min(PIECE_RECORDS, text_bytes // 2 + 1)
    letters, names, descriptions = (np.empty(text_bytes + 8, np.uint8) for _ in range(3))
    starts, lines, signs, name_offsets, description_offsets = np.empty((5, records + 1), np.int64)
    name_offsets[0] = description_offsets[0] = 0
    return scanner.Output(
        letters,
        names,
        descriptions,
        starts[:-1],
        lines[:-1],
        name_offsets,
        description_offsets,
        signs,
        census.counts,
        census.first_lines,
    )


def _strings(data: U8, offsets: I64) -> Strings:
    """Copy, so that whoever keeps a few names does not keep megabytes of spare room."""
    return Strings(data[: offsets[-1]].copy(), offsets.copy())


def _describe(status: int, text: bytes, state: I64) -> str:
    at = state[scanner.POSITION]
    symbol = text[at : at + 4].decode("utf-8", "ignore")[:1]
    read = f"the read on line {state[scanner.HEADER_LINE]}"
    if status == scanner.NO_NAME:
        return f"the header has no name. Write one after the {symbol!r}."
    if status == scanner.LONG_HEADER:
        return (
            f"the header is longer than the limit of {scanner.MAX_HEADER_BYTES:,} bytes. "
            "Shorten it, or start the sequence on a line of its own."
        )
    if status == scanner.SECOND_CELL:
        return (
            "the sequence line goes on after a comma or semicolon. Delete the other columns, "
            "or pass --alphabet text if this is not a sequence file."
        )
    if status == scanner.BAD_QUALITY:
        return f"{read} has not as many quality scores as bases. Repair or delete it."
    if status == scanner.NO_READ:
        return (
            f"expected a FASTQ header beginning with '@' but found {show_symbol(symbol)}. "
            f"Check that {read} has as many quality scores as bases."
        )
    if symbol == "\0":
        return (
            "found a zero byte, so the file is damaged or was joined from files of different "
            "encodings. Copy it again, or save all of it as UTF-8."
        )
    if symbol == "@" and state[scanner.IS_FASTQ]:
        return f"{read} has no '+' line and no quality scores. Repair or delete it."
    return (
        f"{show_symbol(symbol)} cannot be part of a DNA or protein sequence. Delete it, or pass "
        "--alphabet text to index the file's bytes as they are."
    )
