"""Each tool's output as one table of hits, and the comparison of such tables."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchmarks.report import WrongAnswerError

# One row a hit, with the columns below. Rows that sort by them are in seqforest's stated order.
HitTable: TypeAlias = NDArray[np.int64]
COLUMNS = ("query", "record", "start", "reverse", "end")


def read_seqforest(path: Path, names: list[bytes]) -> HitTable:
    """Read TSV. The rows keep their order, so that a comparison checks that too."""
    with open(path) as file:
        header = file.readline().split()
    kinds = {"query": "S12", "sequence": _name_kind(names), "strand": "S1"}
    rows = np.loadtxt(
        path, [(name, kinds.get(name, "i8")) for name in header], None, "\t", skiprows=1, ndmin=1
    )
    records = _record_numbers(rows["sequence"], names)
    reverse = rows["strand"] == b"-"
    return np.column_stack([_query_numbers(rows), records, rows["start"], reverse, rows["end"]])


def read_bowtie(path: Path, names: list[bytes], query_length: int) -> HitTable:
    """Read the first four columns of Bowtie's own format."""
    kinds = [("query", "S12"), ("strand", "S1"), ("sequence", _name_kind(names)), ("start", "i8")]
    rows = np.loadtxt(path, kinds, None, "\t", usecols=range(4), ndmin=1)
    records = _record_numbers(rows["sequence"], names)
    start, reverse = rows["start"], rows["strand"] == b"-"
    return in_order([_query_numbers(rows), records, start, reverse, start + query_length])


def read_vmatch(path: Path) -> HitTable:
    """Read Vmatch's rows, which number records and queries. P marks the reverse strand."""
    kinds = [("length", "i8"), ("record", "i8"), ("start", "i8"), ("kind", "S1"), ("query", "i8")]
    rows = np.loadtxt(path, kinds, usecols=(0, 1, 2, 3, 5), ndmin=1)
    start, reverse = rows["start"], rows["kind"] == b"P"
    return in_order([rows["query"], rows["record"], start, reverse, start + rows["length"]])


def check_same(ours: HitTable, theirs: HitTable, peer: str) -> None:
    if np.array_equal(ours, theirs):
        return
    shared = min(len(ours), len(theirs))
    differing = np.flatnonzero((ours[:shared] != theirs[:shared]).any(axis=1))
    row = differing[0] if len(differing) else shared
    raise WrongAnswerError(
        f"seqforest has {len(ours):,} hits and {peer} {len(theirs):,}. Row {row} is "
        f"{_describe(ours, row)} against {_describe(theirs, row)}."
    )


def counts_of(table: HitTable, queries: int, *, forward_only: bool) -> list[int]:
    """Return the number of hits of each query."""
    rows = table[table[:, COLUMNS.index("reverse")] == 0] if forward_only else table
    counts: list[int] = np.bincount(rows[:, COLUMNS.index("query")], minlength=queries).tolist()
    return counts


def check_counts(patterns: list[bytes], ours: list[int], theirs: list[int], peer: str) -> None:
    for pattern, found, expected in zip(patterns, ours, theirs, strict=True):
        if found != expected:
            raise WrongAnswerError(
                f"seqforest has {found} hits of {pattern.decode()} and {peer} {expected}."
            )


def _describe(table: HitTable, row: int) -> str:
    if row == len(table):
        return "absent"
    return " ".join(f"{name}={value}" for name, value in zip(COLUMNS, table[row], strict=True))


def in_order(columns: list[NDArray[Any]]) -> HitTable:
    table: HitTable = np.column_stack(columns)[np.lexsort(columns[::-1])]
    return table


def _name_kind(names: list[bytes]) -> str:
    # One byte to spare, so that a longer name is not cut down to a known one.
    return f"S{max(map(len, names)) + 1}"


def _query_numbers(rows: NDArray[Any]) -> NDArray[np.int64]:
    return np.strings.lstrip(rows["query"], b"q").astype(np.int64)


def _record_numbers(column: NDArray[np.bytes_], names: list[bytes]) -> NDArray[np.intp]:
    known = np.array(names)
    order = np.argsort(known)
    places = np.searchsorted(known, column, sorter=order)
    numbers: NDArray[np.intp] = order[places.clip(max=len(known) - 1)]
    if (unknown := column[known[numbers] != column]).size:
        raise WrongAnswerError(f"a hit lies in {unknown[0].decode()!r}, which is no record.")
    return numbers
