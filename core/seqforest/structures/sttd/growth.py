"""From one partition's suffixes, in order, to its nodes in either layout.

The tree is first drafted from the leaves up, and then copied in the order that is wanted. In the
draft siblings lie side by side, and a branch points to its first child.
"""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.index.intervals import prefetch_cell, prefetch_interval
from seqforest.index.lcps import LCP_STEP
from seqforest.index.packed import Packed, common_length, prefetch_symbol, suffix_length
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.structures.sttd.nodes import LEAF, PAYLOAD, RIGHTMOST, left_of

# A position, and up to two nodes in each of the draft and the result.
BYTES_PER_SUFFIX = 36
# A node that waits for its parent has its position for a left pointer, and this bit if an end.
_END = RIGHTMOST
_AHEAD = 16
_SHORT_SYMBOLS = 256


@inlined
def _shared(text: Packed, samples: I64, before: int, position: int, limit: int) -> int:
    """Return the LCP of a suffix with the one before it."""
    same = common_length(text, before, position, min(limit, _SHORT_SYMBOLS))
    if same == _SHORT_SYMBOLS:
        same = max(same, samples[position // LCP_STEP] - position % LCP_STEP)
        same += common_length(text, before + same, position + same, limit - same)
    return same


@inlined
def _adopt(waiting: I64, start: int, stop: int, depth: int, draft: I64, at: int) -> int:
    """Copy waiting nodes to the draft as siblings, and return the position of the first.

    They come in suffix order, which puts the ends first, and those by position.
    """
    ends = 0
    while start + ends < stop and waiting[unsigned(start + ends)] & _END:
        ends += 1
    others = stop - start - ends
    for i in range(others):
        word, place = waiting[unsigned(start + ends + i)], at + i
        while place > at and left_of(draft[unsigned(place - 1)]) > left_of(word):
            draft[unsigned(place)] = draft[unsigned(place - 1)]
            place -= 1
        draft[unsigned(place)] = word
    for i in range(ends):
        draft[at + others + i] = waiting[start + i] ^ _END
    position = left_of(draft[unsigned(at)])
    for place in range(at, at + stop - start):
        word = draft[unsigned(place)]
        draft[unsigned(place)] = word + (depth << 32) + (depth if word & LEAF else 0)
    draft[unsigned(at + stop - start - 1)] |= RIGHTMOST
    return position


@kernel
def _draft(text: Packed, samples: I64, positions: U32, draft: I64, spare: I64) -> int:
    """Return where the root's children start, or -1 if a depth does not fit in a node."""
    count = len(positions)
    # Each open branch is its depth, above the place in waiting of its first child.
    waiting, opened = spare[:count], spare[count:]
    opened[0] = top = held = written = signed(0)
    length = suffix_length(text, signed(positions[0]))
    for rank in range(count):
        coming = signed(positions[unsigned(min(rank + _AHEAD, count - 1))])
        prefetch_symbol(text, coming)
        prefetch_cell(text.runs, coming)
        prefetch_interval(text.runs, signed(positions[min(rank + _AHEAD // 2, count - 1)]))
        if opened[unsigned(top)] >> 32 >= _SHORT_SYMBOLS:
            prefetch(samples, coming // LCP_STEP)
        position, own, depth = signed(positions[rank]), length, 0
        if rank + 1 < count:
            following = signed(positions[rank + 1])
            length = suffix_length(text, following)
            depth = _shared(text, samples, position, following, min(own, length))
        if depth > PAYLOAD:
            return -1
        # An equal suffix before this one would make own the depth of the open branch.
        is_end = own == max(depth, opened[unsigned(top)] >> 32)
        waiting[unsigned(held)] = position << 32 | LEAF | (_END if is_end else 0)
        held += 1
        while opened[unsigned(top)] >> 32 > depth:
            start, deeper = opened[unsigned(top)] & PAYLOAD, opened[unsigned(top)] >> 32
            first = _adopt(waiting, start, held, deeper, draft, written)
            waiting[unsigned(start)] = first << 32 | written
            written, held, top = written + held - start, start + 1, top - 1
        if opened[unsigned(top)] >> 32 < depth:
            top += 1
            opened[unsigned(top)] = depth << 32 | (held - 1)
    _adopt(waiting, signed(0), held, signed(0), draft, written)
    return written


@kernel
def _top_down(draft: I64, source: int, stack: U32, out: I64) -> int:
    """Write a branch's children together, and then all that lies below each of them in turn."""
    written = top = 0
    while True:
        start, word = written, 0
        while not word & RIGHTMOST:
            word = draft[unsigned(source + written - start)]
            out[unsigned(written)] = word
            written += 1
        for node in range(written - 1, start - 1, -1):
            if not out[unsigned(node)] & LEAF:
                stack[unsigned(top)] = node
                top += 1
        if not top:
            return written
        top -= 1
        branch = stack[unsigned(top)]
        source = out[branch] & PAYLOAD
        out[branch] += written - source


@kernel
def _depth_first(draft: I64, source: int, stack: U32, out: I64) -> int:
    """Until its descendants are written, a branch points to its own place in the draft."""
    written = top = 0
    while True:
        word = draft[unsigned(source)]
        if word & LEAF:
            out[unsigned(written)] = word
            written += 1
            while word & RIGHTMOST:
                if not top:
                    return written
                top -= 1
                word = out[stack[unsigned(top)]]
                source = word & PAYLOAD
                out[stack[unsigned(top)]] += written - source
            source += 1
        else:
            out[unsigned(written)], stack[unsigned(top)] = word & ~PAYLOAD | source, written
            source, written, top = word & PAYLOAD, written + 1, top + 1


class Grower:
    """One thread's memory. samples are the LCP samples of the whole text."""

    def __init__(self, text: Packed, samples: I64, most_suffixes: int) -> None:
        self._text, self._samples = text, samples
        self._draft, self._out = (np.empty(2 * most_suffixes, np.int64) for _ in range(2))

    def grow(self, positions: U32, is_depth_first: bool) -> U64 | None:
        """Return the nodes, which the next call overwrites, or None if they are too deep.

        The positions are used up.
        """
        if (root := _draft(self._text, self._samples, positions, self._draft, self._out)) < 0:
            return None
        lay_out = _depth_first if is_depth_first else _top_down
        return self._out[: lay_out(self._draft, root, positions, self._out)].view(np.uint64)
