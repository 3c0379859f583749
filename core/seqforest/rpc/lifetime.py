"""When a server process stops: on a signal, or with the supervisor that started it."""

from __future__ import annotations

import ctypes
import gc
import json
import os
import signal
import socket
import threading
import time
from types import FrameType
from typing import Self

from seqforest.rpc.server import Endpoints

# Holds the number of an inherited socket whose other end only the supervisor has.
SUPERVISOR_SOCKET = "SEQFOREST_SUPERVISOR_SOCKET"
_POLL_SECONDS = 0.1
_TRIM_SECONDS = 2.0


def _return_free_memory() -> None:
    """A cancelled call leaves its arrays in reference cycles: few objects, and so too few to start
    a collection. And glibc keeps what each thread once needed.
    """
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


class StopSignal:
    """Notes SIGTERM and SIGINT. Use it on the main thread."""

    def __init__(self) -> None:
        # Not an Event, whose lock the interrupted thread may hold.
        self.received = False
        self._trim_at = time.monotonic() + _TRIM_SECONDS

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.received = True

    def pause(self) -> bool:
        """Sleep for a moment, and return whether to go on."""
        time.sleep(_POLL_SECONDS)
        if time.monotonic() > self._trim_at:
            _return_free_memory()
            self._trim_at = time.monotonic() + _TRIM_SECONDS
        return not self.received

    def __enter__(self) -> Self:
        numbers = (signal.SIGTERM, signal.SIGINT)
        self._previous = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)


def report_to_supervisor(endpoints: Endpoints) -> bool:
    """If a supervisor started this process, tell it the addresses and end when it ends."""
    descriptor = os.environ.pop(SUPERVISOR_SOCKET, None)
    if descriptor is None:
        return False
    line = socket.socket(fileno=int(descriptor))

    def follow() -> None:
        try:
            line.sendall(json.dumps(endpoints).encode() + b"\n")
            # The operating system closes the other end however the supervisor dies.
            line.recv(1)
        finally:
            os._exit(1)

    threading.Thread(target=follow, name="supervisor", daemon=True).start()
    return True
