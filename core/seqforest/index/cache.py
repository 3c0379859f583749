"""Finding an index's files: in its folder, or in a local cache of the index at a URL."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypeAlias

import xxhash

from seqforest.errors import DamagedIndexError, NotFoundError, UnavailableError
from seqforest.index.history import Hold, hold
from seqforest.index.manifest import (
    MANIFEST,
    REMEDY,
    SEGMENTS,
    WORK,
    FileEntry,
    Manifest,
    decode_manifest,
)
from seqforest.urls import filesystem, is_url, read_url, shown, store_errors

# What becomes of a file that is already in the cache.
Reuse: TypeAlias = Literal["if unchanged", "if intact", "never"]

_CHUNK_BYTES = 8 << 20
_ATTEMPTS = 2
# A checked file gets this modification time, which any later write changes.
_CHECKED_AT = 1_000_000_000


@dataclass(frozen=True)
class IndexFiles:
    folder: Path
    manifest: Manifest
    # None if the folder is the index itself.
    url: str | None = None
    held: Hold | None = None

    def is_current(self) -> bool:
        """Say whether this is still the latest generation. For a folder that takes microseconds."""
        if self.held is None:
            return _download_manifest(str(self.url)) == self.manifest.encode()
        return self.held.is_in_place()

    def close(self) -> None:
        """Let writers remove the generation's files."""
        if self.held is not None:
            self.held.close()

    def fetch(self, names: Iterable[str], reuse: Reuse) -> None:
        """See that the folder holds these files. Any number of processes may do so at once."""
        if self.url is None:
            return
        wanted = set(names)
        for entry in self.manifest.files:
            if entry.path in wanted:
                try:
                    self._fetch(entry, reuse)
                except OSError as error:
                    raise _failure(self.url, self.folder, error) from None

    def _fetch(self, entry: FileEntry, reuse: Reuse) -> None:
        from seqforest.index.locks import locked_file
        from seqforest.index.storage import PARTIAL_SUFFIX

        if self._can_reuse(entry, reuse):
            return
        url = f"{self.url}/{entry.path}"
        download = replace(entry, path=entry.path + PARTIAL_SUFFIX)
        partial = self.folder / download.path
        partial.parent.mkdir(parents=True, exist_ok=True)
        with locked_file(partial, wait=True) as file:
            try:
                if self._can_reuse(entry, reuse):
                    partial.unlink()
                    return
                for _ in range(_ATTEMPTS):
                    file.truncate(0)
                    file.writelines(read_url(url, _CHUNK_BYTES))
                    file.flush()
                    if self._is_intact(download):
                        break
                else:
                    raise DamagedIndexError(
                        f"{shown(url)}: the file does not match the manifest, in "
                        f"{_ATTEMPTS} downloads. {REMEDY}"
                    )
                os.fsync(file.fileno())
                os.utime(partial, (_CHECKED_AT, _CHECKED_AT))
            except BaseException as error:
                partial.unlink(missing_ok=True)
                if isinstance(error, FileNotFoundError) and error.filename == shown(url):
                    raise DamagedIndexError(
                        f"{shown(url)}: the file is missing. If the index has just been replaced, "
                        f"run the command again. Otherwise: {REMEDY}"
                    ) from None
                raise
            partial.replace(self.folder / entry.path)

    def _can_reuse(self, entry: FileEntry, reuse: Reuse) -> bool:
        path = self.folder / entry.path
        if reuse == "never" or not path.exists():
            return False
        status = path.stat()
        unchanged = (status.st_size, status.st_mtime) == (entry.size_bytes, _CHECKED_AT)
        return (unchanged and reuse == "if unchanged") or self._is_intact(entry)

    def _is_intact(self, entry: FileEntry) -> bool:
        from seqforest.index.container import Container

        try:
            Container(self.folder, entry).check_all()
        except DamagedIndexError:
            return False
        return True


def _failure(url: str, folder: Path, error: OSError) -> UnavailableError:
    if is_url(error.filename):
        return UnavailableError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the URL, the store's "
            "address and your credentials."
        )
    return UnavailableError(
        f"{folder}: cannot hold the files of {shown(url)} ({error.strerror or error}). Make room, "
        "or name another folder with --cache or SEQFOREST_CACHE."
    )


def _default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SEQFOREST_CACHE") or Path(home, "seqforest", "indexes"))


def _download_manifest(url: str) -> bytes:
    try:
        return b"".join(read_url(f"{url}/{MANIFEST}", _CHUNK_BYTES))
    except FileNotFoundError:
        system, path = filesystem(url)
        with store_errors(url):
            begun = system.exists(f"{path}/{WORK}")
    if begun:
        raise NotFoundError(
            f"{shown(url)}: the index is incomplete, because its build is still running or was "
            "interrupted. Run the same build command again to finish it."
        )
    raise NotFoundError(
        f"{shown(url)}: no index is there. Check the URL, or make one with seqforest build."
    )


def find_index(
    target: str | os.PathLike[str],
    cache: str | os.PathLike[str] | None = None,
    generation: int | None = None,
) -> IndexFiles:
    """Hold the latest generation, or the one named. A URL's manifest is always read anew."""
    if not is_url(target) or str(target).startswith("file://"):
        folder = Path(os.fspath(target).removeprefix("file://"))
        held = hold(folder, generation)
        return IndexFiles(folder, held.manifest, held=held)
    from seqforest.index.storage import FolderStorage

    url, folder = str(target).rstrip("/"), Path(cache) if cache else _default_cache()
    try:
        content = _download_manifest(url)
        manifest = decode_manifest(content, f"{shown(url)}/{MANIFEST}")
        if not all(re.fullmatch(rf"{SEGMENTS}(/[\w-]+)+", file.path) for file in manifest.files):
            raise DamagedIndexError(f"{shown(url)}/{MANIFEST}: names a file outside the index.")
        # The manifest holds every file's digest, so different indexes never share a folder.
        copy = FolderStorage(folder / xxhash.xxh3_128_hexdigest(content))
        if copy.read(MANIFEST) != content:
            copy.write(MANIFEST, content)
    except OSError as error:
        raise _failure(url, folder, error) from None
    return IndexFiles(copy.root, manifest, url)
