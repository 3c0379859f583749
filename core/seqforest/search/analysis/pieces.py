"""On a shard: the maximal matches within one window whose first seed lies in the shard's range.

Seeds of k symbols start at every stride-th position, so a match of k + stride - 1 holds one. The
first that it holds owns it: the one from which it reaches fewer than stride symbols to the left.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64, read_only
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.leaves import leaf_position
from seqforest.index.packed import Packed, common_length, prefetch_symbol, top_bits, window
from seqforest.index.tally import TEXT_READS
from seqforest.index.tree import Tree, leaf_at, next_offset, rank_offset, visit_ranks
from seqforest.intrinsics import prefetch, signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.analysis.extension import (
    STRETCH_COLUMNS,
    after_wrap,
    before_origin,
    periodic_end,
    short_period,
)
from seqforest.search.analysis.windows import Window, received_window, turned_window
from seqforest.search.analysis.words import equal_after, equal_before
from seqforest.search.bounds import Terrain, circle_at, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import Found, find_all
from seqforest.search.deleted import is_live
from seqforest.search.lookup import HIGH, LOW, PROBE
from seqforest.search.probes import Probes
from seqforest.search.view import SegmentView, ShardView, column

PIECES = "pieces"
MAX_SEED = 32
# A match may be left out if its query interval lies in that of another: never, or if the other is
# anywhere, in the same input file or in the same record.
KEEP_ALL, PRUNE, PRUNE_BY_FILE, PRUNE_BY_RECORD = range(4)
# Columns of a seed. Its context is the word that ends where it starts.
_AT, _RUN, _CONTEXT = range(3)
# Columns of an occurrence that its seed owns.
_POSITION, _LEFT, _TEXT_RUN = range(3)
# Columns of the longest match that a seed has had in some file or record.
_TURN, _OWNER, _START, _END = range(4)
_OWNERS = 1 << 10
# The state of a walk: the first range of a group, its leaves done, and its ranges done for those.
_ROW, _LEAVES, _MEMBERS, _TURNS = range(4)
_MANY = 32


class Rule(NamedTuple):
    seed: int
    stride: int
    first_strand: int
    last_strand: int
    prune: int
    # Whether a match with the same query interval as another must be kept all the same.
    keeps_ties: int
    # Whether a match may cross the origin of a circular record.
    wraps: int
    # Whether to leave out the match of the index's own text with itself.
    skips_self: int


class _Space(NamedTuple):
    state: I64
    owned: I64
    longest: I64
    stretches: I64


class _Ground(NamedTuple):
    terrain: Terrain
    dead: Intervals
    has_dead: bool
    sources: U32
    # The position in this segment that the window's place 0 stands for, or one far outside it.
    own: int


@kernel
def _sow(query: Window, bits: int, rule: Rule, keys: U64, seeds: I64, words: U64) -> int:
    """List the seeds whose keys reach into [keys[0], keys[1]], with their symbols."""
    count, size, width = 0, rule.seed * bits, (rule.seed * bits + 63) >> 6
    mask = top_bits(size)
    for run in range(len(query.starts)):
        first = query.starts[run] + rule.stride - 1
        for at in range(first, query.ends[run] - rule.seed + 1, rule.stride):
            key = window(query.words, at * bits)
            seeds[count, _AT], seeds[count, _RUN] = at, run
            seeds[count, _CONTEXT] = window(query.words, max(0, at * bits - 64))
            for i in range(width):
                word = window(query.words, at * bits + 64 * i) & top_bits(size - 64 * i)
                words[unsigned(count * width + i)] = word
            count += ((key & mask) <= keys[1]) & ((key | ~mask) >= keys[0])
    return count


@inlined
def _left_room(query: Window, seeds: I64, seed: int, rule: Rule) -> int:
    return signed(min(rule.stride, seeds[seed, _AT] - query.starts[seeds[seed, _RUN]]))


@inlined
def _group_end(query: Window, packed: Packed, rule: Rule, seeds: I64, ranges: I64, row: int) -> int:
    """Pass the seeds that equal this one, and follow the same symbols. They own the same leaves."""
    seed, stop = ranges[row, PROBE], row + 1
    room = _left_room(query, seeds, seed, rule)
    while stop < len(ranges) and ranges[stop, LOW] == ranges[row, LOW]:
        other = ranges[stop, PROBE]
        if _left_room(query, seeds, other, rule) != room or room > common_length(
            packed, seeds[seed, _AT] - room, seeds[other, _AT] - room, room
        ):
            break
        stop += 1
    return stop


@inlined
def _own(
    query: Window, at: int, room: int, ground: _Ground, rule: Rule, owned: I64, io: I64
) -> int:
    """Keep those of the positions in owned that the seed owns, and fill in their other columns."""
    terrain, kept = ground.terrain, 0
    for i in range(len(owned)):
        prefetch_symbol(terrain.text.packed, owned[min(i + 12, len(owned) - 1), _POSITION] - 16)
        position = owned[i, _POSITION]
        run = interval_of(terrain.text.packed.runs, position)
        start = terrain.run_starts[run]
        left = equal_before(
            query.words, at, terrain.text, position, min(room, position - start), io
        )
        if terrain.circular and rule.wraps:
            if 0 < circle_at(terrain, position)[1] < rule.seed + rule.stride - 1:
                continue
            if left == position - start:
                left += before_origin(query.words, at - left, terrain, start, room - left, io)
        if left < rule.stride and (not ground.has_dead or is_live(ground.dead, position)):
            owned[kept, _POSITION], owned[kept, _LEFT], owned[kept, _TEXT_RUN] = position, left, run
            kept += 1
    return kept


@inlined
def _is_covered(
    ground: _Ground, rule: Rule, space: _Space, position: int, start: int, end: int
) -> bool:
    """Say whether the longest match of this seed so far covers this one, or else consider this."""
    owner = 0
    if rule.prune != PRUNE:
        owner = interval_of(ground.terrain.places.extents, position)
        owner = signed(ground.sources[owner]) if rule.prune == PRUNE_BY_FILE else owner
    best, turn = space.longest[owner & (_OWNERS - 1)], space.state[_TURNS]
    if best[_TURN] == turn and best[_OWNER] == owner:
        margin = best[_END] - best[_START] - (end - start)
        if margin >= 0:
            return bool(best[_START] <= start and end <= best[_END] and margin >= rule.keeps_ties)
    best[_TURN], best[_OWNER], best[_START], best[_END] = turn, owner, start, end
    return False


@kernel
def _grow(
    query: Window,
    seeds: I64,
    tree: Tree,
    ranges: I64,
    ground: _Ground,
    rule: Rule,
    space: _Space,
    out: I64,
    io: I64,
) -> int:
    """Write start, end and position of the next matches, until out is nearly full or time is up."""
    terrain, state, stretches = ground.terrain, space.state, space.stretches
    text, circles = terrain.text, terrain.circular and rule.wraps != 0
    packed = Packed(query.words, text.packed.bits, text.packed.runs)
    found = work = 0
    while state[_ROW] < len(ranges):
        row = state[_ROW]
        prefetch(tree.blocks.data, rank_offset(tree, ranges[min(row + 8, len(ranges) - 1), LOW]))
        stop, low = _group_end(query, packed, rule, seeds, ranges, row), ranges[row, LOW]
        count = min(len(space.owned), ranges[row, HIGH] - low - state[_LEAVES])
        visit_ranks(tree, low + state[_LEAVES], low + state[_LEAVES] + count, io)
        offset = rank_offset(tree, low + state[_LEAVES])
        for i in range(count):
            space.owned[i, _POSITION] = leaf_position(tree.shape, leaf_at(tree, offset))
            offset = next_offset(tree, offset)
        io[TEXT_READS] += count
        at, room = (
            seeds[ranges[row, PROBE], _AT],
            _left_room(query, seeds, ranges[row, PROBE], rule),
        )
        kept = _own(query, at, room, ground, rule, space.owned[:count], io)
        is_crowded = max(count, stop - row) > _MANY
        period = short_period(packed, at, rule.seed) if kept and is_crowded else 0
        for member in range(row + state[_MEMBERS], stop if kept else row):
            if found + kept > out.shape[1] or work > 16 * out.shape[1]:
                state[_MEMBERS] = member - row
                return found
            at, query_run = seeds[ranges[member, PROBE], _AT], seeds[ranges[member, PROBE], _RUN]
            most, state[_TURNS] = query.ends[query_run] - at, state[_TURNS] + 1
            for i in range(kept):
                position, left, run = space.owned[i]
                if position == ground.own + at:
                    continue
                last = text.packed.runs.ends[run] if circles else terrain.run_stops[run]
                limit, known = min(most, last - position), 0
                if period and limit > 8 * MAX_SEED:
                    ours = periodic_end(packed, terrain, at, period, at + most, stretches[0], io)
                    theirs = periodic_end(
                        text.packed, terrain, position, period, last, stretches[1], io
                    )
                    known = min(ours - at, theirs - position)
                right = equal_after(
                    query.words, at + known, text, position + known, limit - known, io
                )
                work, right = work + 1 + (right >> 7), right + known
                origin, size = circle_at(terrain, position) if circles else (0, 0)
                if size and right == last - position:
                    right += after_wrap(query.words, at + right, terrain, run, most - right, io)
                start, end = at - left, at + right
                if end - start < rule.seed + rule.stride - 1:
                    continue
                # A match at the window's edge may go on beyond it.
                if (
                    rule.prune != KEEP_ALL
                    and kept > 1
                    and not 0 < size < end - start
                    and _is_covered(ground, rule, space, position, start, end)
                    and query.first < start
                    and end < query.last
                ):
                    continue
                position = origin + (position - left - origin) % size if size else position - left
                out[0, found], out[1, found], out[2, found] = start, end, terrain.base + position
                found += 1
        state[_LEAVES], state[_MEMBERS], work = state[_LEAVES] + count, 0, work + count + stop - row
        if low + state[_LEAVES] == ranges[row, HIGH]:
            state[_ROW], state[_LEAVES] = stop, 0
        if work > 16 * out.shape[1]:
            break
    return found


def sown(query: Window, bits: int, rule: Rule, keys: tuple[int, int]) -> tuple[I64, Probes]:
    most, width = (query.last - query.first) // rule.stride + 1, (rule.seed * bits + 63) >> 6
    seeds, words = np.empty((most, 3), np.int64), np.empty(most * width, np.uint64)
    count = _sow(query, bits, rule, np.array(keys, np.uint64), seeds, words)
    ids, lengths = (read_only(np.full(count, value, np.uint32)) for value in (0, rule.seed))
    return seeds, Probes(ids, lengths, np.arange(count + 1) * width, read_only(words))


def _grouped(ranges: I64, seeds: I64) -> I64:
    """Bring equal seeds with equal contexts together, if they have many occurrences."""
    rows = np.flatnonzero(ranges[:, HIGH] - ranges[:, LOW] > limits.GROUPED_LEAVES)
    if len(rows) > 1:
        many = ranges[rows]
        ranges[rows] = many[np.lexsort((seeds[many[:, PROBE], _CONTEXT], many[:, LOW]))]
    return ranges


def _ground(segment: SegmentView, rule: Rule, own: int | None) -> _Ground:
    sources = segment.records.sources if rule.prune == PRUNE_BY_FILE else np.empty(0, np.uint32)
    place = -(1 << 62) if own is None or not rule.skips_self else own - segment.base
    has_dead = bool(segment.entry.deleted)
    return _Ground(terrain_of(segment), segment.dead, has_dead, read_only(sources), place)


def _space() -> _Space:
    shapes = 4, (_OWNERS, 4), (2, STRETCH_COLUMNS)
    state, longest, stretches = (np.zeros(shape, np.int64) for shape in shapes)
    return _Space(
        state, np.empty((max(1, limits.BLOCK_ROWS >> 4), 3), np.int64), longest, stretches
    )


def _matches(
    query: Window, seeds: I64, found: Found, ground: _Ground, rule: Rule, call: Call
) -> Iterator[I64]:
    ranges, space = _grouped(found.ranges, seeds), _space()
    out = np.empty((3, limits.BLOCK_ROWS), np.int64)
    while space.state[_ROW] < len(ranges):
        call.check()
        if count := _grow(
            query, seeds, found.tree.mapped, ranges, ground, rule, space, out, call.io
        ):
            yield out[:, :count].copy()


def run_pieces(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """A frame has one strand's starts and ends in the window, and their global positions."""
    rule = Rule(*column(frame, "rule", np.int64, len(Rule._fields)).tolist())
    bits, (forward, own) = view.manifest.alphabet.bits, received_window(view, frame)
    if not (0 < rule.seed <= MAX_SEED and 0 < rule.stride <= forward.last):
        raise InvalidQueryError("the task's seeds are out of range.")
    if not 0 <= rule.first_strand <= rule.last_strand <= (bits == 2):
        raise InvalidQueryError("the task names a strand that the index lacks.")
    for reverse in range(rule.first_strand, rule.last_strand + 1):
        query, mirror = turned_window(forward) if reverse else (forward, 0)
        seeds, probes = sown(query, bits, rule, view.keys)
        for found in find_all(view, probes, call) if len(probes.ids) else ():
            ground = _ground(found.segment, rule, None if reverse else own)
            for starts, ends, positions in _matches(query, seeds, found, ground, rule, call):
                if reverse:
                    starts, ends = mirror - ends, mirror - starts
                call.hits += len(starts)
                strand = np.array([reverse], np.int64)
                yield {"starts": starts, "ends": ends, "positions": positions, "reverse": strand}


def warm_shard(segment: SegmentView) -> None:
    none, rule = read_only(np.empty(0, np.int64)), Rule(1, 1, 0, 0, 0, 0, 0, 0)
    query = Window(read_only(np.empty(0, np.uint64)), none, none, 0, 0)
    seeds, ranges = sown(query, 2, rule, (0, 0))[0], np.empty((0, 3), np.int64)
    tree, ground = segment.trees[0].mapped, _ground(segment, rule, None)
    _grow(query, seeds, tree, ranges, ground, rule, _space(), ranges, Call().io)
