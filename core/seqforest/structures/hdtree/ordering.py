"""Suffix order: the tree orders the words, and the text orders the suffixes of each word."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, U8, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.index.text import unpack
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.search import limits
from seqforest.search.call import Call, Frame
from seqforest.search.probes import received_probes
from seqforest.search.view import column
from seqforest.structures.hdtree.comparing import merge_suffixes, new_memo
from seqforest.structures.hdtree.entries import entry_end, key_at, shared_labels
from seqforest.structures.hdtree.finding import WordTree
from seqforest.structures.hdtree.leaves import read_number
from seqforest.structures.hdtree.walk import Search, found_entries
from seqforest.structures.hdtree.words import POSITION_BYTES, key_of_codes
from seqforest.structures.protocol import Plot

_CODES = np.arange(256, dtype=np.uint8)
_CODES.setflags(write=False)
_NONE = np.empty(0, np.int64)


@kernel
def _list_positions(data: U8, positions: I64, edges: I64) -> tuple[int, int, int]:
    """edges gets the first row of each word after the first. Return both counts, the last entry."""
    at = latest = signed(0)
    count = words = 0
    while at < len(data):
        if shared_labels(data, latest, at) <= data[at]:
            edges[words], words = count, words + 1
        for value in range(at + 2 + signed(data[at]), entry_end(data, at), POSITION_BYTES):
            positions[count], count = read_number(data, value), count + 1
        latest, at = at, entry_end(data, at)
    return count, words, latest


def _whole_words(tree: WordTree, search: Search, call: Call) -> Iterator[tuple[I64, I64]]:
    """Yield the positions of some words, with the edges between those. No word is divided."""
    pending: list[I64] = []
    latest = None
    for data in found_entries(tree.rows, tree.disk, search, call.io):
        call.check()
        if not len(data):
            continue
        positions, edges = np.empty((2, len(data) // POSITION_BYTES), np.int64)
        count, words, last = _list_positions(data, positions, edges)
        edges = edges[:words]
        if pending and key_at(data, 0) != latest:
            edges = np.append(0, edges)
        if len(edges):
            held = sum(map(len, pending))
            yield np.concatenate([*pending, positions[: edges[-1]]]), np.append(0, edges + held)
            pending = []
        pending.append(positions[edges[-1] if len(edges) else 0 : count].copy())
        latest = key_at(data, last)
    if pending:
        yield np.concatenate(pending), np.array([0, sum(map(len, pending))])


def _bound(frame: Frame, side: str, bits: int) -> bytes:
    """Return a bound's codes, or none if it is open."""
    own = {name.removeprefix(f"{side}_"): frame[name] for name in frame if name.startswith(side)}
    if not own:
        return b""
    probes = received_probes(own, bits)
    stream = np.unpackbits(probes.words.byteswap().view(np.uint8))[: int(probes.lengths[0]) * bits]
    return (np.packbits(stream.reshape(-1, bits), axis=1) >> (8 - bits)).tobytes()


class Pager:
    """Answers the range task. Its skip is 1 more than the position that starts the next page."""

    def __init__(self, plot: Plot, tree: WordTree) -> None:
        self._text, self._alphabet, self._tree = plot.text, plot.alphabet, tree
        self._extent = plot.entry.extent
        # The last batch, if it was large, so that the pages of one frequent word sort it once.
        self._kept = _NONE

    def _lengths(self, positions: I64) -> I64:
        ends = self._text.mapped.packed.runs.ends
        lengths: I64 = ends[ends.searchsorted(positions, "right")] - positions
        return lengths

    def _letters(self, positions: I64, most: int, table: U8, call: Call) -> U8:
        offsets = offsets_of(np.minimum(self._lengths(positions), most))
        out = np.empty(offsets[-1], np.uint8)
        unpack(self._text.mapped, positions, offsets, table, out, call.io)
        return out

    def _codes(self, position: int, most: int, call: Call) -> bytes:
        return self._letters(np.array([position]), most, _CODES, call).tobytes()

    def _key(self, position: int, call: Call) -> bytes:
        spelling = self._tree.spelling
        return key_of_codes(spelling, self._codes(position, spelling.word_symbols, call))

    def _sorted(self, low_key: bytes, high_key: bytes, call: Call) -> Iterator[I64]:
        memo = new_memo(self._extent)
        for source, edges in _whole_words(self._tree, Search(low=low_key, high=high_key), call):
            target = np.empty_like(source)
            for level in range((int(np.diff(edges).max()) - 1).bit_length()):
                call.check()
                merge_suffixes(self._text.mapped, edges, 1 << level, source, target, memo, call.io)
                source, target = target, source
            self._kept = source if len(source) > limits.PAGE_ROWS else _NONE
            yield source

    def _below(self, batch: I64, bound: bytes, call: Call) -> int:
        return bisect_left(batch.data, bound, key=lambda at: self._codes(at, len(bound), call))

    def _batches(self, low: bytes, high_key: bytes, skip: int, call: Call) -> Iterator[I64]:
        kept = self._kept
        if not skip:
            low_key = key_of_codes(self._tree.spelling, low)
            batches = self._sorted(low_key, high_key, call)
            first = next(batches, _NONE)
            yield first[self._below(first, low, call) if low else 0 :]
        else:
            if skip - 1 in kept:
                first, batches = (
                    kept,
                    self._sorted(self._key(kept[-1], call) + b"\0", high_key, call),
                )
            else:
                batches = self._sorted(self._key(skip - 1, call), high_key, call)
                first = next(batches, _NONE)
            if skip - 1 not in first:
                raise InvalidQueryError("the task's skip names no suffix of this range.")
            yield first[np.argmax(first == skip - 1) :]
        yield from batches

    def warm(self) -> None:
        call = Call()
        next(found_entries(self._tree.rows, self._tree.disk, Search(), call.io))
        _list_positions(np.empty(0, np.uint8), _NONE, _NONE)
        merge_suffixes(self._text.mapped, _NONE, 1, _NONE, _NONE, new_memo(0), call.io)
        self._letters(_NONE, 0, _CODES, call)

    def page(self, frame: Frame, skip: int, most: int, preview: int, call: Call) -> Frame:
        if skip > self._text.run_bounds[1][-1]:
            raise InvalidQueryError("the task's skip lies past the text.")
        low, high = (_bound(frame, side, self._alphabet.bits) for side in ("low", "high"))
        high_key = key_of_codes(self._tree.spelling, high) + b"\0" if high else b""
        parts, count = [_NONE], 0
        for batch in self._batches(low, high_key, skip, call):
            # One row too many shows whether the shard has more.
            parts.append(batch[: most + 1 - count])
            if (count := count + len(parts[-1])) > most:
                break
        rows = np.concatenate(parts)
        rows = rows[: self._below(rows, high, call)] if high else rows
        positions = rows[:most]
        previews = self._letters(positions, preview, self._alphabet.letter_of_code, call)
        return _page_frame(positions, self._lengths(positions), previews, rows[most:] + 1)


def _page_frame(positions: I64, lengths: I64, previews: U8, following: I64) -> Frame:
    return {
        "positions": positions,
        "lengths": lengths,
        "previews": previews,
        "skip": np.array([following.sum()], np.uint64),
        "more": np.array([len(following)], np.uint8),
    }


def run_page(pager: Pager | None, frame: Frame, call: Call) -> Frame:
    """A shard without suffixes has no pager."""
    [skip] = column(frame, "skip", np.uint64, 1).tolist()
    most, preview = column(frame, "sizes", np.uint64, 2).tolist()
    most_letters = max(limits.PAGE_PREVIEW_BYTES, limits.MAX_PREVIEW)
    if most > limits.PAGE_ROWS or max(most, 1) * preview > most_letters:
        raise InvalidQueryError("the task asks for too large a page.")
    call.queries += 1
    if pager is None:
        return _page_frame(_NONE, _NONE, np.empty(0, np.uint8), _NONE)
    page = pager.page(frame, skip, most, preview, call)
    call.hits += len(page["positions"])
    return page
