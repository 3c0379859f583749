"""Linux's page cache and its account of this process's disk reads."""

from __future__ import annotations

import ctypes
import mmap
import os
import resource
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Reads(NamedTuple):
    major_faults: int
    read_bytes: int

    @staticmethod
    def so_far() -> Reads:
        """Return the totals of all threads."""
        fields = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return Reads(resource.getrusage(resource.RUSAGE_SELF).ru_majflt, int(fields["read_bytes"]))

    def since(self, earlier: Reads) -> Reads:
        return Reads(self.major_faults - earlier.major_faults, self.read_bytes - earlier.read_bytes)


def evict(files: Iterable[Path]) -> None:
    """Drop the files' clean pages, except those that some process has mapped and touched."""
    for path in files:
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def resident_bytes(files: Iterable[Path]) -> int:
    """Return how much of the files the page cache holds."""
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mincore.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p]
    pages = 0
    for path in files:
        if size := path.stat().st_size:
            mapped = np.memmap(path, mode="r")
            flags = np.zeros(-(-size // mmap.PAGESIZE), np.uint8)
            if libc.mincore(mapped.ctypes.data, size, flags.ctypes.data):
                raise OSError(ctypes.get_errno(), "mincore failed", str(path))
            pages += int(np.count_nonzero(flags & 1))
    return pages * mmap.PAGESIZE
