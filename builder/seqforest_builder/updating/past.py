"""The earlier generations of an index: listing them, and choosing one to go back to."""

from __future__ import annotations

import contextlib

from seqforest.errors import DamagedIndexError, SeqforestError
from seqforest.index.history import generation_gone, history_name
from seqforest.index.manifest import SEGMENTS, FileEntry, Manifest, decode_manifest
from seqforest.updates import Generation
from seqforest_builder.updating.homes import Home


def _read(home: Home, current: Manifest, number: int) -> Manifest:
    """An interrupted writer may have left the current manifest there, or another index's."""
    name = history_name(number)
    if number < current.generation and (content := home.storage.read(name)) is not None:
        manifest = decode_manifest(content, f"{home.storage}/{name}")
        if manifest.index_id == current.index_id:
            return manifest
    raise generation_gone(home.storage, number)


def whole_generation(home: Home, current: Manifest, number: int) -> Manifest:
    manifest, sizes = _read(home, current, number), home.storage.sizes(SEGMENTS)
    for file in manifest.files:
        if sizes.get(file.path) != file.size_bytes:
            raise DamagedIndexError(
                f"{home.storage}/{file.path}: generation {number} needs this file, which is "
                "missing or cut short. Restore it, or choose another generation."
            )
    return manifest


def list_generations(home: Home) -> list[Generation]:
    manifests = [current := home.read()]
    for number in reversed(home.history()):
        with contextlib.suppress(SeqforestError):
            manifests.append(_read(home, current, number))
    found = []
    later: set[FileEntry] = set()
    for manifest in manifests:
        generation = Generation(
            number=manifest.generation,
            change=manifest.change,
            published_seconds=manifest.published_seconds,
            records=manifest.records,
            symbols=manifest.symbols,
            segments=len(manifest.segments),
            shards=manifest.shard_count,
            own_bytes=sum(file.size_bytes for file in manifest.files if file not in later),
        )
        found.append(generation)
        later.update(manifest.files)
    return found[::-1]
