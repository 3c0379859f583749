"""An oracle for inputs too large for a peer: every hit of some patterns, by reading all the text.

An occurrence of a pattern of 31 letters or more covers one of the 16-letter pieces that tile the
text. So only those pieces are looked up, and each candidate is then compared in full.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks import answers
from benchmarks.data import Letters, reverse_complement, write_queries
from benchmarks.report import note
from benchmarks.workspace import seqforest_search

_PIECE = 16
_FILTER_BITS = 23
_CHUNK = 1 << 22


def _hashes(letters: Letters) -> NDArray[np.uint64]:
    words = letters[: len(letters) // _PIECE * _PIECE].view(np.uint64)
    first = words[::2] * np.uint64(0x9E3779B97F4A7C15)
    mixed: NDArray[np.uint64] = first ^ first >> np.uint64(32) ^ words[1::2]
    return mixed * np.uint64(0xC2B2AE3D27D4EB4F)


def _slots(hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    return (hashes >> np.uint64(64 - _FILTER_BITS)).view(np.int64)


class _Scanner:
    def __init__(self, patterns: list[bytes]) -> None:
        forward = np.frombuffer(b"".join(patterns), np.uint8).reshape(len(patterns), -1)
        self._probes = np.concatenate([forward, reverse_complement(forward)])
        pieces = sliding_window_view(self._probes, _PIECE, axis=1)[:, :_PIECE]
        hashes = _hashes(pieces.flatten())
        self._order = np.argsort(hashes)
        self._hashes = hashes[self._order]
        self._filter = np.zeros(1 << _FILTER_BITS, np.bool_)
        self._filter[_slots(hashes)] = True

    def find(self, text: Letters, begin: int) -> NDArray[np.int64]:
        """Return the probe and start of each hit whose first whole piece is in this chunk."""
        hashes = _hashes(text[begin : begin + _CHUNK])
        pieces = np.flatnonzero(self._filter[_slots(hashes)])
        low = self._hashes.searchsorted(hashes[pieces], "left")
        counts = self._hashes.searchsorted(hashes[pieces], "right") - low
        entries = np.repeat(low - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        probe, shift = np.divmod(self._order[entries], _PIECE)
        start = begin + np.repeat(pieces, counts) * _PIECE - shift
        windows = sliding_window_view(text, self._probes.shape[1])
        found = np.stack([probe, start])[:, (start >= 0) & (start < len(windows))]
        same = (windows[found[1]] == self._probes[found[0]]).all(axis=1)
        return found[:, same]


def tables_of(records: Iterable[bytes]) -> list[Letters]:
    return [np.frombuffer(letters, np.uint8)[None] for letters in records]


def find_all(tables: Iterable[Letters], patterns: list[bytes]) -> answers.HitTable:
    """Return the hits on both strands. Tables hold a record a row; patterns have one length."""
    scanner, length = _Scanner(patterns), len(patterns[0])
    if length < 2 * _PIECE - 1:
        raise ValueError(f"a pattern of {length} letters may cover no whole piece")
    parts, records_before = [], 0
    for table in tables:
        text, (records, record_length) = table.reshape(-1), table.shape
        for begin in range(0, len(text) if record_length >= length else 0, _CHUNK):
            probe, position = scanner.find(text, begin)
            reverse, query = np.divmod(probe, len(patterns))
            row, start = np.divmod(position, record_length)
            hits = np.column_stack([query, records_before + row, start, reverse, start + length])
            parts.append(hits[start + length <= record_length])
        records_before += records
    return answers.in_order(list(np.concatenate(parts).T))


def check_search(
    index: Path, names: list[bytes], patterns: list[bytes], expected: answers.HitTable
) -> None:
    queries, output = write_queries(index.with_name("q.fa"), patterns), index.with_name("hits.tsv")
    seconds = seqforest_search(index, queries, output).run().seconds
    answers.check_same(answers.read_seqforest(output, names), expected, "a scan")
    note(
        f"{len(patterns):,} queries give the {len(expected):,} hits of a scan of the input, "
        f"in {seconds:.1f} s"
    )
