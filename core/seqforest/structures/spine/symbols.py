"""Symbols as the kernels take them: a code plus one, or 0 for a gap, in 16 bits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from seqforest.arrays import I64, U8, U64, offsets_of, read_only
from seqforest.index.packed import window
from seqforest.index.text import LoadedText
from seqforest.jit import kernel
from seqforest.search.probes import Probes
from seqforest.sequences.alphabet import Alphabet

Symbols: TypeAlias = NDArray[np.uint16]

# Set on a symbol that nothing before it leads to. It stands in for a delimiter between records.
FRESH = 1 << 15
SYMBOL_MASK = FRESH - 1
SLICE_SYMBOLS = 1 << 16


@kernel
def _spell(words: U64, bits: int, stretches: I64, out: Symbols) -> None:
    """The lines of stretches are the first bit, the place in out, and the length."""
    for i in range(stretches.shape[1]):
        for j in range(stretches[2, i]):
            code = window(words, stretches[0, i] + j * bits) >> (64 - bits)
            out[stretches[1, i] + j] = np.uint16(code) + 1


def symbol_bits(alphabet: Alphabet) -> int:
    return len(alphabet.letters).bit_length()


def of_letters(letters: U8, alphabet: Alphabet) -> Symbols:
    symbols: Symbols = (alphabet.codes + 1).astype(np.uint16)[letters]
    return symbols


def of_runs(words: U64, bits: int, starts: I64, ends: I64, first: int, stop: int) -> Symbols:
    """Unpack positions [first, stop). What lies in no run is a gap."""
    inside = slice(ends.searchsorted(first, "right"), starts.searchsorted(stop))
    starts, out = starts[inside], np.zeros(stop - first, np.uint16)
    lows, highs = np.maximum(starts, first), np.minimum(ends[inside], stop)
    _spell(read_only(words), bits, np.stack([lows * bits, lows - first, highs - lows]), out)
    out[starts[starts >= first] - first] |= FRESH
    return out


def of_text(text: LoadedText, extent: int) -> Iterator[Symbols]:
    """Yield a whole text in slices, with its wraps."""
    words, bits, runs = text.packed
    for first in range(0, extent, SLICE_SYMBOLS):
        stop = min(first + SLICE_SYMBOLS, extent)
        yield of_runs(words, bits, text.run_starts, runs.ends, first, stop)


def of_probes(probes: Probes, bits: int) -> tuple[Symbols, I64]:
    """Return the probes end to end, and their offsets."""
    offsets = offsets_of(probes.lengths)
    out, words = np.empty(offsets[-1], np.uint16), np.append(probes.words, np.uint64(0))
    stretches = np.stack([64 * probes.offsets[:-1], offsets[:-1], np.diff(offsets)])
    _spell(read_only(words), bits, stretches, out)
    return out, offsets
