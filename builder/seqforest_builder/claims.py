"""Taking an output for one build alone: a lock on a folder, or a lease on an object store."""

from __future__ import annotations

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from seqforest.errors import BuildError
from seqforest.index.locks import is_at, locked_file
from seqforest.index.manifest import GENERATIONS, MANIFEST, SEGMENTS, WORK
from seqforest.index.object_storage import ObjectStorage
from seqforest.index.storage import PARTIAL_SUFFIX, FolderStorage, Storage, make_folder
from seqforest.urls import is_url, shown
from seqforest_builder.lease import Lease, expiry
from seqforest_builder.workspace import SPOOL, Workspace

LOCK = "lock"
_GENERATION_NAME = re.compile(r"\d+\.json(\.\w+\.partial)?")
_SEGMENT_NAME = re.compile(r"[0-9a-f]{16}-\d+")
_WORK_NAME = re.compile(f"[0-9a-f]{{16}}|{SPOOL}")
OWN_NAMES = {SEGMENTS: _SEGMENT_NAME, WORK: _WORK_NAME, GENERATIONS: _GENERATION_NAME}
_SCRATCH_PREFIX = "seqforest-spool-"


def claim(output: str, force: bool) -> contextlib.AbstractContextManager[Workspace]:
    """Hold an output for one build. A build that fails before it begins leaves nothing."""
    if re.match("s3://[^/]", output):
        return _claim_objects(ObjectStorage(output.rstrip("/")), force)
    if is_url(output) and not output.startswith("file://"):
        raise BuildError(
            f"{shown(output)}: a build writes only to a folder or to s3://BUCKET/PREFIX, which it "
            "can lock. Build in a folder and copy that: an index can be read from any URL."
        )
    return _claim_folder(Path(output.removeprefix("file://")), force)


def _is_ours(storage: Storage, names: list[str]) -> bool:
    """A user's own folder may hold a lock, work/, segments/ or manifest.json, so look inside."""
    segments = storage.children(SEGMENTS)
    if any(_SEGMENT_NAME.fullmatch(name) for name in segments):
        return True
    if MANIFEST in names:
        return (storage.read(MANIFEST) or b"").startswith(b'{"checksum": "')
    if segments or not set(names) <= {LOCK, WORK, SEGMENTS}:
        return False
    if (lock := storage.read(LOCK)) and expiry(lock) is None:
        return False
    builds = storage.children(WORK)
    if lock is None:
        # A lease is removed even when work is left, and a lock may have gone since the listing.
        begun = any(storage.exists(f"{WORK}/{name}/begun") for name in builds)
        return begun or not storage.children()
    return all(_WORK_NAME.fullmatch(name) for name in builds)


def _check_contents(storage: Storage, force: bool) -> None:
    names = [name for name in storage.children() if not name.endswith(PARTIAL_SUFFIX)]
    if names and not _is_ours(storage, names):
        raise BuildError(
            f"{storage}: the folder holds {names[0]!r} and is no index. Name a new or empty folder."
        )
    # A build clears out these folders, so nothing in them may be the user's.
    for folder, own in OWN_NAMES.items():
        for name in storage.children(folder):
            if not own.fullmatch(name):
                raise BuildError(
                    f"{storage}: {folder}/{name} is not part of an index, and a build would "
                    f"remove it. Move it out of {folder}/."
                )
    if not force and (MANIFEST in names or (SEGMENTS in names and WORK not in names)):
        raise BuildError(f"{storage}: an index is already there. Pass --force to replace it.")


def refuse_links(root: Path) -> None:
    for name in (*OWN_NAMES, LOCK):
        if (root / name).is_symlink():
            raise BuildError(
                f"{root / name} is a link, and a build would clear out what it leads to. "
                "Remove the link; to use another disk, put the whole index there."
            )


@contextlib.contextmanager
def _claim_folder(root: Path, force: bool) -> Iterator[Workspace]:
    if root.exists() and not root.is_dir():
        raise BuildError(f"{root}: a file is in the way. An index is a folder: name a new one.")
    refuse_links(root)
    storage, created = FolderStorage(root), not root.exists()
    _check_contents(storage, force)
    make_folder(root)
    with contextlib.ExitStack() as stack:
        try:
            lock = stack.enter_context(locked_file(root / LOCK, wait=False))
        except BlockingIOError:
            raise BuildError(
                f"{root}: another build is writing there, or an update. "
                "Wait for it, or name another folder."
            ) from None
        spool_folder = root / WORK / SPOOL
        try:
            _check_contents(storage, force)
            spool_folder.mkdir(parents=True, exist_ok=True)
            yield Workspace(storage, spool_folder, lambda: is_at(lock, root / LOCK))
        finally:
            if is_at(lock, root / LOCK):
                storage.remove(f"{WORK}/{SPOOL}")
                if not storage.children(WORK):
                    storage.remove(WORK)
                    storage.remove(LOCK)
                if created:
                    with contextlib.suppress(OSError):  # unless it is empty
                        root.rmdir()


@contextlib.contextmanager
def _claim_objects(storage: ObjectStorage, force: bool) -> Iterator[Workspace]:
    _check_contents(storage, force)
    lease = Lease(storage, LOCK)
    try:
        _check_contents(storage, force)
        with scratch_folder() as spool_folder:
            yield Workspace(storage, spool_folder, lease.confirm)
    finally:
        lease.release()


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a temporary folder, and remove those of builds that were killed."""
    for spool in Path(tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*/{SPOOL}"):
        with contextlib.suppress(OSError):
            if not spool.parent.is_symlink() and (spool.parent / LOCK).is_file():
                with locked_file(spool.parent / LOCK, wait=False):
                    shutil.rmtree(spool.parent)
    with (
        tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, ignore_cleanup_errors=True) as name,
        locked_file(Path(name, LOCK), wait=True),
    ):
        Path(name, SPOOL).mkdir()
        yield Path(name, SPOOL)
