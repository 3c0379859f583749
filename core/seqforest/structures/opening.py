"""The one place that chooses between the forest's code and that of the other structures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from seqforest.index.manifest import Manifest
from seqforest.index.opened import OpenFiles
from seqforest.results import FOREST, IndexInfo
from seqforest.search.call import ShardLink
from seqforest.search.engine import Engine

if TYPE_CHECKING:
    from seqforest.index.structure_manifest import StructureManifest
    from seqforest.search.shard import Shard


def open_shard(folder: Path, manifest: Manifest, number: int, opened: OpenFiles) -> Shard:
    if manifest.structure == FOREST:
        from seqforest.search.shard import Shard

        return Shard(folder, manifest, number, opened)
    from seqforest.structures.shard import StructureShard

    return StructureShard(folder, cast("StructureManifest", manifest), number, opened)


def open_engine(
    folder: Path, manifest: Manifest, links: Sequence[ShardLink], threads: int, opened: OpenFiles
) -> Engine:
    if manifest.structure == FOREST:
        return Engine(folder, manifest, links, threads, opened)
    from seqforest.structures.engine import StructureEngine

    return StructureEngine(folder, manifest, links, threads, opened)


def verify(folder: Path, manifest: Manifest, threads: int | None) -> IndexInfo:
    """Check a generation that the caller holds, or raise DamagedIndexError naming a file."""
    if manifest.structure == FOREST:
        from seqforest.index.verify import verify_index

        return verify_index(folder, threads)
    from seqforest.structures.verify import verify_structure

    verify_structure(folder, cast("StructureManifest", manifest))
    return manifest.info()
