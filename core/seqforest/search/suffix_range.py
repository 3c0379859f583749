"""Range: the suffixes between two strings, in suffix order, a page at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import xxhash

from seqforest.arrays import I64, Strings, offsets_of, spans
from seqforest.errors import InvalidQueryError
from seqforest.index.manifest import key_of
from seqforest.index.packed import suffix_length, top_bits, window
from seqforest.index.tally import TEXT_READS
from seqforest.index.text import Text, ensure_bits, unpack
from seqforest.index.tree import TreeFile
from seqforest.jit import inlined, kernel
from seqforest.results import RangePage
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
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


# On a shard.


@inlined
def _is_after(text: Text, position: int, other: Text, other_position: int, io: I64) -> bool:
    """Say whether a suffix of one segment is strictly greater than a suffix of another."""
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
            return bool(word > other_word)
    return length > other_length


@kernel
def _interleave(text: Text, rows: I64, later: Text, later_rows: I64, io: I64) -> None:
    """Rows are (position, place). Add to each place the other segment's suffixes before it."""
    passed = 0
    for i in range(len(rows)):
        while passed < len(later_rows) and _is_after(
            text, rows[i, 0], later, later_rows[passed, 0], io
        ):
            later_rows[passed, 1] += i
            passed += 1
        rows[i, 1] += passed
    for j in range(passed, len(later_rows)):
        later_rows[j, 1] += len(rows)


@kernel
def _lengths(text: Text, positions: I64, lengths: I64) -> None:
    for i in range(len(positions)):
        lengths[i] = suffix_length(text.packed, positions[i])


def _next_rows(
    segment: SegmentView, bounds: list[Probes | None], skip: int, most: int, call: Call
) -> I64:
    parts = [np.empty(0, np.uint64)]
    for tree in segment.trees:
        low, high = (
            edge
            if bound is None
            else lower_bound(tree.mapped, segment.text.mapped, bound, 0, call.io)
            for bound, edge in zip(bounds, (0, tree.entry.leaves), strict=True)
        )
        high = max(low, high)
        start = min(low + skip, high)
        parts.append(tree.positions(start, min(high, start + most), call.io))
        skip, most = skip - (start - low), most - len(parts[-1])
        if not most:
            break
    positions = np.concatenate(parts).astype(np.int64)
    return np.column_stack([positions, np.arange(len(positions))])


def run_range(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """skip counts, for each segment, the suffixes of this shard that earlier pages held."""
    alphabet, segments = view.manifest.alphabet, view.segments
    skip = column(frame, "skip", np.uint64, len(segments)).tolist()
    most, preview = column(frame, "sizes", np.uint64, 2).tolist()
    if most > limits.PAGE_ROWS or max(most, 1) * preview > max(
        limits.PAGE_PREVIEW_BYTES, limits.MAX_PREVIEW
    ):
        raise InvalidQueryError("the task asks for too large a page.")
    bounds = [_received_bound(frame, side, alphabet.bits) for side in ("low", "high")]
    call.queries += 1
    # One row too many shows whether the shard has more.
    rows = [
        _next_rows(part, bounds, n, most + 1, call) for part, n in zip(segments, skip, strict=True)
    ]
    more = np.array([sum(map(len, rows)) > most], np.uint8)
    for a, b in combinations(range(len(segments)), 2):
        call.check()
        _interleave(segments[a].text.mapped, rows[a], segments[b].text.mapped, rows[b], call.io)
    count = min(most, sum(map(len, rows)))
    rows = [part[part[:, 1] < count] for part in rows]
    positions, lengths = np.empty(count, np.int64), np.empty(count, np.int64)
    previews = []
    for segment, part in zip(segments, rows, strict=True):
        local, sizes = part[:, 0].copy(), np.empty(len(part), np.int64)
        _lengths(segment.text.mapped, local, sizes)
        positions[part[:, 1]], lengths[part[:, 1]] = local + segment.base, sizes
        offsets = offsets_of(np.minimum(sizes, preview))
        previews.append(np.empty(offsets[-1], np.uint8))
        unpack(segment.text.mapped, local, offsets, alphabet.letter_of_code, previews[-1], call.io)
    offsets = offsets_of(np.minimum(lengths, preview))
    letters = np.empty(offsets[-1], np.uint8)
    for part, data in zip(rows, previews, strict=True):
        letters[spans(offsets[part[:, 1]], np.diff(offsets)[part[:, 1]])] = data
    call.hits += count
    taken = np.array([len(part) for part in rows], np.uint64)
    yield {
        "positions": positions,
        "lengths": lengths,
        "previews": letters,
        "taken": taken,
        "more": more,
    }


def _received_bound(frame: Frame, side: str, bits: int) -> Probes | None:
    columns = {
        name.removeprefix(f"{side}_"): frame[name] for name in frame if name.startswith(side)
    }
    return received_probes(columns, bits) if columns else None


def warm_shard(segment: SegmentView, tree: TreeFile) -> None:
    text, io = segment.text.mapped, Call().io
    lower_bound(tree.mapped, text, trial_probes(tree.shape.bits), 0, io)
    positions = tree.positions(0, 1, io).astype(np.int64)
    _lengths(text, positions, positions)
    _interleave(text, np.empty((0, 2), np.int64), text, np.empty((0, 2), np.int64), io)
    segment.text.letters(0, 1, io)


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


def _seal(catalog: Catalog, low: bytes, high: bytes, place: bytes) -> bytes:
    """A token is the shard and its skip counts, sealed to one generation and one pair of bounds."""
    context = repr((catalog.manifest.index_id, catalog.manifest.generation, low, high)).encode()
    return place + xxhash.xxh64_digest(context + place)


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
        if len(token) != 8 * (len(skip) + 2) or token != _seal(catalog, low, high, token[:-8]):
            raise InvalidQueryError(
                "the page token belongs to other bounds or another index. Start again without it."
            )
        place = np.frombuffer(token[:-8], np.uint64)
        shard, skip = int(place[0]), place[1:]
    parts: list[Frame] = []
    while shard <= last_shard:
        task = Task(RANGE, {**bounds, "skip": skip, "sizes": np.array([limit, preview], np.uint64)})
        (part,) = catalog.ask(call, shard, task)
        parts.append(part)
        limit, skip = limit - len(part["positions"]), skip + part["taken"]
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
