"""The vector instructions, as this processor runs them and as one without AVX2 would."""

import os
import subprocess
import sys

import pytest

CHECK = """
import numba, numpy as np
from seqforest.search.scored.lanes import at_most, least, load, look_up, plus, spread, store

@numba.njit
def run(cells, table, letters):
    first = load(cells, 0)
    summed = plus(first, look_up(first, table, 1, load(letters, 0)))
    store(cells, 0, least(summed, load(cells, 32)))
    return at_most(summed, spread(first, table[0]))

random = np.random.default_rng(0)
for kind in (np.uint8, np.uint16):
    most = np.iinfo(kind).max
    cells = random.integers(most - 255, most, 64).astype(kind)
    table, letters = random.integers(0, 256, 36, np.uint8), random.permutation(32).astype(np.uint8)
    table[:4] = np.full(4 // cells.itemsize, most - 9, kind).view(np.uint8)
    summed = np.minimum(cells[:32].astype(int) + table[4:][letters], most)
    expected = np.minimum(summed, cells[32:])
    assert run(cells, table.view(np.uint32), letters) == (summed <= most - 9) @ (1 << np.arange(32))
    assert (cells[:32] == expected).all()
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["own", "generic"])
def test_against_numpy(processor):
    outcome = subprocess.run(
        [sys.executable, "-c", CHECK], env=os.environ | processor, capture_output=True
    )
    assert outcome.returncode == 0, outcome.stderr.decode()
