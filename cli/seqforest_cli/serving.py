"""serve, router and shard-server. Each runs until SIGTERM or SIGINT."""

from __future__ import annotations

from argparse import Namespace

from seqforest_cli.arguments import (
    Parser,
    add_cache,
    add_threads,
    address,
    index_folder,
    whole_number,
)


def _declare_server(parser: Parser, metrics_help: str = "serve Prometheus metrics here") -> None:
    parser.add_argument("index", type=index_folder, metavar="INDEX", help="an index folder or URL")
    parser.add_argument(
        "--listen", type=address, required=True, metavar="HOST:PORT", help="serve gRPC here"
    )
    parser.add_argument("--metrics", type=address, metavar="HOST:PORT", help=metrics_help)
    add_threads(parser)
    add_cache(parser)


def declare_serve(parser: Parser) -> None:
    _declare_server(parser, "serve the router's metrics here, and the shards' on the next ports")


def run_serve(arguments: Namespace) -> None:
    from seqforest_router.supervisor import serve

    serve(arguments.index, arguments.listen, arguments.metrics, arguments.threads, arguments.cache)


def declare_router(parser: Parser) -> None:
    _declare_server(parser)
    parser.add_argument(
        "--shard",
        dest="shards",
        type=address,
        action="extend",
        nargs="+",
        required=True,
        metavar="HOST:PORT",
        help="the address of each shard server; the option may be repeated",
    )


def run_router(arguments: Namespace) -> None:
    from seqforest_router import server

    server.run_router(
        arguments.index,
        arguments.shards,
        arguments.listen,
        arguments.metrics,
        arguments.threads,
        arguments.cache,
    )


def declare_shard_server(parser: Parser) -> None:
    _declare_server(parser)
    parser.add_argument(
        "--shard", type=whole_number(0), required=True, metavar="N", help="the shard, from 0"
    )


def run_shard_server(arguments: Namespace) -> None:
    from seqforest_shard_server import server

    server.run_shard_server(
        arguments.index,
        arguments.shard,
        arguments.listen,
        arguments.metrics,
        arguments.threads,
        arguments.cache,
    )
