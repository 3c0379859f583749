"""serve, router and shard-server. Each runs until SIGTERM or SIGINT."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from seqforest.updates import DEFAULT_KEEP
from seqforest_cli import server_options
from seqforest_cli.arguments import (
    Parser,
    UsageError,
    add_cache,
    add_threads,
    address,
    index_folder,
    size_bytes,
    whole_number,
)

if TYPE_CHECKING:
    from seqforest_router.server import Setup


def _declare_server(parser: Parser, command: str, *metrics_help: str) -> None:
    parser.add_argument("index", type=index_folder, metavar="INDEX", help="an index folder or URL")
    server_options.declare(parser, command, *metrics_help)
    add_threads(parser)
    add_cache(parser)
    if command != "shard-server":
        parser.add_argument(
            "--page", action="store_true", help="offer the search page on the port of --metrics"
        )


def _setup(arguments: Namespace, command: str) -> Setup:
    from seqforest_router.server import Setup

    if arguments.page and arguments.metrics is None:
        raise UsageError("--page needs --metrics HOST:PORT, the port that it is served on")
    serving = server_options.serving(arguments, command)
    return Setup(arguments.index, serving, arguments.threads, arguments.cache, arguments.page)


def declare_serve(parser: Parser) -> None:
    _declare_server(
        parser,
        "serve",
        "serve the router's metrics here, the shards' on the next ports, and the builder's on the "
        "port before",
    )
    add = parser.add_argument
    add(
        "--replicas",
        type=whole_number(1, 64),
        default=1,
        metavar="N",
        help="the servers to run for each shard; default: 1",
    )
    add("--writable", action="store_true", help="start a builder, and take writes")
    add("--memory", type=size_bytes, metavar="SIZE", help="the budget of a write, such as 2G")
    add(
        "--keep",
        type=whole_number(0),
        metavar="N",
        help=f"the earlier generations that writes leave to roll back to; default: {DEFAULT_KEEP}",
    )
    server_options.finish(parser)


def run_serve(arguments: Namespace) -> None:
    if not arguments.writable and (arguments.memory, arguments.keep) != (None, None):
        raise UsageError("--memory and --keep apply to writes, so they need --writable")
    from seqforest_router.supervisor import Writing, serve

    writing = None
    if arguments.writable:
        options = server_options.child_options(arguments, "builder")
        writing = Writing(arguments.memory, arguments.keep, options)
    options = server_options.child_options(arguments, "shard-server")
    serve(_setup(arguments, "serve"), options, writing, arguments.replicas)


def declare_router(parser: Parser) -> None:
    _declare_server(parser, "router")
    parser.add_argument(
        "--shard",
        dest="shards",
        type=address,
        action="extend",
        nargs="+",
        required=True,
        metavar="HOST:PORT",
        help="the shard servers, replicas included; a name stands for all its addresses",
    )
    parser.add_argument(
        "--builder",
        type=address,
        metavar="HOST:PORT",
        help="pass writes on to the builder of this index; without one, they are refused",
    )
    server_options.finish(parser)


def run_router(arguments: Namespace) -> None:
    from seqforest_router import server

    server.run_router(_setup(arguments, "router"), arguments.shards, arguments.builder)


def declare_shard_server(parser: Parser) -> None:
    _declare_server(parser, "shard-server")
    parser.add_argument(
        "--shard", type=whole_number(0), required=True, metavar="N", help="the shard, from 0"
    )
    server_options.finish(parser)


def run_shard_server(arguments: Namespace) -> None:
    from seqforest_shard_server import server

    server.run_shard_server(
        arguments.index,
        arguments.shard,
        server_options.serving(arguments, "shard-server"),
        arguments.threads,
        arguments.cache,
    )
