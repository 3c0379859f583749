"""The radix and network sort against NumPy's, at each size where its method changes."""

import numpy as np
import pytest

from seqforest.sorting import sort_words

SHAPES = {
    "uniform": lambda rng, size: rng.integers(0, 2**64, size, np.uint64),
    "dense": lambda rng, size: rng.permutation(size).astype(np.uint64),
    "greatest": lambda rng, size: ~rng.permutation(size).astype(np.uint64),
    "falling": lambda rng, size: np.arange(size, dtype=np.uint64)[::-1] << 40,
    "skewed": lambda rng, size: (
        rng.permutation(size).astype(np.uint64) | 1 << rng.integers(20, 64, size, np.uint64)
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_words_come_out_as_numpy_sorts_them(shape):
    rng = np.random.default_rng(4)
    for size in (0, 1, 256, 257, 1000, 4097, 2**17, 2**17 + 1, 300_000):
        words = SHAPES[shape](rng, size)
        expected = np.sort(words)
        sort_words(words)
        np.testing.assert_array_equal(words, expected)
