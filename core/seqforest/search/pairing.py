"""The join of primer sites into products, over sites in order of pair and position.

A site is a hit key whose query is its pair, counted from the first of a group, and whose extra
length is its primer: 0 for forward, 1 for reverse. A site on the forward strand opens a product,
and a site of the other primer on the reverse strand closes it. A key's place is its pair and
position together, and the layout leaves room to add a product's length to that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U64
from seqforest.index.intervals import interval_of
from seqforest.index.records import Places, record_start
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search.sites import KeyLayout, Sites, hit_key


class Group(NamedTuple):
    """Consecutive pairs whose sites are sorted together."""

    layout: KeyLayout
    first_pair: int
    # Of every primer of the call: pair p has those at 2p and 2p + 1.
    primer_lengths: I64
    min_length: int
    max_length: int


class Openings(NamedTuple):
    """Site keys[i] makes a product with each of closings[other primer, low[i]:high[i]]."""

    keys: U64
    positions: I64
    low: I64
    high: I64

    def slice(self, start: int, stop: int) -> Openings:
        return Openings._make(values[start:stop] for values in self)


@inlined
def _place(group: Group, key: np.uint64) -> int:
    return signed(key >> unsigned(group.layout.strand_shift + 1))


@inlined
def _pair(group: Group, key: np.uint64) -> int:
    return group.first_pair + signed(key >> unsigned(group.layout.query_shift))


@inlined
def _primer(group: Group, key: np.uint64) -> int:
    return signed(key) >> group.layout.length_shift & 1


@inlined
def _closes(group: Group, key: np.uint64) -> bool:
    return signed(key) >> group.layout.strand_shift & 1 == 1


@inlined
def _mismatches(group: Group, key: np.uint64) -> int:
    return signed(key) & ((1 << group.layout.length_shift) - 1)


@inlined
def _closing_length(group: Group, opening: np.uint64) -> int:
    return signed(group.primer_lengths[2 * _pair(group, opening) + 1 - _primer(group, opening)])


@kernel
def key_sites(group: Group, sites: Sites, keys: U64) -> None:
    for i in range(len(keys)):
        pair, primer = (sites.query[i] >> 1) - group.first_pair, sites.query[i] & 1
        reverse, distance = signed(sites.reverse[i]), signed(sites.distance[i])
        keys[i] = hit_key(group.layout, pair, sites.positions[i], reverse, primer, distance)


@kernel
def repeat_in_wraps(
    group: Group, places: Places, base: int, sites: Sites, keys: U64, out: U64
) -> int:
    """Copy, one turn further on, the sites that could close a product across a circle's origin."""
    count = 0
    for i in range(len(keys)):
        position = sites.positions[i] - base
        if sites.reverse[i] and 0 <= position < places.extents.ends[-1]:
            record = interval_of(places.extents, position)
            origin, size = record_start(places, record), places.lengths[record]
            has_wrap = places.extents.ends[record] - origin > size
            if has_wrap and position - origin + sites.lengths[i] < min(size, group.max_length):
                out[count] = keys[i] + unsigned(size << (group.layout.strand_shift + 1))
                count += 1
    return count


@kernel
def pair_up(group: Group, keys: U64, ready: int, closings: U64, out: Openings) -> int:
    """List the sites among keys[:ready] that face a site at a fitting distance, and count them.

    closings has a row for each primer, one longer than keys. Gaps and records' ends are ignored.
    """
    for primer in (0, 1):
        size = 0
        for key in keys:
            closings[primer, size] = key
            size += _closes(group, key) & (_primer(group, key) == primer)
        closings[primer, size] = ~unsigned(0)
    position_bits = group.layout.query_shift - group.layout.strand_shift - 1
    # Those of the latest opening's primer, and those of the other. All four only rise.
    primer = low = high = other_low = other_high = count = 0
    for key in keys[:ready]:
        if _closes(group, key):
            continue
        if _primer(group, key) != primer:
            primer, low, high, other_low, other_high = 1 - primer, other_low, other_high, low, high
        place, facing = _place(group, key), closings[1 - primer]
        own_length = group.primer_lengths[2 * _pair(group, key) + primer]
        length = _closing_length(group, key)
        shortest = max(group.min_length, own_length, length)
        if shortest > group.max_length:
            continue
        while _place(group, facing[low]) < place + shortest - length:
            low += 1
        while _place(group, facing[high]) <= place + group.max_length - length:
            high += 1
        if low < high:
            out.keys[count], out.low[count], out.high[count] = key, low, high
            out.positions[count] = place & ((1 << position_bits) - 1)
            count += 1
    return count


@kernel
def keep_in_runs(group: Group, openings: Openings, closings: U64, rooms: I64) -> None:
    """Drop the products that are longer than the room after their start."""
    for i in range(len(rooms)):
        key, low, high = openings.keys[i], openings.low[i], openings.high[i]
        facing = closings[1 - _primer(group, key)]
        furthest = _place(group, key) + rooms[i] - _closing_length(group, key)
        if _place(group, facing[high - 1]) > furthest:
            while low < high:
                middle = (low + high) >> 1
                if _place(group, facing[middle]) <= furthest:
                    low = middle + 1
                else:
                    high = middle
            openings.high[i] = high


@kernel
def keep_first(group: Group, openings: Openings, most: int, state: I64, truncated: I64) -> int:
    """Cap each pair's products, and count the pairs that first lose one here.

    state is the latest pair, and its products so far up to one above the cap.
    """
    count = 0
    for i in range(len(openings.keys)):
        pair, size = _pair(group, openings.keys[i]), openings.high[i] - openings.low[i]
        seen = state[1] if pair == state[0] else 0
        if seen <= most < seen + size:
            truncated[count] = pair
            count += 1
        openings.high[i] = openings.low[i] + max(0, min(size, most - seen))
        state[0], state[1] = pair, min(seen + size, most + 1)
    return count


@kernel
def take_products(
    group: Group, openings: Openings, closings: U64, most_letters: int, out: Sites, other: I32
) -> tuple[int, int]:
    """Move products to out until it is full. Return their count, and the openings used up.

    out.distance takes the forward primer's mismatches, and other those of the reverse primer.
    """
    count = letters = 0
    for i in range(len(openings.keys)):
        key = openings.keys[i]
        primer, beyond = _primer(group, key), _closing_length(group, key) - _place(group, key)
        for partner in range(openings.low[i], openings.high[i]):
            closing = closings[1 - primer, partner]
            length = _place(group, closing) + beyond
            letters += length
            if count == len(other) or (count > 0 and letters > most_letters):
                openings.low[i] = partner
                return count, i
            out.query[count], out.positions[count] = _pair(group, key), openings.positions[i]
            out.lengths[count], out.reverse[count] = length, primer
            out.distance[count] = _mismatches(group, closing if primer else key)
            other[count] = _mismatches(group, key if primer else closing)
            count += 1
    return count, len(openings.keys)
