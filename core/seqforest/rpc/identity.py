"""How a router and a shard server tell that they mean the same range of the same index."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqforest.v1.shard_pb2 import ShardIdentity

if TYPE_CHECKING:
    from seqforest.index.manifest import Manifest


def identity_of(manifest: Manifest, shard: int) -> ShardIdentity:
    first_key, last_key = manifest.key_range(shard)
    return ShardIdentity(
        index_id=manifest.index_id,
        generation=manifest.generation,
        first_key=int(first_key),
        last_key=int(last_key),
    )


def describe_identity(identity: ShardIdentity) -> str:
    return (
        f"keys {identity.first_key:016x} to {identity.last_key:016x} "
        f"of index {identity.index_id[:64]}, generation {identity.generation}"
    )
