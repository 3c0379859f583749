"""A router's status as JSON, for the command and the search page."""

from __future__ import annotations

from typing import Any

from seqforest.v1 import status_pb2 as pb


def _health(reply: pb.GetStatusResponse) -> str:
    if not reply.generation:
        return "starting"
    if not all(each.serving for each in reply.ranges):
        return "incomplete"
    # After a reshard, the servers of numbers that no longer exist may be stopped.
    needed = [server for server in reply.servers if server.shard < len(reply.ranges)]
    if reply.trouble or any(server.state != pb.SERVER_STATE_UP for server in needed):
        return "degraded"
    return "healthy"


def read_status(reply: pb.GetStatusResponse) -> dict[str, Any]:
    """A bound is any bytes; each becomes the character of the same number."""
    return {
        "health": _health(reply),
        "index_id": reply.index_id,
        "generation": reply.generation,
        "trouble": reply.trouble,
        "ranges": [
            {
                "shard": each.shard,
                "low": each.low.decode("latin-1"),
                "high": each.high.decode("latin-1"),
                "suffixes": each.suffixes,
                "serving": list(each.serving),
            }
            for each in reply.ranges
        ],
        "servers": [
            {
                "address": server.address,
                "shard": server.shard if server.HasField("shard") else None,
                "state": pb.ServerState.Name(server.state).removeprefix("SERVER_STATE_").lower(),
                "generation": server.generation,
                "trouble": server.trouble,
            }
            for server in reply.servers
        ],
    }
