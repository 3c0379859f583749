"""The letters of many spans at once. Every shard has the whole text, and the router has none.

A span is a global position and a length, and lies in one record. On a circular record it may go
round the origin, and be twice as long as the record.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, Strings, offsets_of, read_only
from seqforest.errors import InvalidQueryError, UnavailableError
from seqforest.index.intervals import interval_of
from seqforest.index.packed import prefetch_symbol, symbols_in, window
from seqforest.index.records import Places, record_start
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import Text, ensure_bits
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
from seqforest.search.view import Catalog, SegmentView, ShardView, column
from seqforest.sequences.alphabet import DNA, Alphabet
from seqforest.sequences.queries import batch_bounds

LETTERS = "letters"
_TASK_SPANS = 1 << 16
# A task of fewer letters is not worth a second shard's time.
_LEAST_SHARE = 1 << 16
# A hit or a product, with a flank on either side, is shorter.
_LONGEST_SPAN = 1 << 22
_PREFETCH_SPANS = 8


class _Source(NamedTuple):
    """What it takes to spell a segment."""

    text: Text
    places: Places
    base: int
    letter_of_code: U8
    gap_starts: I64
    gap_ends: I64
    gap_letters: U8


# On a shard.


def _source(segment: SegmentView, alphabet: Alphabet) -> _Source:
    text, read = segment.text.mapped, segment.text.file.read
    gaps = read("gap_starts", np.int64), read("gap_ends", np.int64), read("gap_letters", np.uint8)
    return _Source(text, segment.records.places, segment.base, alphabet.letter_of_code, *gaps)


@inlined
def _unpack(source: _Source, start: int, count: int, out: U8, at: int, io: I64) -> None:
    words, bits = source.text.packed.words, source.text.packed.bits
    io[TEXT_READS] += 1
    ensure_bits(source.text, start * bits, count * bits, io)
    step = symbols_in(signed(64), bits)
    for done in range(0, count, step):
        word = window(words, (start + done) * bits)
        for i in range(at + done, at + min(count, done + step)):
            out[unsigned(i)] = source.letter_of_code[word >> unsigned(64 - bits)]
            word <<= unsigned(bits)


@inlined
def _restore_gaps(source: _Source, start: int, count: int, out: U8, at: int) -> None:
    gap, high = 0, len(source.gap_ends)
    while gap < high:
        middle = (gap + high) >> 1
        if source.gap_ends[middle] <= start:
            gap = middle + 1
        else:
            high = middle
    while gap < len(source.gap_starts) and source.gap_starts[gap] < start + count:
        first, stop = source.gap_starts[gap] - start, source.gap_ends[gap] - start
        for i in range(max(first, 0), min(stop, count)):
            out[at + i] = source.gap_letters[gap]
        gap += 1


@kernel
def _spell(source: _Source, positions: I64, offsets: I64, out: U8, io: I64) -> int:
    """Fill out[offsets[i]:offsets[i + 1]] for each valid span of this segment, and count them."""
    places, spelled = source.places, 0
    for i in range(len(positions)):
        ahead = positions[min(i + _PREFETCH_SPANS, len(positions) - 1)]
        prefetch_symbol(source.text.packed, ahead - source.base)
        position = positions[i] - source.base
        if not 0 <= position < places.extents.ends[-1]:
            continue
        record = interval_of(places.extents, position)
        origin, size = record_start(places, record), places.lengths[record]
        at, stop, offset = offsets[i], offsets[i + 1], position - origin
        has_wrap = places.extents.ends[record] - origin > size
        if stop - at > (2 * size if has_wrap else size - offset):
            continue
        # The gaps of a wrap are not listed, so its letters come from the record itself.
        offset -= size if offset >= size else 0
        while at < stop:
            count = min(stop - at, size - offset)
            _unpack(source, origin + offset, count, out, at, io)
            _restore_gaps(source, origin + offset, count, out, at)
            at, offset = at + count, 0
        spelled += 1
    return spelled


def run_letters(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """The frames, joined, hold the spans end to end."""
    positions = column(frame, "positions", np.int64)
    lengths = column(frame, "lengths", np.int64, len(positions))
    # Seen as unsigned, a negative length is too large.
    if lengths.view(np.uint64).max(initial=0) > _LONGEST_SPAN:
        raise InvalidQueryError("a span of the task has a length out of range.")
    sources = [_source(segment, view.manifest.alphabet) for segment in view.segments]
    offsets, step = offsets_of(lengths), limits.EXTRACT_BYTES
    for start, stop in batch_bounds(offsets, _TASK_SPANS, step):
        call.check()
        own = offsets[start : stop + 1] - offsets[start]
        out = np.empty(own[-1], np.uint8)
        spelled = sum(_spell(part, positions[start:stop], own, out, call.io) for part in sources)
        if spelled < stop - start:
            raise InvalidQueryError("a span of the task does not lie in one record.")
        for first in range(0, len(out), step):
            yield {"letters": out[first : first + step]}


RUNNERS = {LETTERS: run_letters}


def warm_shard(segment: SegmentView) -> None:
    positions, offsets = read_only(np.empty(0, np.int64)), np.zeros(1, np.int64)
    _spell(_source(segment, DNA), positions, offsets, np.empty(0, np.uint8), Call().io)


# At the router.


def shard_for(catalog: Catalog, position: int) -> int:
    """Choose a shard to ask about the text, the same for the same stretch, to suit its cache."""
    return position // limits.EXTRACT_BYTES % catalog.manifest.shard_count


def fetch_letters(catalog: Catalog, call: Call, positions: I64, lengths: I64) -> Strings:
    """Return each span as it reads on the forward strand, with its gap letters and never U."""
    offsets, shards = offsets_of(lengths), catalog.manifest.shard_count
    out, filled = np.empty(offsets[-1], np.uint8), 0
    share = min(limits.EXTRACT_BYTES, max(_LEAST_SHARE, len(out) // shards + (_LEAST_SHARE >> 4)))

    def asking() -> Iterator[Iterator[Frame]]:
        for turn, (start, stop) in enumerate(batch_bounds(offsets, _TASK_SPANS, share)):
            frame = {"positions": positions[start:stop], "lengths": lengths[start:stop]}
            shard = (shard_for(catalog, int(positions[0])) + turn) % shards
            yield catalog.ask_any(call, shard, Task(LETTERS, frame))

    waiting = asking()
    asked = deque(islice(waiting, shards))
    while asked:
        for reply in asked.popleft():
            letters = column(reply, "letters", np.uint8)
            out[filled : filled + len(letters)] = letters[: max(0, len(out) - filled)]
            filled += len(letters)
        asked.extend(islice(waiting, 1))
    if filled != len(out):
        raise UnavailableError(f"the shards sent {filled} letters where {len(out)} were asked for.")
    return Strings(out, offsets)
