"""Long tasks take turns on a fixed number of cores, so that none keeps the others waiting."""

from __future__ import annotations

import threading
import time
from collections import deque

from seqforest.search.call import Call

TURN_SECONDS = 0.025


class Cores:
    """First come, first served. With a Semaphore, a task could take back the core it left."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._guard = threading.Lock()
        self.waiting: deque[threading.Event] = deque()

    def take(self) -> None:
        with self._guard:
            if self._free:
                self._free -= 1
                return
            self.waiting.append(handed_over := threading.Event())
        handed_over.wait()

    def leave(self) -> None:
        with self._guard:
            if self.waiting:
                self.waiting.popleft().set()
            else:
                self._free += 1


class Turns:
    """Holds a core for one task while entered, and passes it on from within the call's checks."""

    def __init__(self, cores: Cores, call: Call) -> None:
        self._cores = cores
        self._is_active = call.is_active
        self._holder: int | None = None
        self._since = 0.0
        call.is_active = self._check

    def __enter__(self) -> None:
        self._cores.take()
        self._holder, self._since = threading.get_ident(), time.monotonic()

    def __exit__(self, *exception: object) -> None:
        self._holder = None
        self._cores.leave()

    def _check(self) -> bool:
        if (
            self._cores.waiting
            and self._holder == threading.get_ident()
            and time.monotonic() - self._since > TURN_SECONDS
        ):
            self.__exit__()
            self.__enter__()
        return self._is_active is None or self._is_active()
