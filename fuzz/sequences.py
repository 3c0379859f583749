"""The reader of files to be indexed. Its records may not depend on the size of a piece."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from fuzz import texts
from seqforest.sequences.reader import SequenceReader

TRACED = ("seqforest.sequences",)
OWN_MUTATIONS_IN_FOUR = 1
mutate = texts.mutate
_ALPHABETS = (None, "dna", "protein", "text")
# Decompression can make far more of an input than kernels get through as Python.
_MAX_LETTERS = 1 << 14


def seeds() -> Iterator[bytes]:
    for content in texts.seed_files("sequences"):
        yield from (bytes([options]) + content for options in (0x40, 0x85, 0x22))


def _read(alphabet: str | None, qualify: bool, piece_bytes: int) -> object:
    reader = SequenceReader(
        [texts.FILE], alphabet=alphabet, qualify_names=qualify, piece_bytes=piece_bytes
    )
    letters, records = b"", []
    for piece in reader:
        starts = piece.starts.tolist()
        assert starts == sorted(starts)
        assert all(0 <= start <= len(piece.letters) for start in starts)
        for i, start in enumerate(starts):
            name, description = piece.names[i].decode(), piece.descriptions[i].decode()
            assert re.fullmatch(r"[^\0\t\n\r ]+", name), name
            assert not re.search(r"[\0\n\r]", description), description
            records.append((name, description, len(letters) + start, int(piece.lines[i])))
        letters += piece.letters.tobytes()
        if len(letters) > _MAX_LETTERS:
            return "too long"
    assert not letters or records[0][2] == 0, "letters belong to no record"
    if reader.alphabet.name != "text":
        known = reader.alphabet.letters + reader.alphabet.unmatchable + b"U"
        assert set(letters) <= set(known), letters
    return reader.alphabet.name, records, letters


def check(data: bytes) -> None:
    options = data[0] if data else 0
    Path(texts.FILE).write_bytes(data[1:])
    alphabet, qualify = _ALPHABETS[options & 3], bool(options & 4)
    whole = texts.outcome(lambda: _read(alphabet, qualify, 1 << 14))
    pieces = texts.outcome(lambda: _read(alphabet, qualify, 1 + (options >> 3)))
    # Of two faults in one file, either may be met first.
    assert whole == pieces or (isinstance(whole, str) and isinstance(pieces, str)), (whole, pieces)
