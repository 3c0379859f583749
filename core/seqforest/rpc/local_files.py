"""The files that a client uploads. "-" is standard input."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import BinaryIO

from seqforest.errors import InputError

CHUNK_BYTES = 1 << 20


def unreadable(path: str, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be read: {error.strerror or error}. Check the path and its permissions."
    )


def check_files(paths: Sequence[str]) -> None:
    """A mistake in the last path should not wait for the upload of all the others."""
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once. Name '-' once.")
    for path in paths:
        if path != "-" and not os.path.exists(path):
            raise InputError(f"{path}: no such file. Check the path.")
        if path != "-" and os.path.isdir(path):
            raise InputError(
                f"{path}: this is a folder. Name the files in it, as in {path.rstrip('/')}/*."
            )


def open_file(path: str) -> BinaryIO:
    if path == "-" and sys.stdin is None:
        raise InputError("standard input is closed. Name a file, or pipe one in.")
    try:
        # Unbuffered, because closing a buffer waits for a thread that is reading a silent pipe.
        return open(sys.stdin.fileno() if path == "-" else path, "rb", 0, closefd=path != "-")
    except OSError as error:
        raise unreadable(path, error) from None
