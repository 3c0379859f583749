"""The build: sort the suffixes into a scratch file, then grow a tree from each stretch of it."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.errors import BuildError
from seqforest.index.container import ContainerWriter
from seqforest.index.keys import keys_at
from seqforest.index.lcps import LCP_STEP, LcpSampler, sample_count
from seqforest.parallel import map_ahead
from seqforest.results import FOREST
from seqforest.structures.protocol import Site
from seqforest.structures.sttd.growth import BYTES_PER_SUFFIX, Grower
from seqforest.structures.sttd.nodes import PAYLOAD, count_leaves, section_name

# The room is cut for this many partitions, whatever the threads: one is written while others grow.
_PARTITIONS_AT_ONCE = 3
_LEAST_SUFFIXES = 1 << 16
# Larger partitions are no faster, and are only chosen to keep the files few.
_GOOD_SUFFIXES = 1 << 22
_GOOD_FILES = 256
_STEP = 1 << 18


class _Stretch(NamedTuple):
    """Ranks [start, stop) of the suffix order."""

    shard: int
    start: int
    stop: int


class _Grown(NamedTuple):
    words: U64
    leaf_counts: U32
    keys: tuple[int, int]


def _read(order: Path, start: int, stop: int) -> U32:
    return np.fromfile(order, np.uint32, stop - start, offset=4 * start)


def _sort(site: Site, order: Path) -> tuple[list[int], int]:
    """Return the suffixes of each shard, and the progress that was reported."""
    sizes, reported = [0] * len(site.key_ranges), 0

    def advance(suffixes: int) -> None:
        nonlocal reported
        reported += suffixes // 2
        site.advance(suffixes // 2)

    with order.open("wb") as file:
        for shard, positions in site.sorted_suffixes(advance):
            sizes[shard] += len(positions)
            for start in range(0, len(positions), _STEP):
                file.write(positions[start : start + _STEP].astype(np.uint32).data)
            # The sorter may want to free its buffer for a larger one.
            del positions
    return sizes, reported


def _lcp_samples(site: Site, order: Path) -> I64:
    sampler = LcpSampler(site.extent)
    for start in range(0, site.suffixes, _STEP):
        positions = _read(order, start, min(start + _STEP + 1, site.suffixes))
        before = np.flatnonzero(positions[1:] % LCP_STEP == 0)
        sampler.add(np.stack([positions[before + 1], positions[before]], 1, dtype=np.int64).ravel())
        site.advance(0)
    return sampler.measure(site.text)


def _stretches(sizes: list[int], most_suffixes: int) -> Iterator[_Stretch]:
    base = 0
    for shard, size in enumerate(sizes):
        if count := -(-size // most_suffixes):
            for start, stop in pairwise(base + size * cut // count for cut in range(count + 1)):
                yield _Stretch(shard, start, stop)
        base += size


def _write(site: Site, stretch: _Stretch, grown: _Grown, is_depth_first: bool) -> None:
    def fill(writer: ContainerWriter) -> None:
        words = grown.words
        chunks = (words[start : start + _STEP] for start in range(0, len(words), _STEP))
        writer.add_chunks(section_name(is_depth_first), 8, chunks, on_block=True)
        writer.add("leaf_counts", grown.leaf_counts)

    suffixes, ram_bytes = stretch.stop - stretch.start, grown.leaf_counts.nbytes
    site.write(stretch.shard, fill, suffixes=suffixes, keys=grown.keys, ram_bytes=ram_bytes)


def build(site: Site, is_depth_first: bool) -> None:
    sample_bytes, share = 8 * sample_count(site.extent), _PARTITIONS_AT_ONCE * BYTES_PER_SUFFIX
    site.need(sample_bytes + share * max(_LEAST_SUFFIXES, site.suffixes // (8 * _GOOD_FILES)))
    room, good = site.room_bytes - sample_bytes, max(_GOOD_SUFFIXES, site.suffixes // _GOOD_FILES)
    most_suffixes = min(site.partition_suffixes or min(room // share, good), site.suffixes)
    order = site.scratch / "suffix-order"
    sizes, reported = _sort(site, order)
    samples, stretches = _lcp_samples(site, order), list(_stretches(sizes, most_suffixes))
    lanes = max(1, min(site.threads + 1, room // (BYTES_PER_SUFFIX * most_suffixes)))
    growers = [Grower(site.text.packed, samples, most_suffixes) for _ in range(lanes)]

    def grow(number: int) -> _Grown:
        positions = _read(order, *stretches[number][1:])
        first, last = keys_at(site.text.packed, positions[[0, -1]].astype(np.uint64)).tolist()
        if (words := growers[number % lanes].grow(positions, is_depth_first)) is None:
            raise BuildError(
                f"the input has a repeat of more than {PAYLOAD:,} symbols, which is deeper than "
                f"a node can record. Build a {FOREST}."
            )
        return _Grown(words, count_leaves(words), (first, last))

    with ThreadPoolExecutor(site.threads, "seqforest-build") as pool:
        results, left = (
            map_ahead(pool, grow, range(len(stretches)), lanes - 1),
            site.suffixes - reported,
        )
        for stretch, grown in zip(stretches, results, strict=True):
            _write(site, stretch, grown, is_depth_first)
            site.advance(
                left * stretch.stop // site.suffixes - left * stretch.start // site.suffixes
            )
