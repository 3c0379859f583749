"""Checking every byte of an index, and that its trees hold every suffix once and in order."""

from __future__ import annotations

import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U64, offsets_of, spans
from seqforest.errors import DamagedIndexError
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import Container, blame
from seqforest.index.history import hold
from seqforest.index.induction import first_leaves, letter_ranks, predict, wrap_leaves
from seqforest.index.keys import keys_at
from seqforest.index.lcps import LcpSampler, capped_pairs
from seqforest.index.leaves import encode_pages
from seqforest.index.manifest import (
    LAST_KEY,
    MANIFEST,
    REMEDY,
    Manifest,
    SegmentEntry,
    TreeSlice,
    leaves_per_page,
)
from seqforest.index.records import CIRCULAR, RecordTable
from seqforest.index.tally import new_tally
from seqforest.index.text import TextFile
from seqforest.index.tree import TreeFile
from seqforest.parallel import available_cores, map_ahead
from seqforest.results import IndexInfo
from seqforest.sequences.decoding import show_text

_CHUNK_PAGES = 512
_NAMES_AT_ONCE = 1 << 22


class _Chunk(NamedTuple):
    """Leaves [start, stop) of a tree whose first leaf has rank base in the segment."""

    tree: TreeFile
    base: int
    start: int
    stop: int

    def damaged(self, cause: str) -> DamagedIndexError:
        page = self.start // self.tree.shape.per_page
        return self.tree.file.damaged(f"from page {page} on, {cause}")


def misdescribed(manifest: Path, segment: SegmentEntry, cause: str) -> DamagedIndexError:
    return DamagedIndexError(f"{manifest}: {segment.folder} {cause}. {REMEDY}")


def check_counts(manifest: Path, segment: SegmentEntry, records: Container) -> None:
    table = RecordTable(records, segment.extent, segment.records)
    lengths = table.places.lengths
    circular = lengths[records.read("flags", np.uint8) & CIRCULAR != 0]
    shortest = circular[circular > 0].min() if circular.any() else 0
    claimed = segment.symbols, segment.circular_records, segment.shortest_circular
    if claimed != (lengths.sum(), len(circular), shortest):
        cause = "has other symbols or circular records than it counts"
        raise misdescribed(manifest, segment, cause)
    starts, stops = np.array(segment.deleted, np.int64).reshape(-1, 2).T
    counted = table.measure(spans(starts, stops - starts))
    if counted != (segment.deleted_symbols, segment.deleted_circular_records):
        raise misdescribed(manifest, segment, "has other deleted records than it counts")


class _SegmentCheck:
    def __init__(self, folder: Path, manifest: Manifest, segment: SegmentEntry) -> None:
        self._manifest, self._segment, self._place = manifest, segment, folder / MANIFEST
        self._records_file = Container(folder, segment.records_file)
        self._lcps_file = Container(folder, segment.lcps_file)
        self._text_file = Container(folder, segment.text_file)
        for file in (self._records_file, self._lcps_file, self._text_file):
            file.check_all()
        self._text = TextFile(self._text_file, manifest.alphabet, segment.extent).load()
        bits = manifest.alphabet.bits
        self._trees = [
            TreeFile(Container(folder, tree.file), segment, TreeSlice.whole(tree), bits)
            for tree in segment.trees
        ]
        self._bases = offsets_of(np.array([tree.leaves for tree in segment.trees], np.int64))
        step = _CHUNK_PAGES * leaves_per_page(segment.page_size, segment.leaf_size)
        self._chunks = [
            _Chunk(tree, base, start, min(start + step, tree.entry.leaves))
            for tree, base in zip(self._trees, self._bases.tolist(), strict=False)
            for start in range(0, tree.entry.leaves, step)
        ]

    def _positions(self, start: int, stop: int) -> U64:
        """Read leaves by their rank in the whole segment."""
        parts = [np.empty(0, np.uint64)]
        for tree, (first, end) in zip(self._trees, pairwise(self._bases.tolist()), strict=True):
            if max(start, first) < min(stop, end):
                try:
                    own = max(start, first) - first, min(stop, end) - first
                    parts.append(tree.positions(*own, new_tally()))
                except BadBlockError:
                    raise blame([tree.file]) from None
                tree.file.release()
        return parts[-1] if len(parts) <= 2 else np.concatenate(parts)

    def _predict(self, chunk: _Chunk, positions: U64) -> list[U64]:
        if (predicted := predict(self._text, positions)) is None:
            raise chunk.damaged("a leaf is no suffix of the text")
        return predicted

    def _wrap_ranks(self, chunk: _Chunk) -> I64:
        first, stop = chunk.base + chunk.start, chunk.base + chunk.stop
        low = max(first - 1, 0)
        around = self._positions(low, stop + 1)
        self._predict(chunk, around)
        if (places := wrap_leaves(self._text, around, first - low, stop - low)) is None:
            raise chunk.damaged("the suffixes are out of order")
        return places + low

    def _check_pages(self, chunk: _Chunk) -> tuple[I64, list[U64]]:
        """Encode the chunk's positions again. Return its capped pairs and its predictions."""
        tree, shape, first = chunk.tree, chunk.tree.shape, min(chunk.start, 1)
        end = min(chunk.stop + 1, tree.entry.leaves)
        around = self._positions(chunk.base + chunk.start - first, chunk.base + end)
        stop = first + chunk.stop - chunk.start
        self._predict(chunk, around[[0, -1]])
        predicted = self._predict(chunk, around[first:stop])
        first_page, count = chunk.start // shape.per_page, -((first - stop) // shape.per_page)
        pages, keys = np.zeros(count << shape.page_shift, np.uint8), np.empty(count + 1, np.uint64)
        encode_pages(self._text.packed, shape, around, first, stop, pages, keys)
        stored = tree.file.unchecked("pages", np.uint8)[first_page << shape.page_shift :]
        stored_keys = tree.mapped.directory[first_page : first_page + len(keys)]
        if not (np.array_equal(pages, stored[: len(pages)]) and np.array_equal(keys, stored_keys)):
            raise chunk.damaged("the pages disagree with the text")
        return capped_pairs(shape, around, first, stop, pages), predicted

    def _match(
        self, predicted: list[U64], cursors: list[int], ends: list[int], wraps: I64
    ) -> DamagedIndexError | None:
        """Compare predictions with the leaves at each letter's cursor, and move the cursors on.

        Cursors count the predicted leaves alone: wraps holds the count before each other leaf.
        """
        for letter, expected in enumerate(predicted):
            if not len(expected):
                continue
            first, last = cursors[letter], cursors[letter] + len(expected) - 1
            before, through = wraps.searchsorted([first, last], "right").tolist()
            actual = self._positions(first + before, last + through + 1)
            if before < through and last < ends[letter]:
                actual = np.delete(
                    actual, wraps[before:through] - first + np.arange(through - before)
                )
            if last >= ends[letter] or not np.array_equal(actual, expected):
                number = int(self._bases[:-1].searchsorted(first + before, "right")) - 1
                return self._trees[number].file.damaged(
                    "the suffixes of this tree, or of one that predicts it, are out of order"
                )
            cursors[letter] = last + 1
        return None

    def _check_frames(self) -> None:
        """Check what lies round each tree's pages."""
        for tree in self._trees:
            pages = tree.file.section("pages")
            tree.file.check(0, pages.offset)
            tree.file.check(pages.stop, len(tree.file.blocks.sums) << tree.file.blocks.shift)
            keys = (int(tree.mapped.directory[0]), int(tree.mapped.directory[-1]))
            if keys != (tree.entry.first_key, tree.entry.last_key):
                raise tree.file.damaged("its keys are not those that the manifest gives")

    def _check_cuts(self) -> None:
        """Call once the leaves are known to be suffixes, and in order."""
        for divider, cut in zip(self._manifest.divider_keys, self._segment.cuts, strict=True):
            keys = keys_at(self._text.packed, self._positions(max(cut - 1, 0), cut + 1))
            if keys.searchsorted(np.uint64(divider)) != min(cut, 1):
                raise misdescribed(self._place, self._segment, "is not cut at the dividers")

    def run(self, pool: ThreadPoolExecutor, threads: int) -> None:
        self._check_frames()
        text, sampler = self._text, LcpSampler(self._segment.extent)
        wrap_count = np.count_nonzero(text.run_stops < text.packed.runs.ends)
        found = map_ahead(pool, self._wrap_ranks, self._chunks if wrap_count else [], threads)
        wraps, ranks = np.concatenate([np.empty(0, np.int64), *found]), letter_ranks(text)
        miscounted = self._text_file.damaged("the trees do not hold each of its suffixes once")
        if ranks[-1] != self._bases[-1] or len(wraps) != wrap_count:
            raise miscounted
        starts = (ranks - wraps.searchsorted(ranks)).tolist()
        cursors, ends, wraps = starts[:-1], starts[1:], wraps - np.arange(len(wraps))
        # A fault in a page names its tree for certain, so a failed prediction waits for the end.
        disorder = self._match(first_leaves(text), cursors, ends, wraps)
        for pairs, predicted in map_ahead(pool, self._check_pages, self._chunks, 2 * threads):
            sampler.add(pairs)
            disorder = disorder or self._match(predicted, cursors, ends, wraps)
        if disorder or cursors != ends:
            raise disorder or miscounted
        for rank in self._bases[1:-1].tolist():
            before, position = self._positions(rank - 1, rank + 1).tolist()
            sampler.add_seam(position, before)
        # Measuring skips ahead on the strength of the order, which is now proved.
        if not np.array_equal(sampler.measure(text), self._lcps_file.read("samples", np.uint32)):
            raise self._lcps_file.damaged("the sampled LCPs disagree with the trees")
        self._check_cuts()
        check_counts(self._place, self._segment, self._records_file)


class _LiveNames:
    """The names of a segment's live records, in the order of their hashes."""

    def __init__(self, folder: Path, segment: SegmentEntry) -> None:
        self._table = RecordTable(Container(folder, segment.records_file), segment.extent)
        self._hashes = self._table.file.read("name_hashes", np.uint64)
        self._order = self._table.file.read("name_order", np.int64)
        self._edges = np.array(segment.deleted, np.int64).ravel()

    def between(self, first: int, last: int) -> tuple[U64, I64]:
        """Return the hashes from first to last, both included, and their records."""
        start = self._hashes.searchsorted(np.uint64(first))
        stop = self._hashes.searchsorted(np.uint64(last), "right")
        hashes, records = self._hashes[start:stop], self._order[start:stop]
        is_live = self._edges.searchsorted(records, "right") % 2 == 0
        return hashes[is_live], records[is_live]

    def with_hash(self, hashed: int) -> list[bytes]:
        records = self.between(hashed, hashed)[1].tolist()
        return [self._table.strings("name", record, record + 1)[0] for record in records]


def _check_names(folder: Path, manifest: Manifest) -> None:
    """Check that no name is live twice, for one range of hashes at a time."""
    segments = [_LiveNames(folder, segment) for segment in manifest.segments]
    step = LAST_KEY // (manifest.records // _NAMES_AT_ONCE + 1) + 1
    for first in range(0, LAST_KEY + 1, step):
        last = min(first + step - 1, LAST_KEY)
        hashes = np.sort(np.concatenate([part.between(first, last)[0] for part in segments]))
        for hashed in hashes[1:][hashes[1:] == hashes[:-1]].tolist():
            names = Counter(name for part in segments for name in part.with_hash(hashed))
            ((name, uses),) = names.most_common(1)
            if uses > 1:
                raise DamagedIndexError(
                    f"{folder / MANIFEST}: {uses} live records are named "
                    f"{show_text(name.decode(errors='replace'))}. {REMEDY}"
                )


def verify_index(folder: str | os.PathLike[str], threads: int | None = None) -> IndexInfo:
    """Check an index completely, or raise DamagedIndexError naming a file."""
    folder, threads = Path(folder), threads or available_cores()
    with closing(hold(folder)) as held, ThreadPoolExecutor(threads) as pool:
        manifest = held.manifest
        for segment in manifest.segments:
            _SegmentCheck(folder, manifest, segment).run(pool, threads)
        if len(manifest.segments) > 1:
            _check_names(folder, manifest)
    return manifest.info()
