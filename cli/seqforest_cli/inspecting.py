"""info and verify."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from argparse import Namespace
from itertools import islice

from seqforest import IndexInfo, Searcher
from seqforest.output.columns import RECORD_COLUMNS, record_table
from seqforest.output.formats import open_writer
from seqforest.urls import shown
from seqforest_cli.arguments import (
    Parser,
    add_cache,
    add_target,
    add_threads,
    index_folder,
    open_target,
)
from seqforest_cli.console import counted, readable_size, show, shown_range, write

_RECORDS_PER_TABLE = 1 << 14


def declare_info(parser: Parser) -> None:
    add_target(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--records", action="store_true", help="list each record instead, as TSV or JSON Lines"
    )


def run_info(arguments: Namespace) -> None:
    with open_target(arguments, pinned=arguments.records) as searcher:
        if arguments.records:
            _list_records(searcher, "jsonl" if arguments.json else "tsv")
        elif arguments.json:
            # A bound is any bytes; each becomes the character of the same number.
            fields = dataclasses.asdict(searcher.info())
            show(json.dumps(fields, indent=2, default=lambda bound: bound.decode("latin-1")))
        else:
            show(_describe(searcher.info()))


def _list_records(searcher: Searcher, format_name: str) -> None:
    writer = open_writer(format_name, RECORD_COLUMNS, write, searcher)
    records = searcher.iter_records()
    while batch := list(islice(records, _RECORDS_PER_TABLE)):
        writer.write(record_table(batch))
    writer.finish()


def _deleted(info: IndexInfo) -> str:
    if not info.deleted_records:
        return "none"
    return (
        f"{counted(info.deleted_records, 'record')} of {counted(info.deleted_symbols, 'symbol')}, "
        "on disk until a compaction"
    )


def _describe(info: IndexInfo) -> str:
    facts = {
        "index": info.index_id,
        "generation": info.generation,
        "format": info.format_version,
        "structure": info.structure,
        "alphabet": info.alphabet,
        "records": f"{info.records:,}",
        "symbols": f"{info.symbols:,}",
        "deleted": _deleted(info),
        "suffixes": f"{info.suffixes:,}",
        "segments": info.segments,
        "size": readable_size(info.size_bytes),
        "directory": f"{readable_size(info.directory_bytes)} in RAM",
        "shards": len(info.shards),
    }
    for number, shard in enumerate(info.shards):
        facts[f"shard {number}"] = (
            f"{shown_range(shard.low, shard.high)}: "
            f"{counted(shard.suffixes, 'suffix', 'suffixes')}, {readable_size(shard.size_bytes)}"
        )
    return "\n".join(f"{name:<11} {value}" for name, value in facts.items())


def declare_verify(parser: Parser) -> None:
    parser.add_argument("index", type=index_folder, metavar="INDEX", help="an index folder or URL")
    add_threads(parser)
    add_cache(parser)


def run_verify(arguments: Namespace) -> None:
    from seqforest.index.cache import find_index
    from seqforest.structures.opening import verify

    with contextlib.closing(find_index(arguments.index, arguments.cache)) as files:
        # What the store holds is in question, not what the cache does.
        files.fetch((file.path for file in files.manifest.files), "never")
        info = verify(files.folder, files.manifest, arguments.threads)
    show(
        f"{shown(arguments.index)}: OK, {readable_size(info.size_bytes)} checked, "
        f"{counted(info.suffixes, 'suffix', 'suffixes')} in order"
    )
