"""Sorting any number of entries in bounded memory: sorted runs in a file, and their merge."""

from __future__ import annotations

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO

import numpy as np

from seqforest.arrays import U8
from seqforest.structures.hdtree.entries import (
    MAX_ENTRY_BYTES,
    entry_starts,
    key_at,
    sorted_entries,
)

# Memory for each byte that is sorted, if entries are as short as they come.
SORT_FACTOR = 24
# Longer runs would sort outside the processor's cache.
_MAX_RUN_BYTES = 1 << 23
_FAN_IN = 256


def run_bytes_within(memory_bytes: int) -> int:
    return min(_MAX_RUN_BYTES, memory_bytes // SORT_FACTOR)


class Runs:
    def __init__(self, file: IO[bytes], run_bytes: int, distinct: bool) -> None:
        self._file, self._run_bytes, self._distinct = file, run_bytes, distinct
        self._runs: list[range] = []

    def add(self, entries: U8) -> None:
        """Sort about run_bytes of entries. Among equal keys, those of earlier runs come first."""
        if len(entries):
            self._runs.append(self._write([sorted_entries(entries, self._distinct)]))

    def merged(self, check: Callable[[], None] = lambda: None) -> Iterator[U8]:
        fan_in = max(2, min(_FAN_IN, self._run_bytes // (8 * MAX_ENTRY_BYTES)))
        while len(runs := self._runs) > fan_in:
            self._runs = [
                self._write(self._merge(runs[first : first + fan_in], check))
                for first in range(0, len(runs), fan_in)
            ]
        return self._merge(runs, check)

    def _write(self, chunks: Iterable[U8]) -> range:
        start = self._file.tell()
        for chunk in chunks:
            self._file.write(chunk.data)
        self._file.flush()
        return range(start, self._file.tell())

    def _read(self, span: range) -> U8:
        content = os.pread(self._file.fileno(), len(span), span.start)
        return np.frombuffer(bytearray(content), np.uint8)

    def _merge(self, runs: list[range], check: Callable[[], None]) -> Iterator[U8]:
        while runs := [run for run in runs if run]:
            check()
            size = max(MAX_ENTRY_BYTES, self._run_bytes // len(runs))
            slices = [self._read(run[:size]) for run in runs]
            starts = [entry_starts(data) for data in slices]
            # Nothing unread comes before the least of the slices' last entries.
            bound, owner = min(
                (key_at(data, int(starts[n][-2])), n) for n, data in enumerate(slices)
            )
            for n, data in enumerate(slices):
                cut = bisect_right if n <= owner or self._distinct else bisect_left
                taken = starts[n][cut(starts[n][:-1].data, bound, key=partial(key_at, data))]
                slices[n], runs[n] = data[:taken], runs[n][taken:]
            del starts
            merged = np.concatenate(slices)
            yield sorted_entries(merged, self._distinct) if len(runs) > 1 else merged
