"""Reading the live records of segments back into a spool, for a compaction to sort."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from seqforest.arrays import I64, U8, Bools, offsets_of, spans
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.manifest import SegmentEntry
from seqforest.index.records import CIRCULAR, RNA, RecordTable
from seqforest.index.storage import Storage
from seqforest.index.tally import new_tally
from seqforest.index.text import TextFile
from seqforest.sequences.alphabet import Alphabet
from seqforest.sequences.pieces import Piece
from seqforest_builder.progress import Tracker
from seqforest_builder.spool import Spool, SpoolWriter
from seqforest_builder.updating.deletion import live_mask

PIECE_POSITIONS = 1 << 20
PIECE_RECORDS = 1 << 14


class _Stored:
    def __init__(self, storage: Storage, segment: SegmentEntry, alphabet: Alphabet) -> None:
        self._extent = segment.extent
        self._text = TextFile(storage.open(segment.text_file), alphabet, segment.extent)
        self._table = table = RecordTable(
            storage.open(segment.records_file), segment.extent, segment.records
        )
        self._starts = np.concatenate([[0], table.places.extents.ends])
        self._live: Bools = live_mask(segment)
        self.flags = table.file.read("flags", np.uint8)
        self.sources = table.file.read("sources", np.uint32)
        self.used_sources = np.unique(self.sources[self._live])

    def source_names(self) -> list[str]:
        names = self._table.strings("source", 0, int(self.sources[-1]) + 1)
        return names.take(self.used_sources).decode()

    def pieces(self) -> Iterator[tuple[Piece, I64]]:
        """Yield each piece with the records that begin in it."""
        starts, count = self._starts, len(self._live)
        first = low = 0
        while first < count or low < self._extent:
            stop = int(starts[:count].searchsorted(low + PIECE_POSITIONS))
            stop = min(stop, first + PIECE_RECORDS)
            high = min(int(starts[stop]), low + PIECE_POSITIONS)
            # The record before these may still be open.
            touched = slice(max(first - 1, 0), stop)
            letters, offsets = self._letters(touched, low, high)
            own = np.flatnonzero(self._live[first:stop])
            names, descriptions = (
                self._table.strings(column, first, stop).take(own)
                for column in ("name", "description")
            )
            begins = offsets[own + first - touched.start]
            yield Piece(0, letters, begins, names, descriptions, np.zeros_like(own)), own + first
            first, low = stop, high
            self._text.file.release()
            self._table.file.release()

    def _letters(self, records: slice, low: int, high: int) -> tuple[U8, I64]:
        """Return the live letters among positions [low, high), and each record's offset there."""
        starts = self._starts[records]
        stops = np.clip(starts + self._table.places.lengths[records], low, high)
        starts = np.clip(starts, low, high)
        sizes = (stops - starts) * self._live[records]
        offsets = offsets_of(sizes)
        if not offsets[-1]:
            return np.empty(0, np.uint8), offsets
        words = self._text.file.section("words").offset
        bits = self._text.mapped.packed.bits
        self._text.file.read_ahead(words + low * bits // 8, words + high * bits // 8)
        try:
            letters = self._text.letters(low, high, new_tally())
        except BadBlockError:
            raise blame([self._text.file]) from None
        if offsets[-1] < high - low:
            letters = letters[spans(starts - low, sizes)]
        if (rna := self.flags[records] & RNA > 0).any():
            letters[np.repeat(rna, sizes) & (letters == ord("T"))] = ord("U")
        return letters, offsets


def unpack_segments(
    storage: Storage,
    segments: Sequence[SegmentEntry],
    alphabet: Alphabet,
    folder: Path,
    tracker: Tracker,
) -> Spool:
    tracker.begin("ingest", sum(part.symbols - part.deleted_symbols for part in segments))
    source_names: list[str] = []
    folder.mkdir(exist_ok=True)
    with closing(SpoolWriter(folder)) as writer:
        for segment in segments:
            stored = _Stored(storage, segment, alphabet)
            for piece, records in stored.pieces():
                sources = len(source_names) + stored.used_sources.searchsorted(
                    stored.sources[records]
                )
                written = writer.add(piece, sources, stored.flags[records] & CIRCULAR)
                read = len(piece.letters) * alphabet.bits // 8
                tracker.advance(len(piece.letters), read=read, written=written)
            source_names += stored.source_names()
        return writer.finish(alphabet, source_names)
