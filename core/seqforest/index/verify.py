"""Checking every byte of an index, and that its trees hold every suffix once and in order.

Comparing neighbours would be quadratic on long repeats. Order is proved by induction instead
(Burkhardt and Kärkkäinen 2003): the suffixes that start with one letter must come in the order
of what follows that letter. So one pass over the leaves predicts, letter by letter, the leaves.
"""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np

from seqforest.arrays import I64, U8, U64, offsets_of
from seqforest.index.container import Container
from seqforest.index.intervals import interval_of
from seqforest.index.lcps import LcpSampler, capped_pairs
from seqforest.index.leaves import encode_pages
from seqforest.index.manifest import Manifest, SegmentEntry, read_manifest
from seqforest.index.packed import common_length, prefetch_symbol, suffix_length, symbol_at
from seqforest.index.tally import new_tally
from seqforest.index.text import LoadedText, TextFile
from seqforest.index.tree import TreeFile
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.parallel import available_cores, map_ahead
from seqforest.results import IndexInfo

_CHUNK_PAGES = 2048


@kernel
def _count_letters(loaded: LoadedText, counts: I64) -> None:
    text = loaded.packed
    for run in range(len(loaded.run_starts)):
        for position in range(loaded.run_starts[run], loaded.run_stops[run]):
            counts[symbol_at(text.words, text.bits, position)] += 1


@inlined
def _is_less(loaded: LoadedText, left: int, right: int) -> bool:
    text = loaded.packed
    left_length, right_length = suffix_length(text, left), suffix_length(text, right)
    limit = min(left_length, right_length)
    same = common_length(text, left, right, limit)
    if same == limit:
        return (left_length, left) < (right_length, right)
    words, bits = text.words, text.bits
    return bool(symbol_at(words, bits, left + same) < symbol_at(words, bits, right + same))


@kernel
def _are_suffixes(loaded: LoadedText, positions: U64) -> bool:
    runs = loaded.packed.runs
    for value in positions:
        position = signed(value)
        if position >= runs.ends[-1]:
            return False
        run = interval_of(runs, position)
        if not loaded.run_starts[run] <= position < loaded.run_stops[run]:
            return False
    return True


@kernel
def _predict(loaded: LoadedText, positions: U64, earlier: U64, letters: U8) -> int:
    """List the suffixes that start one position earlier, with their first letters."""
    text, found = loaded.packed, 0
    for i in range(len(positions)):
        prefetch_symbol(text, signed(positions[min(i + 24, len(positions) - 1)]))
        position = signed(positions[i])
        if position > loaded.run_starts[interval_of(text.runs, position)]:
            earlier[found] = position - 1
            letters[found] = symbol_at(text.words, text.bits, position - 1)
            found += 1
    return found


@kernel
def _predict_ends(loaded: LoadedText, ends: U64, letters: U8) -> int:
    """List the suffixes of one symbol, which come first among those of their letter."""
    text, found = loaded.packed, 0
    for run in range(len(loaded.run_starts)):
        if loaded.run_stops[run] == text.runs.ends[run]:
            ends[found] = loaded.run_stops[run] - 1
            letters[found] = symbol_at(text.words, text.bits, loaded.run_stops[run] - 1)
            found += 1
    return found


@kernel
def _check_wraps(loaded: LoadedText, positions: U64, start: int, stop: int, found: I64) -> int:
    """List the ranks of the leaves that nothing predicts: the last before each circular wrap.

    Those are compared with their neighbours directly. Return -1 if one is out of order.
    """
    runs, count = loaded.packed.runs, 0
    for rank in range(start, stop):
        position = signed(positions[rank])
        run = interval_of(runs, position)
        if position + 1 == loaded.run_stops[run] < runs.ends[run]:
            for left in range(max(rank - 1, 0), min(rank + 1, len(positions) - 1)):
                if not _is_less(loaded, signed(positions[left]), signed(positions[left + 1])):
                    return -1
            found[count] = rank
            count += 1
    return count


class _SegmentCheck:
    def __init__(self, folder: Path, manifest: Manifest, segment: SegmentEntry) -> None:
        self._manifest, self._segment = manifest, segment
        self._lcps_file = Container(folder, segment.lcps_file)
        self._text_file = Container(folder, segment.text_file)
        self._text = TextFile(self._text_file, manifest.alphabet, segment.extent).load()
        bits = manifest.alphabet.bits
        self._trees = [TreeFile(folder, segment, tree, bits) for tree in segment.trees]
        self._tree_ranks = offsets_of(np.array([tree.leaves for tree in segment.trees], np.int64))
        self._wraps = int(np.count_nonzero(self._text.run_stops < self._text.packed.runs.ends))

    def _positions(self, start: int, stop: int) -> U64:
        """Read leaves by their rank in the whole segment."""
        io, parts = new_tally(), [np.empty(0, np.uint64)]
        for tree, (first, end) in zip(
            self._trees, pairwise(self._tree_ranks.tolist()), strict=True
        ):
            if max(start, first) < min(stop, end):
                parts.append(tree.positions(max(start, first) - first, min(stop, end) - first, io))
                tree.file.release()
        return np.concatenate(parts)

    def _chunks(self) -> list[tuple[int, int, int]]:
        return [
            (number, start, min(start + _CHUNK_PAGES * tree.shape.per_page, tree.entry.leaves))
            for number, tree in enumerate(self._trees)
            for start in range(0, tree.entry.leaves, _CHUNK_PAGES * tree.shape.per_page)
        ]

    def _check_pages(self, chunk: tuple[int, int, int]) -> tuple[I64, I64]:
        """Encode the chunk's positions again. Return its capped pairs and its wrap leaves."""
        number, start, stop = chunk
        tree, base = self._trees[number], int(self._tree_ranks[number])
        shape, first_page = tree.shape, start // tree.shape.per_page
        low = max(base + start - 1, 0)
        around = self._positions(low, base + stop + 1)
        if not _are_suffixes(self._text, around):
            raise tree.file.damaged(f"a leaf from page {first_page} on is no suffix of the text")
        wraps = np.empty(stop - start if self._wraps else 0, np.int64)
        if self._wraps:
            count = _check_wraps(self._text, around, base + start - low, base + stop - low, wraps)
            if count < 0:
                raise tree.file.damaged(f"the suffixes from page {first_page} on are out of order")
            wraps = wraps[:count] + low
        inner = around[max(base - low, 0) : base + tree.entry.leaves - low]
        skip, page_count = min(start, 1), -(-(stop - start) // shape.per_page)
        pages = np.zeros(page_count << shape.page_shift, np.uint8)
        keys = np.empty(page_count + 1, np.uint64)
        encode_pages(self._text.packed, shape, inner, skip, skip + stop - start, pages, keys)
        stored = tree.file.unchecked("pages", np.uint8)[first_page << shape.page_shift :]
        stored_keys = tree.mapped.directory[first_page : first_page + len(keys)]
        if not (np.array_equal(pages, stored[: len(pages)]) and np.array_equal(keys, stored_keys)):
            raise tree.file.damaged(f"the pages from {first_page} on disagree with the text")
        return capped_pairs(shape, inner, skip, skip + stop - start, pages), wraps

    def _predictions(self, chunk: tuple[int, int, int] | None) -> list[U64]:
        """Return, for each letter, the leaves that a chunk predicts; for None, the runs' ends."""
        if chunk is None:
            size = len(self._text.run_starts)
            earlier, letters = np.empty(size, np.uint64), np.empty(size, np.uint8)
            found = _predict_ends(self._text, earlier, letters)
        else:
            base = int(self._tree_ranks[chunk[0]])
            positions = self._positions(base + chunk[1], base + chunk[2])
            earlier, letters = np.empty_like(positions), np.empty(len(positions), np.uint8)
            found = _predict(self._text, positions, earlier, letters)
        counts = np.bincount(letters[:found], minlength=1 << self._text.packed.bits)
        by_letter = earlier[np.argsort(letters[:found], kind="stable")]
        return np.split(by_letter, np.cumsum(counts)[:-1])

    def _check_order(self, wrap_ranks: I64, pool: ThreadPoolExecutor, threads: int) -> None:
        counts = np.zeros(1 << self._text.packed.bits, np.int64)
        _count_letters(self._text, counts)
        if counts.sum() != self._tree_ranks[-1] or len(wrap_ranks) != self._wraps:
            raise self._text_file.damaged("the trees do not hold each of this text's suffixes once")
        # Number the predicted leaves alone: leaf n of them has rank n + (wrap leaves before it).
        wrap_places = wrap_ranks - np.arange(len(wrap_ranks))
        letter_ranks = offsets_of(counts)
        cursors = (letter_ranks - np.searchsorted(wrap_ranks, letter_ranks)).tolist()
        ends = cursors[1:]
        for predicted in map_ahead(pool, self._predictions, [None, *self._chunks()], threads):
            for letter, expected in enumerate(predicted):
                if not len(expected):
                    continue
                first, last = cursors[letter], cursors[letter] + len(expected) - 1
                skipped = slice(*np.searchsorted(wrap_places, [first, last], "right").tolist())
                start = first + skipped.start
                actual = self._positions(start, last + skipped.stop + 1)
                if last >= ends[letter] or not np.array_equal(
                    np.delete(actual, wrap_ranks[skipped] - start), expected
                ):
                    number = int(np.searchsorted(self._tree_ranks[:-1], start, "right")) - 1
                    raise self._trees[number].file.damaged(
                        "the suffixes of this tree, or of one that predicts it, are out of order"
                    )
                cursors[letter] = last + 1
        if cursors[:-1] != ends:
            raise self._text_file.damaged("the trees do not hold each of this text's suffixes once")

    def run(self, pool: ThreadPoolExecutor, threads: int) -> None:
        for tree in self._trees:
            keys = (int(tree.mapped.directory[0]), int(tree.mapped.directory[-1]))
            low, high = self._manifest.key_range(tree.entry.shard)
            if (
                keys != (tree.entry.first_key, tree.entry.last_key)
                or keys[0] < low
                or keys[1] > high
            ):
                raise tree.file.damaged("its keys are not those that the manifest gives its shard")
        sampler, wrap_ranks = LcpSampler(self._segment.extent), [np.empty(0, np.int64)]
        for pairs, wraps in map_ahead(pool, self._check_pages, self._chunks(), threads):
            sampler.add(pairs)
            wrap_ranks.append(wraps)
        self._check_order(np.concatenate(wrap_ranks), pool, threads)
        for rank in self._tree_ranks[1:-1].tolist():
            before, position = self._positions(rank - 1, rank + 1).tolist()
            sampler.add_seam(position, before)
        # Measuring skips ahead on the strength of the order, which is now proved.
        if not np.array_equal(
            sampler.measure(self._text), self._lcps_file.read("samples", np.uint32)
        ):
            raise self._lcps_file.damaged("the sampled LCPs disagree with the trees")


def verify_index(folder: str | os.PathLike[str], threads: int | None = None) -> IndexInfo:
    """Check an index completely, or raise DamagedIndexError naming a file."""
    folder, threads = Path(folder), threads or available_cores()
    manifest = read_manifest(folder)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda entry: Container(folder, entry).check_all(), manifest.files))
        for segment in manifest.segments:
            _SegmentCheck(folder, manifest, segment).run(pool, threads)
    return manifest.info()
