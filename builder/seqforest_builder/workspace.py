"""A build's hold on its output: the lock, the notes of finished steps, and the publication."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Protocol, TypeVar

import filelock

from seqforest.errors import BuildError, DamagedIndexError
from seqforest.index.container import Container
from seqforest.index.manifest import MANIFEST, SEGMENTS, WORK, FileEntry, Manifest
from seqforest.index.storage import PARTIAL_SUFFIX, Storage, make_folder

LOCK = "lock"
_SPOOL = "spool"


class Outcome(Protocol):
    """The result of a step: a dataclass that names the files it wrote."""

    @property
    def files(self) -> list[FileEntry]: ...


Result = TypeVar("Result", bound=Outcome)


class Workspace:
    def __init__(self, storage: Storage, spool_folder: Path) -> None:
        self.storage = storage
        self.spool_folder = spool_folder
        self.folder = WORK
        self.resumed = False
        self._sizes: dict[str, int] = {}

    def begin(self, build_id: str) -> None:
        """Keep what an earlier run of this very build finished, and drop what any other left."""
        self.folder = f"{WORK}/{build_id}"
        for other in set(self.storage.children(WORK)) - {build_id, _SPOOL}:
            self._discard(other)
        self._sizes = self.storage.sizes(self.folder) | self.storage.sizes(SEGMENTS)
        for name in [name for name in self._sizes if name.endswith(PARTIAL_SUFFIX)]:
            self.storage.remove(name)
            del self._sizes[name]
        self.resumed = f"{self.folder}/begun" in self._sizes
        self.storage.write(f"{self.folder}/begun", b"")

    def _discard(self, build_id: str) -> None:
        published = self.storage.read(MANIFEST) or b""
        for name in self.storage.children(SEGMENTS):
            if name.startswith(build_id) and f"{SEGMENTS}/{name}/".encode() not in published:
                self.storage.remove(f"{SEGMENTS}/{name}")
        self.storage.remove(f"{WORK}/{build_id}")

    def recall(self, step: str, parse: Callable[[dict[str, Any]], Result]) -> Result | None:
        """Return a step's result if an earlier run finished it and its files are still whole."""
        name = f"{step}.json"
        if name not in self._sizes:
            return None
        try:
            result = parse(json.loads(self.storage.read(name) or b""))
        except (ValueError, KeyError, TypeError):
            return None
        whole = all(self._sizes.get(file.path) == file.size_bytes for file in result.files)
        return result if whole and all(map(self._is_intact, result.files)) else None

    def _is_intact(self, file: FileEntry) -> bool:
        try:
            Container(self.storage.root, file).check_all()
        except DamagedIndexError:
            return False
        return True

    def publish(self, manifest: Manifest) -> None:
        self.storage.write(MANIFEST, manifest.encode())
        used = {Path(file.path).parent.name for file in manifest.files}
        for name in set(self.storage.children(SEGMENTS)) - used:
            self.storage.remove(f"{SEGMENTS}/{name}")
        self.storage.remove(WORK)


def note(storage: Storage, step: str, result: Any) -> None:
    """Record that a step is finished. step is its name below the index's root."""
    storage.write(f"{step}.json", json.dumps(asdict(result)).encode())


def _is_ours(storage: Storage, names: list[str]) -> bool:
    """A user's own folder may hold a lock, work/, segments/ or manifest.json, so look inside."""
    segments = storage.children(SEGMENTS)
    if any(re.fullmatch(r"[0-9a-f]{16}-\d+", name) for name in segments):
        return True
    if MANIFEST in names:
        return (storage.read(MANIFEST) or b"").startswith(b'{"checksum": "')
    return (
        set(names) <= {LOCK, WORK, SEGMENTS}
        and storage.read(LOCK) == b""
        and not segments
        and all(re.fullmatch(f"[0-9a-f]{{16}}|{_SPOOL}", name) for name in storage.children(WORK))
    )


def _check_contents(storage: Storage, force: bool) -> None:
    names = [name for name in storage.children() if not name.endswith(PARTIAL_SUFFIX)]
    if names and not _is_ours(storage, names):
        raise BuildError(
            f"{storage}: the folder holds {names[0]!r} and is no index. Name a new or empty folder."
        )
    if not force and (MANIFEST in names or (SEGMENTS in names and WORK not in names)):
        raise BuildError(f"{storage}: an index is already there. Pass --force to replace it.")


@contextlib.contextmanager
def claim(root: Path, force: bool) -> Iterator[Workspace]:
    """Hold an output folder for one build. A build that fails before it begins leaves nothing."""
    if root.exists() and not root.is_dir():
        raise BuildError(f"{root}: a file is in the way. An index is a folder: name a new one.")
    storage, created = Storage(root), not root.exists()
    _check_contents(storage, force)
    make_folder(root)
    lock = filelock.FileLock(root / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BuildError(
            f"{root}: another build is writing there. Wait for it, or name another folder."
        ) from None
    spool_folder = root / WORK / _SPOOL
    try:
        _check_contents(storage, force)
        spool_folder.mkdir(parents=True, exist_ok=True)
        yield Workspace(storage, spool_folder)
    finally:
        storage.remove(f"{WORK}/{_SPOOL}")
        if not storage.children(WORK):
            storage.remove(WORK)
            storage.remove(LOCK)
        if created and not storage.children():
            root.rmdir()
        lock.release()
