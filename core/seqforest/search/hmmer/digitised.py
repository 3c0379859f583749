"""On a shard: windows of the text as HMMER's sequences, of which the latest are kept."""

from __future__ import annotations

import threading
import weakref
from collections import OrderedDict
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from seqforest.arrays import I64, U8
from seqforest.index.text import TextFile

if TYPE_CHECKING:
    from pyhmmer.easel import Alphabet, DigitalSequenceBlock

CACHE_BYTES = 64 << 20
# What Easel and pyhmmer allocate for a sequence beside its symbols.
_SEQUENCE_BYTES = 1 << 10
_COMPLEMENTS = bytes.maketrans(b"ACGTRYMKHBVD", b"TGCAYRKMDVBH")


class _Cache:
    def __init__(self) -> None:
        self._blocks: OrderedDict[Hashable, tuple[DigitalSequenceBlock[Any], int]] = OrderedDict()
        self._size_bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> DigitalSequenceBlock[Any] | None:
        with self._lock:
            if key not in self._blocks:
                return None
            self._blocks.move_to_end(key)
            return self._blocks[key][0]

    def put(self, key: Hashable, block: DigitalSequenceBlock[Any], size_bytes: int) -> None:
        with self._lock:
            if key not in self._blocks:
                self._blocks[key] = block, size_bytes
                self._size_bytes += size_bytes
            while self._size_bytes > CACHE_BYTES:
                self._size_bytes -= self._blocks.popitem(last=False)[1][1]


_CACHE = _Cache()


def _codes(alphabet: Alphabet, reverse: bool) -> U8:
    """Return Easel's code for each letter of an index. Those it lacks mean any residue."""
    is_protein = alphabet.is_amino()
    symbols = alphabet.symbols.encode()
    symbols = symbols if is_protein else symbols.replace(b"U", b"T")
    codes = np.full(256, symbols.index(b"X" if is_protein else b"N"), np.uint8)
    codes[list(symbols.translate(_COMPLEMENTS) if reverse else symbols)] = np.arange(len(symbols))
    codes[ord(".")] = codes[ord("-")]
    return codes


def digitised(
    text: TextFile, starts: I64, lengths: I64, alphabet: Alphabet, reverse: bool, io: I64
) -> DigitalSequenceBlock[Any]:
    """Return the windows on one strand, each named by its number. Threads share the result."""
    from pyhmmer.easel import DigitalSequence, DigitalSequenceBlock

    # A weak reference lets the file close, and from then on equals no other.
    key = weakref.ref(text), starts.tobytes(), lengths.tobytes(), alphabet.type, reverse
    if (block := _CACHE.get(key)) is not None:
        return block
    first, stop = int(starts.min()), int((starts + lengths).max())
    letters = text.letters(first, stop, io)
    codes = _codes(alphabet, reverse)[letters[::-1] if reverse else letters].data
    offsets = stop - starts - lengths if reverse else starts - first
    bounds = enumerate(zip(offsets.tolist(), (offsets + lengths).tolist(), strict=True))
    sequences = (
        DigitalSequence(alphabet, name=str(number), sequence=codes[low:high])
        for number, (low, high) in bounds
    )
    block = DigitalSequenceBlock(alphabet, sequences)
    _CACHE.put(key, block, int(lengths.sum()) + _SEQUENCE_BYTES * len(lengths))
    return block
