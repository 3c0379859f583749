"""Certificates and tokens, read again when their files change."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeAlias, TypeVar

from seqforest.errors import AuthenticationError

File: TypeAlias = str | os.PathLike[str]
Value = TypeVar("Value")

CHECK_SECONDS = 1.0
_MAX_BYTES = 2**24

logger = logging.getLogger("seqforest.access")


def read_file(path: File, contents: str, name: str | None = None) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(_MAX_BYTES)
    except OSError as error:
        raise AuthenticationError(
            f"{name or path}: cannot read the {contents}: {error.strerror}. Name a file that "
            "this user may read."
        ) from None


class Watched(Generic[Value]):
    """What load makes of some files. If they change and load fails, the old value stays."""

    def __init__(self, paths: Sequence[File], load: Callable[[], Value]) -> None:
        # A pipe can be read only once.
        self._paths = paths if all(map(os.path.isfile, paths)) else ()
        self._load, self._lock = load, threading.Lock()
        self._seen = self._contents()
        self._value = load()
        self._due = time.monotonic() + CHECK_SECONDS

    def _contents(self) -> list[bytes] | None:
        # Times and sizes would miss a change within one tick, or a link to an older file.
        try:
            return [read_file(path, "file") for path in self._paths]
        except AuthenticationError:
            return None

    def recent(self) -> Value:
        """Return the value as it was at most CHECK_SECONDS ago."""
        return self.latest() if time.monotonic() >= self._due else self._value

    def latest(self) -> Value:
        with self._lock:
            self._due = time.monotonic() + CHECK_SECONDS
            if (contents := self._contents()) != self._seen:
                self._seen = contents
                try:
                    self._value = self._load()
                except AuthenticationError as error:
                    logger.warning("%s What was read before stays in use.", error)
                else:
                    logger.info("read again: %s", ", ".join(map(str, self._paths)))
            return self._value
