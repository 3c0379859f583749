"""One generation of the index at a URL: holding it, and fetching its files into the cache."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from seqforest.errors import DamagedIndexError, NotFoundError, UnavailableError
from seqforest.index.copies import copies_of
from seqforest.index.history import generation_gone, history_name
from seqforest.index.locks import locked_file
from seqforest.index.manifest import (
    MANIFEST,
    REMEDY,
    SEGMENTS,
    WORK,
    FileEntry,
    Manifest,
    decode_manifest,
)
from seqforest.index.storage import PARTIAL_SUFFIX
from seqforest.urls import filesystem, is_url, read_small, read_url, shown, store_errors

if TYPE_CHECKING:
    from seqforest.index.cache import Reuse
    from seqforest.index.leases import LeaseHold

_CHUNK_BYTES = 8 << 20
_ATTEMPTS = 2
# A checked file gets this modification time, which any later write changes.
_CHECKED_AT = 1_000_000_000
_FILE_NAME = re.compile(rf"{SEGMENTS}/[\w-]+/[\w-]+")


class _Stored(NamedTuple):
    manifest: Manifest
    # It holds the checksum of the rest.
    first_line: bytes

    def is_at(self, url: str) -> bool:
        try:
            return read_small(url, len(self.first_line)) == self.first_line
        except FileNotFoundError:
            return False


def _download(url: str) -> _Stored:
    content = read_small(url)
    manifest = decode_manifest(content, shown(url))
    if not all(_FILE_NAME.fullmatch(file.path) for file in manifest.files):
        raise DamagedIndexError(f"{shown(url)}: names a file outside the index.")
    return _Stored(manifest, content.partition(b"\n")[0])


def _download_current(url: str) -> _Stored:
    try:
        return _download(f"{url}/{MANIFEST}")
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


def _default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("SEQFOREST_CACHE") or Path(home, "seqforest", "indexes"))


class RemoteGeneration:
    def __init__(
        self, url: str, cache: str | os.PathLike[str] | None, generation: int | None
    ) -> None:
        self.url, self._cache = url, Path(cache) if cache else _default_cache()
        self._copies = copies_of(self._cache.absolute(), shown(url))
        self._lease: LeaseHold | None = None
        try:
            with self._explained():
                current, self._stored = self._hold(generation)
                self.folder, self.held = self._copies.hold(current, self._stored.manifest)
        except BaseException:
            self._release()
            raise

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if is_url(error.filename):
                raise UnavailableError(
                    f"{error.filename}: cannot be read ({error.strerror}). Check the URL, the "
                    "store's address and your credentials."
                ) from None
            raise UnavailableError(
                f"{self._cache}: cannot hold the files of {shown(self.url)} "
                f"({error.strerror or error}). Make room, or name another folder with --cache or "
                "SEQFOREST_CACHE."
            ) from None

    def _hold(self, generation: int | None) -> tuple[Manifest, _Stored]:
        """Return the current manifest and the one wanted, whose files writers now leave alone."""
        while True:
            current = wanted = _download_current(self.url)
            number = current.manifest.generation if generation is None else generation
            retained = f"{self.url}/{history_name(number)}"
            if number != current.manifest.generation:
                try:
                    wanted = _download(retained)
                except FileNotFoundError:
                    raise generation_gone(shown(self.url), number) from None
            if not self.url.startswith("s3://"):
                return current.manifest, wanted
            from seqforest.index.leases import LeaseHold
            from seqforest.index.object_storage import ObjectStorage

            self._lease = LeaseHold(ObjectStorage(self.url), number)
            # A writer may have retired it before the lease arrived. Look in the order it moves.
            places = [f"{self.url}/{MANIFEST}", retained] if wanted is current else [retained]
            if any(map(wanted.is_at, places)):
                return current.manifest, wanted
            self._release()

    def _release(self) -> None:
        lease, self._lease = self._lease, None
        if lease is not None:
            lease.close()

    def is_current(self) -> bool:
        with self._explained():
            return self._stored.is_at(f"{self.url}/{MANIFEST}")

    def announce(self) -> None:
        if (lease := self._lease) is not None:
            lease.announce()

    def close(self) -> None:
        self.held.close()
        self._release()
        self._copies.evict()

    def fetch(self, names: Iterable[str], reuse: Reuse) -> None:
        wanted = set(names)
        with self._explained():
            for entry in self.held.manifest.files:
                if entry.path in wanted and not self._can_reuse(entry, reuse):
                    self._fetch(entry, reuse)

    def _fetch(self, entry: FileEntry, reuse: Reuse) -> None:
        url, path = f"{self.url}/{entry.path}", self.folder / entry.path
        download = replace(entry, path=entry.path + PARTIAL_SUFFIX)
        partial = self.folder / download.path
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
                        f"{shown(url)}: the file is missing. If the index has just been updated "
                        f"or replaced, run the command again. Otherwise: {REMEDY}"
                    ) from None
                raise
            partial.replace(path)
            self._copies.note_checked(path, os.fstat(file.fileno()))

    def _can_reuse(self, entry: FileEntry, reuse: Reuse) -> bool:
        path = self.folder / entry.path
        if reuse == "never" or not path.exists():
            return False
        status = path.stat()
        unchanged = (status.st_size, status.st_mtime) == (entry.size_bytes, _CHECKED_AT)
        if (unchanged and reuse == "if unchanged") or self._copies.was_checked(path, status):
            return True
        if intact := self._is_intact(entry):
            self._copies.note_checked(path, status)
        return intact

    def _is_intact(self, entry: FileEntry) -> bool:
        from seqforest.index.container import Container

        try:
            Container(self.folder, entry).check_all()
        except DamagedIndexError:
            return False
        return True
