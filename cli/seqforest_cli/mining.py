"""repeats, common, markers, motifs and tree."""

from __future__ import annotations

import contextlib
import os
from argparse import Namespace
from collections.abc import Callable

from seqforest import InvalidQueryError, questions
from seqforest.output import trees
from seqforest.output.features import BedGraphWriter
from seqforest.output.formats import FORMATS, TABLE_WRITERS, open_writer
from seqforest.output.tables import Writer
from seqforest.parallel import read_ahead
from seqforest.questions import DEFAULT_MIN_LENGTH, DEFAULT_PREVIEW, Question
from seqforest_cli.arguments import Parser, UsageError, add_target, open_target, with_flags
from seqforest_cli.console import counted, show, warn, write
from seqforest_cli.question_options import add_number, given, refuse

_INTERVALS = "Intervals are zero-based, half-open and on the forward strand, except in GFF."
_DRAWINGS = {"drawing": trees.drawing, "dot": trees.dot}


def _add_strand(parser: Parser, default: str) -> None:
    parser.add_argument("--strand", choices=("forward", "both"), help=f"default: {default}")


def _add_grouping(parser: Parser) -> None:
    meaning = "what a genome is: an input file, as by default, or a record"
    parser.add_argument("--by", choices=("file", "record"), help=meaning)


def _add_rows(parser: Parser, *formats: str) -> None:
    add_number(parser, "max_hits", "print only the first N rows")
    add_number(parser, "preview", f"show each row's first N symbols; default: {DEFAULT_PREVIEW}")
    parser.add_argument("--format", choices=(*FORMATS, *formats), help="default: tsv")


def _question(
    kind: Callable[..., Question], arguments: Namespace, *names: str, **fixed: object
) -> Question:
    try:
        return kind(**given(arguments, *names), **fixed)
    except InvalidQueryError as error:
        raise UsageError(with_flags(str(error))) from None


def _print(arguments: Namespace, question: Question, default_format: str = "tsv") -> None:
    form, is_truncated = arguments.format or default_format, False
    with open_target(arguments, pinned=form not in TABLE_WRITERS) as searcher:
        writer: Writer
        if form == "bedgraph":
            writer = BedGraphWriter(question.columns, write)
        else:
            writer = open_writer(form, question.columns, write, searcher)
        with contextlib.closing(read_ahead(searcher._analyse(question), 4)) as ready:
            for found in ready:
                writer.write(found.columns)
                is_truncated |= len(found.truncated) > 0
        writer.finish()
    if is_truncated:
        rows = counted(arguments.max_hits, "row")
        warn(f"the answer is truncated at {rows}. Raise or drop --max-hits for the rest.")


def declare_repeats(parser: Parser) -> None:
    parser.epilog = _INTERVALS
    add_target(parser)
    parser.add_argument("--kind", choices=questions.REPEAT_KINDS, help="default: maximal pairs")
    meaning = f"the shortest repeat, or arm of a palindrome; default: {DEFAULT_MIN_LENGTH}"
    add_number(parser, "min_length", meaning)
    _add_strand(parser, "forward")
    add_number(parser, "max_period", "the longest period of a tandem repeat; default: any")
    meaning = f"the widest gap in a palindrome; default: {questions.DEFAULT_MAX_GAP}"
    add_number(parser, "max_gap", meaning)
    _add_rows(parser)


def run_repeats(arguments: Namespace) -> None:
    names = "kind", "min_length", "strand", "max_period", "max_gap", "max_hits", "preview"
    _print(arguments, _question(questions.Repeats, arguments, *names))


def declare_common(parser: Parser) -> None:
    parser.epilog = f"Each occurrence is a row, and query numbers the substrings. {_INTERVALS}"
    add_target(parser)
    parser.add_argument("genomes", nargs="*", metavar="GENOME", help="default: all")
    add_number(parser, "min_length", "list all from this length up; default: only the longest")
    add_number(parser, "min_genomes", "how many genomes must have a substring; default: all")
    _add_grouping(parser)
    _add_strand(parser, "both")
    _add_rows(parser)


def run_common(arguments: Namespace) -> None:
    names = "genomes", "min_length", "min_genomes", "by", "strand", "max_hits", "preview"
    _print(arguments, _question(questions.Common, arguments, *names))


def declare_markers(parser: Parser) -> None:
    parser.epilog = f"Regions are given as they lie in the first GENOME. {_INTERVALS}"
    add_target(parser)
    add = parser.add_argument
    add("genomes", nargs="*", metavar="GENOME", help="the target group")
    meaning = f"the shortest region, and word that no other may have; default: {DEFAULT_MIN_LENGTH}"
    add_number(parser, "min_length", meaning)
    add(
        "--shortest-unique",
        action="store_true",
        help="instead, the shortest unique substring at each position of these genomes or of all, "
        "as bedGraph by default",
    )
    _add_grouping(parser)
    _add_strand(parser, "both")
    _add_rows(parser, "bedgraph")


def run_markers(arguments: Namespace) -> None:
    names = ["by", "strand", "max_hits"]
    if arguments.shortest_unique:
        refuse(arguments, "--shortest-unique", "min_length", "preview")
        if arguments.format in ("bed", "gff"):
            raise UsageError("--shortest-unique gives bedgraph, tsv, csv or jsonl")
        question = _question(questions.ShortestUnique, arguments, "genomes", *names)
        _print(arguments, question, "bedgraph")
    elif arguments.format == "bedgraph":
        raise UsageError("bedgraph is the format of --shortest-unique")
    else:
        names += "min_length", "preview"
        _print(
            arguments, _question(questions.Markers, arguments, *names, targets=arguments.genomes)
        )


def declare_motifs(parser: Parser) -> None:
    add_target(parser)
    add_number(parser, "length", "the length of the words", required=True)
    add_number(parser, "top", f"list the N most frequent; default: {questions.DEFAULT_TOP}")
    meaning = "instead, count the words that occur once, twice and so on"
    parser.add_argument("--spectrum", action="store_true", help=meaning)
    add_number(parser, "min_records", "instead, list the words that N records or more hold")
    add_number(parser, "mismatches", "with --min-records, allow N substitutions")
    add_number(parser, "max_hits", "with --min-records, print only the first N words")
    _add_strand(parser, "forward")
    parser.add_argument("--format", choices=list(TABLE_WRITERS), help="default: tsv")


def run_motifs(arguments: Namespace) -> None:
    names = "length", "strand"
    if arguments.min_records:
        refuse(arguments, "--min-records", "top", "spectrum")
        question = _question(
            questions.Motifs, arguments, *names, "min_records", "mismatches", "max_hits"
        )
    elif given(arguments, "mismatches", "max_hits"):
        raise UsageError("--mismatches and --max-hits need --min-records")
    elif arguments.spectrum:
        refuse(arguments, "--spectrum", "top")
        question = _question(questions.Spectrum, arguments, *names)
    else:
        question = _question(questions.FrequentWords, arguments, *names, "top")
    _print(arguments, question)


def declare_tree(parser: Parser) -> None:
    parser.epilog = "Nodes come in suffix order, each before its children."
    add_target(parser)
    add = parser.add_argument
    add("prefix", nargs="?", default="", metavar="PREFIX", help="default: start at the root")
    add_number(parser, "levels", "how far to go down; default: 1")
    add_number(parser, "preview", f"show each edge's first N symbols; default: {DEFAULT_PREVIEW}")
    add("--format", choices=(*TABLE_WRITERS, *_DRAWINGS), help="default: tsv")


def run_tree(arguments: Namespace) -> None:
    prefix, options = os.fsencode(arguments.prefix), given(arguments, "levels", "preview")
    if arguments.format not in _DRAWINGS:
        _print(arguments, questions.Tree(prefix, **options))
        return
    with open_target(arguments, pinned=False) as searcher:
        found = searcher.tree(prefix, **options)
    if not len(found):
        warn("no suffix starts with this prefix.")
    if lines := "\n".join(_DRAWINGS[arguments.format](found)):
        show(lines)
