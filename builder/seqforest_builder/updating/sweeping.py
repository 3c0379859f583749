"""Removing the generations and the files that no one needs."""

from __future__ import annotations

import re

from seqforest.index.history import history_name
from seqforest.index.manifest import MANIFEST, SEGMENTS, WORK, Manifest
from seqforest.index.storage import PARTIAL_SUFFIX
from seqforest_builder.claims import OWN_NAMES
from seqforest_builder.updating.homes import Home, IsHeld

COMPACTION_LOCK = "compaction-lock"
_SEGMENT_PATH = re.compile(rf'"{SEGMENTS}/([^/"]+)/text"'.encode())


def expired(home: Home, current: Manifest) -> list[int]:
    return [number for number in home.history() if number < current.oldest_kept]


def _is_compacting(home: Home) -> bool:
    try:
        with home.lock(COMPACTION_LOCK):
            return False
    except BlockingIOError:
        return True


def sweep(
    home: Home, current: Manifest, is_held: IsHeld, may_commit: bool, is_compactor: bool
) -> None:
    """Call with the write lock held and no draft open.

    may_commit says that the drafts of earlier holders may still be published, and is_compactor
    that the compaction lock is the caller's.
    """
    storage = home.storage
    home.retire(expired(home, current))
    # Segments first: a compaction that writes one has made its work folder before.
    segments, work = (
        set(filter(OWN_NAMES[folder].fullmatch, storage.children(folder)))
        for folder in (SEGMENTS, WORK)
    )
    if work and (may_commit or (not is_compactor and _is_compacting(home))):
        segments, work = {name for name in segments if name.partition("-")[0] not in work}, set()
    segments -= {segment.folder.rpartition("/")[2] for segment in current.segments}
    for number in reversed(home.history()):
        if segments:
            content = storage.read(history_name(number)) or b""
            segments -= {name.decode() for name in _SEGMENT_PATH.findall(content)}
    names = [f"{SEGMENTS}/{name}" for name in segments] + [f"{WORK}/{name}" for name in work]
    names += [
        name
        for name in storage.children()
        if name.startswith(f"{MANIFEST}.") and name.endswith(PARTIAL_SUFFIX)
    ]
    if names and is_held():
        for name in names:
            storage.remove(name)
        if work:
            storage.remove_partial(SEGMENTS)
    home.prune()
