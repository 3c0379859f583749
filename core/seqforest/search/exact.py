"""Count and locate: every exact occurrence of each query."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, U32, U64, Bools, offsets_of, read_only, spans
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.leaves import leaf_position
from seqforest.index.records import Places
from seqforest.index.tree import Tree, TreeFile, leaf_at, next_offset, rank_offset, visit_ranks
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import kernel
from seqforest.results import Hits
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
from seqforest.search.candidates import Found, clip_ranges, find_all
from seqforest.search.deleted import is_live
from seqforest.search.lookup import HIGH, LOW, PROBE, SCRATCH_SHAPE, find_ranges
from seqforest.search.merge import (
    QUERY_SHIFT,
    Cap,
    hit_position,
    merge_sorted,
    sort_any_size,
    sort_together,
)
from seqforest.search.probes import (
    Batch,
    Encoding,
    Probes,
    batches,
    encode,
    encoding,
    received_probes,
    route,
    trial_probes,
)
from seqforest.search.resolve import resolve
from seqforest.search.screen import warm_screens
from seqforest.search.view import Catalog, SegmentView, ShardView, column
from seqforest.sequences.queries import Queries, as_queries

COUNT, LOCATE = "count", "locate"
_NO_QUERIES = np.empty(0, np.int64)


# On a shard.


@kernel
def _add_sizes(ranges: I64, sizes: I64) -> int:
    total = 0
    for row in range(len(ranges)):
        sizes[ranges[row, PROBE]] += ranges[row, HIGH] - ranges[row, LOW]
        total += ranges[row, HIGH] - ranges[row, LOW]
    return total


@kernel
def _range_leaves(ranges: I64) -> int:
    total = 0
    for row in range(len(ranges)):
        total += ranges[row, HIGH] - ranges[row, LOW]
    return total


@kernel
def _gather(tree: Tree, ranges: I64, ids: U32, base: int, keys: U64, io: I64) -> None:
    at = 0
    for row in range(len(ranges)):
        prefetch(tree.blocks.data, rank_offset(tree, ranges[min(row + 8, len(ranges) - 1), LOW]))
        probe_id, low, high = signed(ids[ranges[row, PROBE]]), ranges[row, LOW], ranges[row, HIGH]
        origin = ((probe_id >> 1) << QUERY_SHIFT) + (base << 1) + (probe_id & 1)
        visit_ranks(tree, low, high, io)
        offset = rank_offset(tree, low)
        for _ in range(high - low):
            keys[at] = origin + (leaf_position(tree.shape, leaf_at(tree, offset)) << 1)
            offset, at = next_offset(tree, offset), at + 1


@kernel
def _drop_false(
    places: Places,
    dead: Intervals,
    circular: bool,
    base: int,
    lengths: U32,
    ranges: I64,
    keys: U64,
    sizes: I64,
) -> int:
    """Drop hits in deleted records and those that go round a circle more than once.

    They come off sizes too.
    """
    at = kept = 0
    for row in range(len(ranges)):
        probe, count, before = ranges[row, PROBE], ranges[row, HIGH] - ranges[row, LOW], kept
        for key in keys[at : at + count]:
            position = hit_position(key) - base
            if circular and places.lengths[interval_of(places.extents, position)] < lengths[probe]:
                continue
            keys[unsigned(kept)] = key
            kept += is_live(dead, position)
        sizes[probe] -= count - (kept - before)
        at += count
    return kept


def _may_be_overlong(segment: SegmentView, probes: Probes) -> bool:
    shortest = segment.entry.shortest_circular
    return shortest > 0 and bool(shortest < probes.lengths.max())


def _true_keys(found: Found, probes: Probes, overlong: bool, keys: U64, sizes: I64) -> U64:
    segment, _, ranges = found
    tables = segment.records.places, segment.dead
    return keys[: _drop_false(*tables, overlong, segment.base, probes.lengths, ranges, keys, sizes)]


def _keys(found: Found, probes: Probes, sizes: I64, call: Call) -> U64:
    segment, tree, ranges = found
    keys = np.empty(_range_leaves(ranges), np.uint64)
    _gather(tree.mapped, ranges, probes.ids, segment.base, keys, call.io)
    if (overlong := _may_be_overlong(segment, probes)) or segment.entry.deleted:
        return _true_keys(found, probes, overlong, keys, sizes)
    return keys


def _keys_in_parts(found: Found, probes: Probes, sizes: I64, call: Call) -> Iterator[U64]:
    """Gather ranges of any size, at most twice FRAME_HITS at a time."""
    step, ranges = limits.FRAME_HITS, found.ranges
    if _range_leaves(ranges) <= step:
        call.check()
        yield _keys(found, probes, sizes, call)
        return
    counts = -((ranges[:, LOW] - ranges[:, HIGH]) // step)
    pieces = np.repeat(ranges, counts, axis=0)
    pieces[:, LOW] += step * spans(np.zeros_like(counts), counts)
    pieces[:, HIGH] = np.minimum(pieces[:, HIGH], pieces[:, LOW] + step)
    parts = offsets_of(pieces[:, HIGH] - pieces[:, LOW])[:-1] // step
    for part in np.split(pieces, np.flatnonzero(np.diff(parts)) + 1):
        call.check()
        if len(part) == 1:
            found.tree.read_ahead(int(part[0, LOW]), int(part[0, HIGH]))
        yield _keys(found._replace(ranges=part), probes, sizes, call)


def run_count(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """With a column "rough", count leaves without reading them. That is enough for a plan."""
    probes = received_probes(frame, view.manifest.alphabet.bits)
    sizes = np.zeros(len(probes.ids), np.int64)
    for found in find_all(view, probes, call):
        hits = _add_sizes(found.ranges, sizes)
        doubtful = found.segment.entry.deleted or _may_be_overlong(found.segment, probes)
        if doubtful and "rough" not in frame:
            hits = sum(map(len, _keys_in_parts(found, probes, sizes, call)))
        call.hits += hits
    yield {"counts": sizes}


def _slice_probes(everything: list[Found], start: int, stop: int) -> list[Found]:
    parts = []
    for found in everything:
        first, end = found.ranges[:, PROBE].searchsorted([start, stop])
        if first < end:
            parts.append(found._replace(ranges=found.ranges[first:end]))
    return parts


def _sorted_keys(found: list[Found], probes: Probes, keep: int | None, call: Call) -> Iterator[U64]:
    sizes = np.zeros(len(probes.ids), np.int64)

    def in_memory(parts: list[Found]) -> U64:
        keys = sort_together([_keys(part, probes, sizes, call) for part in parts])
        return keys if keep is None or len(keys) <= keep else Cap(keep).apply(keys)[0]

    if sum(_add_sizes(part.ranges, sizes) for part in found) <= limits.FRAME_HITS:
        if found:
            yield in_memory(found)
        return
    # Cut between queries, so that each stretch fills one frame or is a single query.
    firsts = np.flatnonzero(np.diff(probes.ids >> 1, prepend=-1, append=-1))
    hits_before, query = offsets_of(sizes)[firsts], 0
    while query < len(firsts) - 1:
        call.check()
        stop = int(hits_before.searchsorted(hits_before[query] + limits.FRAME_HITS, "right")) - 1
        parts = _slice_probes(found, firsts[query], firsts[max(stop, query + 1)])
        if stop == query:
            pieces = (keys for part in parts for keys in _keys_in_parts(part, probes, sizes, call))
            yield from sort_any_size(pieces, keep, call)
        elif parts:
            yield in_memory(parts)
        query = max(stop, query + 1)


def run_locate(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """keep is the most hits to send for a query, or 0 for all."""
    probes = received_probes(frame, view.manifest.alphabet.bits)
    keep = int(column(frame, "keep", np.uint64, 1)[0]) or None
    found = find_all(view, probes, call)
    for keys in _sorted_keys(found, probes, keep, call):
        call.hits += len(keys)
        if len(keys):
            yield {"keys": keys}
            for segment in {part.segment for part in found}:
                segment.check_sizes()


def warm_shard(segment: SegmentView, tree: TreeFile) -> None:
    probes, call = trial_probes(tree.shape.bits), Call()
    scratch, ranges = np.empty(SCRATCH_SHAPE, np.int64), np.empty((1, 3), np.int64)
    find_ranges(tree.mapped, segment.text.mapped, probes, scratch, ranges, call.io)
    first_leaf, sizes = np.array([[0, 0, 1]]), np.zeros(1, np.int64)
    _add_sizes(first_leaf, sizes)
    clip_ranges(first_leaf, 0, 1)
    warm_screens(segment.text, probes)
    found = Found(segment, tree, first_leaf)
    keys = _true_keys(found, probes, True, _keys(found, probes, sizes, call), sizes)
    Cap(1).apply(keys)


# At the router.


@kernel
def _add_counts(ids: U32, by_probe: I64, by_query: I64) -> None:
    for probe in range(len(ids)):
        by_query[ids[probe] >> 1] += by_probe[probe]


def count(catalog: Catalog, call: Call, queries: Queries, batch: Batch, code: Encoding) -> I64:
    frames = route(encode(queries, batch, code), code.bits, catalog.dividers)
    asked = [
        (frame["ids"], catalog.ask(call, shard, Task(COUNT, frame))) for shard, frame in frames
    ]
    counts = np.zeros(batch.stop - batch.start, np.int64)
    for ids, replies in asked:
        for reply in replies:
            _add_counts(ids, column(reply, "counts", np.int64, len(ids)), counts)
    return counts


@kernel
def _split_keys(keys: U64, first_query: int, query: I64, positions: I64, reverse: Bools) -> None:
    for i in range(len(keys)):
        query[i] = first_query + signed(keys[i] >> QUERY_SHIFT)
        positions[i], reverse[i] = hit_position(keys[i]), signed(keys[i]) & 1


@kernel
def _ends(offsets: I64, query: I64, starts: I64, ends: I64) -> None:
    for i in range(len(query)):
        if not 0 <= query[i] < len(offsets) - 1:
            raise IndexError("a shard answered a query that it was not asked")
        ends[i] = starts[i] + offsets[query[i] + 1] - offsets[query[i]]


def locate(
    catalog: Catalog,
    call: Call,
    queries: Queries,
    batch: Batch,
    code: Encoding,
    max_hits: int | None,
) -> Iterator[Hits]:
    # One hit more than the cap shows that the cap took effect.
    keep = np.array([0 if max_hits is None else max_hits + 1], np.uint64)
    frames = route(encode(queries, batch, code), code.bits, catalog.dividers)
    asked = [
        catalog.ask(call, shard, Task(LOCATE, {**frame, "keep": keep})) for shard, frame in frames
    ]
    cap = None if max_hits is None else Cap(max_hits)
    for keys in merge_sorted([(reply["keys"] for reply in replies) for replies in asked]):
        call.check()
        truncated = _NO_QUERIES
        if cap is not None:
            keys, truncated = cap.apply(keys)
            truncated += batch.start
        yield _hits(catalog, call, keys, queries, batch.start, truncated)


def _hits(
    catalog: Catalog, call: Call, keys: U64, queries: Queries, first_query: int, truncated: I64
) -> Hits:
    query, reverse = np.empty(len(keys), np.int64), np.empty(len(keys), np.bool_)
    positions = np.empty(len(keys), np.int64)
    _split_keys(keys, first_query, query, positions, reverse)
    slots, starts, names = resolve(catalog, call, positions)
    _ends(queries.patterns.offsets, query, starts, ends := positions)
    return Hits(
        query, slots, starts, ends, reverse, np.zeros(len(keys), np.int32), names, truncated
    )


def warm_router(catalog: Catalog) -> None:
    queries, code = as_queries("A"), encoding(catalog.alphabet, "both")
    probes = encode(queries, batches(queries, code, catalog.alphabet)[0], code)
    list(route(probes, code.bits, catalog.dividers))
    counts = np.zeros(len(probes.ids), np.int64)
    _add_counts(probes.ids, read_only(counts), counts)
    keys, truncated = Cap(1).apply(np.zeros(1, np.uint64))
    _hits(catalog, Call(), keys, queries, 0, truncated)
