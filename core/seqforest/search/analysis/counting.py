"""On a shard: its words of one length with their counts, from one pass over its leaves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.leaves import LCP_CAP, leaf_lcp, leaf_position
from seqforest.index.packed import prefetch_symbol, suffix_length, symbol_at, top_bits
from seqforest.index.text import Text, checked_window, ensure_bits
from seqforest.index.tree import Tree, leaf_at, next_offset, rank_offset, visit_ranks
from seqforest.intrinsics import unsigned
from seqforest.jit import inlined, kernel, routine
from seqforest.questions import RANGES
from seqforest.search import limits
from seqforest.search.analysis.rows import in_blocks
from seqforest.search.analysis.words import equal_after
from seqforest.search.bounds import Terrain, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.deleted import is_live
from seqforest.search.view import SegmentView, ShardView, column
from seqforest.sequences.alphabet import DNA, Alphabet

WORDS = "words"
# In place of the number of most frequent words to send.
ALL_WORDS, SPECTRUM = -1, 0


class _Words(NamedTuple):
    """Distinct words in order."""

    counts: I64
    # Packs some of them, one a row. That takes a read of the text for each.
    keys: Callable[[slice | I64], U64]


@routine
def _start_alike(text: Text, one: int, other: int, length: int, io: I64) -> bool:
    if min(suffix_length(text.packed, one), suffix_length(text.packed, other)) < length:
        return False
    ensure_bits(text, one * text.packed.bits, length * text.packed.bits, io)
    return equal_after(text.packed.words, one, text, other, length, io) == length


@kernel
def _group(
    tree: Tree,
    start: int,
    stop: int,
    terrain: Terrain,
    dead: Intervals,
    length: int,
    out: I64,
    io: I64,
) -> int:
    """Go on from the word in out's first column: a position and its count so far.

    Return the column of the last word, which later leaves may add to.
    """
    visit_ranks(tree, start, stop, io)
    text, offset, has_dead = terrain.text, rank_offset(tree, start), len(dead.ends) > 1
    before, count, found = out[0, 0], out[1, 0], 0
    for rank in range(start, stop):
        leaf = leaf_at(tree, offset)
        position, offset = leaf_position(tree.shape, leaf), next_offset(tree, offset)
        is_new = leaf_lcp(leaf) < length
        if rank == start or (length > LCP_CAP and leaf_lcp(leaf) == LCP_CAP):
            is_new = before < 0 or not _start_alike(text, before, position, length, io)
        out[0, unsigned(found)], out[1, unsigned(found)] = before, count
        found += is_new & (count > 0)
        counts = suffix_length(text.packed, position) >= length
        if terrain.circular:
            counts &= (
                terrain.places.lengths[interval_of(terrain.places.extents, position)] >= length
            )
        if has_dead:
            counts &= is_live(dead, position)
        before, count = position, (0 if is_new else count) + counts
    out[0, found], out[1, found] = before, count
    return found


@kernel
def _pack(text: Text, positions: I64, length: int, keys: U64, io: I64) -> None:
    bits = text.packed.bits
    for i in range(len(positions)):
        prefetch_symbol(text.packed, positions[min(i + 16, len(positions) - 1)])
        for word in range(keys.shape[1]):
            key = checked_window(text, positions[i] * bits + 64 * word, io)
            keys[i, word] = key & top_bits(length * bits - 64 * word)


@inlined
def _order(one: U64, i: int, other: U64, j: int) -> int:
    for word in range(one.shape[1]):
        if one[i, word] != other[j, word]:
            return -1 if one[i, word] < other[j, word] else 1
    return 0


@kernel
def _merge(
    one: U64, one_counts: I64, other: U64, other_counts: I64, keys: U64, counts: I64
) -> tuple[int, int, int]:
    """Merge until either side runs out. Return how many of each were taken, and were written."""
    i = j = found = 0
    while i < len(one) and j < len(other):
        order = _order(one, i, other, j)
        for word in range(keys.shape[1]):
            keys[found, word] = one[i, word] if order <= 0 else other[j, word]
        counts[found] = one_counts[i] * (order <= 0) + other_counts[j] * (order >= 0)
        i, j, found = i + (order <= 0), j + (order >= 0), found + 1
    return i, j, found


@kernel
def _spell(words: U64, bits: int, letter_of_code: U8, out: U8) -> None:
    width = (out.shape[1] * bits + 63) >> 6
    for i in range(len(out)):
        for at in range(out.shape[1]):
            out[i, at] = letter_of_code[symbol_at(words[i * width :], bits, at)]


def _letters(keys: U64, length: int, alphabet: Alphabet) -> U8:
    out = np.empty((len(keys), length), np.uint8)
    _spell(np.append(keys, np.uint64(0)), alphabet.bits, alphabet.letter_of_code, out)
    return out.ravel()


def _of_segment(segment: SegmentView, length: int, step: int, call: Call) -> Iterator[_Words]:
    text, terrain = segment.text.mapped, terrain_of(segment)

    def words(positions: I64, counts: I64) -> _Words:
        def keys(rows: slice | I64) -> U64:
            out = np.empty((len(positions[rows]), (length * text.packed.bits + 63) >> 6), np.uint64)
            _pack(text, positions[rows], length, out, call.io)
            return out

        return _Words(counts, keys)

    last = np.array([-1, 0])
    for tree in segment.trees:
        for start in range(tree.start, tree.stop, step):
            call.check()
            stop = min(start + step, tree.stop)
            tree.read_ahead(start, stop)
            out = np.empty((2, stop - start + 1), np.int64)
            out[:, 0] = last
            count = _group(tree.mapped, start, stop, terrain, segment.dead, length, out, call.io)
            last = out[:, count].copy()
            if count:
                yield words(out[0, :count], out[1, :count])
    if last[1]:
        yield words(last[:1], last[1:])


def _merged(one: Iterator[_Words], other: Iterator[_Words]) -> Iterator[_Words]:
    sides = [((words.keys(slice(None)), words.counts) for words in side) for side in (one, other)]
    heads = [next(side, None) for side in sides]
    while heads[0] is not None and heads[1] is not None:
        size, width = len(heads[0][0]) + len(heads[1][0]), heads[0][0].shape[1]
        keys, counts = np.empty((size, width), np.uint64), np.empty(size, np.int64)
        *taken, count = _merge(*heads[0], *heads[1], keys, counts)
        yield _Words(counts[:count], keys[:count].__getitem__)
        for n, (keys, counts) in enumerate((heads[0], heads[1])):
            rest = keys[taken[n] :], counts[taken[n] :]
            heads[n] = rest if len(rest[1]) else next(sides[n], None)
    for head, side in zip(heads, sides, strict=True):
        for keys, counts in () if head is None else chain([head], side):
            yield _Words(counts, keys.__getitem__)


def add_up(sizes: I64, tallies: I64) -> tuple[I64, I64]:
    """Return the distinct sizes, ascending, and the sum of each one's tallies."""
    distinct, index = np.unique(sizes, return_inverse=True)
    np.add.at(sums := np.zeros_like(distinct), index, tallies)
    return distinct, sums


def histogram(counts: I64) -> tuple[I64, I64]:
    """Return the distinct counts, ascending, and how often each occurs."""
    if counts.max(initial=0) > 4 * len(counts):
        return np.unique(counts, return_counts=True)
    tallies = np.bincount(counts)
    return (sizes := np.flatnonzero(tallies)), tallies[sizes]


def _inner(blocks: Iterable[_Words], ends: list[tuple[U64, I64]]) -> Iterator[tuple[_Words, slice]]:
    """Set the first and the last word aside. Either may go on in a neighbouring shard."""
    held = None
    for words in blocks:
        if held is not None:
            yield held
        held = words, slice(not ends, len(words.counts))
        if not ends:
            ends.append((words.keys(slice(1)), words.counts[:1]))
    if held is not None and held[1].start < held[1].stop:
        words, rows = held
        yield words, slice(rows.start, rows.stop - 1)
        ends.append((words.keys(slice(-1, None)), words.counts[-1:]))


def _most_frequent(parts: Iterable[tuple[_Words, slice]], top: int) -> list[tuple[U64, I64]]:
    """Return the top words, in word order. Of equally frequent ones, the earlier are taken."""
    held: list[tuple[U64, I64]] = []
    least = 0

    def cut() -> int:
        keys, counts = (np.concatenate(each) for each in zip(*held, strict=True))
        best = np.sort(np.argsort(-counts, kind="stable")[:top])
        held[:] = [(keys[best], counts[best])]
        return int(counts[best].min()) if len(best) == top else 0

    for words, rows in parts:
        better = rows.start + np.flatnonzero(words.counts[rows] > least)
        held.append((words.keys(better), words.counts[better]))
        if len(held) > 256 or sum(len(counts) for _, counts in held) >= 2 * top:
            least = cut()
    if held:
        cut()
    return held


def run_words(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Frames have letters and counts of words in order, or else sizes and tallies of counts."""
    alphabet, (length, top) = view.manifest.alphabet, column(frame, "asked", np.int64, 2).tolist()
    if not (0 < length <= RANGES["length"][1] and ALL_WORDS <= top <= RANGES["top"][1]):
        raise InvalidQueryError("the task's word length or number is out of range.")
    step = max(1, min(limits.BLOCK_ROWS, 16 * limits.DETAIL_BYTES // length))
    # The largest segment is merged last, and so only once.
    segments = sorted(view.segments, key=lambda segment: segment.entry.extent)
    streams = [_of_segment(segment, length, step, call) for segment in segments if segment.trees]
    blocks = reduce(_merged, streams) if streams else iter(())
    ends: list[tuple[U64, I64]] = []
    found: Iterable[tuple[U64, I64]]
    if top == ALL_WORDS:
        found = ((words.keys(slice(None)), words.counts) for words in blocks)
    elif top == SPECTRUM:
        sizes = tallies = np.empty(0, np.int64)
        for words, rows in _inner(blocks, ends):
            more = histogram(words.counts[rows])
            sizes, tallies = add_up(np.append(sizes, more[0]), np.append(tallies, more[1]))
        for sizes_part, tallies_part in in_blocks(np.stack([sizes, tallies])):
            yield {"sizes": sizes_part, "tallies": tallies_part}
        found = ends
    else:
        best = _most_frequent(_inner(blocks, ends), top)
        found = [*ends[:1], *best, *ends[1:]]
    step = max(1, min(limits.BLOCK_ROWS, limits.DETAIL_BYTES // length))
    for keys, counts in found:
        for at in range(0, len(counts), step):
            letters = _letters(keys[at : at + step], length, alphabet)
            yield {"letters": letters, "counts": counts[at : at + step]}


def warm_shard(segment: SegmentView) -> None:
    keys, none, io = np.empty((0, 1), np.uint64), np.empty(0, np.int64), Call().io
    tree, out = segment.trees[0].mapped, np.full((2, 2), -1)
    _group(tree, 0, 1, terrain_of(segment), segment.dead, 1, out, io)
    _pack(segment.text.mapped, none, 1, keys, io)
    _merge(keys, none, keys, none, keys, none)
    _letters(keys, 1, DNA)
