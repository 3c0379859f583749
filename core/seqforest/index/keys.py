"""The keys of chosen suffixes."""

import numpy as np

from seqforest.arrays import U64
from seqforest.index.packed import Packed, suffix_key, suffix_length
from seqforest.intrinsics import signed
from seqforest.jit import kernel


@kernel
def _fill_keys(text: Packed, positions: U64, keys: U64) -> None:
    for i in range(len(positions)):
        keys[i] = suffix_key(text, signed(positions[i]), suffix_length(text, signed(positions[i])))


def keys_at(text: Packed, positions: U64) -> U64:
    keys = np.empty_like(positions)
    _fill_keys(text, positions, keys)
    return keys
