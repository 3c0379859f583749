"""Holding a generation of an index folder, so that no writer removes its files.

A hold is a shared flock on the manifest. A writer links the manifest into generations/ before it
replaces it, so the lock stays with the generation, and it ends with its process.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import weakref
from pathlib import Path

from seqforest.errors import NotFoundError
from seqforest.index.manifest import (
    GENERATIONS,
    MANIFEST,
    Manifest,
    decode_manifest,
    unreadable_manifest,
)


def history_name(generation: int) -> str:
    return f"{GENERATIONS}/{generation}.json"


def generation_gone(place: object, generation: int) -> NotFoundError:
    return NotFoundError(
        f"{place} has no generation {generation}. seqforest history lists those that it keeps."
    )


class Hold:
    """Ends when it is closed or no longer referred to."""

    manifest: Manifest

    def __init__(self, path: Path) -> None:
        self._path = os.fspath(path)
        while True:
            descriptor = os.open(path, os.O_RDONLY)
            self.close = weakref.finalize(self, os.close, descriptor)
            # Where locks are not offered, writers cannot work either.
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_SH)
            self._status = os.fstat(descriptor)
            # A writer may have retired the generation between our opening and locking it.
            if self.is_in_place():
                break
            self.close()
        with open(descriptor, "rb", closefd=False) as file:
            self.manifest = decode_manifest(file.read(), self._path)

    def is_in_place(self) -> bool:
        """Say whether the path still names the file that is held."""
        try:
            return os.path.samestat(self._status, os.stat(self._path))
        except OSError:
            return False


def hold(folder: Path, generation: int | None = None) -> Hold:
    """Hold the current generation, or the one named."""
    try:
        current = Hold(folder / MANIFEST)
    except OSError as error:
        raise unreadable_manifest(folder, error) from None
    if generation in (None, current.manifest.generation):
        return current
    current.close()
    assert generation is not None
    try:
        return Hold(folder / history_name(generation))
    except OSError:
        raise generation_gone(folder, generation) from None
