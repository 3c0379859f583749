"""PCR: every product of each pair of primers.

The sites of both primers are sorted together by position, through the disk if they are many. A
window as long as the longest product then slides over them, so memory holds neither all the sites
of a pair nor all its products.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from seqforest.arrays import I64, U8, U64, Strings, offsets_of, read_only
from seqforest.errors import InvalidQueryError
from seqforest.jit import kernel
from seqforest.matching import Matching, Reaction
from seqforest.results import Products
from seqforest.search import limits, pairing
from seqforest.search.approximate.batches import find_sites
from seqforest.search.bounds import Terrain, room_from, terrain_of
from seqforest.search.call import Call, Frame, Task
from seqforest.search.flanks import surroundings
from seqforest.search.letters import shard_for
from seqforest.search.merge import sort_any_size
from seqforest.search.pairing import Group, Openings
from seqforest.search.resolve import resolve
from seqforest.search.sites import KeyLayout, Sites
from seqforest.search.view import Catalog, SegmentView, ShardView, column
from seqforest.sequences.queries import PrimerPairs, Queries, as_pairs

ROOMS = "rooms"
_NO_PAIRS = np.empty(0, np.int64)
_NO_LIMIT = 2**62


# On a shard.


@kernel
def _measure_rooms(terrain: Terrain, positions: I64, rooms: I64) -> None:
    for i in range(len(positions)):
        rooms[i] = max(rooms[i], room_from(terrain, positions[i] - terrain.base))


def run_rooms(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give the greatest length of a product at each position. Only shards know where gaps lie."""
    positions = column(frame, "positions", np.int64)
    rooms = np.zeros(len(positions), np.int64)
    for segment in view.segments:
        call.check()
        if len(segment.text.run_bounds[0]):
            _measure_rooms(terrain_of(segment), positions, rooms)
    yield {"rooms": rooms}


RUNNERS = {ROOMS: run_rooms}


def warm_shard(segment: SegmentView) -> None:
    _measure_rooms(terrain_of(segment), read_only(_NO_PAIRS), _NO_PAIRS)


# At the router.


@kernel
def _weave(prefix: U8, data: U8, offsets: I64, side: int, starts: I64, out: U8) -> None:
    """Write the prefix and string i from starts[2 * i + side] on."""
    for i in range(len(offsets) - 1):
        at = starts[2 * i + side]
        for part in (prefix, data[offsets[i] : offsets[i + 1]]):
            for letter in part:
                out[at] = letter
                at += 1


def _interleaved(*sides: tuple[bytes, Strings]) -> Strings:
    lengths = [len(prefix) + strings.lengths for prefix, strings in sides]
    offsets = offsets_of(np.stack(lengths, axis=1).ravel())
    out = np.empty(offsets[-1], np.uint8)
    for side, (prefix, strings) in enumerate(sides):
        _weave(np.frombuffer(prefix, np.uint8), strings.data, strings.offsets, side, offsets, out)
    return Strings(out, offsets)


def _primers(pairs: PrimerPairs) -> Queries:
    """Pair p gives queries 2p and 2p + 1, with the names that a refusal calls them by."""
    names = pairs.names
    if not names.lengths.all():
        names = Strings.of(name or b"pair %d" % number for number, name in enumerate(names, 1))
    return Queries(
        _interleaved((b"", pairs.forward), (b"", pairs.reverse)),
        _interleaved((b"forward primer of ", names), (b"reverse primer of ", names)),
    )


def _group_of(catalog: Catalog, primers: Queries, reaction: Reaction) -> Group:
    shortest, longest = int(reaction.min_length), int(reaction.max_length)
    layout = KeyLayout.of(catalog.bases[-1] + longest, int(reaction.mismatches), 1)
    return Group(layout, 0, primers.patterns.lengths, shortest, longest)


def _keys(catalog: Catalog, group: Group, sites: Sites) -> Iterator[U64]:
    keys = np.empty(len(sites.query), np.uint64)
    pairing.key_sites(group, sites, keys)
    yield keys
    segments = zip(catalog.manifest.segments, catalog.tables, catalog.bases, strict=False)
    for segment, table, base in segments:
        if segment.circular_records:
            table.file.check_size()
            copies = np.empty_like(keys)
            count = pairing.repeat_in_wraps(group, table.places, base, sites, keys, copies)
            yield copies[:count].copy()


def _grouped_keys(
    catalog: Catalog, call: Call, group: Group, stream: Iterable[Sites]
) -> Iterator[tuple[int, U64]]:
    """Yield keys with their group's first pair. A group ends with the pair that fills a frame."""
    next_pair = size = 0
    for sites in stream:
        call.check()
        start = 0
        while start < len(sites.query):
            if (pair := int(sites.query[start]) >> 1) >= next_pair:
                group, size = group._replace(first_pair=pair), 0
                next_pair = pair + group.layout.most_queries
            stop = int(sites.query.searchsorted(2 * next_pair))
            for keys in _keys(catalog, group, sites.slice(start, stop)):
                yield group.first_pair, keys
            size, start = size + stop - start, stop
            if size >= limits.FRAME_HITS:
                next_pair = (int(sites.query[stop - 1]) >> 1) + 1


def _windows(group: Group, ascending: Iterator[U64]) -> Iterator[tuple[U64, int]]:
    """Yield keys, and how many of the first have all their possible partners among them."""
    held, shift = next(ascending), group.layout.strand_shift + 1
    for keys in ascending:
        unsettled = max(0, (int(keys[0]) >> shift) - group.max_length + 1)
        ready = int(held.searchsorted(np.uint64(unsettled << shift)))
        yield held, ready
        held = np.concatenate([held[ready:], keys])
    yield held, len(held)


def _paired(group: Group, keys: U64, ready: int) -> tuple[Openings, U64]:
    closings = np.empty((2, len(keys) + 1), np.uint64)
    openings = Openings(np.empty(ready, np.uint64), *np.empty((3, ready), np.int64))
    return openings.slice(0, pairing.pair_up(group, keys, ready, closings, openings)), closings


def _rooms(catalog: Catalog, call: Call, positions: I64) -> I64:
    task = Task(ROOMS, {"positions": positions})
    replies = list(catalog.ask_any(call, shard_for(catalog, int(positions[0])), task))
    return column(replies[0] if replies else {}, "rooms", np.int64, len(positions))


class _Joiner:
    """Turns the ascending keys of one group into rows."""

    def __init__(self, catalog: Catalog, call: Call, group: Group, reaction: Reaction) -> None:
        self._catalog, self._call, self._group, self._reaction = catalog, call, group, reaction
        self._cap_state = np.zeros(2, np.int64)

    def join(self, ascending: Iterator[U64]) -> Iterator[Products]:
        for keys, ready in _windows(self._group, ascending):
            self._call.check()
            openings, closings = _paired(self._group, keys, ready)
            for start in range(0, len(openings.keys), limits.FRAME_HITS):
                part = openings.slice(start, start + limits.FRAME_HITS)
                rooms = _rooms(self._catalog, self._call, part.positions)
                pairing.keep_in_runs(self._group, part, closings, rooms)
                yield from self.rows(part, closings)

    def _cap(self, openings: Openings) -> I64:
        if self._reaction.max_products is None:
            return _NO_PAIRS
        most, truncated = int(self._reaction.max_products), np.empty_like(openings.low)
        count = pairing.keep_first(self._group, openings, most, self._cap_state, truncated)
        return truncated[:count].copy()

    def rows(self, openings: Openings, closings: U64) -> Iterator[Products]:
        truncated = self._cap(openings)
        left = int(np.add.reduce(openings.high - openings.low))
        most_letters = limits.EXTRACT_BYTES if self._reaction.sequences else _NO_LIMIT
        while left or len(truncated):
            self._call.check()
            size = min(left, limits.FRAME_HITS)
            kinds = (np.int64, np.int64, np.int64, np.bool_, np.int32)
            rows = Sites._make((*(np.empty(size, kind) for kind in kinds), truncated))
            other = np.empty(size, np.int32)
            count, used = pairing.take_products(
                self._group, openings, closings, most_letters, rows, other
            )
            # A reader may keep every part, so none should hold on to unused room.
            rows = Sites._make(values.copy() for values in rows.slice(0, count))
            slots, starts, names = resolve(self._catalog, self._call, rows.positions)
            letters = surroundings(self._catalog, self._call, rows, self._reaction.sequences, 0)[0]
            places = rows.query, slots, starts, starts + rows.lengths, rows.reverse
            yield Products(*places, rows.distance, other[:count].copy(), names, truncated, letters)
            openings = openings.slice(used, len(openings.keys))
            left, truncated = left - count, _NO_PAIRS


def _joined(
    catalog: Catalog, call: Call, group: Group, sites: Iterable[Sites], reaction: Reaction
) -> Iterator[Products]:
    for first_pair, parts in groupby(_grouped_keys(catalog, call, group, sites), itemgetter(0)):
        joiner = _Joiner(catalog, call, group._replace(first_pair=first_pair), reaction)
        yield from joiner.join(sort_any_size(map(itemgetter(1), parts), None, call))


def products(
    catalog: Catalog, call: Call, pairs: PrimerPairs, reaction: Reaction, threads: int
) -> Iterator[Products]:
    """Refuse bad primers at once, and search as the result is read."""
    if catalog.alphabet.name != "dna":
        raise InvalidQueryError(
            f"PCR needs an index of DNA or RNA, and this one holds {catalog.alphabet.name}. "
            "Search another index."
        )
    primers = _primers(pairs)
    matching = Matching(mismatches=reaction.mismatches, exact_end=reaction.exact_end)
    sites = find_sites(catalog, call, primers, "both", matching, None, threads)
    return _joined(catalog, call, _group_of(catalog, primers, reaction), sites, reaction)


def warm_router(catalog: Catalog) -> None:
    if catalog.alphabet.name != "dna" or not catalog.bases[-1]:
        return
    reaction = Reaction(max_products=1)
    group = _group_of(catalog, _primers(as_pairs([("A", "A")])), reaction)
    # One product of one base, at the first position.
    positions, lengths = np.zeros(2, np.int64), np.ones(2, np.int64)
    reverse, distance = np.array([False, True]), np.zeros(2, np.int32)
    sites = Sites(np.arange(2), positions, lengths, reverse, distance, _NO_PAIRS)
    keys = next(sort_any_size(_keys(catalog, group, sites), None, Call()))
    # A later generation may bring circular records.
    pairing.repeat_in_wraps(group, catalog.tables[0].places, 0, sites, keys[:0], keys[:0])
    openings, closings = _paired(group, keys, len(keys))
    pairing.keep_in_runs(group, openings, closings, read_only(lengths[:1]))
    list(_Joiner(catalog, Call(), group, reaction).rows(openings, closings))
