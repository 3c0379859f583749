"""A segment's record table: where each record lies in the text, and what it is called."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xxhash

from seqforest.arrays import I64, U8, U32, U64, Strings, offsets_of
from seqforest.index.checksums import BadBlockError, Blocks, ensure_bytes, xxh64
from seqforest.index.container import Container, blame
from seqforest.index.intervals import Intervals, intervals
from seqforest.index.tally import new_tally
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.results import Record

# Bits of a record's flags.
CIRCULAR = 1
RNA = 2  # The record was written with U and never T.


class Places(NamedTuple):
    """Records tile the text. After a circular one comes its wrap: itself less its last symbol."""

    extents: Intervals
    lengths: I64


@inlined
def record_start(places: Places, record: int) -> int:
    return signed(places.extents.ends[record - 1]) if record else 0


@kernel
def _copy_names(blocks: Blocks, base: int, offsets: I64, records: I64, out: U8, io: I64) -> None:
    written = 0
    for record in records:
        start, stop = base + offsets[record], base + offsets[record + 1]
        ensure_bytes(blocks, start, stop, io)
        for byte in range(start, stop):
            out[written] = blocks.data[byte]
            written += 1


class _Names(NamedTuple):
    blocks: Blocks
    base: int
    offsets: I64
    hashes: U64
    order: I64


@kernel
def _find_names(stored: _Names, data: U8, offsets: I64, found: I64, io: I64) -> None:
    for i in range(len(found)):
        hashed = xxh64(data, offsets[i], offsets[i + 1], np.uint64(0))
        at, found[i] = np.searchsorted(stored.hashes, hashed), -1
        while found[i] < 0 and at < len(stored.hashes) and stored.hashes[at] == hashed:
            record, at = stored.order[at], at + 1
            start, size = stored.base + stored.offsets[record], offsets[i + 1] - offsets[i]
            if stored.offsets[record + 1] - stored.offsets[record] == size:
                ensure_bytes(stored.blocks, start, start + size, io)
                same = 0
                while same < size and stored.blocks.data[start + same] == data[offsets[i] + same]:
                    same += 1
                found[i] = record if same == size else -1


class RecordTable:
    """Every record of a segment's files, deleted or not. count is what the manifest says."""

    def __init__(self, file: Container, extent: int, count: int | None = None) -> None:
        self.file = file
        self._extent, self._count = extent, count

    @cached_property
    def places(self) -> Places:
        ends, cells, lengths = (self.file.read(n, np.int64) for n in ("ends", "cells", "lengths"))
        if self._count not in (None, len(ends)) or ends[-1] != self._extent:
            raise self.file.misdescribed("records or extent")
        return Places(intervals(ends, cells, self._extent), lengths)

    @cached_property
    def _name_offsets(self) -> I64:
        return self.file.read("name_offsets", np.int64)

    @cached_property
    def _name_hashes(self) -> U64:
        return self.file.read("name_hashes", np.uint64)

    @cached_property
    def sources(self) -> U32:
        """The number of each record's input file."""
        return self.file.read("sources", np.uint32)

    def start(self, record: int) -> int:
        return int(self.places.extents.ends[record - 1]) if record else 0

    def flags(self, record: int) -> int:
        return int(self.file.read("flags", np.uint8, record, record + 1)[0])

    def names(self, records: I64, io: I64) -> Strings:
        stored = self._name_offsets
        offsets = offsets_of(stored[records + 1] - stored[records])
        out = np.empty(offsets[-1], np.uint8)
        base = self.file.section("name_bytes").offset
        try:
            _copy_names(self.file.blocks, base, stored, records, out, io)
        except BadBlockError:
            raise blame([self.file]) from None
        return Strings(out, offsets)

    def strings(self, column: str, start: int, stop: int) -> Strings:
        offsets = self.file.read(f"{column}_offsets", np.int64, start, stop + 1)
        data = self.file.read(f"{column}_bytes", np.uint8, int(offsets[0]), int(offsets[-1]))
        return Strings(data, offsets - offsets[0])

    def find(self, name: bytes) -> int | None:
        hashed = np.uint64(xxhash.xxh64_intdigest(name))
        first = int(self._name_hashes.searchsorted(hashed))
        stop = int(self._name_hashes.searchsorted(hashed, "right"))
        for record in self.file.read("name_order", np.int64, first, stop).tolist():
            if self.strings("name", record, record + 1)[0] == name:
                return int(record)
        return None

    @cached_property
    def _names(self) -> _Names:
        base, order = self.file.section("name_bytes").offset, self.file.read("name_order", np.int64)
        return _Names(self.file.blocks, base, self._name_offsets, self._name_hashes, order)

    def find_all(self, names: Strings) -> I64:
        """Return the record of each name, or -1."""
        found = np.empty(len(names), np.int64)
        try:
            _find_names(self._names, names.data, names.offsets, found, new_tally())
        except BadBlockError:
            raise blame([self.file]) from None
        return found

    def measure(self, records: I64) -> tuple[int, int]:
        """Count the symbols of these records, and the circular ones among them."""
        symbols = int(self.places.lengths[records].sum())
        return symbols, int(np.count_nonzero(self.file.read("flags", np.uint8)[records] & CIRCULAR))

    def describe(self, start: int, stop: int) -> list[Record]:
        lengths = self.places.lengths[start:stop]
        sources = self.file.read("sources", np.uint32, start, stop)
        first_source = int(sources[0])
        source_names = self.strings("source", first_source, int(sources[-1]) + 1).decode()
        columns = zip(
            self.strings("name", start, stop).decode(),
            self.strings("description", start, stop).decode(),
            lengths.tolist(),
            self.file.read("flags", np.uint8, start, stop).tolist(),
            sources.tolist(),
            strict=True,
        )
        return [
            Record(name, text, length, bool(flags & CIRCULAR), source_names[source - first_source])
            for name, text, length, flags, source in columns
        ]
