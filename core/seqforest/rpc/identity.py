"""How a router and a shard server tell that they mean the same range of the same index."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import xxhash

from seqforest.v1.shard_pb2 import ShardIdentity

if TYPE_CHECKING:
    from seqforest.index.manifest import Manifest

# The kind of task that only opens its range.
PREPARE = "prepare"

RangeKey: TypeAlias = tuple[str, int, int, int, int]


def identities_of(manifest: Manifest) -> list[ShardIdentity]:
    """Return the identity of each shard."""
    contents = [
        (part.text_file.digest, part.records_file.digest, part.deleted)
        for part in manifest.segments
    ]
    fingerprint = xxhash.xxh64_intdigest(repr(contents).encode())
    return [
        ShardIdentity(
            index_id=manifest.index_id,
            generation=manifest.generation,
            first_key=first_key,
            last_key=last_key,
            fingerprint=fingerprint,
        )
        for first_key, last_key in map(manifest.key_range, range(manifest.shard_count))
    ]


def range_key(identity: ShardIdentity) -> RangeKey:
    """Return the identity in a form that can be hashed."""
    return (
        identity.index_id,
        identity.generation,
        identity.fingerprint,
        identity.first_key,
        identity.last_key,
    )


def describe_identity(identity: ShardIdentity) -> str:
    return (
        f"keys {identity.first_key:016x} to {identity.last_key:016x} "
        f"of index {identity.index_id[:64]}, generation {identity.generation}"
    )
