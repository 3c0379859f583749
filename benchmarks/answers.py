"""Each tool's output as one table of hits, and the comparison of such tables."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchmarks.report import WrongAnswerError

# One row a hit, with the columns below. Rows that sort by them are in seqforest's stated order.
# The table of an exact search has no distance.
HitTable: TypeAlias = NDArray[np.int64]
COLUMNS = ("query", "record", "start", "reverse", "end", "distance")


def read_seqforest(path: Path, names: list[bytes], *, distances: bool = False) -> HitTable:
    """Read TSV. The rows keep their order, so that a comparison checks that too."""
    kinds = [("query", "S12"), ("sequence", _name_kind(names)), ("start", "i8"), ("end", "i8")]
    kinds += [("strand", "S1"), ("distance", "i8")]
    rows = _read_named_columns(path, kinds)
    records = _record_numbers(rows["sequence"], names)
    columns = [
        _query_numbers(rows["query"]),
        records,
        rows["start"],
        rows["strand"] == b"-",
        rows["end"],
    ]
    return np.column_stack([*columns, rows["distance"]] if distances else columns)


def read_bowtie(
    path: Path, names: list[bytes], query_length: int, *, distances: bool = False
) -> HitTable:
    """Read Bowtie's own format: four columns, and for distances the eighth, its mismatches."""
    kinds = [("query", "S12"), ("strand", "S1"), ("sequence", _name_kind(names)), ("start", "i8")]
    kinds += [("mismatches", "S32")] if distances else []
    rows = np.loadtxt(path, kinds, None, "\t", usecols=(0, 1, 2, 3, 7)[: len(kinds)], ndmin=1)
    records = _record_numbers(rows["sequence"], names)
    start, reverse = rows["start"], rows["strand"] == b"-"
    columns = [_query_numbers(rows["query"]), records, start, reverse, start + query_length]
    return in_order(
        [*columns, np.strings.count(rows["mismatches"], b">")] if distances else columns
    )


def read_vmatch(path: Path, *, distances: bool = False) -> HitTable:
    """Read Vmatch's rows, which number records and queries. P marks the reverse strand."""
    kinds = [("length", "i8"), ("record", "i8"), ("start", "i8"), ("kind", "S1"), ("query", "i8")]
    rows = np.loadtxt(path, [*kinds, ("distance", "i8")], usecols=(0, 1, 2, 3, 5, 7), ndmin=1)
    start, reverse = rows["start"], rows["kind"] == b"P"
    columns = [rows["query"], rows["record"], start, reverse, start + rows["length"]]
    return in_order([*columns, rows["distance"]] if distances else columns)


def read_pepmatch(path: Path, names: list[bytes]) -> HitTable:
    """Read PEPMatch's TSV, which names a protein by its accession. Every query must have a hit."""
    accessions = [name.split(b"|")[1] for name in names]
    kinds = [("Query ID", "S12"), ("Protein ID", _name_kind(accessions)), ("Mismatches", "i8")]
    rows = _read_named_columns(path, [*kinds, ("Index start", "i8"), ("Index end", "i8")])
    records = _record_numbers(rows["Protein ID"], accessions)
    start, forward = rows["Index start"] - 1, np.zeros(len(rows), np.int64)
    queries = _query_numbers(rows["Query ID"])
    return in_order([queries, records, start, forward, rows["Index end"], rows["Mismatches"]])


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


def check_covered(alignments: HitTable, hits: HitTable, whose: str, by_whom: str) -> None:
    """Check that each alignment overlaps a hit on its strand that has no greater distance."""
    places = defaultdict(list)
    for query, record, start, reverse, end, distance in hits.tolist():
        places[query, record, reverse].append((start, end, distance))
    for row, (query, record, start, reverse, end, distance) in enumerate(alignments.tolist()):
        near = places[query, record, reverse]
        if not any(low < end and start < high and cost <= distance for low, high, cost in near):
            raise WrongAnswerError(
                f"{by_whom} has nothing as close where {whose} has {_describe(alignments, row)}."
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
    return " ".join(f"{name}={value}" for name, value in zip(COLUMNS, table[row], strict=False))


def in_order(columns: list[NDArray[Any]]) -> HitTable:
    table: HitTable = np.column_stack(columns)[np.lexsort(columns[::-1])]
    return table


def _read_named_columns(path: Path, kinds: list[tuple[str, str]]) -> NDArray[Any]:
    with open(path) as file:
        header = file.readline().rstrip("\n").split("\t")
    columns = [header.index(name) for name, _ in kinds]
    return np.loadtxt(path, kinds, None, "\t", skiprows=1, usecols=columns, ndmin=1)


def _name_kind(names: list[bytes]) -> str:
    # One byte to spare, so that a longer name is not cut down to a known one.
    return f"S{max(map(len, names)) + 1}"


def _query_numbers(column: NDArray[np.bytes_]) -> NDArray[np.int64]:
    return np.strings.lstrip(column, b"q").astype(np.int64)


def _record_numbers(column: NDArray[np.bytes_], names: list[bytes]) -> NDArray[np.intp]:
    known = np.array(names)
    order = np.argsort(known)
    places = np.searchsorted(known, column, sorter=order)
    numbers: NDArray[np.intp] = order[places.clip(max=len(known) - 1)]
    if (unknown := column[known[numbers] != column]).size:
        raise WrongAnswerError(f"a hit lies in {unknown[0].decode()!r}, which is no record.")
    return numbers
