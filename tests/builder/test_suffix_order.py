"""The order of the leaves, their LCPs and the LCP samples against libdivsufsort and Kasai."""

import random
from pathlib import Path

import numpy as np
import pytest
from pydivsufsort import divsufsort, kasai

from fixtures import plain_reader as plain
from forests import build_records
from seqforest.index.verify import verify_index
from seqforest_builder.budget import Tuning

LAMBDA = Path(__file__).parents[2] / "examples" / "lambda.fa"


def uniform(rng, letters):
    return [bytes(rng.choices(letters, k=size)) for size in (5000, 1, 0, 300)]


def homopolymer(rng, letters):
    """The first letter packs as zeros, as the end of a suffix does."""
    least, greatest = letters[:1], letters[-1:]
    return [least * 3000, greatest * 2500 + least, least * 2400 + greatest, least * 3000]


def fibonacci(rng, letters):
    shorter, longer = letters[:1], letters[:2]
    while len(longer) < 10_000:
        shorter, longer = longer, longer + shorter
    return [longer]


def mutated(rng, letters, original, changes):
    copy = bytearray(original)
    for _ in range(changes):
        copy[rng.randrange(len(copy))] = rng.choice(letters)
    return bytes(copy)


def satellites(rng, letters):
    units = [bytes(rng.choices(letters, k=size)) for size in (2, 5, 171)]
    return [mutated(rng, letters, unit * (4500 // len(unit)), 3) for unit in units]


def near_copies(rng, letters):
    original = bytes(rng.choices(letters, k=1300))
    return [mutated(rng, letters, original, copy % 3) for copy in range(18)]


def short_copies(rng, letters):
    """Tied groups large enough for radix passes, of suffixes that end and that go on."""
    stem = bytes(rng.choices(letters, k=34))
    return [stem + bytes(rng.choices(letters[:2], k=rng.randrange(3))) for _ in range(1100)]


def gapped_copies(rng, letters):
    original = bytes(rng.choices(letters, k=900))
    return [mutated(rng, b"-", original * 2, copy % 3) for copy in range(6)]


def true_order(records, alphabet, circular):
    """Return the segment's positions in suffix order, and each one's LCP with the one before.

    Each gap and record end becomes a symbol of its own, below the letters and rising with position.
    """
    code_of = np.full(256, -1)
    code_of[list(plain.LETTERS[alphabet])] = np.arange(len(plain.LETTERS[alphabet]))
    codes, positions, extent = [], [], 0
    for letters in records:
        unrolled = letters + letters[:-1] * circular
        codes += [*code_of[list(unrolled)], -1]
        positions += [*range(extent, extent + len(letters))]
        positions += [-1] * (len(unrolled) - len(letters) + 1)
        extent += len(unrolled)
    codes, positions = np.array(codes), np.array(positions)
    stops = np.cumsum(codes < 0)
    symbols = np.where(codes < 0, stops - 1, codes + stops[-1]).astype(np.uint16)
    order = divsufsort(symbols)
    with_next = kasai(symbols, order)
    ranks = np.flatnonzero((codes[order] >= 0) & (positions[order] >= 0))
    lcps = np.minimum.reduceat(with_next, ranks)[:-1]
    return positions[order[ranks]], np.concatenate([[0], lcps])


def check(folder, records, alphabet, tuning, circular=False, shards=1):
    named = {f"r{number}": letters for number, letters in enumerate(records)}
    index = build_records(folder, named, alphabet, tuning, circular=circular, shards=shards)
    (segment,) = plain.read_manifest(index)["segments"]
    positions, lcps = true_order(records, alphabet, circular)
    trees = [
        plain.read_leaves(index, segment, tree, plain.BITS[alphabet]) for tree in segment["trees"]
    ]
    stored = np.array([leaf[:2] for tree in trees for leaf in tree])
    capped = np.minimum(lcps, 255)
    capped[np.cumsum([len(tree) for tree in trees])[:-1]] = 0
    np.testing.assert_array_equal(stored[:, 0], positions)
    np.testing.assert_array_equal(stored[:, 1], capped)

    samples = np.array(plain.File(index, segment["lcps_file"]).numbers("samples"))
    bounds, sampled = samples[positions // 64] - positions % 64, positions % 64 == 0
    assert (bounds <= lcps).all()
    exact = sampled & (bounds > 0 if circular else lcps >= 255)
    np.testing.assert_array_equal(bounds[exact], lcps[exact])
    assert exact.any() or lcps.max() < 1000
    assert verify_index(index).suffixes == len(positions)
    return segment


LAYOUTS = {
    "default": (Tuning(), False, 1),
    "short period": (Tuning(period=16, partition_leaves=2500, page_size=256), False, 3),
    "circular": (Tuning(period=64, partition_leaves=6000, leaf_size=8), True, 2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("alphabet", plain.LETTERS)
@pytest.mark.parametrize("make", [uniform, homopolymer, fibonacci, satellites, near_copies])
def test_made_sequences(tmp_path, make, alphabet, layout):
    records = make(random.Random(layout), plain.LETTERS[alphabet])
    check(tmp_path, records, alphabet, *LAYOUTS[layout])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("alphabet", ["dna", "protein"])
@pytest.mark.parametrize("make", [short_copies, gapped_copies])
def test_many_records_and_gaps(tmp_path, make, alphabet, layout):
    records = make(random.Random(layout), plain.LETTERS[alphabet])
    check(tmp_path, records, alphabet, *LAYOUTS[layout])


@pytest.mark.parametrize("circular", [False, True])
def test_phage_lambda(tmp_path, circular):
    genome = b"".join(LAMBDA.read_bytes().splitlines()[1:]).upper()
    assert len(genome) == 48_502
    check(tmp_path, [genome], "dna", Tuning(partition_leaves=9000), circular, shards=4)


def test_the_longest_period(tmp_path):
    original = bytes(random.Random(2).choices(b"ACGT", k=4500))
    check(tmp_path, [original * 3, original * 2 + b"A"], "dna", Tuning(period=4096))


def test_a_tied_group_larger_than_the_scratch_space(tmp_path):
    check(tmp_path, [b"A" * 70_000 + b"C" + b"A" * 70_000], "dna", Tuning(period=64))


def test_whole_suffixes_divide_a_run_of_one_letter(tmp_path):
    segment = check(tmp_path, [b"A" * 20_000], "dna", Tuning(partition_leaves=2000))
    assert max(tree["leaves"] for tree in segment["trees"]) < 2200


@pytest.mark.parametrize(("letter", "suffixes"), [(b"N", 14), (b"A", 2_000_014)])
def test_two_million_of_one_letter_build_and_verify(tmp_path, letter, suffixes):
    """A quadratic step would never end here."""
    index = build_records(tmp_path, {"r": b"GATTACC" + letter * 2_000_000 + b"CCATTAG"})
    assert verify_index(index).suffixes == suffixes
