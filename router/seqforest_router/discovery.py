"""Learning which shard server holds which range."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence

import grpc

from seqforest.errors import DeadlineError, IncompatibleError, UnavailableError
from seqforest.index.manifest import Manifest
from seqforest.rpc.channel import open_channel
from seqforest.rpc.identity import describe_identity, identity_of
from seqforest.rpc.status import from_status
from seqforest.v1 import shard_pb2 as pb
from seqforest.v1.shard_pb2_grpc import ShardServiceStub

_DESCRIBE_SECONDS = 2.0
_QUIET_SECONDS = 10.0

logger = logging.getLogger("seqforest.router")


def _describe(address: str, pause: Callable[[], bool]) -> pb.ShardIdentity | None:
    """Wait until the server is up and warm."""
    complain_at: float | None = time.monotonic() + _QUIET_SECONDS
    with open_channel(address) as channel:
        stub = ShardServiceStub(channel)
        while True:
            try:
                return stub.Describe(pb.DescribeRequest(), _DESCRIBE_SECONDS).shard
            except grpc.RpcError as failure:
                error = from_status(failure, f"the shard server at {address}")
            if not isinstance(error, UnavailableError | DeadlineError):
                raise error
            if complain_at is not None and time.monotonic() > complain_at:
                logger.warning("waiting for the shard server at %s: %s", address, error)
                complain_at = None
            if not pause():
                return None


def order_shards(
    manifest: Manifest, addresses: Sequence[str], pause: Callable[[], bool]
) -> list[str] | None:
    """Return the address of each shard of the manifest, or None if pause said to stop waiting."""
    wanted = [identity_of(manifest, number) for number in range(manifest.shard_count)]
    found: dict[int, str] = {}
    for address in addresses:
        identity = _describe(address, pause)
        if identity is None:
            return None
        if identity not in wanted:
            raise IncompatibleError(
                f"the shard server at {address} holds {describe_identity(identity)}, which is no "
                f"shard of index {manifest.index_id}, generation {manifest.generation}. "
                "Start the router and the shard servers on the same index."
            )
        number = wanted.index(identity)
        if number in found:
            raise IncompatibleError(
                f"the servers at {found[number]} and {address} both hold shard {number}. "
                "Give one address for each shard."
            )
        found[number] = address
    if missing := [number for number in range(len(wanted)) if number not in found]:
        others = f", nor {len(missing) - 1} more" if len(missing) > 1 else ""
        raise IncompatibleError(
            f"no shard server holds shard {missing[0]} ({manifest.describe_range(missing[0])})"
            f"{others}. Give one address for each of the index's {len(wanted)} shards."
        )
    return [found[number] for number in range(len(wanted))]
