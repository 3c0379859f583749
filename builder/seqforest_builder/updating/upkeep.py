"""The thread that compacts and sweeps while a service goes on taking writes."""

from __future__ import annotations

import contextlib
import logging
import threading
import time

from seqforest.errors import CancelledError, SeqforestError
from seqforest_builder.progress import Tracker
from seqforest_builder.updating.compactor import Compactor
from seqforest_builder.updating.desk import Desk
from seqforest_builder.updating.turns import BusyError

_RETRY_SECONDS = 60.0

logger = logging.getLogger("seqforest.builder")


class Upkeep(threading.Thread):
    def __init__(self, desk: Desk, compactor: Compactor) -> None:
        super().__init__(name="seqforest-upkeep", daemon=True)
        self._desk, self._compactor = desk, compactor
        self._sweep_at = 0.0
        self._wanted, self._stopping = threading.Event(), threading.Event()
        self.wake = self._wanted.set

    def _check(self) -> None:
        if self._stopping.is_set():
            raise CancelledError("the writer is closing.")

    def _step(self) -> bool:
        """Say whether more may be due."""
        self._check()
        # Not after every write, since the next would wait for it.
        if time.monotonic() >= self._sweep_at:
            self._sweep_at = time.monotonic() + self._desk.home.sweep_seconds
            with contextlib.suppress(BusyError):
                self._desk.sweep(self._check)
        tracker = Tracker(lambda progress: self._check())
        return self._compactor.due(tracker, self._check) is not None

    def run(self) -> None:
        resume_at = 0.0
        while not self._stopping.is_set():
            self._wanted.wait(self._desk.home.sweep_seconds)
            self._wanted.clear()
            try:
                while time.monotonic() >= resume_at and self._step():
                    pass
            except CancelledError:
                return
            except Exception as error:
                expected = isinstance(error, SeqforestError)
                logger.error("upkeep failed, and waits a minute: %s", error, exc_info=not expected)
                resume_at = time.monotonic() + _RETRY_SECONDS

    def close(self) -> None:
        self._stopping.set()
        self.wake()
        self.join()
