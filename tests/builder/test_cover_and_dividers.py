"""The difference cover's property, and dividers on even, skewed and degenerate input."""

import random

import numpy as np
import pytest

import seqforest
from forests import build_records
from naive import MATCHABLE, NaiveIndex
from seqforest.index.verify import verify_index
from seqforest_builder.budget import Tuning
from seqforest_builder.cover import make_cover


@pytest.mark.parametrize("period", [1 << shift for shift in range(1, 13)])
def test_any_two_positions_meet_in_a_small_cover(period):
    cover, distances = make_cover(period), np.arange(period)
    assert np.isin(cover.meets, cover.residues).all()
    assert np.isin((cover.meets + distances) % period, cover.residues).all()
    assert np.flatnonzero(cover.slots >= 0).tolist() == cover.residues.tolist()
    assert len(cover.residues) <= (1.5 * period) ** 0.5 + 6


def shards_of(index, alphabet):
    shards = verify_index(index).shards
    dividers = [shard.low for shard in shards[1:]]
    assert dividers == sorted(set(dividers))
    assert all(divider[-1] != MATCHABLE[alphabet][0] for divider in dividers)
    return shards


@pytest.mark.parametrize("count", [2, 4, 7, 16])
@pytest.mark.parametrize(
    ("alphabet", "letters"),
    [("dna", b"AT" * 9 + b"CG"), ("protein", b"LLLLAAGVESZ*"), ("text", b"eeet  a\n\0\xff")],
    ids=["AT-rich", "protein", "text"],
)
def test_shards_are_within_a_tenth_of_their_mean(tmp_path, alphabet, letters, count):
    records = {"r": bytes(random.Random(count).choices(letters, k=60_000))}
    shards = shards_of(build_records(tmp_path, records, alphabet, shards=count), alphabet)
    assert [shard.suffixes for shard in shards] == pytest.approx([60_000 / count] * count, rel=0.1)


def test_segments_of_unlike_size_and_content_weigh_by_their_size(tmp_path):
    rng = random.Random(3)
    records = {"at": bytes(rng.choices(b"AAT", k=90_000)), "gc": bytes(rng.choices(b"GC", k=9000))}
    index = build_records(tmp_path, records, tuning=Tuning(segment_bytes=1), shards=3)
    sizes = [shard.suffixes for shard in shards_of(index, "dna")]
    assert sizes == pytest.approx([33_000] * 3, rel=0.1)


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize(
    ("alphabet", "letters"),
    [
        ("dna", b"GAT"),
        ("dna", b"A" * 300),
        ("dna", b"T" * 300),
        ("dna", b"NNNN"),
        ("protein", b"Z" * 300),
        ("protein", b"*"),
        ("text", b"\xff" * 300),
        ("text", b"\0" * 300),
    ],
    ids=lambda value: repr(value)[:10],
)
def test_one_letter_or_more_shards_than_suffixes(tmp_path, alphabet, letters, circular):
    records = {"r": letters, "empty": b""}
    index = build_records(tmp_path, records, alphabet, shards=9, circular=circular)
    naive = NaiveIndex(records, alphabet, circular)
    assert len(shards_of(index, alphabet)) == 9
    matchable = letters.replace(b"N", b"A")
    patterns = [matchable[:1], matchable[:2], matchable[:1] * 5, b"C"]
    with seqforest.open(index) as opened:
        assert opened.count(patterns).tolist() == [len(naive.locate(x)) for x in patterns]
        assert len(opened.locate(patterns)) == sum(len(naive.locate(x)) for x in patterns)
        assert len(opened.range("", "")) == len(naive.suffixes())
        assert opened.extract("r") == letters
