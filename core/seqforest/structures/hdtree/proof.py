"""Proving that a tree holds the words of its shard, each where a search looks for it."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.index.container import Container
from seqforest.index.intervals import interval_of
from seqforest.index.packed import suffix_key
from seqforest.index.tally import new_tally
from seqforest.index.text import LoadedText
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.structures.hdtree.entries import MAX_ENTRY_BYTES, entry_end, label_at, shared_labels
from seqforest.structures.hdtree.finding import WordTree
from seqforest.structures.hdtree.leaves import copy_bytes, read_number
from seqforest.structures.hdtree.walk import Search, found_entries
from seqforest.structures.hdtree.words import POSITION_BYTES, Spelling, spell


@kernel
def _count_true(
    text: LoadedText, spelling: Spelling, keys: U64, data: U8, at: int, latest: I64
) -> int:
    """Count the positions from the entry at on; -1 if one is wrong or out of order.

    data starts with room for one entry, and then the entry before, whose last position is latest.
    """
    packed, count, before = text.packed, 0, signed(MAX_ENTRY_BYTES)
    while at < len(data):
        same = shared_labels(data, before, at)
        if same <= data[at]:
            if label_at(data, at, same) < label_at(data, before, same):
                return -1
            latest[0] = -1
        if data[at + 1] % POSITION_BYTES:
            return -1
        for value in range(at + 2 + signed(data[at]), entry_end(data, at), POSITION_BYTES):
            position = read_number(data, value)
            if not latest[0] < position < text.run_stops[-1]:
                return -1
            run = interval_of(packed.runs, position)
            if not text.run_starts[run] <= position < text.run_stops[run]:
                return -1
            symbols = packed.runs.ends[run] - position
            data[0] = spell(
                spelling, packed.words, position * packed.bits, symbols, data, signed(2)
            )
            is_own = keys[0] <= suffix_key(packed, position, symbols) <= keys[1]
            if not is_own or shared_labels(data, signed(0), at) <= data[at]:
                return -1
            latest[0], count = position, count + 1
        before, at = at, entry_end(data, at)
    copy_bytes(data, before, data, signed(MAX_ENTRY_BYTES), entry_end(data, before) - before)
    return count


def holds_words(
    tree: WordTree, file: Container, text: LoadedText, keys: tuple[int, int], suffixes: int
) -> bool:
    """The shards' keys are disjoint and their suffixes add up, so distinct true words are all."""
    room, latest, total = np.zeros(2 * MAX_ENTRY_BYTES, np.uint8), np.array([-1]), 0
    bounds = np.array(keys, np.uint64)
    for entries in found_entries(tree.rows, tree.disk, Search(), new_tally()):
        data = np.concatenate([room, entries])
        if (count := _count_true(text, tree.spelling, bounds, data, len(room), latest)) < 0:
            return False
        room, total = data[: len(room)], total + count
        file.release()
    return total == suffixes
