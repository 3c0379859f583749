"""The methods that an index in this process and a client of a router have in common."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Iterator
from typing import Self, Unpack

from seqforest.analyses import Analyses
from seqforest.arrays import I64
from seqforest.matching import Details, MatchOptions, PcrOptions
from seqforest.results import Hits, IndexInfo, Products, RangePage, Record, Strand
from seqforest.sequences.queries import PairsLike, QueriesLike
from seqforest.trace import Trace

DEFAULT_PAGE_ROWS = 10_000
DEFAULT_PREVIEW = 32


class Searcher(Analyses):
    """An open index. Safe to share between threads."""

    _trace: Trace | None = None

    @abstractmethod
    def info(self) -> IndexInfo: ...

    @abstractmethod
    def count(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        """Return the number of hits of each query."""

    @abstractmethod
    def count_by_distance(
        self, queries: QueriesLike, *, strand: Strand = "both", **options: Unpack[MatchOptions]
    ) -> I64:
        """Return a row for each query: its numbers of hits at distance 0, 1 and so on."""

    @abstractmethod
    def iter_locate(
        self,
        queries: QueriesLike,
        *,
        strand: Strand = "both",
        max_hits: int | None = None,
        cigar: bool = False,
        matched: bool = False,
        flank: int = 0,
        **options: Unpack[MatchOptions],
    ) -> Iterator[Hits]:
        """Stream every hit in bounded memory, ordered by query, record, start, strand and end.

        max_hits keeps the first hits of each query and lists the query in Hits.truncated.
        cigar, matched and flank add the columns of Hits that are otherwise None.
        """

    def locate(
        self,
        queries: QueriesLike,
        *,
        strand: Strand = "both",
        max_hits: int | None = None,
        cigar: bool = False,
        matched: bool = False,
        flank: int = 0,
        **options: Unpack[MatchOptions],
    ) -> Hits:
        """Return all that iter_locate streams."""
        parts = self.iter_locate(
            queries,
            strand=strand,
            max_hits=max_hits,
            cigar=cigar,
            matched=matched,
            flank=flank,
            **options,
        )
        details = Details.of(cigar or bool(options.get("edits")), matched, flank)
        return Hits.concatenate(list(parts) or [Hits.none(details)])

    @abstractmethod
    def iter_pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Iterator[Products]:
        """Stream the products of each primer pair, in the order of hits."""

    def pcr(self, pairs: PairsLike, **options: Unpack[PcrOptions]) -> Products:
        """Return all that iter_pcr streams."""
        parts = list(self.iter_pcr(pairs, **options))
        return Products.concatenate(parts or [Products.none(options.get("sequences", False))])

    @abstractmethod
    def longest_prefix(self, queries: QueriesLike, *, strand: Strand = "both") -> Hits:
        """Return the first occurrence of the longest prefix of each query that occurs at all.

        end - start is the prefix's length. A query whose first symbol occurs nowhere has no row.
        """

    @abstractmethod
    def range(
        self,
        low: str | bytes,
        high: str | bytes,
        *,
        limit: int = DEFAULT_PAGE_ROWS,
        preview: int = DEFAULT_PREVIEW,
        token: bytes = b"",
    ) -> RangePage:
        """Return one page of the forward-strand suffixes from low, included, to high.

        An empty bound is open. A page may hold fewer than limit rows and still not be the last.
        """

    def iter_range(
        self, low: str | bytes, high: str | bytes, *, preview: int = DEFAULT_PREVIEW
    ) -> Iterator[RangePage]:
        """Yield every page of range."""
        page = self.range(low, high, preview=preview)
        yield page
        while page.next_token:
            page = self.range(low, high, preview=preview, token=page.next_token)
            yield page

    @abstractmethod
    def record(self, name: str) -> Record:
        """Describe the record of that name, or raise NotFoundError."""

    @abstractmethod
    def iter_records(self) -> Iterator[Record]:
        """Describe every record, in index order."""

    @abstractmethod
    def iter_extract(self, name: str, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        """Stream the symbols [start, end) of a record, zero-based; to its end by default.

        In a circular record, end may pass the record's length, as it does in a hit.
        """

    def extract(self, name: str, start: int = 0, end: int | None = None) -> bytes:
        """Return all that iter_extract streams."""
        return b"".join(self.iter_extract(name, start, end))

    def snapshot(self) -> Self:
        """Return a Searcher whose calls all see one generation: the one that would answer now.

        It works while this one is open, and closing it leaves this one open.
        """
        # As it stands, this suits a Searcher that never changes its generation.
        return self._borrowed()

    def traced(self, trace: Trace) -> Self:
        """Return a Searcher whose queries follow trace's wishes, and add their cost to it.

        It works while this one is open, and closing it leaves this one open.
        """
        borrowed = self._borrowed()
        borrowed._trace = trace
        return borrowed

    def _borrowed(self) -> Self:
        borrowed = copy.copy(self)
        vars(borrowed)["close"] = lambda: None
        return borrowed

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
