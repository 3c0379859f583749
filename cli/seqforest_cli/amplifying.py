"""pcr."""

from __future__ import annotations

import contextlib
from argparse import Namespace

from seqforest import InvalidQueryError
from seqforest.matching import (
    DEFAULT_MAX_PRODUCT,
    MAX_MISMATCHES,
    MAX_PRODUCT,
    PcrOptions,
    Reaction,
)
from seqforest.output.columns import PRODUCT_COLUMNS, product_table
from seqforest.output.fasta import ProductFastaWriter
from seqforest.output.formats import FORMATS, open_writer
from seqforest.output.tables import Writer
from seqforest.parallel import read_ahead
from seqforest.sequences.primer_files import read_pairs, typed_pair
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_files,
    add_target,
    check_files,
    open_target,
    whole_number,
    with_flags,
)
from seqforest_cli.console import write
from seqforest_cli.truncation import Truncation


def declare_pcr(parser: Parser) -> None:
    parser.epilog = (
        "A product includes both primers. Its strand is that of the forward primer. Intervals are "
        "zero-based, half-open and on the forward strand, except in GFF."
    )
    add_target(parser, partial=True)
    add = parser.add_argument
    add("forward", nargs="?", metavar="FORWARD", help="a primer, from 5' to 3'")
    add("reverse", nargs="?", metavar="REVERSE", help="the other primer, also from 5' to 3'")
    add_files(parser, "primer pairs as a table, a list or FASTA")
    add(
        "--mismatches",
        type=whole_number(0, MAX_MISMATCHES),
        default=0,
        metavar="K",
        help="allow K substitutions in each primer",
    )
    add(
        "--exact-end",
        type=whole_number(0),
        default=0,
        metavar="N",
        help="no mismatch in the N bases at each primer's 3' end",
    )
    add(
        "--min-length",
        type=whole_number(0, MAX_PRODUCT),
        default=0,
        metavar="N",
        help="the shortest product",
    )
    add(
        "--max-length",
        type=whole_number(1, MAX_PRODUCT),
        default=DEFAULT_MAX_PRODUCT,
        metavar="N",
        help="the longest product; default: %(default)s",
    )
    add("--max-products", type=whole_number(1), metavar="N", help="keep each pair's first N")
    add("--sequences", action="store_true", help="add each product's bases")
    add("--format", choices=(*FORMATS, "fasta"), default="tsv", help="default: tsv")


def _checked(arguments: Namespace) -> PcrOptions:
    if arguments.forward is None and not arguments.files:
        raise UsageError("give FORWARD and REVERSE, or a file of primer pairs with -f")
    if arguments.forward is not None and arguments.reverse is None:
        raise UsageError("give REVERSE after FORWARD; a file of primer pairs goes after -f")
    check_files(arguments)
    if arguments.sequences and arguments.format == "bed":
        raise UsageError("--sequences has no place in bed; use tsv, csv, jsonl, gff or fasta")
    if arguments.min_length > arguments.max_length:
        raise UsageError(
            f"--min-length is above the longest product, {arguments.max_length:,}; "
            "raise --max-length"
        )
    options = PcrOptions(
        mismatches=arguments.mismatches,
        exact_end=arguments.exact_end,
        min_length=arguments.min_length,
        max_length=arguments.max_length,
        max_products=arguments.max_products,
        sequences=arguments.sequences or arguments.format == "fasta",
    )
    try:
        Reaction(**options)
    except InvalidQueryError as error:
        raise UsageError(with_flags(str(error))) from None
    return options


def run_pcr(arguments: Namespace) -> None:
    options = _checked(arguments)
    names = (*PRODUCT_COLUMNS, "product") if options["sequences"] else PRODUCT_COLUMNS
    truncation = Truncation()
    with open_target(arguments) as searcher:
        if (alphabet := searcher.info().alphabet) != "dna":
            raise InvalidQueryError(f"PCR needs a DNA index, and this one holds {alphabet}.")
        # A mistake in any file is reported before anything is printed.
        typed = arguments.forward is not None
        batches = [typed_pair(arguments.forward, arguments.reverse)] if typed else []
        batches += map(read_pairs, arguments.files)
        writer: Writer
        if arguments.format == "fasta":
            writer = ProductFastaWriter(names, write)
        else:
            writer = open_writer(arguments.format, names, write, searcher)
        for pairs in batches:
            with contextlib.closing(read_ahead(searcher.iter_pcr(pairs, **options), 4)) as ready:
                for products in ready:
                    writer.write(product_table(products, pairs.names))
                    truncation.note(products.truncated, pairs.names)
        writer.finish()
    remedy = "Raise or drop --max-products for the rest"
    truncation.report(arguments.max_products, remedy, ("product", "products"), ("pair", "pairs"))
