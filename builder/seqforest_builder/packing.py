"""Writing a segment's text and record table from the spool."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U64, Array, Strings, offsets_of, read_only
from seqforest.index.container import ContainerWriter
from seqforest.index.intervals import index_cells, intervals
from seqforest.index.packed import ZERO, Packed, top_bits, window, word_count
from seqforest.index.records import CIRCULAR, RNA
from seqforest.index.text import LoadedText
from seqforest.jit import inlined, kernel, routine
from seqforest.sequences.alphabet import Alphabet
from seqforest_builder.footprint import trim_heap
from seqforest_builder.spool import ROW, Spool

# Above a letter's code in the packing table.
_GAP, _U, _T = 1 << 8, 1 << 9, 1 << 10


class _Records(NamedTuple):
    # Where each record starts in the spool's letters and in the text, and where the last ends.
    sources: I64
    targets: I64
    seen: I64  # _U and _T


class _Gaps(NamedTuple):
    starts: I64
    ends: I64
    letters: U8


def extents_of(rows: Array) -> I64:
    lengths = np.diff(rows["letters"])
    return np.where(rows["circular"][:-1], np.maximum(2 * lengths - 1, 0), lengths)


def _packing_table(alphabet: Alphabet) -> I64:
    table = np.where(alphabet.codes < 0, _GAP, alphabet.codes).astype(np.int64)
    if alphabet.name == "dna":
        table[ord("U")] |= _U
        table[ord("T")] |= _T
    return table


@inlined
def _put(words: U64, bit: int, value: np.uint64) -> None:
    """Add 64 bits at any bit offset, to words that are zero there."""
    words[bit >> 6] |= value >> (bit & 63)
    words[(bit >> 6) + 1] |= value << 1 << (63 - (bit & 63))


@routine
def _note_gaps(
    table: I64, letters: U8, position: int, record_start: int, gaps: _Gaps, count: int
) -> int:
    for i in range(len(letters)):
        if table[letters[i]] & _GAP:
            here = position + i
            goes_on = count > 0 and here > record_start and gaps.ends[count - 1] == here
            if not (goes_on and gaps.letters[count - 1] == letters[i]):
                gaps.starts[count], gaps.letters[count] = here, letters[i]
                count += 1
            gaps.ends[count - 1] = here + 1
    return count


@kernel
def _pack(
    table: I64,
    bits: int,
    chunk: U8,
    offset: int,
    records: _Records,
    first: int,
    words: U64,
    gaps: _Gaps,
    count: int,
) -> int:
    """Pack the spool's letters from offset on, which start in record first. Count the gaps."""
    per_word = 64 // bits
    for record in range(first, len(records.seen)):
        source, target = records.sources[record] - offset, records.targets[record]
        if source >= len(chunk):
            break
        stop = min(records.sources[record + 1] - offset, len(chunk))
        for start in range(max(source, 0), stop, per_word):
            letters, position = chunk[start : min(start + per_word, stop)], target + start - source
            word, seen = ZERO, 0
            for i in range(len(letters)):
                entry = table[letters[i]]
                word |= np.uint64(entry & 0xFF) << (64 - bits - i * bits)
                seen |= entry
            _put(words, position * bits, word)
            records.seen[record] |= seen
            if seen & _GAP:
                count = _note_gaps(table, letters, position, target, gaps, count)
    return count


@kernel
def _copy_wraps(words: U64, bits: int, targets: I64, lengths: I64) -> None:
    for record in range(len(lengths)):
        start = targets[record] * bits
        size = (targets[record + 1] - lengths[record]) * bits - start
        for done in range(0, size, 64):
            value = window(words, start + done) & top_bits(size - done)
            _put(words, start + lengths[record] * bits + done, value)


@kernel
def _find_runs(targets: I64, lengths: I64, gaps: _Gaps, starts: I64, stops: I64, ends: I64) -> int:
    count = gap = 0
    for record in range(len(lengths)):
        start, stop = targets[record], targets[record] + lengths[record]
        # A circular record's last run goes on through the wrap, as far as its first gap.
        wrap = targets[record + 1] - stop
        while gap < len(gaps.starts) and gaps.starts[gap] < stop:
            wrap = min(wrap, gaps.starts[gap] - targets[record])
            if start < gaps.starts[gap]:
                starts[count], stops[count], ends[count] = start, gaps.starts[gap], gaps.starts[gap]
                count += 1
            start, gap = gaps.ends[gap], gap + 1
        if start < stop:
            starts[count], stops[count], ends[count] = start, stop, stop + wrap
            count += 1
    return count


@dataclass(frozen=True)
class PackedSegment:
    """Records [first, stop) of the spool, packed in memory."""

    rows: Array
    targets: I64
    flags: U8
    gaps: _Gaps
    text: LoadedText

    @property
    def extent(self) -> int:
        return int(self.targets[-1])

    @property
    def lengths(self) -> I64:
        return np.diff(self.rows["letters"])


def pack_segment(spool: Spool, first: int, stop: int) -> PackedSegment:
    trim_heap(spool.symbols + ROW.itemsize * spool.records)
    rows, bits = spool.rows(first, stop), spool.alphabet.bits
    sources = rows["letters"].copy()
    lengths = np.diff(sources)
    targets = offsets_of(extents_of(rows))
    extent, most = int(targets[-1]), len(lengths) + int(spool.gap_edges(rows).sum())
    records = _Records(sources, targets, np.zeros(len(lengths), np.int64))
    words, table = np.zeros(word_count(extent, bits), np.uint64), _packing_table(spool.alphabet)
    gaps = _Gaps(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.uint8))
    offset, count = int(sources[0]), 0
    for chunk in spool.chunks("letters", offset, int(sources[-1])):
        record = int(sources.searchsorted(offset, "right")) - 1
        count = _pack(table, bits, chunk, offset, records, record, words, gaps, count)
        offset += len(chunk)
    gaps = _Gaps(gaps.starts[:count], gaps.ends[:count], gaps.letters[:count])
    if (circular := rows["circular"][:-1]).any():
        _copy_wraps(words, bits, targets, lengths)
    runs = [np.empty(most, np.int64) for _ in range(3)]
    count = _find_runs(targets, lengths, gaps, *runs)
    starts, stops, ends = (read_only(column[:count]) for column in runs)
    packed = Packed(read_only(words), bits, intervals(ends, index_cells(ends, extent), extent))
    flags = np.where(records.seen & (_U | _T) == _U, RNA, 0) | CIRCULAR * circular
    return PackedSegment(
        rows, targets, flags.astype(np.uint8), gaps, LoadedText(packed, starts, stops)
    )


def write_text(writer: ContainerWriter, segment: PackedSegment) -> None:
    text = segment.text
    writer.add_chunks("words", 8, [text.packed.words], on_block=True)
    writer.add_chunks("run_ends", 8, [text.packed.runs.ends], on_block=True)
    writer.add("run_cells", text.packed.runs.cells)
    writer.add("run_starts", text.run_starts)
    writer.add("run_stops", text.run_stops)
    writer.add("gap_starts", segment.gaps.starts)
    writer.add("gap_ends", segment.gaps.ends)
    writer.add("gap_letters", segment.gaps.letters)


def write_records(writer: ContainerWriter, segment: PackedSegment, spool: Spool) -> None:
    rows, ends = segment.rows, segment.targets[1:]
    writer.add("ends", ends)
    writer.add("cells", index_cells(ends, segment.extent))
    writer.add("lengths", segment.lengths)
    writer.add("flags", segment.flags)
    for column in ("name", "description"):
        offsets = rows[f"{column}s"]
        writer.add(f"{column}_offsets", offsets - offsets[0])
        writer.add_chunks(f"{column}_bytes", 1, spool.chunks(f"{column}s", offsets[0], offsets[-1]))
    hashes = rows["name_hash"][:-1]
    order = np.argsort(hashes, kind="stable")
    writer.add("name_hashes", hashes[order])
    writer.add("name_order", order)
    sources = rows["source"][:-1]
    names = Strings.of(spool.source_names[sources[0] : sources[-1] + 1])
    writer.add("sources", (sources - sources[0]).astype(np.uint32))
    writer.add("source_offsets", names.offsets)
    writer.add("source_bytes", names.data)
