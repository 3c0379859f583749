"""The options that every kind of server has."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import TYPE_CHECKING

from seqforest_cli import access_options, limit_options
from seqforest_cli.arguments import Parser, address

if TYPE_CHECKING:
    from seqforest.rpc.serving import Serving

_PORTS = {"serve": 50051, "router": 50051, "shard-server": 50052, "builder": 50053}


def declare(parser: Parser, command: str, metrics_help: str = "serve /metrics here") -> None:
    add, listen = parser.add_argument, f"127.0.0.1:{_PORTS[command]}"
    add(
        "--listen",
        type=address,
        default=listen,
        metavar="HOST:PORT",
        help=f"serve gRPC here; default: {listen}",
    )
    add("--metrics", type=address, metavar="HOST:PORT", help=metrics_help)
    add = parser.add_argument_group("logs").add_argument
    add("--log-format", choices=("text", "json"), default="text", help="default: text")
    add(
        "--log-requests",
        choices=("none", "notable", "all"),
        default="notable",
        help="default: notable, those that fail or take over a second",
    )
    access_options.declare_server(parser, command)
    limit_options.declare(parser, command)


def finish(parser: Parser) -> None:
    """Call this once every option is declared."""
    from seqforest.rpc.lifetime import SUPERVISOR_SOCKET

    parser.epilog = "A variable such as SEQFOREST_LOG_FORMAT sets any option that is not given."
    # A child of serve inherits variables that were meant for the router.
    if SUPERVISOR_SOCKET not in os.environ:
        parser.allow_variables()


def serving(arguments: Namespace, command: str) -> Serving:
    from seqforest.rpc.serving import Serving

    return Serving(
        arguments.listen,
        arguments.metrics,
        access_options.access(arguments, command),
        limit_options.limits(arguments),
        arguments.log_requests,
    )


def child_options(arguments: Namespace, command: str) -> list[str]:
    """Return the options that serve passes on to a child that runs this command."""
    logs = [f"--log-format={arguments.log_format}", f"--log-requests={arguments.log_requests}"]
    return [*logs, *limit_options.for_child(arguments, command)]
