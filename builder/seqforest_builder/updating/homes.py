"""What an update needs of the place where an index lives: locks, the commit, and readers' holds."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import re
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from seqforest.errors import BuildError
from seqforest.index.history import history_name, hold
from seqforest.index.locks import is_at, locked_file
from seqforest.index.manifest import (
    GENERATIONS,
    MANIFEST,
    SEGMENTS,
    WORK,
    Manifest,
    SegmentEntry,
    read_manifest,
)
from seqforest.index.storage import PARTIAL_SUFFIX, FolderStorage, Storage, sync_folder, sync_paths
from seqforest_builder.claims import refuse_links
from seqforest_builder.workspace import SPOOL

# Says whether a lock is still its taker's.
IsHeld: TypeAlias = Callable[[], bool]


class UncertainError(BuildError):
    """A commit may have taken effect, or may yet."""


class Home(ABC):
    storage: Storage
    # How often to try a lock that is taken, and to look for generations that readers have left.
    retry_seconds: float
    sweep_seconds: float
    # Whether a commit may arrive after its writer has lost the lock. The next commit ends that.
    commits_late = False

    @abstractmethod
    def read(self) -> Manifest: ...

    @abstractmethod
    def lock(self, name: str) -> contextlib.AbstractContextManager[IsHeld]:
        """Raise BlockingIOError if it is taken."""

    @abstractmethod
    def scratch(self, work_folder: str) -> contextlib.AbstractContextManager[Path]:
        """Make a local folder for a spool."""

    @abstractmethod
    def commit(self, old: Manifest, new: Manifest, added: Sequence[SegmentEntry]) -> None:
        """Make the added segments durable, keep old in the history, and put new in its place."""

    @abstractmethod
    def retire(self, generations: Sequence[int]) -> None:
        """Remove those of the manifests that no reader holds."""

    def draft_storage(self) -> Storage:
        """Return where this process may write files that commit will make durable."""
        return self.storage

    def holding(self) -> contextlib.AbstractContextManager[object]:
        """Keep other writers from removing the current generation's files, where that is cheap."""
        return contextlib.nullcontext()

    def confirm(self, generation: int) -> None:  # noqa: B027
        """See that a published generation is durable, as its writer may not have lived to."""

    def prune(self) -> None:  # noqa: B027
        """Remove the work folder if it is empty."""

    def await_routers(self, generation: int) -> None:  # noqa: B027
        """Return once no router answers from an earlier generation."""

    def history(self) -> list[int]:
        names = (re.fullmatch(r"(\d+)\.json", name) for name in self.storage.children(GENERATIONS))
        return sorted(int(name[1]) for name in names if name)

    def displaced(self) -> BuildError:
        return BuildError(
            f"{self.storage}: this write has lost its lock, so another may be writing there. "
            "It has changed nothing. Run it again."
        )


class FolderHome(Home):
    retry_seconds = 0.005
    sweep_seconds = 1.0

    def __init__(self, root: Path) -> None:
        self._root = root
        self.storage = FolderStorage(root)

    def read(self) -> Manifest:
        return read_manifest(self._root)

    @contextlib.contextmanager
    def lock(self, name: str) -> Iterator[IsHeld]:
        refuse_links(self._root)
        with locked_file(path := self._root / name, wait=False) as file:
            try:
                yield lambda: is_at(file, path)
            finally:
                with contextlib.suppress(OSError):
                    if is_at(file, path):
                        path.unlink()

    @contextlib.contextmanager
    def scratch(self, work_folder: str) -> Iterator[Path]:
        folder = self._root / work_folder / SPOOL
        # A compaction that ends may take the empty work folder from under us.
        with contextlib.suppress(FileNotFoundError):
            folder.mkdir(parents=True)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder

    def draft_storage(self) -> Storage:
        return FolderStorage(self._root, durable=False)

    def holding(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.closing(hold(self._root))

    def commit(self, old: Manifest, new: Manifest, added: Sequence[SegmentEntry]) -> None:
        root = self._root
        partial = root / f"{MANIFEST}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}"
        kept = root / history_name(old.generation)
        try:
            partial.write_bytes(new.encode())
            self._keep(kept)
            files = [root / file.path for segment in added for file in segment.files]
            folders = [root / segment.folder for segment in added] + [root / SEGMENTS] * bool(added)
            sync_paths([*files, partial, kept, *folders, kept.parent, root])
            os.replace(partial, root / MANIFEST)
        except BaseException:
            with contextlib.suppress(OSError):
                if partial.exists():
                    partial.unlink()
                    kept.unlink()
            self._remove_if_empty(GENERATIONS)
            raise
        self.confirm(new.generation)

    def confirm(self, generation: int) -> None:
        try:
            sync_folder(self._root)
        except OSError as error:
            raise UncertainError(
                f"{self._root}: generation {generation} is published, but the disk has not "
                f"confirmed it ({error.strerror}), so a power cut could undo it. Check the disk."
            ) from None

    def _keep(self, kept: Path) -> None:
        kept.parent.mkdir(exist_ok=True)
        # A killed writer may have got this far.
        kept.unlink(missing_ok=True)
        try:
            os.link(self._root / MANIFEST, kept)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
                raise
            # Without links, only the number of kept generations protects a reader.
            shutil.copyfile(self._root / MANIFEST, kept)

    def retire(self, generations: Sequence[int]) -> None:
        for generation in generations:
            path = self._root / history_name(generation)
            # A network file system grants an exclusive lock only on a file open for writing.
            mode = "r+b" if os.access(path, os.W_OK) else "rb"
            with contextlib.suppress(BlockingIOError), open(path, mode) as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()
        self._remove_if_empty(GENERATIONS)

    def prune(self) -> None:
        self._remove_if_empty(WORK)

    def _remove_if_empty(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self._root / name).rmdir()
