"""search and range."""

from __future__ import annotations

import contextlib
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

from seqforest import Hits, InvalidQueryError, Queries, Searcher
from seqforest.matching import Details, Matching, MatchOptions
from seqforest.output import columns
from seqforest.output.formats import FORMATS, TABLE_WRITERS, open_writer
from seqforest.output.tables import Writer
from seqforest.parallel import read_ahead
from seqforest.search import limits
from seqforest.searcher import DEFAULT_PREVIEW
from seqforest.sequences.alphabet import ALPHABETS
from seqforest_cli import search_options
from seqforest_cli.arguments import Parser, add_target, open_target, whole_number
from seqforest_cli.console import counted, terminal_width, wants_colour, warn, write
from seqforest_cli.truncation import Truncation


class _HitWriter(Protocol):
    def write(self, hits: Hits, queries: Queries) -> None: ...

    def end_queries(self, queries: Queries) -> None: ...

    def finish(self) -> None: ...


class _HitTables:
    """Prints hits in a format that needs no more of a query than its name."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def write(self, hits: Hits, queries: Queries) -> None:
        self._writer.write(columns.hit_table(hits, queries.names))

    def end_queries(self, queries: Queries) -> None:
        """Nothing is held back."""

    def finish(self) -> None:
        self._writer.finish()


def declare_search(parser: Parser) -> None:
    search_options.declare(parser)


def run_search(arguments: Namespace) -> None:
    options = search_options.checked(arguments)
    with open_target(arguments) as searcher:
        if arguments.count or arguments.by_distance:
            _print_counts(searcher, arguments, options)
        else:
            _print_hits(searcher, arguments, options)


def _prosite_blocks(searcher: Searcher, arguments: Namespace) -> Iterator[Queries]:
    from seqforest.search.prosite_syntax import fault_in
    from seqforest.sequences.prosite_files import read_patterns, typed_patterns

    if (alphabet := searcher.info().alphabet) != "protein":
        raise InvalidQueryError(f"--prosite needs a protein index, and this one holds {alphabet}.")
    if arguments.patterns:
        yield typed_patterns(arguments.patterns)
    for path in arguments.files:
        yield read_patterns(path, fault_in)


def _blocks(searcher: Searcher, arguments: Namespace) -> Iterator[Queries]:
    if arguments.prosite:
        yield from _prosite_blocks(searcher, arguments)
        return
    from seqforest.sequences.query_files import read_queries, typed_queries

    alphabet = ALPHABETS[searcher.info().alphabet]
    if arguments.patterns:
        yield typed_queries(arguments.patterns, alphabet)
    for path in arguments.files:
        yield from read_ahead(read_queries(path, alphabet), 1)


def _print_counts(searcher: Searcher, arguments: Namespace, options: MatchOptions) -> None:
    names: tuple[str, ...]
    count, names = searcher.count, columns.COUNT_COLUMNS
    if arguments.by_distance:
        count = searcher.count_by_distance
        names = columns.distance_columns(Matching.of(options).errors)
    writer = open_writer(arguments.format, names, write, searcher)
    tables = (
        columns.count_table(count(block, strand=arguments.strand, **options), block.names)
        for block in _blocks(searcher, arguments)
    )
    with contextlib.closing(read_ahead(tables, 4)) as ready:
        for table in ready:
            writer.write(table)
    writer.finish()


def _open_hit_writer(
    searcher: Searcher, arguments: Namespace, matching: Matching
) -> tuple[_HitWriter, Callable[[Queries], Details]]:
    """Return the writer, and what it needs to know about the hits of a block of queries."""
    details = Details(
        arguments.cigar or arguments.edits is not None, arguments.matched, arguments.flank
    )
    if arguments.format == "sam":
        from seqforest.output.sam import SamWriter
        from seqforest.output.sam_rows import needs_matched

        if (alphabet := searcher.info().alphabet) != "dna":
            raise InvalidQueryError(
                f"SAM holds only DNA, and this index holds {alphabet}. "
                "Use --cigar with another format, or --format alignment."
            )
        writer = SamWriter(write, searcher, matching, unmapped=arguments.unmapped)
        return writer, lambda block: replace(details, matched=needs_matched(block, matching))
    if arguments.format == "alignment":
        from seqforest.output.alignment import DEFAULT_WIDTH, AlignmentWriter

        width, alphabet = terminal_width() or DEFAULT_WIDTH, searcher.info().alphabet
        view = AlignmentWriter(write, alphabet, matching, width=width, colour=wants_colour())
        return view, lambda _: replace(details, cigar=not matching.prosite, matched=True)
    tables = open_writer(arguments.format, columns.hit_columns(details), write, searcher)
    return _HitTables(tables), lambda _: details


def _print_hits(searcher: Searcher, arguments: Namespace, options: MatchOptions) -> None:
    writer, details_of = _open_hit_writer(searcher, arguments, Matching.of(options))
    strand, max_hits = arguments.strand, arguments.max_hits

    def answers() -> Iterator[tuple[Queries, Hits | None]]:
        """Yield each part of the answer with its block of queries. None ends a block."""
        for block in _blocks(searcher, arguments):
            if arguments.longest_prefix:
                yield block, searcher.longest_prefix(block, strand=strand)
            else:
                details = details_of(block)
                for hits in searcher.iter_locate(
                    block,
                    strand=strand,
                    max_hits=max_hits,
                    cigar=details.cigar,
                    matched=details.matched,
                    flank=details.flank,
                    **options,
                ):
                    yield block, hits
            yield block, None

    truncation = Truncation()
    # Reading, searching and printing overlap, each on a thread of its own.
    with contextlib.closing(read_ahead(answers(), 4)) as ready:
        for block, hits in ready:
            if hits is None:
                writer.end_queries(block)
            else:
                writer.write(hits, block)
                truncation.note(hits.truncated, block.names)
    writer.finish()
    truncation.report(max_hits, "Raise or drop --max-hits for the rest; --count gives the totals")


def declare_range(parser: Parser) -> None:
    parser.epilog = "Rows are forward-strand suffixes in suffix order. An empty bound, '', is open."
    add_target(parser, partial=True)
    add = parser.add_argument
    add("low", metavar="LOW", help="the lower bound, included")
    add("high", metavar="HIGH", help="the upper bound, not included")
    add("--limit", type=whole_number(1), metavar="N", help="print only the first N suffixes")
    add(
        "--preview",
        type=whole_number(0, limits.MAX_PREVIEW),
        default=DEFAULT_PREVIEW,
        metavar="N",
        help="show the first N symbols of each suffix; default: %(default)s",
    )
    add("--format", choices=FORMATS, default="tsv", help="default: tsv")


def run_range(arguments: Namespace) -> None:
    low, high = os.fsencode(arguments.low), os.fsencode(arguments.high)
    limit, preview = arguments.limit, arguments.preview
    # A page's token names its generation, but BED and GFF also ask about the records.
    with open_target(arguments, pinned=arguments.format not in TABLE_WRITERS) as searcher:
        writer = open_writer(arguments.format, columns.RANGE_COLUMNS, write, searcher)
        printed, token = 0, b""
        while True:
            rows = min(limit - printed, limits.PAGE_ROWS) if limit else limits.PAGE_ROWS
            page = searcher.range(low, high, limit=rows, preview=preview, token=token)
            writer.write(columns.range_table(page, low + b".." + high))
            printed, token = printed + len(page), page.next_token
            if not token or printed == limit:
                break
        writer.finish()
    if token:
        warn(
            f"the range is truncated at {counted(printed, 'suffix', 'suffixes')}. "
            "Raise or drop --limit for the rest."
        )
