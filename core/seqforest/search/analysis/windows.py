"""A window: a stretch of the sequences to compare, packed like an index's text.

A comparison lays its sequences end to end. An analysis of the index takes the index's own text,
at its global positions, which every shard has already.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U64, Array, read_only
from seqforest.errors import InvalidQueryError
from seqforest.index.packed import ZERO, word_count
from seqforest.intrinsics import unsigned
from seqforest.jit import kernel
from seqforest.search import limits
from seqforest.search.call import Frame
from seqforest.search.view import SegmentView, ShardView, column
from seqforest.sequences.alphabet import Alphabet

_CODES = np.arange(256, dtype=np.uint8)
_TURNED_BYTES = ~(_CODES << 6 | (_CODES & 0x0C) << 2 | (_CODES & 0x30) >> 2 | _CODES >> 6)


class Window(NamedTuple):
    words: U64
    # The runs of matchable symbols.
    starts: I64
    ends: I64
    # Where the window was cut out.
    first: int
    last: int


def _window(words: U64, starts: I64, ends: I64, first: int, last: int) -> Window:
    return Window(read_only(words), read_only(starts), read_only(ends), first, last)


@kernel
def _pack(letters: U8, codes: Array, bits: int, words: U64) -> None:
    word, free, at = ZERO, 64, 0
    for letter in letters:
        symbol = unsigned(max(codes[letter], 0))
        free -= bits
        if free <= 0:
            words[at], at = word | symbol >> -free, at + 1
            word, free = ZERO, free + 64
        word |= symbol << (free - 1) << 1
    words[at] = word


def runs_of(letters: U8, breaks: I64, alphabet: Alphabet) -> tuple[I64, I64]:
    """Return the stretches of matchable letters, cut at the breaks, which lie in the letters."""
    matchable = np.concatenate([[False], (alphabet.codes >= 0).take(letters), [False]])
    changes = np.flatnonzero(matchable[1:] != matchable[:-1])
    inner = np.unique(breaks[matchable[breaks] & matchable[breaks + 1]])
    starts, ends = (np.sort(np.concatenate([changes[side::2], inner])) for side in (0, 1))
    return starts, ends


def packed_frame(letters: U8, breaks: I64, alphabet: Alphabet) -> Frame:
    words = np.zeros(word_count(len(letters), alphabet.bits), np.uint64)
    _pack(read_only(letters), alphabet.codes, alphabet.bits, words)
    starts, ends = runs_of(letters, breaks, alphabet)
    return {"words": words, "starts": starts, "ends": ends}


def segment_of(view: ShardView, number: int) -> SegmentView:
    if not 0 <= number < len(view.segments):
        raise InvalidQueryError("the task names a segment that the index lacks.")
    return view.segments[number]


def live_runs(segment: SegmentView, first: int, stop: int) -> I64:
    """Return the starts and stops of the runs that reach into a span and are not deleted."""
    starts, stops = segment.text.run_bounds
    inside = slice(stops.searchsorted(first, "right"), starts.searchsorted(stop))
    is_live = segment.dead.ends.searchsorted(starts[inside], "right") % 2 == 0
    return np.stack([starts[inside], stops[inside]]).compress(is_live, axis=1)


def _own(segment: SegmentView, bits: int, first: int, size: int, edges: I64) -> Window:
    """Keep the runs in [edges[0], edges[1]), [edges[2], edges[3]) and so on."""
    if first % 64 or not 0 <= first < segment.entry.extent:
        raise InvalidQueryError("the task's window lies outside the text.")
    starts, ends = (live_runs(segment, first, first + size) - first).clip(0, size)
    chosen = edges.searchsorted(starts, "right") % 2 == 1
    word = first * bits // 64
    stop = min(word + word_count(size, bits), len(segment.text.mapped.packed.words))
    words = segment.text.file.read("words", np.uint64, word, stop)
    return _window(words, starts[chosen], ends[chosen], 0, size)


def received_window(view: ShardView, frame: Frame) -> tuple[Window, int | None]:
    """Return the window, and its global position if it is of the index's own text."""
    bits, (size,) = view.manifest.alphabet.bits, column(frame, "size", np.int64, 1).tolist()
    if not 0 < size <= 4 * limits.MAX_QUERY_SYMBOLS:
        raise InvalidQueryError("the task's window has a size out of range.")
    if "place" in frame:
        number, first = column(frame, "place", np.int64, 2).tolist()
        segment, edges = segment_of(view, number), column(frame, "edges", np.int64)
        return _own(segment, bits, first, size, edges), segment.base + first
    words, starts = column(frame, "words", np.uint64), column(frame, "starts", np.int64)
    ends = column(frame, "ends", np.int64, len(starts))
    edges = np.concatenate([[0], np.column_stack([starts, ends]).ravel(), [size]])
    if (edges[1:] < edges[:-1]).any() or len(words) < word_count(int(edges[-2]), bits):
        raise InvalidQueryError("the task's window is malformed.")
    return _window(words, starts, ends, 0, size), None


def turned_window(window: Window) -> tuple[Window, int]:
    """Return a window of bases as its reverse complement, in which place x is mirror - x."""
    mirror = 32 * len(window.words)
    words = _TURNED_BYTES.take(window.words.view(np.uint8)[::-1]).view(np.uint64)
    words = np.concatenate([words, np.zeros(3, np.uint64)])
    starts, ends = mirror - window.ends[::-1], mirror - window.starts[::-1]
    return _window(words, starts, ends, mirror - window.last, mirror - window.first), mirror


def warm_router(alphabet: Alphabet) -> None:
    packed_frame(np.empty(0, np.uint8), np.empty(0, np.int64), alphabet)
