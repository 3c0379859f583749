"""Lowering the priority of a thread whose work has turned out to be long."""

from __future__ import annotations

import contextlib
import os
import sys
import threading

# A request that has taken this long is no small look-up.
LONG_SECONDS = 0.02
_NICENESS = 10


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
                os.nice(_NICENESS)


def has_stepped_back() -> bool:
    return _standing.has_stepped_back
