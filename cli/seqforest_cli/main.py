"""Choosing a command, running it, and turning its outcome into an exit status.

Start-up is most of a small search, so only the chosen command's module is imported, and a module
imports the heavy parts of the project when it runs.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

from seqforest_cli.arguments import Parser, UsageError, with_flags
from seqforest_cli.console import PipeClosedError, say, show
from seqforest_cli.logs import log_to_stderr

FAILURE = 1
INTERRUPTED = 128 + signal.SIGINT

# The module of each command, and its line in the help. For a command NAME, the module defines
# declare_NAME(parser) and run_NAME(arguments).
COMMANDS = {
    "build": ("building", "index FASTA, FASTQ or text files"),
    "info": ("inspecting", "describe an index, or list its records"),
    "verify": ("inspecting", "check every byte of an index, and the order of its suffixes"),
    "search": ("searching", "find or count every occurrence of patterns, exact or with errors"),
    "pcr": ("amplifying", "list every product of primer pairs"),
    "align": ("scoring", "align whole queries by a substitution matrix and affine gaps"),
    "pwm": ("scoring", "find the sites of position weight matrices"),
    "hmm": ("scoring", "search with profile HMMs"),
    "matches": ("comparing", "list the maximal exact matches between sequences and an index"),
    "repeats": ("mining", "list maximal, supermaximal, tandem or inverted repeats"),
    "common": ("mining", "list the substrings that genomes share"),
    "markers": ("mining", "list the regions that only some genomes have, or unique substrings"),
    "motifs": ("mining", "list frequent words, their spectrum, or words of many records"),
    "tree": ("mining", "walk the suffix tree from a prefix"),
    "range": ("searching", "list the suffixes between two strings"),
    "extract": ("extracting", "print records or parts of them"),
    "append": ("updating", "add records to an index, or replace them"),
    "delete": ("updating", "remove records from an index"),
    "compact": ("updating", "merge segments, and drop what was deleted"),
    "reshard": ("updating", "change the number of shards, or even them out"),
    "rollback": ("updating", "return to the records of an earlier generation"),
    "history": ("history", "list the generations that an index keeps"),
    "serve": ("serving", "run a router and one server for each shard"),
    "router": ("serving", "run a router in front of shard servers"),
    "shard-server": ("serving", "run the server of one shard"),
    "status": ("status", "show a cluster's ranges, replicas, health and generation"),
    "builder": ("jobs", "run a service that builds indexes for its callers"),
    "jobs": ("jobs", "list, watch or cancel the jobs of a builder service"),
    "warm": ("warming", "compile every kernel now, so that no later command has to"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in argv and return its exit status.

    Without argv this is the whole process: it takes sys.argv and tunes the interpreter.
    """
    if argv is not None:
        return _exit_status(argv)
    # Nothing here multiplies matrices, and OpenBLAS starts a spinning thread for each core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and next to no garbage: collect seldom, and not at exit.
    gc.set_threshold(200_000)
    status = _exit_status(sys.argv[1:])
    gc.freeze()
    if status == INTERRUPTED:
        # A shell stops its script only when the child dies of the signal.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    if threading.active_count() > 1:
        # The command stopped early. A thread may be waiting for queries while it holds the lock
        # of standard input, on which the interpreter's shutdown would abort. Nothing is buffered.
        os._exit(status)
    return status


def _exit_status(argv: Sequence[str]) -> int:
    try:
        run(argv)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    except PipeClosedError:
        return 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if (message := _explain(error)) is None:
            raise
        say(f"seqforest: error: {message}")
        return FAILURE
    return 0


def _explain(error: Exception) -> str | None:
    """Return the message for an expected failure, and None for a bug."""
    from seqforest import InvalidQueryError, NotFoundError, SeqforestError

    if isinstance(error, InvalidQueryError | NotFoundError):
        return with_flags(str(error))
    if isinstance(error, SeqforestError):
        return str(error)
    if isinstance(error, OSError):
        place = "" if error.filename is None else f"{error.filename}: "
        return f"{place}{error.strerror or error}"
    if isinstance(error, MemoryError):
        return "out of memory. Free some, or use fewer threads."
    return None


def parse(argv: Sequence[str]) -> tuple[Parser, argparse.Namespace]:
    if not argv or argv[0] not in COMMANDS:
        overview = _overview()
        overview.parse_args(argv[:1])
        overview.error("name a command")
    name = argv[0]
    _, summary = COMMANDS[name]
    parser = Parser(f"seqforest {name}", f"{summary[0].upper()}{summary[1:]}.")
    _function("declare", name)(parser)
    return parser, parser.parse_mixed(argv[1:])


def _function(verb: str, command: str) -> Any:
    module = importlib.import_module(f"seqforest_cli.{COMMANDS[command][0]}")
    return getattr(module, f"{verb}_{command.replace('-', '_')}")


def run(argv: Sequence[str]) -> None:
    parser, arguments = parse(argv)
    form = getattr(arguments, "log_format", None)
    with log_to_stderr(form):
        try:
            _function("run", argv[0])(arguments)
        except UsageError as error:
            parser.error(str(error))
        except Exception as error:
            if form != "json" or (message := _explain(error)) is None:
                raise
            logging.getLogger("seqforest").error("%s", message)
            raise SystemExit(FAILURE) from None


class _ShowVersion(argparse.Action):
    """Looks the version up only when asked: reading package metadata is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        show(f"seqforest {version('seqforest')}")
        parser.exit()


def _overview() -> Parser:
    """The parser of everything that does not start with a command: help, version and mistakes."""
    parser = Parser("seqforest", "Search DNA, protein and text collections larger than RAM.")
    parser.epilog = "'seqforest COMMAND --help' describes a command."
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", parser_class=argparse.ArgumentParser
    )
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
