"""build."""

from __future__ import annotations

import contextlib
import time
from argparse import Namespace
from typing import TYPE_CHECKING

from seqforest_cli.arguments import (
    Parser,
    add_threads,
    address,
    index_folder,
    size_bytes,
    whole_number,
)
from seqforest_cli.console import counted, readable_size, say
from seqforest_cli.progress import progress_display

if TYPE_CHECKING:
    from seqforest_builder.progress import Observer, Progress


def declare_build(parser: Parser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a file, compressed or not; - is standard input")
    add("-o", "--output", type=index_folder, required=True, metavar="INDEX", help="a new folder")
    add("--alphabet", choices=("dna", "protein", "text"), help="default: detected from the input")
    add("--shards", type=whole_number(1), default=1, metavar="N", help="default: 1")
    add("--memory", type=size_bytes, metavar="SIZE", help="the budget, such as 512M or 2G")
    add_threads(parser)
    add("--circular", action="store_true", help="let hits cross the origin of each record")
    add("--force", action="store_true", help="replace the index that is there")
    add("--qualify-names", action="store_true", help="put its file's name before each record's")
    add("--metrics", type=address, metavar="HOST:PORT", help="serve Prometheus metrics meanwhile")
    add("--metrics-file", metavar="PATH", help="write the metrics here when the build ends")
    add("-q", "--quiet", action="store_true", help="show no progress and no summary")


def run_build(arguments: Namespace) -> None:
    began = time.monotonic()
    from seqforest_builder import build
    from seqforest_builder.options import BuildOptions

    options = BuildOptions(
        alphabet=arguments.alphabet,
        shards=arguments.shards,
        memory_bytes=arguments.memory,
        threads=arguments.threads,
        circular=arguments.circular,
        qualify_names=arguments.qualify_names,
        force=arguments.force,
    )
    observers: list[Observer] = []

    def observe(progress: Progress) -> None:
        for observer in observers:
            observer(progress)

    with contextlib.ExitStack() as stack:
        if not arguments.quiet:
            observers.append(stack.enter_context(progress_display()))
        info = build(arguments.inputs, arguments.output, options, observe)
    if not arguments.quiet:
        say(
            f"built {arguments.output}: {counted(info.records, 'record')}, "
            f"{counted(info.symbols, f'{info.alphabet} symbol')}, "
            f"{counted(len(info.shards), 'shard')}, {readable_size(info.size_bytes)}, "
            f"in {time.monotonic() - began:.1f} s"
        )
