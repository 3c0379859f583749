"""The form in which every kind of result reaches the writers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from seqforest.arrays import Array, Strings
from seqforest.arrays import Labels as Labels
from seqforest.matching import Details
from seqforest.results import Hits, Products, RangePage, Record

# Text, numbers or truth values.
Column: TypeAlias = Labels | Array
# Columns of one length, by name.
Table: TypeAlias = Mapping[str, Column]
# Takes finished output. The bytes are valid only until it returns.
Sink: TypeAlias = Callable[[bytes | memoryview], object]

HIT_COLUMNS = ("query", "sequence", "start", "end", "strand", "distance")
COUNT_COLUMNS = ("query", "count")
PRODUCT_COLUMNS = (*HIT_COLUMNS[:-1], "length", "forward_mismatches", "reverse_mismatches")
RANGE_COLUMNS = ("query", "sequence", "start", "end", "strand", "preview")
RECORD_COLUMNS = ("sequence", "length", "circular", "source", "description")

_STRANDS = Strings.of("+-")


def _intervals(rows: Hits | Products, query_names: Strings) -> dict[str, Column]:
    return {
        "query": Labels(query_names, rows.query),
        "sequence": Labels(rows.names, rows.record),
        "start": rows.start,
        "end": rows.end,
        "strand": Labels(_STRANDS, rows.reverse.view(np.uint8)),
    }


def _present(**columns: Strings | None) -> dict[str, Column]:
    return {name: Labels.of(strings) for name, strings in columns.items() if strings is not None}


def select(table: Table, rows: slice | Array) -> dict[str, Column]:
    return {name: column[rows] for name, column in table.items()}


def hit_columns(details: Details) -> tuple[str, ...]:
    flanks = bool(details.flank)
    asked = {"cigar": details.cigar, "matched": details.matched, "before": flanks, "after": flanks}
    return (*HIT_COLUMNS, *(name for name, is_asked in asked.items() if is_asked))


def hit_table(hits: Hits, query_names: Strings) -> Table:
    details = _present(cigar=hits.cigar, matched=hits.matched, before=hits.before, after=hits.after)
    return {**_intervals(hits, query_names), "distance": hits.distance, **details}


def product_table(products: Products, pair_names: Strings) -> Table:
    return {
        **_intervals(products, pair_names),
        "length": products.end - products.start,
        "forward_mismatches": products.forward_mismatches,
        "reverse_mismatches": products.reverse_mismatches,
        # BED's score.
        "distance": products.forward_mismatches + products.reverse_mismatches,
        **_present(product=products.sequences),
    }


def distance_columns(errors: int) -> tuple[str, ...]:
    return (*COUNT_COLUMNS, *(f"count_{distance}" for distance in range(errors + 1)))


def count_table(counts: Array, query_names: Strings) -> Table:
    """counts holds a number for each query, or a row of numbers by distance."""
    names = Labels.of(query_names)
    if counts.ndim == 1:
        return {"query": names, "count": counts}
    columns = [names, counts.sum(axis=1), *counts.T]
    return dict(zip(distance_columns(counts.shape[1] - 1), columns, strict=True))


def range_table(page: RangePage, query_name: bytes) -> Table:
    zeros = np.zeros(len(page), np.uint8)
    return {
        "query": Labels(Strings.of([query_name]), zeros),
        "sequence": Labels(page.names, page.record),
        "start": page.start,
        "end": page.end,
        "strand": Labels(_STRANDS, zeros),
        "preview": Labels.of(page.previews),
    }


def record_table(records: Sequence[Record]) -> Table:
    return {
        "sequence": Labels.of(Strings.of(record.name for record in records)),
        "length": np.array([record.length for record in records], np.int64),
        "circular": np.array([record.circular for record in records], np.bool_),
        "source": Labels.of(Strings.of(record.source for record in records)),
        "description": Labels.of(Strings.of(record.description for record in records)),
    }
