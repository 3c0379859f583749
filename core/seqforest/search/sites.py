"""How the hits of an inexact search leave the shards and come together.

A hit travels as one word. From the top: query, global position, strand, length above the query's
shortest, distance. The widths follow the request, and the order of words is the order of rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U64, Bools
from seqforest.errors import InvalidQueryError
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.call import Call, Frame
from seqforest.search.merge import Cap, merge_runs, merge_sorted, sort_together
from seqforest.search.view import column

_FAR = 2**62


class Sites(NamedTuple):
    """Hits in the order of rows, before their positions become names and offsets."""

    query: I64
    positions: I64
    lengths: I64
    reverse: Bools
    distance: I32
    truncated: I64

    def slice(self, start: int, stop: int) -> Sites:
        """The first slice takes the truncated queries."""
        rows = (values[start:stop] for values in self[:-1])
        return Sites._make((*rows, self.truncated[:0] if start else self.truncated))


class KeyLayout(NamedTuple):
    length_shift: int
    strand_shift: int
    query_shift: int

    @staticmethod
    def of(extent: int, most_distance: int, length_spread: int) -> KeyLayout:
        """length_spread is the most by which the lengths of one query's hits differ."""
        strand_shift = most_distance.bit_length() + length_spread.bit_length()
        query_shift = strand_shift + 1 + extent.bit_length()
        if query_shift > 63:
            raise InvalidQueryError(
                "an index of this size cannot take so many errors. Allow fewer."
            )
        return KeyLayout(most_distance.bit_length(), strand_shift, query_shift)

    @property
    def most_queries(self) -> int:
        return min(limits.BATCH_QUERIES, 1 << (64 - self.query_shift))


class Selection(NamedTuple):
    """Which of a batch's hits are wanted, and how they are packed."""

    layout: KeyLayout
    queries: int
    best: bool
    max_hits: int | None

    def columns(self) -> Frame:
        numbers = (*self.layout, self.queries, self.best, self.max_hits or 0)
        return {"selection": np.array(numbers, np.int64)}

    @staticmethod
    def received(frame: Frame) -> Selection:
        *shifts, queries, best, max_hits = column(frame, "selection", np.int64, 6).tolist()
        layout = KeyLayout(*shifts)
        ordered = 0 <= layout.length_shift <= layout.strand_shift < layout.query_shift < 64
        if not (ordered and 0 < queries <= layout.most_queries and 0 <= max_hits <= _FAR):
            raise InvalidQueryError("the task's selection is malformed.")
        return Selection(layout, queries, bool(best), max_hits or None)


@inlined
def hit_key(
    layout: KeyLayout, query: int, position: int, reverse: int, extra_length: int, distance: int
) -> np.uint64:
    place = (position << 1 | reverse) << layout.strand_shift
    return unsigned(
        query << layout.query_shift | place | extra_length << layout.length_shift | distance
    )


@inlined
def _distance(layout: KeyLayout, key: np.uint64) -> int:
    return signed(key) & ((1 << layout.length_shift) - 1)


@inlined
def _query(layout: KeyLayout, key: np.uint64, queries: int) -> int:
    query = signed(key >> layout.query_shift)
    if query >= queries:
        raise IndexError("a shard answered a query that it was not asked")
    return query


@kernel
def _lower(layout: KeyLayout, keys: U64, least: I64) -> None:
    for key in keys:
        query = _query(layout, key, len(least))
        least[query] = min(least[query], _distance(layout, key))


@kernel
def _sift(layout: KeyLayout, keys: U64, least: I64) -> int:
    """Drop repeated keys, and those beyond their query's least distance."""
    kept = 0
    for key in keys:
        fresh = kept == 0 or key != keys[kept - 1]
        if fresh and _distance(layout, key) <= least[_query(layout, key, len(least))]:
            keys[kept] = key
            kept += 1
    return kept


def _sifted(selection: Selection, stream: Iterable[U64], least: I64) -> Iterator[U64]:
    """Several seeds may lead to one hit. The stream ascends, and its arrays are writable."""
    latest = None
    for part in stream:
        keys = part[: _sift(selection.layout, part, least)]
        keys = keys[1:] if len(keys) and keys[0] == latest else keys
        if len(keys):
            latest = keys[-1]
            yield keys


def _thinned(selection: Selection, stream: Iterable[U64], least: I64) -> Iterator[U64]:
    """One hit more than the cap shows that the cap took effect."""
    stream = _sifted(selection, stream, least)
    if selection.max_hits is None:
        return stream
    cap = Cap(selection.max_hits + 1, selection.layout.query_shift)
    return (kept for keys in stream if len(kept := cap.apply(keys)[0]))


def send_keys(parts: Iterable[U64], selection: Selection, call: Call) -> Iterator[Frame]:
    """On a shard: answer a task from its hits, which come in any order and any number."""
    least, nothing = np.full(selection.queries, _FAR), np.empty(0, np.uint64)

    def runs() -> Iterator[tuple[U64, bool]]:
        held, size = [nothing], 0
        for part in parts:
            if selection.best:
                _lower(selection.layout, part, least)
            held.append(part)
            size += len(part)
            if size >= limits.SORT_HITS:
                run = next(_thinned(selection, [sort_together(held)], least), nothing)
                held, size = [run], len(run)
                if 2 * size >= limits.SORT_HITS:
                    yield run, False
                    held, size = [nothing], 0
        yield sort_together(held), True

    first = {"least": least} if selection.best else {}
    for keys in _thinned(selection, merge_runs(runs(), call), least):
        call.check()
        call.hits += len(keys)
        yield {"keys": keys, **first}
        first = {}


@kernel
def _unpack(layout: KeyLayout, keys: U64, first_query: int, shortest: I64, out: Sites) -> None:
    for i in range(len(keys)):
        query = signed(keys[i] >> layout.query_shift)
        rest = signed(keys[i]) ^ query << layout.query_shift
        place = rest >> layout.strand_shift
        extra_length = (rest ^ place << layout.strand_shift) >> layout.length_shift
        out.query[i], out.lengths[i] = first_query + query, shortest[query] + extra_length
        out.positions[i], out.reverse[i] = place >> 1, place & 1
        out.distance[i] = _distance(layout, keys[i])


def gather_sites(
    asked: Sequence[Iterator[Frame]], selection: Selection, first_query: int, shortest: I64
) -> Iterator[Sites]:
    """At the router: merge the answers of send_keys. shortest has a length for each query."""
    least = np.full(selection.queries, _FAR)

    def keys_of(replies: Iterator[Frame]) -> Iterator[U64]:
        # The merge reads every shard's first frame before it yields a key.
        for reply in replies:
            if "least" in reply:
                np.minimum(least, column(reply, "least", np.int64, len(least)), out=least)
            yield reply["keys"]

    layout, max_hits = selection.layout, selection.max_hits
    cap = None if max_hits is None else Cap(max_hits, layout.query_shift)
    for merged in _sifted(selection, merge_sorted(list(map(keys_of, asked))), least):
        keys, truncated = (merged, np.empty(0, np.int64)) if cap is None else cap.apply(merged)
        kinds = (np.int64, np.int64, np.int64, np.bool_, np.int32)
        sites = Sites._make((*(np.empty(len(keys), k) for k in kinds), truncated + first_query))
        _unpack(layout, keys, first_query, shortest, sites)
        if len(keys) or len(truncated):
            yield sites


def warm() -> None:
    selection = Selection(KeyLayout.of(1, 1, 0), 1, True, 1)
    replies = send_keys([np.zeros(1, np.uint64)], selection, Call())
    list(gather_sites([replies], selection, 0, np.ones(1, np.int64)))
