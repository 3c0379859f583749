"""Sorting rows of several integers in bounded memory.

Rows travel in blocks: arrays with one line for each column, the most significant first.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import UnavailableError
from seqforest.index.tally import BYTES_WRITTEN
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.sorting import sort_words


def in_blocks(rows: I64) -> Iterator[I64]:
    for start in range(0, rows.shape[1], limits.BLOCK_ROWS):
        yield rows[:, start : start + limits.BLOCK_ROWS]


def firsts_of(*keys: I64) -> I64:
    """Return where each stretch of equal keys begins."""
    begins = np.ones(len(keys[0]), np.bool_)
    begins[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(begins)


def _by_word(words: I64, rows: I64) -> I64:
    words |= np.arange(len(words))
    sort_words(words.view(np.uint64))
    return rows.take(words & ((1 << len(words).bit_length()) - 1), axis=1)


def sort_block(rows: I64) -> I64:
    """Sort by the last columns first, as many at a time as fit in a word beside a row's number."""
    count = rows.shape[1]
    if count < 1024:
        return rows.take(np.lexsort(rows[::-1]), axis=1)
    lows = rows.min(axis=1)
    widths = [spread.bit_length() for spread in (rows.max(axis=1) - lows).tolist()]
    if max(widths) + count.bit_length() > 64:
        return rows.take(np.lexsort(rows[::-1]), axis=1)
    words, used = np.zeros(count, np.int64), count.bit_length()
    for column in reversed(range(len(rows))):
        if used + widths[column] > 64:
            rows = _by_word(words, rows)
            words, used = np.zeros(count, np.int64), count.bit_length()
        words |= (rows[column] - lows[column]) << used
        used += widths[column]
    return _by_word(words, rows)


def _count_up_to(rows: I64, bound: list[int]) -> int:
    low, high = 0, rows.shape[1]
    for column, value in zip(rows, bound, strict=True):
        tied = column[low:high]
        low, high = (
            low + int(tied.searchsorted(value)),
            low + int(tied.searchsorted(value, "right")),
        )
    return int(high)


def _merged(runs: list[Iterator[I64]], call: Call) -> Iterator[I64]:
    heads = {run: next(run) for run in runs}
    while heads:
        call.check()
        bound, ready = min(head[:, -1].tolist() for head in heads.values()), []
        for run, head in list(heads.items()):
            ready.append(head[:, : (cut := _count_up_to(head, bound))])
            heads[run] = head[:, cut:]
            # Short heads would make for many small steps.
            if 2 * heads[run].shape[1] < limits.BLOCK_ROWS // len(runs) + 1:
                heads[run] = np.concatenate([heads[run], next(run, head[:, :0])], axis=1)
            if not heads[run].shape[1]:
                del heads[run]
        yield from in_blocks(sort_block(np.concatenate(ready, axis=1)))


class Sorter:
    """Holds SORT_ROWS rows, and the others in a temporary file. Drain it once."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._held: list[I64] = []
        self._count = self._columns = 0
        self._file: IO[bytes] | None = None
        self._runs: list[tuple[int, int]] = []

    def __del__(self) -> None:
        if self._file is not None:
            self._file.close()

    def add(self, rows: I64) -> None:
        self._held.append(rows)
        self._count, self._columns = self._count + rows.shape[1], len(rows)
        if self._count >= limits.SORT_ROWS:
            self._spill()

    def _take(self) -> I64:
        rows, self._held, self._count = np.concatenate(self._held, axis=1), [], 0
        return sort_block(rows)

    def _spill(self) -> None:
        rows = np.ascontiguousarray(self._take().T)
        try:
            self._file = file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._runs.append((file.tell(), file.tell() + rows.nbytes))
            self._call.io[BYTES_WRITTEN] += file.write(rows.data)
            file.flush()
        except OSError as error:
            raise UnavailableError(
                f"cannot sort the rows in {tempfile.gettempdir()} ({error.strerror}). Point "
                "TMPDIR at a folder with more room, or ask for longer matches."
            ) from None

    def _read(self, file: IO[bytes], start: int, stop: int) -> Iterator[I64]:
        step = 8 * self._columns * (4 * limits.BLOCK_ROWS // len(self._runs) + 16)
        for offset in range(start, stop, step):
            file.seek(offset)
            data = file.read(min(step, stop - offset))
            yield np.frombuffer(data, np.int64).reshape(-1, self._columns).T.copy()

    def drain(self) -> Iterator[I64]:
        if self._file is None:
            yield from in_blocks(self._take()) if self._count else ()
            return
        if self._count:
            self._spill()
        yield from _merged([self._read(self._file, *run) for run in self._runs], self._call)


def sort_rows(blocks: Iterable[I64], call: Call) -> Iterator[I64]:
    """Yield no empty block."""
    sorter = Sorter(call)
    for rows in blocks:
        sorter.add(rows)
    yield from sorter.drain()


def whole_groups(blocks: Iterable[I64], keys: int) -> Iterator[I64]:
    """Cut sorted rows so that those which agree in the first keys columns stay together."""
    held: list[I64] = []
    for rows in blocks:
        if not rows.shape[1]:
            continue
        last = rows[:keys, -1:]
        cut = int((rows[:keys] == last).all(axis=0).argmax())
        if cut or (held and (held[-1][:keys, -1:] != last).any()):
            yield np.concatenate([*held, rows[:, :cut]], axis=1)
            held = []
        held.append(rows[:, cut:])
    if held:
        yield np.concatenate(held, axis=1)
