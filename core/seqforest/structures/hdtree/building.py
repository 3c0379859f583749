"""Building the index: for each shard, its words are sorted in runs, merged and loaded."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from seqforest.arrays import U8
from seqforest.index.container import ContainerWriter
from seqforest.structures.hdtree.leaves import BLOCK_BYTES
from seqforest.structures.hdtree.loading import LOADER_BYTES, Loader
from seqforest.structures.hdtree.runs import SORT_FACTOR, Runs, run_bytes_within
from seqforest.structures.hdtree.trie import DATA_BYTES, KEYS, POINTER_BYTES, POINTERS, ROWS
from seqforest.structures.hdtree.words import POSITION_BYTES, WORD_SYMBOLS, Spelling, list_words
from seqforest.structures.protocol import Site

_MIN_RUN_BYTES = 1 << 18


def _sort_words(site: Site, spelling: Spelling, shard: int, runs: Runs, run_bytes: int) -> int:
    keys, place = np.array(site.key_ranges[shard], np.uint64), np.zeros(2, np.int64)
    out, total = np.empty(run_bytes, np.uint8), 0
    while place[0] < len(site.text.run_starts):
        size, count = list_words(site.text, spelling, keys, place, out)
        runs.add(out[:size])
        # Half of the progress is the merge's.
        site.advance((total + count) // 2 - total // 2)
        total += count
    return total


def _load(site: Site, loader: Loader, runs: Runs) -> Iterator[U8]:
    reported = 0
    for batch in loader.blocks(runs.merged(partial(site.advance, 0))):
        done = (int(loader.trie.counts[KEYS]) + 1) // 2
        site.advance(done - reported)
        reported = done
        yield batch


def _build_shard(site: Site, spelling: Spelling, shard: int, run_bytes: int) -> None:
    loader = Loader()
    with (
        tempfile.TemporaryFile(dir=site.scratch) as words,
        tempfile.TemporaryFile(dir=site.scratch) as leaves,
    ):
        runs = Runs(words, run_bytes, distinct=False)
        if not (suffixes := _sort_words(site, spelling, shard, runs, run_bytes)):
            return
        # The manifest wants the trie's size before the file is begun.
        for batch in _load(site, loader, runs):
            leaves.write(batch.data)
        words.truncate(0)
        leaves.seek(0)
        rows, counts = loader.trie
        counts[DATA_BYTES] = suffixes * (spelling.word_symbols + POSITION_BYTES)

        def fill(file: ContainerWriter) -> None:
            batches = iter(partial(leaves.read, 256 * BLOCK_BYTES), b"")
            chunks = (np.frombuffer(batch, np.uint8) for batch in batches)
            file.add_chunks("leaves", 1, chunks, on_block=True)
            file.add("trie", rows[: counts[ROWS]])
            file.add("counts", counts)
            file.add("word_symbols", np.array([spelling.word_symbols], np.int64))

        site.write(shard, fill, suffixes=suffixes, ram_bytes=POINTER_BYTES * counts[POINTERS])


def build(site: Site) -> None:
    spelling = Spelling(site.alphabet.bits, WORD_SYMBOLS[site.alphabet.name])
    # The last term is for the trie and the checksums.
    fixed_bytes = LOADER_BYTES + site.suffixes // 8
    site.need(fixed_bytes + SORT_FACTOR * _MIN_RUN_BYTES)
    run_bytes = run_bytes_within(site.room_bytes - fixed_bytes)
    if site.partition_suffixes:
        run_bytes = min(run_bytes, site.partition_suffixes * 32)
    for shard in range(len(site.key_ranges)):
        _build_shard(site, spelling, shard, run_bytes)
