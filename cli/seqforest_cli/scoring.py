"""align, pwm and hmm."""

from __future__ import annotations

import argparse
import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from seqforest import Findings, Queries, Searcher, scoring
from seqforest.arrays import Strings
from seqforest.output.comparisons import MatchTables, MatchWriter
from seqforest.output.formats import FORMATS, TABLE_WRITERS, open_writer
from seqforest.parallel import read_ahead
from seqforest.results import STRANDS
from seqforest.sequences.alphabet import ALPHABETS
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_files,
    add_target,
    check_files,
    flag,
    open_target,
)
from seqforest_cli.console import counted, terminal_width, wants_colour, warn, write
from seqforest_cli.question_options import add_number, given, refuse
from seqforest_cli.truncation import Truncation

_COMMON = ("min_score", "strand", "best", "max_hits", "matched")
_INTERVALS = "Intervals are zero-based, half-open and on the forward strand, except in GFF"


def _add_real(parser: Parser | argparse._ArgumentGroup, name: str, unit: str, meaning: str) -> None:
    low, high = scoring.REAL_RANGES[name]

    def parse(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low < (value := float(text.removesuffix("%" * (name == "closeness")))) <= high:
                return value
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above {low:,}, up to {high:,}")

    parser.add_argument(flag(name), type=parse, metavar=unit, help=meaning)


def _add_common(parser: Parser, *formats: str) -> None:
    add = parser.add_argument
    add("--strand", choices=STRANDS, default="both", help="default: both")
    add_number(parser, "best", "keep each query's N highest scores")
    add_number(parser, "max_hits", "keep each query's first N rows")
    add("--matched", action="store_true", help="add a column with the hit's letters")
    add("--format", choices=(*FORMATS, *formats), default="tsv", help="default: tsv")


def _add_overlaps(parser: Parser) -> None:
    meaning = "give the best alignment from every start, though a better one overlaps it"
    parser.add_argument("--overlaps", action="store_true", help=meaning)


def _print(
    arguments: Namespace,
    writer: MatchWriter,
    blocks: Iterable[Queries],
    ask: Callable[[Queries], Iterator[Findings]],
) -> None:
    truncation = Truncation()
    answers = ((queries, found) for queries in blocks for found in ask(queries))
    with contextlib.closing(read_ahead(answers, 4)) as ready:
        for queries, found in ready:
            writer.write(found, queries)
            truncation.note(found.truncated, queries.names)
    writer.finish()
    truncation.report(arguments.max_hits, "Raise or drop --max-hits for the rest")


def _print_models(
    arguments: Namespace,
    question: scoring.Scoring,
    models: Any,
    ask: Callable[[Searcher], Iterator[Findings]],
) -> None:
    names = Strings.of(model.name for model in models)
    if len(set(names)) < len(names):
        warn("some of the models have the same name, so their rows cannot be told apart.")
    with open_target(arguments, pinned=arguments.format not in TABLE_WRITERS) as searcher:
        writer = MatchTables(open_writer(arguments.format, question.columns, write, searcher))
        _print(arguments, writer, [Queries(names, names)], lambda _: ask(searcher))


def declare_align(parser: Parser) -> None:
    parser.epilog = f"{_INTERVALS} and BLAST's format. A gap costs open + length * extend."
    add_target(parser)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="a query to align whole")
    add_files(parser, "queries, as for search")
    thresholds = parser.add_mutually_exclusive_group()
    meaning = (
        f"the least score, as a share of the query's own; default: {scoring.DEFAULT_CLOSENESS}"
    )
    _add_real(thresholds, "closeness", "PERCENT", meaning)
    _add_real(thresholds, "min_score", "SCORE", "the least score")
    meaning = "a name such as BLOSUM62, or a file in NCBI's format; default for protein: PAM30"
    parser.add_argument("--matrix", metavar="MATRIX", help=meaning)
    add_number(parser, "match", "the score of equal letters; default for DNA: 2")
    add_number(parser, "mismatch", "the score of other letters; default for DNA: -3")
    add_number(parser, "gap_open", "default: 9 for protein, 5 for DNA")
    add_number(parser, "gap_extend", "default: 1 for protein, 2 for DNA")
    _add_overlaps(parser)
    _add_common(parser, "blast", "alignment")


def _alignment_writer(searcher: Searcher, arguments: Namespace, question: Any) -> MatchWriter:
    if arguments.format in FORMATS:
        return MatchTables(open_writer(arguments.format, question.columns, write, searcher))
    from seqforest.output.alignment import DEFAULT_WIDTH, ScoredAlignmentWriter
    from seqforest.output.blast import BlastWriter
    from seqforest.sequences.schemes import make_scheme

    alphabet = ALPHABETS[(info := searcher.info()).alphabet]
    pair, gaps = (question.match, question.mismatch), (question.gap_open, question.gap_extend)
    scheme = make_scheme(alphabet, question.matrix, pair, gaps)
    if arguments.format == "blast":
        return BlastWriter(write, scheme, alphabet, info.symbols)
    width = terminal_width() or DEFAULT_WIDTH
    return ScoredAlignmentWriter(write, alphabet, scheme, width=width, colour=wants_colour())


def run_align(arguments: Namespace) -> None:
    from seqforest.sequences.query_files import read_queries, typed_queries

    if not arguments.patterns and not arguments.files:
        raise UsageError("give a PATTERN, or a file of them with -f")
    check_files(arguments)
    if arguments.matrix is not None:
        refuse(arguments, "a search with --matrix", "match", "mismatch")
    if arguments.min_score is not None and arguments.min_score <= 0:
        raise UsageError("--min-score must be above 0")
    own = "closeness", "matrix", "match", "mismatch", "gap_open", "gap_extend", "overlaps"
    options = given(arguments, *_COMMON, *own)
    options["matched"] = arguments.matched or arguments.format == "alignment"
    question = scoring.Align([], **options)
    options["matrix"] = question.matrix
    with open_target(arguments) as searcher:
        alphabet = ALPHABETS[searcher.info().alphabet]
        scoring.check_alphabet(alphabet.name)

        def blocks() -> Iterator[Queries]:
            if arguments.patterns:
                yield typed_queries(arguments.patterns, alphabet)
            for path in arguments.files:
                yield from read_queries(path, alphabet)

        writer = _alignment_writer(searcher, arguments, question)
        _print(arguments, writer, blocks(), lambda block: searcher.iter_align(block, **options))


def _frequencies(text: str) -> list[float]:
    from seqforest.sequences.weight_matrices import as_background

    try:
        as_background(values := [float(each) for each in text.split(",")])
    except ValueError:
        message = f"{text!r} is not a frequency for each letter, such as 0.3,0.2,0.2,0.3"
        raise argparse.ArgumentTypeError(message) from None
    return values


def declare_pwm(parser: Parser) -> None:
    parser.epilog = f"{_INTERVALS}. Scores are log-odds in bits."
    add_target(parser)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="matrices in JASPAR's or MEME's format")
    thresholds = parser.add_mutually_exclusive_group()
    _add_real(thresholds, "pvalue", "P", f"the greatest p-value; default: {scoring.DEFAULT_PVALUE}")
    _add_real(thresholds, "min_score", "BITS", "the least score")
    meaning = f"add this to each position's counts; default: {scoring.DEFAULT_PSEUDOCOUNT}"
    _add_real(parser, "pseudocount", "COUNT", meaning)
    meaning = "the letters' frequencies elsewhere; default: the file's, or else all equal"
    add("--background", type=_frequencies, metavar="A,C,G,T", help=meaning)
    _add_common(parser)


def _warn_of_short_matrices(matrices: Any, pvalue: float) -> None:
    short = [each for each in matrices if len(each.letters) ** -len(each.counts) > pvalue]
    if short:
        warn(
            f"{counted(len(short), 'matrix', 'matrices')}, such as {short[0].name[:60]!r}, may be "
            f"too short for any site to reach a p-value of {pvalue:g}. Raise --pvalue for those."
        )


def run_pwm(arguments: Namespace) -> None:
    check_files(arguments)
    options = given(arguments, *_COMMON, "pvalue", "pseudocount", "background")
    question = scoring.Pwm(arguments.files, **options)
    matrices = question.matrices
    if question.min_score is None:
        _warn_of_short_matrices(matrices, question.pvalue or scoring.DEFAULT_PVALUE)
    _print_models(arguments, question, matrices, lambda index: index.iter_pwm(matrices, **options))


def declare_hmm(parser: Parser) -> None:
    parser.epilog = (
        "--evalue runs HMMER's pipeline, and --closeness Viterbi down the index. Otherwise "
        f"profiles of up to {scoring.SHORT_PROFILE_STATES} states take Viterbi, by default at "
        f"closeness {scoring.DEFAULT_CLOSENESS}, and longer ones the pipeline, by default at an "
        f"E-value of {scoring.DEFAULT_EVALUE}. {_INTERVALS}."
    )
    add_target(parser)
    parser.add_argument("files", nargs="+", metavar="MODEL.hmm", help="a HMMER file of profiles")
    thresholds = parser.add_mutually_exclusive_group()
    _add_real(thresholds, "evalue", "E", "the greatest E-value, as for hmmsearch -E")
    _add_real(thresholds, "closeness", "PERCENT", "the least score, as a share of the best")
    _add_real(thresholds, "min_score", "BITS", "the least score")
    _add_overlaps(parser)
    _add_common(parser)


def run_hmm(arguments: Namespace) -> None:
    check_files(arguments)
    if arguments.evalue is not None:
        refuse(arguments, "a search with --evalue", "overlaps")
    options = given(arguments, *_COMMON, "evalue", "closeness", "overlaps")
    question = scoring.Hmm(arguments.files, **options)
    profiles = question.profiles
    _print_models(arguments, question, profiles, lambda index: index.iter_hmm(profiles, **options))
