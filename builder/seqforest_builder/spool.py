"""Ingest: the input, streamed to a few flat files from which segments can be cut at will."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xxhash

from seqforest.arrays import I64, U8, Array, Strings, read_only
from seqforest.index.checksums import hash_strings
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.parallel import read_ahead
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.pieces import Piece
from seqforest.sequences.reader import SequenceReader
from seqforest_builder.progress import Tracker

# One row for each record, and a last one that closes it. The first five fields are running
# totals before the record: bytes of three files, and changes of letter that start or end a gap.
ROW = np.dtype(
    [(name, np.int64) for name in ("letters", "names", "descriptions", "dna", "protein")]
    + [("line", np.int64), ("source", np.int32), ("circular", np.int32), ("name_hash", np.uint64)]
)
_BLOBS = ("letters", "names", "descriptions")
_CHUNK_BYTES = 1 << 22


@dataclass(frozen=True)
class Spool:
    folder: Path
    alphabet: Alphabet
    source_names: list[str]
    records: int
    symbols: int
    # Of everything that reaches the index, however the reader cut it into pieces.
    digest: str

    def rows(self, start: int, stop: int) -> Array:
        """Return the rows of records [start, stop), and the row that closes the last."""
        return np.fromfile(self.folder / "rows", ROW, stop - start + 1, offset=start * ROW.itemsize)

    def row_chunks(self) -> Iterator[tuple[int, Array]]:
        step = _CHUNK_BYTES // ROW.itemsize
        for start in range(0, self.records, step):
            yield start, self.rows(start, min(self.records, start + step))

    def chunks(self, blob: str, start: int, stop: int) -> Iterator[U8]:
        """Yield bytes [start, stop) of a file, each chunk overwriting the one before."""
        buffer = np.empty(min(_CHUNK_BYTES, stop - start), np.uint8)
        with open(self.folder / blob, "rb") as file:
            file.seek(start)
            for offset in range(start, stop, _CHUNK_BYTES):
                chunk = buffer[: stop - offset]
                file.readinto(chunk.data)
                yield chunk

    def name(self, record: int) -> bytes:
        start, stop = self.rows(record, record + 1)["names"].tolist()
        return b"".join(chunk.tobytes() for chunk in self.chunks("names", start, stop))

    def names(self, rows: Array) -> Strings:
        start, stop = rows["names"][[0, -1]].tolist()
        data = np.fromfile(self.folder / "names", np.uint8, stop - start, offset=start)
        return Strings(data, rows["names"] - start)

    def gap_edges(self, rows: Array) -> I64:
        """Return a bound on each record's changes from run to gap, gap to run or gap to gap."""
        if self.alphabet.name == "text":
            return np.zeros(len(rows) - 1, np.int64)
        return np.diff(rows[self.alphabet.name])


@inlined
def _is_base(letter: int) -> bool:
    """Say whether a letter is A, C, G, T or U, without a table, so that loops vectorise."""
    return (letter == 65) | (letter == 67) | (letter == 71) | (letter == 84) | (letter == 85)


@inlined
def _is_dash(letter: int) -> bool:
    return (letter == 45) | (letter == 46)


@inlined
def _edge(before: int, letter: int) -> tuple[int, int]:
    in_dna = (before != letter) & (not (_is_base(before) & _is_base(letter)))
    return signed(in_dna), signed((before != letter) & (_is_dash(before) | _is_dash(letter)))


@kernel
def _count_edges(letters: U8, starts: I64, state: I64, dna: I64, protein: I64) -> None:
    """The alphabet is not known yet, so count for both. state is the totals and the last letter."""
    done = 0
    for record in range(len(starts) + 1):
        part = letters[done : starts[record] if record < len(starts) else len(letters)]
        if len(part):
            in_dna, in_protein = _edge(state[2], part[0])
            for i in range(len(part) - 1):
                more_dna, more_protein = _edge(part[i], part[i + 1])
                in_dna, in_protein = in_dna + more_dna, in_protein + more_protein
            state[0], state[1], state[2] = state[0] + in_dna, state[1] + in_protein, part[-1]
        if record < len(starts):
            dna[record], protein[record], done = state[0], state[1], starts[record]


class SpoolWriter:
    def __init__(self, folder: Path) -> None:
        self._folder, self._records = folder, 0
        self._sizes, self._state = dict.fromkeys(_BLOBS, 0), np.zeros(3, np.int64)
        self._digests = {name: xxhash.xxh3_128() for name in (*_BLOBS, "rows")}
        with ExitStack() as stack:
            self._files = {
                name: stack.enter_context(open(folder / name, "wb")) for name in self._digests
            }
            self.close = stack.pop_all().close

    def add(self, piece: Piece, sources: int | Array, circular: bool | Array) -> int:
        """sources and circular speak of the records that begin here. Return the bytes written."""
        blobs = (piece.letters, piece.names.data, piece.descriptions.data)
        rows = _rows_of(piece, self._sizes, self._state)
        rows["source"], rows["circular"] = sources, circular
        for name, blob in zip(_BLOBS, blobs, strict=True):
            self._files[name].write(blob.data)
            self._digests[name].update(blob.data)
            self._sizes[name] += len(blob)
        self._files["rows"].write(rows.view(np.uint8).data)
        # Line numbers serve messages alone: the same records, wrapped anew, are the same input.
        rows["line"] = 0
        self._digests["rows"].update(rows.view(np.uint8).data)
        self._records += len(rows)
        return rows.nbytes + sum(map(len, blobs))

    def finish(self, alphabet: Alphabet, source_names: list[str]) -> Spool:
        closing_row = (*self._sizes.values(), *self._state[:2], 0, 0, 0, 0)
        self._files["rows"].write(np.array([closing_row], ROW).tobytes())
        self.close()
        contents = repr((source_names, [digest.hexdigest() for digest in self._digests.values()]))
        digest = xxhash.xxh3_128_hexdigest(contents.encode())
        symbols = self._sizes["letters"]
        return Spool(self._folder, alphabet, source_names, self._records, symbols, digest)


def _pieces(reader: SequenceReader) -> Iterator[Piece]:
    """Start a thread only for an input that proves large."""
    pieces, symbols = iter(reader), 0
    for piece in pieces:
        yield piece
        if (symbols := symbols + len(piece.letters)) >= _CHUNK_BYTES // 4:
            yield from read_ahead(pieces, depth=2)


def ingest(reader: SequenceReader, folder: Path, circular: bool, tracker: Tracker) -> Spool:
    tracker.begin("ingest", None)
    with closing(SpoolWriter(folder)) as writer:
        for piece in _pieces(reader):
            written = writer.add(piece, piece.source, circular)
            read = reader.bytes_read - tracker.bytes_read
            tracker.advance(len(piece.letters), read=read, written=written)
        return writer.finish(reader.alphabet, list(reader.source_names))


def _rows_of(piece: Piece, sizes: dict[str, int], state: I64) -> Array:
    count = len(piece.starts)
    rows, hashes = np.empty(count, ROW), np.empty(count, np.uint64)
    dna, protein = np.empty(count, np.int64), np.empty(count, np.int64)
    _count_edges(read_only(piece.letters), read_only(piece.starts), state, dna, protein)
    hash_strings(piece.names.data, piece.names.offsets, hashes)
    rows["letters"] = piece.starts + sizes["letters"]
    rows["names"] = piece.names.offsets[:-1] + sizes["names"]
    rows["descriptions"] = piece.descriptions.offsets[:-1] + sizes["descriptions"]
    rows["dna"], rows["protein"], rows["name_hash"] = dna, protein, hashes
    rows["line"] = piece.lines
    return rows
