"""Array types, and the column of byte strings that carries names and patterns in bulk."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

U8: TypeAlias = NDArray[np.uint8]
U32: TypeAlias = NDArray[np.uint32]
U64: TypeAlias = NDArray[np.uint64]
I32: TypeAlias = NDArray[np.int32]
I64: TypeAlias = NDArray[np.int64]
F64: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def read_only(array: Array) -> Array:
    """Return a view that cannot be written. numba compiles anew for each kind of array."""
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def offsets_of(lengths: Array) -> I64:
    """Return 0 followed by the running totals of lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def spans(starts: I64, lengths: I64) -> I64:
    """Return the concatenation of range(start, start + length) for every pair."""
    offsets = offsets_of(lengths)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)


@dataclass(frozen=True, slots=True, eq=False)
class Strings:
    """Byte strings laid end to end: string i is data[offsets[i]:offsets[i + 1]].

    offsets starts at 0 and ends at len(data). Both arrays are read-only.
    """

    data: U8
    offsets: I64

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", read_only(self.data))
        object.__setattr__(self, "offsets", read_only(self.offsets))

    @staticmethod
    def of(items: Iterable[str | bytes]) -> Strings:
        """Pack Python strings; str is encoded as UTF-8."""
        parts = [s.encode("utf-8", "surrogateescape") if isinstance(s, str) else s for s in items]
        lengths = np.fromiter(map(len, parts), np.int64, len(parts))
        return Strings(np.frombuffer(b"".join(parts), np.uint8), offsets_of(lengths))

    @staticmethod
    def concatenate(parts: Sequence[Strings]) -> Strings:
        if len(parts) <= 1:
            return parts[0] if parts else Strings.of([])
        lengths = np.concatenate([part.lengths for part in parts])
        return Strings(np.concatenate([part.data for part in parts]), offsets_of(lengths))

    @property
    def lengths(self) -> I64:
        return self.offsets[1:] - self.offsets[:-1]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> bytes:
        index = range(len(self))[index]
        return self.data[self.offsets[index] : self.offsets[index + 1]].tobytes()

    def __iter__(self) -> Iterator[bytes]:
        data = self.data.tobytes()
        return (data[start:end] for start, end in pairwise(self.offsets.tolist()))

    def decode(self) -> list[str]:
        return [item.decode("utf-8", "surrogateescape") for item in self]

    def slice(self, start: int, stop: int) -> Strings:
        """Return strings start to stop, sharing their bytes."""
        offsets = self.offsets[start : stop + 1]
        return Strings(self.data[offsets[0] : offsets[-1]], offsets - offsets[0])

    def take(self, indices: Array) -> Strings:
        starts = self.offsets[indices]
        lengths = self.offsets[indices + 1] - starts
        return Strings(self.data[spans(starts, lengths)], offsets_of(lengths))


@dataclass(frozen=True, slots=True, eq=False)
class Labels:
    """A column of text in which row i holds table[index[i]]."""

    table: Strings
    index: Array

    @staticmethod
    def of(table: Strings) -> Labels:
        """One row for each string."""
        return Labels(table, np.arange(len(table)))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | Array) -> Labels:
        return Labels(self.table, self.index[rows])

    def trimmed(self) -> Labels:
        """Return the same rows over a table no longer than they are. There must be a row."""
        low, high = int(self.index.min()), int(self.index.max())
        if low < 0 or high >= len(self.table):
            raise IndexError(f"rows refer to {low} to {high} in a table of {len(self.table)}")
        if high - low < len(self):
            return Labels(self.table.slice(low, high + 1), self.index - low if low else self.index)
        used, index = np.unique(self.index, return_inverse=True)
        return Labels(self.table.take(used), index)

    def tolist(self) -> list[str]:
        texts = self.table.decode()
        return [texts[index] for index in self.index.tolist()]

    @staticmethod
    def concatenate(parts: Sequence[Labels]) -> Labels:
        """There must be a part."""
        parts = [part.trimmed() for part in parts if len(part)] or parts[:1]
        bases = offsets_of(np.array([len(part.table) for part in parts]))
        index = np.concatenate(
            [part.index + base for part, base in zip(parts, bases, strict=False)]
        )
        return Labels(Strings.concatenate([part.table for part in parts]), index)
