"""Locks on local files that their holders may remove or rename."""

from __future__ import annotations

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def locked_file(path: Path, *, wait: bool) -> Iterator[BinaryIO]:
    """Open or create a file and lock it. Without wait, raise BlockingIOError if it is held."""
    while True:
        with open(path, "ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            # The last holder may have taken the file away between our opening and locking it.
            if is_at(file, path):
                yield file
                return
