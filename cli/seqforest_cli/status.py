"""status: how a router sees its cluster."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import grpc

from seqforest import UnavailableError
from seqforest.rpc.channel import open_channel
from seqforest.rpc.cluster_status import read_status
from seqforest.rpc.status import from_status
from seqforest.v1 import status_pb2 as pb
from seqforest.v1.status_pb2_grpc import StatusServiceStub
from seqforest_cli import access_options
from seqforest_cli.arguments import Parser, UsageError, is_router, seconds
from seqforest_cli.console import counted, printable, show, shown_range


def declare_status(parser: Parser) -> None:
    add = parser.add_argument
    add("target", metavar="TARGET", help="a router, as grpc://HOST:PORT")
    add("--json", action="store_true", help="print JSON")
    add("--check", action="store_true", help="fail unless the router can answer for every range")
    add("--timeout", type=seconds, default=10.0, metavar="SECONDS", help="default: 10")
    access_options.declare_client(parser)


def run_status(arguments: Namespace) -> None:
    if not is_router(target := arguments.target):
        raise UsageError("status takes a router (grpc://HOST:PORT); info describes an index")
    with open_channel(target, access_options.credentials(arguments)) as channel:
        try:
            reply = StatusServiceStub(channel).GetStatus(pb.GetStatusRequest(), arguments.timeout)
        except grpc.RpcError as failure:
            raise from_status(failure, f"the router at {target}") from None
    status = read_status(reply)
    show(json.dumps(status, indent=2) if arguments.json else _describe(status))
    if arguments.check and status["health"] not in ("healthy", "degraded"):
        raise UnavailableError(f"the cluster is {status['health']}.")


def _server(server: dict[str, Any], shard: int | None) -> str:
    state = server["state"]
    if state == "up":
        state += f", generation {server['generation']}"
    if shard is not None and server["shard"] != shard:
        state += ", standing in"
    return f"  {server['address']:<21} {state}{': ' * bool(server['trouble'])}{server['trouble']}"


def _describe(status: dict[str, Any]) -> str:
    lines = [f"health      {status['health']}"]
    if status["generation"]:
        lines += [f"index       {status['index_id']}", f"generation  {status['generation']}"]
    if status["trouble"]:
        lines.append(f"trouble     {status['trouble']}")
    listed = []
    for each in status["ranges"]:
        shard, serving = each["shard"], each["serving"]
        bounds = shown_range(*(each[end].encode("latin-1") for end in ("low", "high")))
        lines.append(
            f"{f'shard {shard}':<11} {bounds}: {counted(each['suffixes'], 'suffix', 'suffixes')}, "
            f"{counted(len(serving), 'replica')} serving"
        )
        own = [s for s in status["servers"] if s["shard"] == shard or s["address"] in serving]
        lines += [_server(server, shard) for server in own]
        listed += own
    if others := [server for server in status["servers"] if server not in listed]:
        lines += ["no range", *(_server(server, None) for server in others)]
    return "\n".join(map(printable, lines))
