"""What a Dask worker runs. A process has one Workbench, so one budget covers all its threads."""

from __future__ import annotations

import ctypes
import pickle
import threading
import time

from seqforest.errors import SeqforestError
from seqforest_builder.footprint import compile_apart
from seqforest_builder.runner import Task
from seqforest_builder.tasks import SegmentJob, Workbench, check_permit

# A driver that is killed cannot say that it has finished.
_IDLE_SECONDS = 30.0
_PERMIT_SECONDS = 1.0
_M_TRIM_THRESHOLD = -1


def _keep_heap_small() -> None:
    """Have glibc give freed memory back at once, as Dask's nanny does where there is one."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_TRIM_THRESHOLD, 1 << 16)


class _Desk:
    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._bench: Workbench | None = None
        self._job: SegmentJob | None = None
        self._idle: threading.Timer | None = None
        self._sorted, self._checked_at = 0, 0.0

    def perform(self, payload: bytes) -> bytes:
        """Return the suffixes sorted and what was finished, or else an expected error."""
        task, threads = pickle.loads(payload)
        with self._turn:
            try:
                return pickle.dumps(self._perform(task, threads))
            except BaseException as error:
                # Threads of the failed task may still be using the bench's memory.
                self._clear()
                if isinstance(error, SeqforestError | OSError | MemoryError):
                    return pickle.dumps(error)
                raise

    def _perform(self, task: Task, threads: int) -> object:
        if self._idle:
            self._idle.cancel()
        check_permit(task.job)
        _keep_heap_small()
        if self._job and self._job.permit != task.job.permit:
            self._clear()
        if self._bench is None:
            compile_apart(__name__)
            self._bench = Workbench(min(threads, task.job.budget.most_threads), self._advance)
        self._job, self._sorted, self._checked_at = task.job, 0, time.monotonic()
        finished = task.perform(self._bench)
        self._idle = threading.Timer(_IDLE_SECONDS, self.release, [task.job.permit])
        self._idle.daemon = True
        self._idle.start()
        return self._sorted, finished

    def _advance(self, suffixes: int) -> None:
        """Dask cannot stop a running task, so the task looks whether it is still wanted."""
        self._sorted += suffixes
        if self._job and time.monotonic() > self._checked_at + _PERMIT_SECONDS:
            check_permit(self._job)
            self._checked_at = time.monotonic()

    def release(self, permit: str) -> None:
        """Free a build's segment. A task of it that still runs does so when it is stopped."""
        if self._turn.acquire(blocking=False):
            try:
                if self._job and self._job.permit == permit:
                    self._clear()
            finally:
                self._turn.release()

    def _clear(self) -> None:
        if self._bench:
            self._bench.close()
        self._bench = self._job = None

    @property
    def is_clear(self) -> bool:
        return self._bench is None


DESK = _Desk()
