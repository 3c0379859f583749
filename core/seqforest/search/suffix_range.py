"""Range: the suffixes between two strings, in suffix order, a page at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xxhash

from seqforest.arrays import I64, U8, U64, Bools, Strings, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals
from seqforest.index.manifest import key_of
from seqforest.index.packed import suffix_length, top_bits, window
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import Text, ensure_bits, unpack
from seqforest.index.tree import TreeFile
from seqforest.intrinsics import unsigned
from seqforest.jit import inlined, kernel
from seqforest.results import RangePage
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
from seqforest.search.deleted import is_live
from seqforest.search.lookup import lower_bound
from seqforest.search.probes import (
    Probes,
    batches,
    encode,
    encoding,
    invalid_letter,
    received_probes,
    trial_probes,
)
from seqforest.search.resolve import resolve
from seqforest.search.view import Catalog, SegmentView, ShardView, column
from seqforest.sequences.queries import as_queries

RANGE = "range"
# A token starts with its generation and a check of that number alone.
_STAMP_BYTES = 12


class _Rows(NamedTuple):
    """Consecutive live suffixes of one segment."""

    positions: I64
    # For each row, the rows of all segments that are known to come before it.
    places: I64
    # For each row, the segment's leaves before it within the bounds; last, all that were read.
    skips: I64

    def before(self, place: int) -> _Rows:
        count = int(self.places.searchsorted(place))
        return _Rows(self.positions[:count], self.places[:count], self.skips[: count + 1])


# On a shard.


@inlined
def _order(text: Text, position: int, other: Text, other_position: int, io: I64) -> int:
    """Return a negative number, 0 or a positive one as a suffix is less, equal or greater."""
    bits = text.packed.bits
    length = suffix_length(text.packed, position)
    other_length = suffix_length(other.packed, other_position)
    shared = min(length, other_length) * bits
    io[TEXT_READS] += 2
    for done in range(0, shared, 64):
        count = min(64, shared - done)
        ensure_bits(text, position * bits + done, count, io)
        ensure_bits(other, other_position * bits + done, count, io)
        word = window(text.packed.words, position * bits + done) & top_bits(count)
        other_word = window(other.packed.words, other_position * bits + done) & top_bits(count)
        if word != other_word:
            return 1 if word > other_word else -1
    return length - other_length


@kernel
def _interleave(
    text: Text, rows: _Rows, other: Text, others: _Rows, wins_ties: bool, io: I64
) -> None:
    """Add to each place the other segment's rows before it. It is quickest if others are fewer."""
    passed, count = 0, len(rows.positions)
    for j, position in enumerate(others.positions):
        # Gallop, then bisect. The rows before low come first, and those from high on do not.
        low, high, stride = passed, count, 1
        while low < high:
            middle = min(low + stride - 1, (low + high) >> 1)
            if _order(text, rows.positions[middle], other, position, io) < wins_ties:
                low, stride = middle + 1, min(2 * stride, count)
            else:
                high = middle
        for i in range(passed, low):
            rows.places[i] += j
        others.places[j] += low
        passed = low
    for i in range(passed, count):
        rows.places[i] += len(others.positions)


@kernel
def _mark_live(dead: Intervals, positions: I64, marks: Bools) -> None:
    for i in range(len(positions)):
        marks[i] = is_live(dead, positions[i])


@kernel
def _lengths(text: Text, positions: I64, lengths: I64) -> None:
    for i in range(len(positions)):
        lengths[i] = suffix_length(text.packed, positions[i])


@kernel
def _scatter(data: U8, places: I64, offsets: I64, out: U8) -> None:
    """Copy strings that lie end to end in data to their places in out."""
    at = 0
    for place in places:
        for i in range(offsets[place], offsets[place + 1]):
            out[unsigned(i)] = data[unsigned(at)]
            at += 1


def _leaves_within(
    segment: SegmentView, tree: TreeFile, bounds: list[Probes | None], call: Call
) -> tuple[int, int]:
    low, high = (
        edge if bound is None else lower_bound(tree.mapped, segment.text.mapped, bound, 0, call.io)
        for bound, edge in zip(bounds, (tree.start, tree.stop), strict=True)
    )
    low = max(low, tree.start)
    return low, max(low, min(high, tree.stop))


def _next_rows(
    segment: SegmentView, bounds: list[Probes | None], skip: int, most: int, call: Call
) -> _Rows:
    """Read most rows or more, if the segment has them."""
    parts, skips, count, passed, step = [np.empty(0, np.int64)], [], 0, 0, most
    for tree in segment.trees:
        low, high = _leaves_within(segment, tree, bounds, call)
        while count < most and (start := low + skip - passed) < high:
            call.check()
            positions = tree.positions(start, min(high, start + step), call.io).view(np.int64)
            numbers, skip = np.arange(skip, skip + len(positions)), skip + len(positions)
            if segment.entry.deleted:
                _mark_live(segment.dead, positions, marks := np.empty(len(positions), np.bool_))
                positions, numbers = positions[marks], numbers[marks]
                step = min(2 * step, limits.FRAME_HITS)
            parts.append(positions)
            skips.append(numbers)
            count += len(positions)
        if count >= most:
            break
        passed += high - low
    return _Rows(np.concatenate(parts), np.arange(count), np.concatenate([*skips, [skip]]))


def _first_rows(segments: list[SegmentView], rows: list[_Rows], most: int, call: Call) -> None:
    """Cut the rows down to the first most of all, and give those their places."""
    rows[:] = (part.before(most) for part in rows)
    # The largest segment goes first, which leaves the others few rows to compare.
    order = sorted(range(len(rows)), key=lambda number: -segments[number].entry.extent)
    for a, b in combinations(order, 2):
        if len(rows[a].places) and len(rows[b].places):
            call.check()
            text, other = segments[a].text.mapped, segments[b].text.mapped
            _interleave(text, rows[a], other, rows[b], a < b, call.io)
            rows[a], rows[b] = rows[a].before(most), rows[b].before(most)


def run_range(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """skip counts, for each segment, the leaves of this shard that earlier pages passed."""
    alphabet, segments = view.manifest.alphabet, view.segments
    skip = column(frame, "skip", np.uint64, len(segments)).tolist()
    most, preview = column(frame, "sizes", np.uint64, 2).tolist()
    most_letters = max(limits.PAGE_PREVIEW_BYTES, limits.MAX_PREVIEW)
    if most > limits.PAGE_ROWS or max(most, 1) * preview > most_letters or max([0, *skip]) >> 62:
        raise InvalidQueryError("the task asks for too large a page.")
    bounds = [_received_bound(frame, side, alphabet.bits) for side in ("low", "high")]
    call.queries += 1
    # One row too many shows whether the shard has more.
    rows = [
        _next_rows(part, bounds, n, most + 1, call) for part, n in zip(segments, skip, strict=True)
    ]
    available = sum(len(part.places) for part in rows)
    _first_rows(segments, rows, most, call)
    taken = [pair for pair in zip(segments, rows, strict=True) if len(pair[1].places)]
    positions, lengths = np.empty((2, min(most, available)), np.int64)
    previews = []
    for segment, (local, places, _) in taken:
        _lengths(segment.text.mapped, local, sizes := np.empty_like(local))
        positions[places], lengths[places] = local + segment.base, sizes
        offsets = offsets_of(np.minimum(sizes, preview))
        previews.append(np.empty(offsets[-1], np.uint8))
        unpack(segment.text.mapped, local, offsets, alphabet.letter_of_code, previews[-1], call.io)
    offsets = offsets_of(np.minimum(lengths, preview))
    letters = np.empty(offsets[-1], np.uint8)
    for (_, part), data in zip(taken, previews, strict=True):
        _scatter(data, part.places, offsets, letters)
    call.hits += len(positions)
    yield {
        "positions": positions,
        "lengths": lengths,
        "previews": letters,
        "skip": np.array([part.skips[-1] for part in rows], np.uint64),
        "more": np.array([available > most], np.uint8),
    }


def _received_bound(frame: Frame, side: str, bits: int) -> Probes | None:
    columns = {
        name.removeprefix(f"{side}_"): frame[name] for name in frame if name.startswith(side)
    }
    return received_probes(columns, bits) if columns else None


def warm_shard(segment: SegmentView, tree: TreeFile) -> None:
    text, io = segment.text.mapped, Call().io
    lower_bound(tree.mapped, text, trial_probes(tree.shape.bits), 0, io)
    positions = tree.positions(0, 1, io).view(np.int64)
    _mark_live(segment.dead, positions, np.empty(1, np.bool_))
    _lengths(text, positions, positions)
    none = _Rows(positions[:0], positions[:0], positions)
    _interleave(text, none, text, none, True, io)
    letters = segment.text.letters(0, 1, io)
    _scatter(letters, none.places, positions, letters)


# At the router.


def _bound_columns(catalog: Catalog, side: str, bound: bytes) -> Frame:
    if not bound:
        return {}
    alphabet = catalog.alphabet
    if cause := invalid_letter(bound, alphabet.codes.astype(np.int64), alphabet):
        raise InvalidQueryError(f"the {side} bound: {cause}")
    query, code = as_queries(bound), encoding(alphabet, "forward")
    probes = encode(query, batches(query, code, alphabet)[0], code)
    return {
        f"{side}_ids": probes.ids,
        f"{side}_lengths": probes.lengths,
        f"{side}_words": probes.words,
    }


def _stamp(generation: int) -> bytes:
    number = generation.to_bytes(8, "little")
    return number + xxhash.xxh32_digest(number)


def token_generation(token: bytes) -> int:
    """Return the generation that a page token belongs to; 0 if it is empty or malformed."""
    generation = int.from_bytes(token[:8], "little")
    return generation if token.startswith(_stamp(generation)) else 0


def _seal(catalog: Catalog, low: bytes, high: bytes, place: bytes) -> bytes:
    """A token is the shard and its skip counts, sealed to one generation and one pair of bounds."""
    body = _stamp(catalog.manifest.generation) + place
    return body + xxhash.xxh64_digest(repr((catalog.manifest.index_id, low, high)).encode() + body)


def _unseal(catalog: Catalog, low: bytes, high: bytes, token: bytes) -> tuple[int, U64]:
    place, generation = token[_STAMP_BYTES:-8], catalog.manifest.generation
    if (own := token_generation(token)) not in (0, generation):
        raise InvalidQueryError(
            f"the page token belongs to generation {own}, and this is generation {generation}. "
            "Open that one, or start again without the token."
        )
    if len(place) != 8 * (len(catalog.tables) + 1) or token != _seal(catalog, low, high, place):
        raise InvalidQueryError(
            "the page token belongs to other bounds or another index. Start again without it."
        )
    numbers = np.frombuffer(place, np.uint64)
    return int(numbers[0]), numbers[1:]


def suffix_range(
    catalog: Catalog, call: Call, low: bytes, high: bytes, limit: int, preview: int, token: bytes
) -> RangePage:
    if limit < 1 or not 0 <= preview <= limits.MAX_PREVIEW:
        raise InvalidQueryError(
            f"limit must be at least 1, and preview from 0 to {limits.MAX_PREVIEW} symbols."
        )
    limit = min(limit, limits.PAGE_ROWS, max(1, limits.PAGE_PREVIEW_BYTES // max(preview, 1)))
    bounds = {**_bound_columns(catalog, "low", low), **_bound_columns(catalog, "high", high)}
    shard, last_shard = (
        int(catalog.dividers.searchsorted(np.uint64(key_of(bound[:32], catalog.alphabet)), "right"))
        for bound in (low, high)
    )
    if not high:
        last_shard = len(catalog.dividers)
    skip = np.zeros(len(catalog.tables), np.uint64)
    if token:
        shard, skip = _unseal(catalog, low, high, token)
    parts: list[Frame] = []
    while shard <= last_shard:
        task = Task(RANGE, {**bounds, "skip": skip, "sizes": np.array([limit, preview], np.uint64)})
        # One frame, or in a partial answer none.
        if answered := list(catalog.ask(call, shard, task)):
            parts.append(part := answered[0])
            limit, skip = limit - len(part["positions"]), column(part, "skip", np.uint64, len(skip))
            if part["more"][0]:
                break
        shard, skip = shard + 1, np.zeros_like(skip)
    positions, lengths, letters = (
        np.concatenate([np.empty(0, dtype), *(part[name] for part in parts)])
        for name, dtype in (("positions", np.int64), ("lengths", np.int64), ("previews", np.uint8))
    )
    slots, starts, names = resolve(catalog, call, positions)
    previews = Strings(letters, offsets_of(np.minimum(lengths, preview)))
    more = shard <= last_shard
    token = _seal(catalog, low, high, np.uint64(shard).tobytes() + skip.tobytes()) if more else b""
    return RangePage(slots, starts, starts + lengths, names, previews, token)
