"""search and range."""

from __future__ import annotations

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator

from seqforest import Hits, Queries, Searcher
from seqforest.arrays import I64, Strings
from seqforest.output import columns
from seqforest.output.formats import FEATURE_WRITERS, FORMATS, open_writer
from seqforest.parallel import read_ahead
from seqforest.results import STRANDS
from seqforest.search import limits
from seqforest.searcher import DEFAULT_PREVIEW
from seqforest.sequences.alphabet import ALPHABETS
from seqforest_cli.arguments import Parser, UsageError, add_target, open_target, whole_number
from seqforest_cli.console import counted, warn, write

_NAMES_IN_WARNING = 10
_NAME_BYTES_IN_WARNING = 60


def _add_format(parser: Parser) -> None:
    parser.add_argument("--format", choices=FORMATS, default="tsv", help="default: tsv")


def declare_search(parser: Parser) -> None:
    parser.epilog = "Intervals are zero-based, half-open and on the forward strand, except in GFF."
    add_target(parser)
    add = parser.add_argument
    add("patterns", nargs="*", default=[], metavar="PATTERN", help="put -- before one like -x")
    add(
        "-f",
        "--file",
        dest="files",
        action="append",
        default=[],
        metavar="FILE",
        help="queries as FASTA, FASTQ, a table or one a line; - is standard input",
    )
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--count", action="store_true", help="print the number of hits of each query")
    kind.add_argument(
        "--longest-prefix",
        action="store_true",
        help="print the first occurrence of the longest prefix of each query that occurs",
    )
    add("--max-hits", type=whole_number(1), metavar="N", help="keep each query's first N hits")
    add("--strand", choices=STRANDS, default="both", help="default: both")
    _add_format(parser)


def run_search(arguments: Namespace) -> None:
    if not arguments.patterns and not arguments.files:
        raise UsageError("give a PATTERN, or a file of queries with -f")
    if arguments.files.count("-") > 1:
        raise UsageError("standard input can be read only once")
    if arguments.count and arguments.format in FEATURE_WRITERS:
        raise UsageError(f"a count has no place in {arguments.format}; use tsv, csv or jsonl")
    if arguments.count and arguments.max_hits:
        warn("--max-hits does not apply to --count: the counts are complete.")
    with open_target(arguments) as searcher:
        names = columns.COUNT_COLUMNS if arguments.count else columns.HIT_COLUMNS
        writer = open_writer(arguments.format, names, write, searcher)
        truncation = _Truncation()
        # Reading, searching and printing overlap, each on a thread of its own.
        with contextlib.closing(read_ahead(_answers(searcher, arguments), 4)) as answers:
            for query_names, answer in answers:
                if isinstance(answer, Hits):
                    writer.write(columns.hit_table(answer, query_names))
                    truncation.note(answer, query_names)
                else:
                    writer.write(columns.count_table(answer, query_names))
        writer.finish()
    truncation.report(arguments.max_hits)


def _blocks(searcher: Searcher, arguments: Namespace) -> Iterator[Queries]:
    from seqforest.sequences.query_files import read_queries, typed_queries

    alphabet = ALPHABETS[searcher.info().alphabet]
    if arguments.patterns:
        yield typed_queries(arguments.patterns, alphabet)
    for path in arguments.files:
        yield from read_ahead(read_queries(path, alphabet), 1)


def _answers(searcher: Searcher, arguments: Namespace) -> Iterator[tuple[Strings, Hits | I64]]:
    """Yield each part of the answer with the names of the queries that it refers to."""
    strand, max_hits = arguments.strand, arguments.max_hits
    for block in _blocks(searcher, arguments):
        if arguments.count:
            yield block.names, searcher.count(block, strand=strand)
        elif arguments.longest_prefix:
            yield block.names, searcher.longest_prefix(block, strand=strand)
        else:
            for hits in searcher.iter_locate(block, strand=strand, max_hits=max_hits):
                yield block.names, hits


class _Truncation:
    """Gathers the queries that --max-hits cut short into one warning."""

    def __init__(self) -> None:
        self._total = 0
        self._names: list[bytes] = []

    def note(self, hits: Hits, query_names: Strings) -> None:
        self._total += len(hits.truncated)
        room = _NAMES_IN_WARNING - len(self._names)
        self._names += [query_names[query] for query in hits.truncated[:room]]

    def report(self, max_hits: int) -> None:
        if self._total == 0:
            return
        width = _NAME_BYTES_IN_WARNING
        names = [name if len(name) <= width else name[:width] + b"..." for name in self._names]
        others = f" and {self._total - len(names):,} more" if self._total > len(names) else ""
        warn(
            f"{counted(self._total, 'query', 'queries')} truncated at "
            f"{counted(max_hits, 'hit')}: {os.fsdecode(b', '.join(names))}{others}. "
            "Raise or drop --max-hits for the rest; --count gives the totals."
        )


def declare_range(parser: Parser) -> None:
    parser.epilog = "Rows are forward-strand suffixes in suffix order. An empty bound, '', is open."
    add_target(parser)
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
    _add_format(parser)


def run_range(arguments: Namespace) -> None:
    low, high = os.fsencode(arguments.low), os.fsencode(arguments.high)
    limit, preview = arguments.limit, arguments.preview
    with open_target(arguments) as searcher:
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
