"""The kernels' XXH64 against the xxhash library."""

import random

import numpy as np
import pytest
import xxhash

from seqforest.arrays import Strings
from seqforest.index.checksums import hash_strings, sum_blocks


def test_strings_of_every_length_hash_as_in_the_library():
    rng = random.Random(1)
    items = [rng.randbytes(size) for size in range(200)] + [b"\xff" * size for size in range(70)]
    strings, hashes = Strings.of(items), np.empty(len(items), np.uint64)
    hash_strings(strings.data, strings.offsets, hashes)
    assert hashes.tolist() == [xxhash.xxh64_intdigest(item) for item in items]


@pytest.mark.parametrize("shift", [5, 6, 12])
@pytest.mark.parametrize("first", [0, 7, 2**32 - 2])
def test_a_block_is_hashed_with_its_number_as_the_seed(shift, first):
    data, sums = random.Random(shift).randbytes(4 << shift), np.empty(4, np.uint32)
    sum_blocks(np.frombuffer(data, np.uint8), shift, first, sums)
    assert sums.tolist() == [
        xxhash.xxh64_intdigest(data[i << shift : (i + 1) << shift], seed=first + i) % 2**32
        for i in range(4)
    ]
