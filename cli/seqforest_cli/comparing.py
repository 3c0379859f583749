"""matches."""

from __future__ import annotations

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator

from seqforest import Findings, Queries, Searcher
from seqforest.output.comparisons import MatchTables, MatchWriter, MummerWriter, PafWriter
from seqforest.output.dot_plot import SUFFIXES, DotPlot
from seqforest.output.formats import FORMATS, TABLE_WRITERS, open_writer
from seqforest.parallel import read_ahead
from seqforest.questions import DEFAULT_MIN_LENGTH, Comparison, Matches, MatchingStatistics
from seqforest.results import STRANDS
from seqforest.search import limits
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.sequences.queries import as_queries
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_files,
    add_target,
    check_files,
    open_target,
)
from seqforest_cli.console import write
from seqforest_cli.question_options import add_number, given, refuse
from seqforest_cli.truncation import Truncation

_OPTIONS = ("min_length", "unique", "super_maximal", "max_occurrences", "max_hits")


def declare_matches(parser: Parser) -> None:
    parser.epilog = (
        "Intervals are zero-based, half-open and on the forward strand, in the query too, except "
        "in GFF and MUMmer's format."
    )
    add_target(parser)
    add = parser.add_argument
    add("sequences", nargs="*", metavar="SEQUENCE", help="a sequence to compare")
    add_files(parser, "sequences as FASTA or FASTQ, or a text")
    add_number(parser, "min_length", f"the shortest match; default: {DEFAULT_MIN_LENGTH}")
    add("--strand", choices=STRANDS, default="both", help="default: both")
    kinds = parser.add_mutually_exclusive_group().add_argument
    for option, value, meaning in (
        ("--unique", "both", "only matches that occur once in the index and once in the query"),
        ("--unique-in-index", "index", "only matches that occur once in the index"),
    ):
        kinds(option, dest="unique", action="store_const", const=value, help=meaning)
    add("--super-maximal", action="store_true", help="only matches that lie in no longer one")
    add_number(parser, "max_occurrences", "only matches that the index has at most N times")
    add_number(parser, "max_hits", "keep each query's first N matches")
    add("--statistics", action="store_true", help="instead, the longest match at each position")
    add("--format", choices=(*FORMATS, "paf", "mummer"), default="tsv", help="default: tsv")
    add("--plot", metavar="FILE", help="also draw a dot plot, as .png or .svg")


def _check(arguments: Namespace) -> None:
    if not arguments.sequences and not arguments.files:
        raise UsageError("give a SEQUENCE, or a file of them with -f")
    check_files(arguments)
    if arguments.statistics:
        refuse(arguments, "--statistics", *_OPTIONS, "plot")
        if arguments.format not in TABLE_WRITERS:
            raise UsageError(
                f"--statistics has no place in {arguments.format}; use tsv, csv or jsonl"
            )
    if arguments.unique:
        refuse(arguments, "unique matches", "super_maximal", "max_occurrences")
    if arguments.plot is not None and not arguments.plot.lower().endswith(SUFFIXES):
        raise UsageError("the name of --plot must end in .png or .svg")


def _batches(searcher: Searcher, arguments: Namespace) -> Iterator[Queries]:
    if arguments.sequences:
        yield as_queries(map(os.fsencode, arguments.sequences))
    if arguments.files:
        from seqforest.sequences.whole_records import read_records

        alphabet = ALPHABETS[searcher.info().alphabet]
        yield from read_ahead(read_records(arguments.files, alphabet, limits.COMPARED_SYMBOLS), 1)


def _open_writer(searcher: Searcher, arguments: Namespace) -> MatchWriter:
    if arguments.format == "paf":
        return PafWriter(write, searcher)
    if arguments.format == "mummer":
        strands = {"both": [0, 1], "forward": [0], "reverse": [1]}[arguments.strand]
        return MummerWriter(write, searcher, strands if searcher.info().alphabet == "dna" else [0])
    question: Comparison = MatchingStatistics([]) if arguments.statistics else Matches([])
    return MatchTables(open_writer(arguments.format, question.columns, write, searcher))


def run_matches(arguments: Namespace) -> None:
    _check(arguments)
    options, truncation = given(arguments, "strand", *_OPTIONS), Truncation()
    with open_target(arguments) as searcher:
        writers = [_open_writer(searcher, arguments)]
        writers += [DotPlot(arguments.plot, searcher)] if arguments.plot else []
        ask = searcher.iter_matching_statistics if arguments.statistics else searcher.iter_matches

        def answers() -> Iterator[tuple[Queries, Findings | None]]:
            for queries in _batches(searcher, arguments):
                yield from ((queries, found) for found in ask(queries, **options))
                yield queries, None

        with contextlib.closing(read_ahead(answers(), 4)) as ready:
            for queries, found in ready:
                for writer in writers:
                    writer.end_queries(queries) if found is None else writer.write(found, queries)
                if found is not None:
                    truncation.note(found.truncated, queries.names)
        for writer in writers:
            writer.finish()
    remedy = "Raise or drop --max-hits for the rest"
    truncation.report(arguments.max_hits, remedy, ("match", "matches"))
