"""Ordering hits in bounded memory.

A hit travels as one word, query << 48 | global position << 1 | reverse, so that the order of
words is the order of rows and a sort of words does the merging.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.errors import UnavailableError
from seqforest.index.tally import BYTES_WRITTEN
from seqforest.intrinsics import signed
from seqforest.jit import inlined, kernel
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.sorting import sort_words

QUERY_SHIFT = 48
_NO_KEYS = np.empty(0, np.uint64)


@inlined
def hit_position(key: np.uint64) -> int:
    return (signed(key) & ((1 << QUERY_SHIFT) - 1)) >> 1


def in_frames(keys: U64) -> Iterator[U64]:
    for start in range(0, len(keys), limits.FRAME_HITS):
        yield keys[start : start + limits.FRAME_HITS]


def sort_together(parts: list[U64]) -> U64:
    keys = np.concatenate(parts)
    sort_words(keys)
    return keys


def merge_sorted(streams: list[Iterator[U64]]) -> Iterator[U64]:
    """Merge streams of ascending keys into writable arrays of at most FRAME_HITS."""
    heads = [_NO_KEYS] * len(streams)
    running = set(range(len(streams)))
    enough = max(1, limits.FRAME_HITS // 2)
    while running:
        for i in sorted(running):
            while len(heads[i]) < enough:
                if (more := next(streams[i], None)) is None:
                    running.discard(i)
                    break
                heads[i] = np.concatenate([heads[i], more]) if len(heads[i]) else more
        ready = heads
        if running:
            # No stream has anything left to send below the least of their latest keys.
            bound = min(heads[i][-1] for i in running)
            cuts = [int(head.searchsorted(bound, "right")) for head in heads]
            ready = [head[:cut] for head, cut in zip(heads, cuts, strict=True)]
            heads = [head[cut:] for head, cut in zip(heads, cuts, strict=True)]
        yield from in_frames(sort_together(ready))


def _read_run(file: IO[bytes], start: int, stop: int) -> Iterator[U64]:
    for offset in range(start, stop, 8 * limits.FRAME_HITS):
        file.seek(offset)
        yield np.frombuffer(file.read(min(8 * limits.FRAME_HITS, stop - offset)), np.uint64)


def _sorted_runs(parts: Iterable[U64]) -> Iterator[tuple[U64, bool]]:
    held, size = [_NO_KEYS], 0
    for part in parts:
        held.append(part)
        size += len(part)
        if size >= limits.SORT_HITS:
            yield sort_together(held), False
            held, size = [_NO_KEYS], 0
    yield sort_together(held), True


def merge_runs(runs: Iterator[tuple[U64, bool]], call: Call) -> Iterator[U64]:
    """Merge sorted runs, each paired with whether it is the last. Several go through the disk."""
    run, last = next(runs)
    if last:
        yield from in_frames(run)
        return
    try:
        with tempfile.TemporaryFile() as file:
            readers = []
            while True:
                readers.append(_read_run(file, file.tell(), file.tell() + run.nbytes))
                call.io[BYTES_WRITTEN] += file.write(run.data)
                if last:
                    break
                run, last = next(runs)
            yield from merge_sorted(readers)
    except OSError as error:
        raise UnavailableError(
            f"cannot sort a query's hits in {tempfile.gettempdir()} ({error.strerror}). "
            "Point TMPDIR at a folder with more room, or cap the hits."
        ) from None


def sort_any_size(parts: Iterable[U64], keep: int | None, call: Call) -> Iterator[U64]:
    """Sort the hits of one query and yield the first keep. Past SORT_HITS they go to disk."""
    if keep is not None and keep <= limits.SORT_HITS:
        held, size, bound = [_NO_KEYS], 0, np.uint64(2**64 - 1)
        for part in parts:
            held.append(part[part < bound])
            size += len(held[-1])
            if size >= 2 * keep:
                held, size = [sort_together(held)[:keep]], keep
                bound = held[0][-1]
        yield from in_frames(sort_together(held)[:keep])
        return
    for merged in merge_runs(_sorted_runs(parts), call):
        yield merged[:keep]
        if keep is not None and (keep := keep - len(merged)) <= 0:
            return


@kernel
def _cap(keys: U64, query_shift: int, limit: int, state: I64, truncated: I64) -> tuple[int, int]:
    query, seen, kept, cut = state[0], state[1], 0, 0
    for key in keys:
        if signed(key >> query_shift) != query:
            query, seen = signed(key >> query_shift), 0
        if seen < limit:
            keys[kept] = key
            kept += 1
        elif seen == limit:
            truncated[cut] = query
            cut += 1
        seen += 1
    state[0], state[1] = query, seen
    return kept, cut


class Cap:
    """Keeps the first hits of each query in an ordered stream."""

    def __init__(self, limit: int, query_shift: int = QUERY_SHIFT) -> None:
        self._limit, self._query_shift = limit, query_shift
        self._state = np.zeros(2, np.int64)  # the latest query, and its hits so far

    def apply(self, keys: U64) -> tuple[U64, I64]:
        """Compact keys in place. Return those kept, and the queries that first lost one here."""
        truncated = np.empty(len(keys), np.int64)
        kept, cut = _cap(keys, self._query_shift, self._limit, self._state, truncated)
        return keys[:kept], truncated[:cut].copy()
