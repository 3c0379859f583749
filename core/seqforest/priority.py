"""Lowering the priority of a thread whose work has turned out to be long."""

from __future__ import annotations

import contextlib
import os
import struct
import sys
import threading

_NICENESS = 10
_SLICE_NS = 3_500_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


class _Standing(threading.local):
    may_step_back = False
    has_stepped_back = False


_standing = _Standing()


def allow_stepping_back() -> None:
    """Declare that this thread need not be used again after its present work."""
    _standing.may_step_back = True


def step_back() -> None:
    """Lower this thread's priority, if it allows that. Only root could raise it again."""
    if _standing.may_step_back and not _standing.has_stepped_back:
        _standing.has_stepped_back = True
        # Elsewhere the priority is that of the whole process.
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                _run_as_batch(os.nice(_NICENESS))


def _run_as_batch(niceness: int) -> None:
    """Ask for a longer time slice than other threads have.

    Whatever the priorities, Linux lets a running thread finish its slice unless the one that wakes
    has a shorter one. Before 6.12 it ignores the length. Python has no name for this call.
    """
    import ctypes

    if number := _SCHED_SETATTR.get(os.uname().machine):
        # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
        wanted = struct.pack("IIQiIQQQ", 48, os.SCHED_BATCH, 0, niceness, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, wanted, 0)


def has_stepped_back() -> bool:
    return _standing.has_stepped_back
