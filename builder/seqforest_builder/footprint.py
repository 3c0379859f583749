"""Keeping the process's own share of the memory budget small."""

from __future__ import annotations

import ctypes
import logging
import subprocess
import sys

from seqforest.jit import announce_compilation, warm_marker

_TRY_BUILD = "import seqforest_builder.trial as trial; trial.try_build()"
# The argument by which the other process knows that compiling is its job.
_TRIAL = "seqforest-trial"

_WORTH_TRIMMING_BYTES = 1 << 20
_LIBC = ctypes.CDLL(None)

logger = logging.getLogger("seqforest.builder")


def trim_heap(needed_bytes: int) -> None:
    """Give freed memory back before a large allocation; glibc keeps blocks of up to 32 MiB."""
    if needed_bytes >= _WORTH_TRIMMING_BYTES and (trim := getattr(_LIBC, "malloc_trim", None)):
        trim(0)


def compile_apart(module: str, trial: str = _TRY_BUILD) -> None:
    """On first use, let another process compile: the compiler never frees its 130 MB.

    module is the caller, whose imports decide when the cache is stale. trial is the code to run.
    """
    marker = warm_marker(module)
    if marker is None or marker.exists() or sys.argv[1:] == [_TRIAL]:
        return
    announce_compilation()
    command = [sys.executable, "-P", "-c", trial, _TRIAL]
    quiet = subprocess.DEVNULL
    if subprocess.run(command, stdin=quiet, stdout=quiet, stderr=quiet, check=False).returncode:
        logger.warning("compiling in this process, which may exceed the memory budget this once")
    else:
        marker.touch()
