"""Reading the files to be indexed as a stream of pieces."""

from __future__ import annotations

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import PurePath

import numpy as np

from seqforest.arrays import Strings, offsets_of, spans
from seqforest.errors import InputError
from seqforest.sequences.alphabet import ALPHABETS, TEXT, Alphabet
from seqforest.sequences.census import AlphabetChoice, Census
from seqforest.sequences.decoding import marked_encoding, plain_text, repair
from seqforest.sequences.formats import HEAD_BYTES, Layout, sequence_layout
from seqforest.sequences.pieces import Piece
from seqforest.sequences.records import scan_records
from seqforest.sequences.streams import Chunks, Relayed, Stream, peek
from seqforest.urls import is_url, shown

PIECE_BYTES = 1 << 22

logger = logging.getLogger(__name__)


class SequenceReader:
    """FASTA, FASTQ, bare sequence and text files, compressed or not. "-" is standard input.

    Iterate it once. The alphabet is detected unless one is named; see docs/input.md.
    An expected alphabet gets the benefit of any doubt.
    """

    def __init__(
        self,
        paths: Sequence[str],
        *,
        alphabet: str | None = None,
        expected: Alphabet | None = None,
        qualify_names: bool = False,
        piece_bytes: int = PIECE_BYTES,
    ) -> None:
        if alphabet is not None and alphabet not in ALPHABETS:
            raise InputError(f"there is no alphabet {alphabet!r}. Choose dna, protein or text.")
        if list(paths).count("-") > 1:
            raise InputError("standard input can be read only once. Name '-' once.")
        self._streams = [Stream(path, piece_bytes) for path in paths]
        self._named = ALPHABETS[alphabet] if alphabet else None
        self._choice = AlphabetChoice(self._named, expected)
        self._expected = expected
        self._qualify_names = qualify_names
        # What an index calls each input: the same from any folder, and unlike any other's.
        self.source_names = _distinct_labels(paths)
        self._labels = self.source_names if qualify_names else list(map(_label, paths))
        # Bytes taken from the inputs so far, before decompression.
        self.bytes_read = 0

    @property
    def alphabet(self) -> Alphabet:
        """The alphabet of the input. Unless it was named, it is known only after the iteration."""
        return self._choice.result()

    def __iter__(self) -> Iterator[Piece]:
        for source, stream in enumerate(self._streams):
            earlier_bytes = self.bytes_read
            with closing(stream.chunks()) as chunks:
                for piece in self._read(source, chunks):
                    self.bytes_read = earlier_bytes + stream.bytes_read
                    yield piece
            self.bytes_read = earlier_bytes + stream.bytes_read
        self._choice.result()

    def _read(self, source: int, chunks: Chunks) -> Iterator[Piece]:
        name = self._streams[source].name
        if self._named is TEXT:
            return self._read_text(source, chunks)
        head, chunks = peek(chunks, HEAD_BYTES)
        layout = sequence_layout(head, name, is_named=self._named is not None)
        if layout.kind != "text" and not (layout.kind == "bare" and self._expected is TEXT):
            return self._read_sequences(source, chunks, layout)
        self._choice.add_text(name)
        if encoding := marked_encoding(head):
            logger.warning(
                "%s is %s text and is indexed byte for byte, so UTF-8 patterns will not match it",
                name,
                encoding.upper(),
            )
        return self._read_text(source, chunks)

    def _read_text(self, source: int, chunks: Chunks) -> Iterator[Piece]:
        names = [self._labels[source]]
        for chunk in chain([next(chunks, b"")], chunks):
            yield _unparsed_piece(source, chunk, names)
            names = []

    def _read_sequences(self, source: int, chunks: Chunks, layout: Layout) -> Iterator[Piece]:
        census = Census(self._streams[source].name)
        label = self._labels[source]
        if layout.kind == "bare":
            yield _unparsed_piece(source, b"", [label.replace(" ", "_")])
        last_header = b""
        for piece in scan_records(plain_text(chunks, census.name), layout, source, census):
            self._choice.check(census, complete=False)
            if len(piece.names):
                last_header = piece.names[-1] + b" " + piece.descriptions[-1]
                if self._qualify_names:
                    piece = replace(piece, names=_prefixed(piece.names, f"{label}:".encode()))
            yield piece
        if not census.total and re.search(rb"(?i)[,;\t ][ACGTUN]{4}|[A-Z]{20}", last_header):
            raise InputError(
                f"{census.name}: the file has headers but no sequence lines. Start each "
                "sequence on the line below its header."
            )
        self._choice.check(census, complete=True)


def _unparsed_piece(source: int, data: bytes, names: list[str]) -> Piece:
    """Return data as a piece. It begins a record if names holds a name."""
    starts = np.zeros(len(names), np.int64)
    letters = np.frombuffer(data, np.uint8).copy()
    return Piece(
        source, letters, starts, Strings.of(names), Strings.of([""] * len(names)), starts + 1
    )


def _prefixed(names: Strings, prefix: bytes) -> Strings:
    offsets = offsets_of(names.lengths + len(prefix))
    data = np.empty(offsets[-1], np.uint8)
    for place, byte in enumerate(prefix):
        data[offsets[:-1] + place] = byte
    data[spans(offsets[:-1] + len(prefix), names.lengths)] = names.data
    return Strings(data, offsets)


def _label(path: str, depth: int = 1) -> str:
    """Return the last depth parts of a path, fit to be a record's name."""
    if path == "-":
        return "stdin"
    if is_url(path):
        path = "/" + shown(path).partition("://")[2]
    elif isinstance(path, Relayed):
        path = os.path.join("/", path.working_folder, path)
    label = "/".join(PurePath(os.path.abspath(path)).parts[1:][-depth:])
    return re.sub(r"[\0-\x1f]", "_", repair(label))


def _distinct_labels(paths: Sequence[str]) -> list[str]:
    """Label each file by its name and as many of its folders as it takes to tell it apart."""
    labels = dict.fromkeys(paths, "")
    clashing, depth = list(labels), 0
    while clashing:
        depth += 1
        longer = {path: _label(path, depth).replace(" ", "_") for path in clashing}
        grown = [path for path in clashing if longer[path] != labels[path]]
        labels |= longer
        uses = Counter(labels.values())
        clashing = [path for path in grown if uses[labels[path]] > 1]
    # One file named twice, or paths that differ only in their blanks, are told apart by number.
    distinct: dict[str, None] = {}
    for path in paths:
        label, number = labels[path], 1
        while label in distinct:
            number += 1
            label = f"{labels[path]}~{number}"
        distinct[label] = None
    return list(distinct)
