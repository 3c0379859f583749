"""The parser, and the kinds of value and the options that commands share."""

from __future__ import annotations

import argparse
import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from seqforest_cli import access_options, tracing, variables
from seqforest_cli.console import show

if TYPE_CHECKING:
    from seqforest import Searcher
    from seqforest.client import Client
    from seqforest_builder import IndexWriter

_ROUTER_SCHEMES = ("grpc://", "grpcs://")
# No real argument holds a NUL, so this marks those that follow "--".
_LITERAL = "\0"
# Quoted text, which is the user's own, or else a keyword argument and the start of its value.
_KEYWORD = r"""(?x)
    (?<!\w) (?: '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" )
  | (?<![\w-])
    ( max_hits | exact_end | pam_side | x_wildcard | i_equals_l | m(?:in|ax)_length | max_products
    | min_genomes | min_records | max_period | max_gap | min_score | gap_open | gap_extend
    | (?:by | mismatches | edits | pam | tryptic | prosite | best | cigar | matched | flank)
      (?= = | \ needs ) )
    \b (=True | =)?
"""


class UsageError(Exception):
    """Arguments that parse one by one and make no sense together."""


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, description=description, allow_abbrev=False)
        self._variables: list[argparse.Action] = []

    def allow_variables(self, *actions: argparse.Action) -> None:
        """Let SEQFOREST_* variables set these options, or else all that are declared so far."""
        self._variables += actions or [each for each in self._actions if each.dest != "help"]

    def parse_mixed(self, argv: Sequence[str]) -> argparse.Namespace:
        """Parse options and operands in any order. Everything after "--" is an operand."""
        # parse_intermixed_args loses "--" between its two passes.
        cut = argv.index("--") if "--" in argv else len(argv)
        for action in dict.fromkeys(self._variables):
            try:
                variables.apply(action, argv[:cut])
            except argparse.ArgumentTypeError as error:
                self.error(f"{variables.name_of(action)}: {error}")
        marked = [*argv[:cut], *(_LITERAL + operand for operand in argv[cut + 1 :])]
        parsed = vars(self.parse_intermixed_args(marked))
        return argparse.Namespace(**{name: _unmarked(value) for name, value in parsed.items()})

    def print_help(self, file: object = None) -> None:
        show(self.format_help().rstrip("\n"))


def _unmarked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unmarked(item) for item in value]
    return value.removeprefix(_LITERAL) if isinstance(value, str) else value


def whole_number(low: int, high: int = 2**63 - 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"-?[0-9]{1,30}", text) or int(text) < low:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {low} or more")
        if int(text) > high:
            raise argparse.ArgumentTypeError(f"{text} is more than the limit of {high}")
        return int(text)

    return parse


def seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < 1e9:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds, such as 2.5")
    return value


def size_bytes(text: str) -> int:
    """Parse a size such as 512M, 1.5G or 2GiB. Units are powers of 1024."""
    match = re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?(?:([KMGT])I?)?B?", text.upper())
    size = int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " ")) if match else 0
    if size == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, such as 512M or 2G")
    return size


def address(text: str) -> str:
    """Parse HOST:PORT. A port alone is on loopback."""
    from seqforest import UnavailableError
    from seqforest.rpc.address import Address

    try:
        return str(Address.parse(text.removeprefix("grpc://")))
    except UnavailableError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_threads(parser: Parser | argparse._ArgumentGroup) -> None:
    parser.add_argument(
        "--threads", type=whole_number(1, 4096), metavar="N", help="default: one for each core"
    )


def add_cache(parser: Parser) -> None:
    parser.add_argument(
        "--cache",
        metavar="FOLDER",
        help="where to keep the files of an index at a URL; default: $SEQFOREST_CACHE, or "
        "~/.cache/seqforest/indexes",
    )


def add_target_operand(parser: Parser) -> None:
    parser.add_argument(
        "target", metavar="TARGET", help="an index folder or URL, or grpc://HOST:PORT"
    )


def add_target(parser: Parser, *, partial: bool = False) -> None:
    """Declare TARGET, which must be the first operand, and the options of open_target."""
    add_target_operand(parser)
    add_threads(parser)
    add_cache(parser)
    add_router_options(parser)
    tracing.declare(parser, partial)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--generation", type=whole_number(1), metavar="N", help="read this one, not the latest")
    add("--min-generation", type=whole_number(1), metavar="N", help="read this one or a later one")


def add_router_options(parser: Parser) -> None:
    timeout = parser.add_argument(
        "--timeout",
        type=seconds,
        metavar="SECONDS",
        help="the deadline of each call to a router; default: $SEQFOREST_TIMEOUT, or none",
    )
    parser.allow_variables(timeout)
    access_options.declare_client(parser)


def add_files(parser: Parser, contents: str) -> None:
    parser.add_argument(
        "-f",
        "--file",
        dest="files",
        action="append",
        default=[],
        metavar="FILE",
        help=f"{contents}; - is standard input",
    )


def check_files(arguments: argparse.Namespace) -> None:
    if arguments.files.count("-") > 1:
        raise UsageError("standard input can be read only once")


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def with_flags(message: str) -> str:
    """Reword a message of the library, which names options as Python's keyword arguments."""

    def reworded(match: re.Match[str]) -> str:
        return flag(match[1]) + " " * (match[2] == "=") if match[1] else match[0]

    return re.sub(_KEYWORD, reworded, message)


def is_router(target: str) -> bool:
    return target.startswith(_ROUTER_SCHEMES)


def _refuse_timeout(arguments: argparse.Namespace) -> None:
    # The variable is set once for all commands, whatever their targets.
    if arguments.timeout is not None and not os.environ.get("SEQFOREST_TIMEOUT", "").strip():
        raise UsageError("--timeout applies to a router (grpc://HOST:PORT), not to a folder")


def _connect(arguments: argparse.Namespace, **options: Any) -> Client:
    from seqforest.client import Client

    credentials, timeout = access_options.credentials(arguments), arguments.timeout
    return Client(arguments.target, credentials=credentials, timeout_seconds=timeout, **options)


@contextlib.contextmanager
def open_target(arguments: argparse.Namespace, *, pinned: bool = True) -> Iterator[Searcher]:
    """Yield one generation of the target. Pinning a router's costs a call, and answers info()."""
    target, generation, least = arguments.target, arguments.generation, arguments.min_generation
    if is_router(target):
        client = _connect(arguments, generation=generation, min_generation=least or 0)
        with client, tracing.traced(client.snapshot() if pinned else client, arguments) as traced:
            yield traced
        return
    _refuse_timeout(arguments)
    import seqforest
    from seqforest.urls import shown

    with seqforest.open(
        target, threads=arguments.threads, cache=arguments.cache, generation=generation
    ) as searcher:
        if least and (latest := searcher.info().generation) < least:
            raise seqforest.UnavailableError(
                f"{shown(target)} is at generation {latest}, not yet at {least}. Check that the "
                "write went to this index."
            )
        with tracing.traced(searcher, arguments) as traced:
            yield traced


def open_updater(arguments: argparse.Namespace, **writer_options: Any) -> Client | IndexWriter:
    """Connect to a router, or open a writer that compacts only when it is asked to."""
    if is_router(arguments.target):
        return _connect(arguments)
    _refuse_timeout(arguments)
    from seqforest_builder import IndexWriter

    return IndexWriter(arguments.target, compaction="off", **writer_options)


def index_folder(text: str) -> str:
    """Accept a folder, or an fsspec URL such as s3://bucket/index."""
    if is_router(text):
        raise argparse.ArgumentTypeError("this command takes an index folder, not a router")
    if not text.removeprefix(_LITERAL):
        raise argparse.ArgumentTypeError("the path is empty")
    return text
