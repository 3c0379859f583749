"""Keeping the process's own share of the memory budget small."""

from __future__ import annotations

import ctypes
import logging
import subprocess
import sys

from seqforest.jit import announce_compilation, warm_marker

logger = logging.getLogger("seqforest.builder")


def trim_heap() -> None:
    """Give freed memory back before a large allocation; glibc keeps blocks of up to 32 MiB."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def compile_apart(module: str) -> None:
    """On first use, let another process compile: the compiler never frees its 130 MB.

    module is the caller, whose imports decide when the cache is stale.
    """
    marker = warm_marker(module)
    if marker is None or marker.exists():
        return
    announce_compilation()
    command = [sys.executable, "-P", "-m", "seqforest_builder.trial"]
    quiet = subprocess.DEVNULL
    if subprocess.run(command, stdin=quiet, stdout=quiet, stderr=quiet, check=False).returncode:
        logger.warning("compiling in this process, which may exceed the memory budget this once")
    else:
        marker.touch()
