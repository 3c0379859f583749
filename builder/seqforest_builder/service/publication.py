"""What a build that was killed left at its output: an index, perhaps, and a lease."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from seqforest.errors import SeqforestError
from seqforest.index.manifest import MANIFEST, WORK, decode_manifest
from seqforest.index.object_storage import ObjectStorage
from seqforest.index.storage import FolderStorage, Storage
from seqforest.results import IndexInfo
from seqforest.urls import is_url
from seqforest_builder.claims import LOCK, claim
from seqforest_builder.lease import TERM_SECONDS, expiry


def _storage(output: str) -> Storage:
    return ObjectStorage(output) if is_url(output) else FolderStorage(Path(output))


def lease_seconds(output: str) -> float:
    """Return how long the output stays locked unless its holder is alive. A folder never does."""
    try:
        ends = expiry(_storage(output).read(LOCK)) or 0
    except OSError:
        return 0
    return min(max(ends - time.time(), 0), TERM_SECONDS)


def pending_index_ids(output: str) -> tuple[str, ...]:
    """A build that is about to publish keeps its notes under the id that its index will have."""
    return tuple(_storage(output).children(WORK))


def published(output: str, index_ids: Sequence[str]) -> IndexInfo | None:
    """Return the index there if it has one of the ids, having removed what its build left."""
    storage = _storage(output)
    try:
        content = storage.read(MANIFEST) or b""
        manifest = decode_manifest(content, output)
    except (SeqforestError, OSError):
        return None
    if manifest.index_id not in index_ids:
        return None
    # The index is whole whether or not this succeeds.
    with contextlib.suppress(SeqforestError, OSError), claim(output, force=True) as workspace:
        if storage.read(MANIFEST) == content:
            workspace.publish(manifest)
    return manifest.info()
