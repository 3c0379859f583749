"""On a shard: the motifs that lie in its range, spelled a letter at a time (Sagot, 1998).

A prefix of a motif keeps the list of the text's words that are still close enough to it, and is
dropped when too few records are left. A list too long for memory is split, and gathered anew.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I32, I64, U8, U64
from seqforest.errors import InvalidQueryError
from seqforest.index.intervals import Intervals, interval_of
from seqforest.index.packed import symbol_at, top_bits
from seqforest.index.text import ensure_bits
from seqforest.intrinsics import signed, unsigned
from seqforest.jit import inlined, kernel
from seqforest.questions import MAX_MOTIF_LENGTH, RANGES
from seqforest.search import limits
from seqforest.search.bounds import Terrain, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.deleted import is_live
from seqforest.search.view import SegmentView, ShardView, column

MOTIFS = "motifs"
# An entry of a list is a word's number << _ERROR_BITS | its mismatches so far.
_ERROR_BITS = 5
_ERRORS = (1 << _ERROR_BITS) - 1
# What gathering has found: words, records, and the last record's global start.
_WORDS, _RECORDS, _LATEST = range(3)
# For each depth: where its list starts and stops, and the next letter to try, or -1.
_FIRST, _STOP, _LETTER = range(3)


class _Quest(NamedTuple):
    length: int
    mismatches: int
    quorum: int
    strands: int
    bits: int
    letters: int


class _Lists(NamedTuple):
    # The symbols of each gathered word, a row for each depth, and its record.
    symbols: U8
    records: I32
    entries: I32
    levels: I64
    # For each depth and letter: the records and words that stay, and a mark of the last record.
    tallies: I64
    motif: U8


@kernel
def _gather(
    terrain: Terrain,
    dead: Intervals,
    span: I64,
    quest: _Quest,
    depth: int,
    lists: _Lists,
    found: I64,
    io: I64,
) -> None:
    """Count the words in a span whose first depth symbols are close, and list those that fit."""
    text, bits, length, places = terrain.text, quest.bits, quest.length, terrain.places
    for run in range(interval_of(text.packed.runs, span[0]), len(terrain.run_starts)):
        first = max(span[0], terrain.run_starts[run])
        stop = min(span[1], terrain.run_stops[run], text.packed.runs.ends[run] - length + 1)
        if first >= span[1]:
            break
        record = interval_of(places.extents, terrain.run_starts[run])
        if first >= stop or places.lengths[record] < length or not is_live(dead, first):
            continue
        ensure_bits(text, first * bits, (stop - first + length - 1) * bits, io)
        mark = terrain.base + places.extents.ends[record]
        for position in range(first, stop):
            for reverse in range(quest.strands):
                origin, step = position + (length - 1) * reverse, 1 - 2 * reverse
                errors = 0
                for i in range(depth):
                    symbol = signed(symbol_at(text.packed.words, bits, origin + step * i))
                    errors += symbol ^ 3 * reverse != lists.motif[i]
                if errors > quest.mismatches:
                    continue
                found[_RECORDS] += found[_LATEST] != mark
                word, found[_LATEST] = found[_WORDS], mark
                found[_WORDS] += 1
                if word < len(lists.records):
                    lists.records[word] = found[_RECORDS]
                    lists.entries[word] = word << _ERROR_BITS | errors
                    for i in range(depth, length):
                        symbol = signed(symbol_at(text.packed.words, bits, origin + step * i))
                        lists.symbols[i, word] = symbol ^ 3 * reverse


@inlined
def _tally(quest: _Quest, lists: _Lists, depth: int) -> None:
    """A record with a word that can spare a mismatch stays, whatever the next letter."""
    tallies, symbols, entries = lists.tallies[depth], lists.symbols[depth], lists.entries
    for letter in range(quest.letters):
        tallies[letter, 0] = tallies[letter, 1] = tallies[letter, 2] = 0
    first, stop, safe, spare = lists.levels[depth, _FIRST], lists.levels[depth, _STOP], 0, 0
    while first < stop:
        record, end, before = lists.records[entries[first] >> _ERROR_BITS], first, spare
        while end < stop and lists.records[unsigned(entries[end] >> _ERROR_BITS)] == record:
            spare, end = spare + (entries[end] & _ERRORS < quest.mismatches), end + 1
        safe += spare > before
        for entry in entries[first:end]:
            letter, is_spent = (
                symbols[unsigned(entry >> _ERROR_BITS)],
                entry & _ERRORS == quest.mismatches,
            )
            tallies[letter, 0] += (spare == before) & (tallies[letter, 2] != record)
            tallies[letter, 1] += is_spent
            tallies[letter, 2] = record
        first = end
    for letter in range(quest.letters):
        tallies[letter, 0] += safe
        tallies[letter, 1] += spare


@kernel
def is_in_range(motif: U8, depth: int, is_whole: bool, bits: int, keys: U64) -> bool:
    """Say whether a motif with these first letters can lie in the keys. One lies at its least."""
    least = unsigned(0)
    for i in range(min(depth, (63 + bits) // bits)):
        least |= (unsigned(motif[i]) << unsigned(64 - bits)) >> unsigned(i * bits)
    greatest = least if is_whole else least | ~top_bits(depth * bits)
    return bool(least <= keys[1] and greatest >= keys[0])


@kernel
def _spell(
    quest: _Quest, lists: _Lists, keys: U64, root: int, depth: int, motifs: U8, out: I64
) -> tuple[int, int]:
    """Walk on from depth. Return where to go on, which is below root at the end, and the count."""
    levels, entries, found, work = lists.levels, lists.entries, 0, 0
    while depth >= root and found < len(motifs) and work < 64 * len(motifs):
        first, stop, letter = levels[depth]
        if letter < 0:
            _tally(quest, lists, depth)
            work += stop - first + quest.letters
        letter += 1
        while letter < quest.letters and lists.tallies[depth, letter, 0] < quest.quorum:
            letter += 1
        if letter == quest.letters:
            depth -= 1
            continue
        levels[depth, _LETTER], lists.motif[depth] = letter, letter
        if not is_in_range(lists.motif, depth + 1, depth + 1 == quest.length, quest.bits, keys):
            continue
        if depth + 1 == quest.length:
            for i in range(quest.length):
                motifs[found, i] = lists.motif[i]
            out[0, found], out[1, found] = lists.tallies[depth, letter, :2]
            found += 1
            continue
        symbols, end = lists.symbols[depth], stop
        for entry in entries[first:stop]:
            entry += symbols[unsigned(entry >> _ERROR_BITS)] != letter
            entries[unsigned(end)] = entry
            end += entry & _ERRORS <= quest.mismatches
        depth, work = depth + 1, work + stop - first
        levels[depth, _FIRST], levels[depth, _STOP], levels[depth, _LETTER] = stop, end, -1
    return depth, found


def _lists(quest: _Quest, most: int) -> _Lists:
    return _Lists(
        np.empty((quest.length, most), np.uint8),
        np.empty(most, np.int32),
        np.empty(most * quest.length + 1, np.int32),
        np.empty((quest.length, 3), np.int64),
        np.empty((quest.length, quest.letters, 3), np.int64),
        np.zeros(quest.length, np.uint8),
    )


def _below(
    view: ShardView, quest: _Quest, lists: _Lists, root: int, call: Call
) -> Iterator[tuple[U8, I64]]:
    """Yield the motifs that start with the first root letters of lists.motif."""
    keys, found = np.array(view.keys, np.uint64), np.zeros(3, np.int64)
    if not is_in_range(lists.motif, root, root == quest.length, quest.bits, keys):
        return
    for segment in view.segments:
        terrain, step = terrain_of(segment), limits.WINDOW_SYMBOLS
        for first in range(0, segment.entry.extent if len(terrain.run_starts) else 0, step):
            call.check()
            span = np.array([first, first + step])
            _gather(terrain, segment.dead, span, quest, root, lists, found, call.io)
    if found[_RECORDS] < quest.quorum:
        return
    if root == quest.length:
        yield lists.motif[None].copy(), found[[_RECORDS, _WORDS], None]
    elif found[_WORDS] > len(lists.records):
        for letter in range(quest.letters):
            lists.motif[root] = letter
            yield from _below(view, quest, lists, root + 1, call)
    else:
        lists.levels[root], depth = (0, found[_WORDS], -1), root
        most = max(1, limits.BLOCK_ROWS // 4)
        motifs, out = np.empty((most, quest.length), np.uint8), np.empty((2, most), np.int64)
        while depth >= root:
            call.check()
            depth, count = _spell(quest, lists, keys, root, depth, motifs, out)
            if count:
                yield motifs[:count], out[:, :count].copy()


def run_motifs(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    length, mismatches, quorum, both = column(frame, "asked", np.int64, 4).tolist()
    if not (0 < length <= MAX_MOTIF_LENGTH and 0 <= mismatches <= RANGES["mismatches"][1]):
        raise InvalidQueryError("the task's motifs are out of range.")
    alphabet = view.manifest.alphabet
    strands = 1 + bool(both and alphabet.bits == 2)
    quest = _Quest(
        length, mismatches, max(1, quorum), strands, alphabet.bits, len(alphabet.letters)
    )
    lists = _lists(quest, max(1, limits.MOTIF_SYMBOLS // length))
    for motifs, (records, counts) in _below(view, quest, lists, 0, call):
        call.hits += len(counts)
        letters = alphabet.letter_of_code[motifs].ravel()
        yield {"letters": letters, "records": records, "counts": counts}


def warm_shard(segment: SegmentView) -> None:
    quest, keys, none = _Quest(1, 0, 1, 1, 2, 4), np.zeros(2, np.uint64), np.zeros(3, np.int64)
    lists = _lists(quest, 1)
    is_in_range(lists.motif, 0, False, 2, keys)
    _gather(terrain_of(segment), segment.dead, none, quest, 0, lists, none, Call().io)
    _spell(quest, lists, keys, 1, 0, lists.symbols, lists.levels)
