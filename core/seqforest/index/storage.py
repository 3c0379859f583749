"""Where an index's files live. A file appears whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol

if TYPE_CHECKING:
    from seqforest.index.container import Container
    from seqforest.index.manifest import FileEntry

PARTIAL_SUFFIX = ".partial"
# Larger files have been on their way to the disk for a while, and should stay in the page cache.
_SMALL_BYTES = 1 << 20


def sync_paths(paths: Sequence[Path]) -> None:
    """Sync files and folders. With all writes started first, one flush of the journal serves."""
    for wait in (False, True):
        for path in paths:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                if wait:
                    os.fsync(descriptor)
                elif hasattr(os, "posix_fadvise") and os.fstat(descriptor).st_size < _SMALL_BYTES:
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
            finally:
                os.close(descriptor)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Create a folder and its parents so that they survive a power cut."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Write under a name of this writer's own, so that two runs of one task cannot mix."""
    make_folder(path.parent)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


class Storage(Protocol):
    """The place of an index, as a build sees it. Names are relative to it."""

    def absolute(self) -> Storage:
        """Return the same place, as a process with another working folder can find it."""

    def create(self, name: str) -> contextlib.AbstractContextManager[BinaryIO]: ...

    def write(self, name: str, content: bytes) -> None: ...

    def exists(self, name: str) -> bool: ...

    def read(self, name: str) -> bytes | None: ...

    def open(self, entry: FileEntry) -> Container: ...

    def sizes(self, folder: str) -> dict[str, int]:
        """Return the size of every file below a folder, by name."""

    def children(self, folder: str = "") -> list[str]: ...

    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    def remove_partial(self, folder: str) -> None:
        """Remove what killed writers left below a folder."""

    def free_bytes(self) -> int | None:
        """Return None if there is no known limit."""


@dataclass(frozen=True)
class FolderStorage:
    root: Path
    # If not, files are written in place and left unsynced: for names that nothing else uses yet.
    durable: bool = True

    def __str__(self) -> str:
        return str(self.root)

    def absolute(self) -> FolderStorage:
        return FolderStorage(self.root.absolute(), self.durable)

    def create(self, name: str) -> contextlib.AbstractContextManager[BinaryIO]:
        path = self.root / name
        if self.durable:
            return atomic_file(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        return open(path, "xb")

    def write(self, name: str, content: bytes) -> None:
        with self.create(name) as file:
            file.write(content)

    def read(self, name: str) -> bytes | None:
        try:
            return (self.root / name).read_bytes()
        except FileNotFoundError:
            return None

    def exists(self, name: str) -> bool:
        return (self.root / name).exists()

    def open(self, entry: FileEntry) -> Container:
        from seqforest.index.container import Container

        return Container(self.root, entry)

    def sizes(self, folder: str) -> dict[str, int]:
        found = (self.root / folder).rglob("*")
        files = (path for path in found if path.suffix != PARTIAL_SUFFIX and path.is_file())
        return {path.relative_to(self.root).as_posix(): path.stat().st_size for path in files}

    def children(self, folder: str = "") -> list[str]:
        return sorted(os.listdir(self.root / folder)) if (self.root / folder).is_dir() else []

    def remove(self, name: str) -> None:
        if (self.root / name).is_dir():
            shutil.rmtree(self.root / name)
        else:
            (self.root / name).unlink(missing_ok=True)

    def remove_partial(self, folder: str) -> None:
        for path in (self.root / folder).rglob(f"*{PARTIAL_SUFFIX}"):
            path.unlink(missing_ok=True)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.root).free
