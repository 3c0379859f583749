"""The options of search, and which of them go together."""

from __future__ import annotations

from argparse import ArgumentTypeError, Namespace
from typing import cast

from seqforest import InvalidQueryError
from seqforest.matching import MAX_EDITS, MAX_FLANK, MAX_MISMATCHES, Matching, MatchOptions
from seqforest.output.formats import FORMATS, TABLE_WRITERS
from seqforest.results import STRANDS
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_files,
    add_target,
    check_files,
    flag,
    whole_number,
    with_flags,
)
from seqforest_cli.console import warn

_MATCH_OPTIONS = tuple(MatchOptions.__annotations__)
_DETAILS = ("cigar", "matched", "flank")
_PROTEIN_FLAGS = {
    "x_wildcard": "X in a query matches any letter",
    "i_equals_l": "I and L match each other",
    "tryptic": "keep the hits at both ends of which trypsin cuts",
    "prosite": "the queries are PROSITE patterns, such as N-{P}-[ST]-{P}",
}
# The details that a format has no place for.
_UNPRINTABLE = {"bed": _DETAILS, "sam": ("matched", "flank")}


def _motif(text: str) -> str:
    if not text:
        raise ArgumentTypeError("the motif is empty; give one such as NGG")
    return text


def declare(parser: Parser) -> None:
    parser.epilog = (
        "Intervals are zero-based, half-open and on the forward strand, except in GFF and SAM."
    )
    add_target(parser, partial=True)
    parser.add_argument(
        "patterns", nargs="*", default=[], metavar="PATTERN", help="put -- before one like -x"
    )
    add_files(parser, "queries as FASTA, FASTQ, a table or one a line")
    _declare_matching(parser)
    _declare_output(parser)


def _declare_matching(parser: Parser) -> None:
    add = parser.add_argument_group("what counts as a hit").add_argument
    add("--strand", choices=STRANDS, default="both", help="default: both")
    add(
        "--mismatches",
        type=whole_number(0, MAX_MISMATCHES),
        metavar="K",
        help="allow K substitutions",
    )
    add(
        "--edits",
        type=whole_number(0, MAX_EDITS),
        metavar="K",
        help="allow K substitutions, insertions and deletions; adds the column cigar",
    )
    add("--exact-end", type=whole_number(0), metavar="N", help="no error in the last N symbols")
    add("--pam", type=_motif, metavar="MOTIF", help="DNA: a motif beside the query, such as NGG")
    add(
        "--pam-side",
        type=int,
        choices=(3, 5),
        help="the motif's side: 3 as for Cas9, the default, or 5 as for Cas12a",
    )
    for keyword, meaning in _PROTEIN_FLAGS.items():
        add(flag(keyword), action="store_true", help=f"protein: {meaning}")
    add("--best", action="store_true", help="keep only the hits at each query's least distance")


def _declare_output(parser: Parser) -> None:
    add = parser.add_argument_group("what is printed").add_argument
    add("--format", choices=(*FORMATS, "sam", "alignment"), default="tsv", help="default: tsv")
    add("--count", action="store_true", help="print the number of hits of each query")
    add("--by-distance", action="store_true", help="count the hits at each distance too")
    add(
        "--longest-prefix",
        action="store_true",
        help="print the first occurrence of the longest prefix of each query that occurs",
    )
    add("--max-hits", type=whole_number(1), metavar="N", help="keep each query's first N hits")
    add("--cigar", action="store_true", help="add the alignment, in the operations =, X, I and D")
    add("--matched", action="store_true", help="add the letters that matched")
    add(
        "--flank",
        type=whole_number(0, MAX_FLANK),
        default=0,
        metavar="N",
        help="add the N letters before and after each hit",
    )
    add("--unmapped", action="store_true", help="SAM: add a row for each query without hits")


def _first_given(arguments: Namespace, keywords: tuple[str, ...]) -> str | None:
    return next((flag(keyword) for keyword in keywords if getattr(arguments, keyword)), None)


def checked(arguments: Namespace) -> MatchOptions:
    """Refuse options that do not go together, and return those that say what a hit is."""
    if not arguments.patterns and not arguments.files:
        raise UsageError("give a PATTERN, or a file of queries with -f")
    check_files(arguments)
    if arguments.mismatches is not None and arguments.edits is not None:
        raise UsageError("give --mismatches or --edits, not both; edits include mismatches")
    if arguments.pam_side and not arguments.pam:
        raise UsageError("--pam-side needs a motif; add one, as in --pam TTTV")
    if arguments.pam and (other := _first_given(arguments, tuple(_PROTEIN_FLAGS))):
        raise UsageError(f"--pam is for DNA and {other} for protein; drop one of them")
    if arguments.prosite and arguments.edits is not None:
        raise UsageError("--prosite takes no --edits; use --mismatches, or a gap such as x(2,4)")
    if arguments.prosite and arguments.cigar:
        raise UsageError("a PROSITE hit has no CIGAR; use --matched instead of --cigar")
    _check_output(arguments)
    given = {name: value for name in _MATCH_OPTIONS if (value := getattr(arguments, name))}
    options = cast(MatchOptions, given)
    try:
        Matching.of(options)
    except InvalidQueryError as error:
        raise UsageError(with_flags(str(error))) from None
    return options


def _check_output(arguments: Namespace) -> None:
    name = arguments.format
    if arguments.unmapped and name != "sam":
        raise UsageError("--unmapped needs --format sam; --count shows the queries without hits")
    if arguments.longest_prefix:
        others = ("count", "by_distance", *_MATCH_OPTIONS, *_DETAILS)
        # Even --edits 0 asks for a CIGAR.
        if other := "--edits" if arguments.edits == 0 else _first_given(arguments, others):
            raise UsageError(f"--longest-prefix does not go with {other}; drop one of them")
        if name not in FORMATS:
            raise UsageError(f"a prefix has no place in {name}; use tsv, csv, jsonl, bed or gff")
    if counting := _first_given(arguments, ("by_distance", "count")):
        if name not in TABLE_WRITERS:
            raise UsageError(f"a count has no place in {name}; use tsv, csv or jsonl")
        if detail := _first_given(arguments, _DETAILS):
            raise UsageError(f"{counting} prints no hits for {detail} to add to; drop one of them")
        if arguments.max_hits:
            warn(f"--max-hits does not apply to {counting}: the counts are complete.")
    if detail := _first_given(arguments, _UNPRINTABLE.get(name, ())):
        raise UsageError(f"{detail} has no place in {name}; use tsv, csv, jsonl or gff")
    if name == "sam" and (other := _first_given(arguments, tuple(_PROTEIN_FLAGS))):
        raise UsageError(f"SAM holds DNA and {other} is for protein; choose another --format")
