"""On a shard: every occurrence of stretches of the index's own text, with the symbols beside it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, U64, offsets_of, read_only
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import interval_of
from seqforest.index.packed import top_bits
from seqforest.index.text import Text, checked_window
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import kernel
from seqforest.search import limits
from seqforest.search.analysis.words import turned_before
from seqforest.search.bounds import Terrain, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import ID_SHIFT, POSITION_MASK, candidates, find_all
from seqforest.search.probes import Probes
from seqforest.search.view import SegmentView, ShardView, column

OCCURRENCES = "occurrences"
# What lies beside an occurrence at the end of its run. Any symbol is its code plus one.
NOTHING = 0


@kernel
def copy_words(text: Text, base: int, rows: I64, offsets: I64, words: U64, io: I64) -> None:
    """Pack from each offset to the next the start of a global interval, turned if it is reverse."""
    bits, extent = text.packed.bits, text.packed.runs.ends[-1]
    for i in range(rows.shape[1]):
        start, end = rows[0, i] - base, rows[1, i] - base
        for word in range(offsets[i + 1] - offsets[i] if 0 <= start < end <= extent else 0):
            size = min(64, (end - start) * bits - 64 * word)
            if rows[2, i]:
                copied = turned_before(text, end - 32 * word, size >> 1, io)
            else:
                copied = checked_window(text, start * bits + 64 * word, io) & top_bits(size)
            words[offsets[i] + word] = copied


@kernel
def _flank(terrain: Terrain, found: U64, lengths: I64, out: I64, io: I64) -> int:
    """Write id, global position and both neighbours of each occurrence that crosses no origin."""
    text, bits, kept = terrain.text, terrain.text.packed.bits, 0
    for word in found:
        tag, start = signed(word >> ID_SHIFT), signed(word) & POSITION_MASK
        run, end = interval_of(text.packed.runs, start), start + lengths[tag >> 1]
        if end > terrain.run_stops[run]:
            continue
        out[0, kept], out[1, kept] = tag, terrain.base + start
        for side, at in enumerate((start - 1, end)):
            symbol = NOTHING
            if terrain.run_starts[run] <= at < terrain.run_stops[run]:
                code = signed(checked_window(text, at * bits, io) >> unsigned(64 - bits))
                symbol = 1 + (code ^ 3 * (tag & 1))
            out[2 + (side ^ (tag & 1)), kept] = symbol
        kept += 1
    return kept


def _copied(view: ShardView, rows: I64, offsets: I64, call: Call) -> U64:
    words, rows = np.zeros(offsets[-1], np.uint64), np.ascontiguousarray(rows)
    for segment in view.segments:
        if len(segment.text.run_bounds[0]):
            copy_words(segment.text.mapped, segment.base, rows, offsets, words, call.io)
    return words


def _own_probes(view: ShardView, rows: I64, ids: I64, call: Call) -> Probes:
    bits, lengths = view.manifest.alphabet.bits, rows[1] - rows[0]
    keys = _copied(view, rows, np.arange(len(ids) + 1), call)
    spare = ~np.uint64(0) >> np.minimum(lengths * bits, 64).astype(np.uint64)
    own = (keys <= np.uint64(view.keys[1])) & (keys | spare >= np.uint64(view.keys[0]))
    offsets = offsets_of((lengths[own] * bits + 63) >> 6)
    words = _copied(view, rows[:, own], offsets, call)
    tags, sizes = (read_only(each[own].astype(np.uint32)) for each in (ids, lengths))
    return Probes(tags, sizes, offsets, read_only(words))


def run_occurrences(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """An id is the stretch's number << 1 | reverse. Neighbours read as in the stretch."""
    starts = column(frame, "starts", np.int64)
    lengths = column(frame, "ends", np.int64, len(starts)) - starts
    strands = 1 + bool(column(frame, "both", np.int64, 1)[0] and view.manifest.alphabet.bits == 2)
    longest = max([0, *(segment.entry.extent for segment in view.segments)])
    if not (
        0 < len(starts) <= limits.MAX_REQUEST_QUERIES
        and 0 < lengths.min() <= lengths.max() <= min(longest, 2**32 - 1)
        and lengths.sum() <= max(longest, limits.COMPARED_SYMBOLS)
    ):
        raise InvalidQueryError("the task's stretches are out of range.")
    ids = np.arange(0, 2 * len(starts), 2 // strands)
    rows = np.stack([starts[ids >> 1], (starts + lengths)[ids >> 1], ids & 1])
    probes = _own_probes(view, rows, ids, call)
    for found in find_all(view, probes, call) if len(probes.ids) else ():
        for words in candidates(found, probes, call):
            out = np.empty((4, len(words)), np.int64)
            call.hits += (count := _flank(terrain_of(found.segment), words, lengths, out, call.io))
            yield dict(zip(("ids", "positions", "before", "after"), out[:, :count], strict=True))


def warm_shard(segment: SegmentView) -> None:
    rows, words, io = np.empty((4, 0), np.int64), np.empty(0, np.uint64), Call().io
    copy_words(segment.text.mapped, 0, rows, rows[0], words, io)
    _flank(terrain_of(segment), words, rows[0], rows, io)
