"""extract."""

from __future__ import annotations

from argparse import Namespace

from seqforest.output.fasta import write_fasta
from seqforest_cli.arguments import Parser, add_target, open_target
from seqforest_cli.console import write
from seqforest_cli.regions import resolve


def declare_extract(parser: Parser) -> None:
    parser.epilog = (
        "Regions are one-based and inclusive, as in samtools: the search hit with start 2 and "
        "end 6 is NAME:3-6. A text index prints the bytes alone."
    )
    add_target(parser)
    parser.add_argument(
        "regions",
        nargs="+",
        metavar="REGION",
        help="NAME, NAME:START or NAME:START-END; {NAME}:START-END if the name is ambiguous",
    )
    parser.add_argument("--raw", action="store_true", help="print one line a region, not FASTA")


def run_extract(arguments: Namespace) -> None:
    with open_target(arguments) as searcher:
        is_text = searcher.info().alphabet == "text"
        # A mistake in any region is reported before anything is printed.
        regions = [resolve(searcher, text) for text in arguments.regions]
        for region in regions:
            chunks = searcher.iter_extract(region.name, region.start, region.end)
            if is_text or arguments.raw:
                for chunk in chunks:
                    write(chunk)
                write(b"" if is_text else b"\n")
            else:
                write_fasta(region.title, chunks, write)
