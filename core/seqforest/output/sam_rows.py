"""The fields of SAM rows, as columns."""

from __future__ import annotations

from typing import cast

import numpy as np

from seqforest.arrays import I64, Array, Strings, offsets_of, read_only
from seqforest.matching import Matching
from seqforest.output import escaping
from seqforest.output.columns import Column, Labels, Table
from seqforest.output.rows import Layout
from seqforest.output.tables import escaped
from seqforest.results import Hits
from seqforest.sequences.queries import Queries

UNMAPPED, REVERSE, SECONDARY = 4, 16, 256

# The MAPQ that stands for "not available".
_NO_QUALITY = 255
_AS_DNA = bytes.maketrans(b"acgtuUryswkmbdhvn", b"ACGTTTRYSWKMBDHVN")
_COMPLEMENT = bytes.maketrans(b"ACGTRYKMBDHV", b"TGCAYRMKVHDB")


def needs_matched(queries: Queries, matching: Matching) -> bool:
    """Whether SEQ will hold IUPAC codes, which are replaced by the bases that they matched."""
    letters = queries.patterns.data.tobytes() + matching.pam.encode()
    return bool(letters.translate(None, b"ACGTUacgtu"))


def _translated(data: Array, table: bytes) -> Array:
    return np.frombuffer(data.tobytes().translate(table), np.uint8)


def _with_pam(queries: Strings, matching: Matching) -> Strings:
    pam = np.frombuffer(matching.pam.encode(), np.uint8)
    data, offsets = queries.data, queries.offsets
    if len(pam):
        places = offsets[1:] if matching.pam_side == 3 else offsets[:-1]
        data = np.insert(data, np.repeat(places, len(pam)), np.tile(pam, len(queries)))
        offsets = offsets_of(queries.lengths + len(pam))
    return Strings(_translated(data, _AS_DNA), offsets)


def _numbered(form: str, numbers: Array) -> Labels:
    """Return a column of text for numbers of which few are distinct."""
    low = int(numbers.min())
    is_used = np.bincount(numbers - low) > 0
    texts = Strings.of(form % (low + number) for number in np.flatnonzero(is_used).tolist())
    return Labels(texts, (np.cumsum(is_used) - 1)[numbers - low])


def _stacked(upper: Column, lower: Column) -> Column:
    if isinstance(upper, Labels) and isinstance(lower, Labels):
        upper, lower = upper.trimmed(), lower.trimmed()
        index = np.append(upper.index, lower.index + len(upper.table))
        return Labels(Strings.concatenate([upper.table, lower.table]), index)
    return np.append(cast(Array, upper), cast(Array, lower))


class SamRows:
    """Makes the rows of one batch of queries."""

    def __init__(self, queries: Queries, matching: Matching) -> None:
        self._names = escaping.sam_queries(queries.names)
        self._patterns = _with_pam(queries.patterns, matching)

    def mapped(self, hits: Hits) -> Table:
        """Return a secondary row for each hit. There must be one."""
        cigars: Column
        if hits.cigar is None:
            cigars = _numbered("%dM", hits.end - hits.start)
        else:
            cigars = Labels.of(hits.cigar)
        return {
            "name": Labels(self._names, hits.query),
            "flag": np.where(hits.reverse, SECONDARY | REVERSE, SECONDARY),
            "reference": escaped(Labels(hits.names, hits.record), escaping.sam_references),
            "position": hits.start + 1,
            "quality": np.full(len(hits), _NO_QUALITY),
            "cigar": cigars,
            "bases": self._bases(hits),
            "tags": _numbered("\tNM:i:%d", hits.distance),
        }

    def _bases(self, hits: Hits) -> Labels:
        low, high = int(hits.query[0]), int(hits.query[-1])
        forward = self._patterns.slice(low, high + 1)
        # Turning all the letters round turns the order of the patterns round too.
        letters = _translated(forward.data[::-1], _COMPLEMENT)
        backward = Strings(letters, len(letters) - forward.offsets[::-1])
        both = Strings.concatenate([forward, backward])
        index = np.where(hits.reverse, len(forward) + high - hits.query, hits.query - low)
        if hits.matched is None:
            return Labels(both, index)
        # Imported late, so that plain bases from a router load no compiler.
        from seqforest.output.sam_kernel import resolved

        cigars = hits.cigar or Strings(np.empty(0, np.uint8), np.zeros(len(hits) + 1, np.int64))
        return Labels.of(resolved(both, index, read_only(hits.reverse), hits.matched, cigars))

    def unmapped(self, queries: I64) -> Table:
        zeros = np.zeros(len(queries), np.int64)
        absent = Labels(Strings.of(["*"]), zeros)
        return {
            "name": Labels(self._names, queries),
            "flag": zeros + UNMAPPED,
            "reference": absent,
            "position": zeros,
            "quality": zeros,
            "cigar": absent,
            "bases": Labels(self._patterns, queries),
            "tags": Labels(Strings.of([""]), zeros),
        }

    def with_unmapped(self, table: Table, query: I64, first: int, row: int) -> tuple[Table, int]:
        """Add rows for the queries from first on that query skips, each in its place.

        Also return the new place of row, which belongs to the last query.
        """
        skipped = np.arange(first, query[-1])
        missing = skipped[query[np.searchsorted(query, skipped)] != skipped]
        if len(missing) == 0:
            return table, row
        order = np.argsort(np.append(query, missing), kind="stable")
        added = self.unmapped(missing)
        joined = {name: _stacked(table[name], added[name])[order] for name in table}
        return joined, row + len(missing)


def layout(table: Table) -> Layout:
    cells = {
        name: column.trimmed() if isinstance(column, Labels) else column
        for name, column in table.items()
    }
    leading = ("name", "flag", "reference", "position", "quality", "cigar")
    return [
        *(part for name in leading for part in (cells[name], b"\t")),
        *(b"*\t0\t0\t", cells["bases"], b"\t*", cells["tags"], b"\n"),
    ]
