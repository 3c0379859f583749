"""Choosing shard dividers and partition boundaries from a sample of the suffixes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from seqforest.arrays import U64, offsets_of
from seqforest.errors import BuildError
from seqforest.index.keys import keys_at
from seqforest.index.manifest import key_of
from seqforest.index.text import LoadedText
from seqforest.sequences.alphabet import Alphabet
from seqforest_builder.cover import Cover
from seqforest_builder.partition import Partition
from seqforest_builder.ties import SuffixSorter, add_keys, position_bits

# A divider may miss its place by this share of a shard, if that makes it shorter.
_TOLERANCE = 0.01
# Dividers need no more than this from all segments together.
_DIVIDER_SAMPLES = 1 << 20
MAX_SHARDS = 512


def check_shards(shards: int) -> None:
    if not 1 <= shards <= MAX_SHARDS:
        raise BuildError(f"an index has from 1 to {MAX_SHARDS} shards, not {shards}.")


def suffix_count(text: LoadedText) -> int:
    return int(text.run_stops.sum() - text.run_starts.sum())


def _mixed(values: U64) -> U64:
    """The finaliser of SplitMix64: unlike a library's generator, it can never change."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    values ^= values >> np.uint64(31)
    return values


def sample_positions(text: LoadedText, shards: int) -> U64:
    """Take one suffix at random from each of many equal stretches."""
    before = offsets_of(text.run_stops - text.run_starts)
    total = int(before[-1])
    stride = max(1, total // max(4096 * shards, min(total >> 10, 1 << 18)))
    strata = np.arange(0, total, stride)
    chosen = strata + (_mixed(strata.astype(np.uint64) + 1) % np.uint64(stride)).astype(np.int64)
    chosen = chosen[chosen < total]
    runs = before.searchsorted(chosen, "right") - 1
    positions: U64 = (text.run_starts[runs] + chosen - before[runs]).astype(np.uint64)
    return positions


def divider_sample(text: LoadedText, shards: int, segments: int) -> tuple[U64, int]:
    """Return what choose_dividers needs of one among so many segments."""
    positions = sample_positions(text, shards)
    step = len(positions) * segments // _DIVIDER_SAMPLES + 1
    return keys_at(text.packed, positions[::step].copy()), suffix_count(text)


def choose_dividers(
    samples: Sequence[tuple[U64, int]], alphabet: Alphabet, shards: int
) -> list[bytes]:
    """Find short strings that cut the suffixes into equal shares.

    samples pairs each segment's sampled keys with its count of suffixes. A candidate is a number
    whose digits, in the base of the alphabet's size, are the letters of a string.
    """
    keys = np.concatenate([np.zeros(1, np.uint64), *(part for part, _ in samples)])
    weights = [np.full(len(part), total / max(len(part), 1)) for part, total in samples]
    order = np.argsort(keys, kind="stable")
    keys, below = (
        keys[order],
        np.cumsum(np.concatenate([[0.0, 0.0], np.concatenate(weights)[order[1:] - 1]])),
    )
    base, digits, bits = len(alphabet.letters), 64 // alphabet.bits, alphabet.bits

    def spelled(number: int) -> bytes:
        letters = (alphabet.letters[number // base**place % base] for place in range(digits))
        return bytes(letters)[::-1].rstrip(alphabet.letters[:1])

    def miss(number: int, target: float) -> float:
        key = np.uint64(key_of(spelled(number), alphabet))
        return max(
            abs(float(below[keys.searchsorted(key)]) - target), _TOLERANCE * below[-1] / shards
        )

    dividers, previous = [], 0
    for cut in range(1, shards):
        target = below[-1] * cut / shards
        key = int(keys[min(below.searchsorted(target), len(keys) - 1)]) >> (64 - digits * bits)
        exact = sum((key >> bits * place) % (1 << bits) * base**place for place in range(digits))
        units = (base**place for place in reversed(range(digits)))
        rounded = [(exact // unit + up) * unit for unit in units for up in (0, 1)]
        # Dividers rise strictly, and leave room for those to come.
        allowed = [
            min(max(number, previous + 1), base**digits - (shards - cut)) for number in rounded
        ]
        previous = min(allowed, key=lambda number: (miss(number, target), len(spelled(number))))
        dividers.append(spelled(previous))
    return dividers


def choose_partitions(
    text: LoadedText,
    extent: int,
    cover: Cover,
    key_ranges: Sequence[tuple[int, int]],
    most_leaves: int,
) -> list[Partition]:
    """Cut each shard's range into equal partitions of about most_leaves at most."""
    if not (total := suffix_count(text)):
        return []
    if len(key_ranges) == 1 and total <= most_leaves:
        ((first_key, last_key),) = key_ranges
        return [Partition(first_key, -1, last_key, -1, total)]
    positions = sample_positions(text, len(key_ranges))
    shift = position_bits(extent)
    add_keys(text.packed, positions, shift)
    SuffixSorter(text.packed, cover, shift).sort(positions)
    keys, partitions = keys_at(text.packed, positions), []
    for first_key, last_key in key_ranges:
        start = int(keys.searchsorted(np.uint64(first_key)))
        samples = int(keys.searchsorted(np.uint64(last_key), "right")) - start
        leaves = samples * total // len(keys)
        parts = max(1, min(samples, -(-leaves // most_leaves)))
        edges = [(first_key, -1)]
        for cut in (start + samples * part // parts for part in range(1, parts)):
            edges.append(
                (int(keys[cut]), int(positions[cut]) if keys[cut] == keys[cut - 1] else -1)
            )
        for (low, first_suffix), (high, stop_suffix) in pairwise([*edges, (last_key + 1, -1)]):
            high -= stop_suffix < 0
            partitions.append(Partition(low, first_suffix, high, stop_suffix, leaves // parts))
    return partitions
