"""The runner that uses the workers of a dask.distributed scheduler.

Each worker gets one task at a time, pinned to it. Left to itself, Dask would give a worker a task
for each of its threads and move tasks about, though a task uses all threads and a loaded segment.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import logging
import os
import pickle
import queue
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from seqforest.errors import BuildError
from seqforest.urls import shown
from seqforest_builder.budget import show_size
from seqforest_builder.runner import Backlog, Finished, Task
from seqforest_builder.tasks import revision
from seqforest_builder.workspace import write_failure

WAIT_VARIABLE = "SEQFOREST_WORKER_WAIT_SECONDS"
_WAIT_SECONDS = 120.0
_CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.25
_MOST_LOSSES = 3
# Dask pauses a worker at this share of its memory limit.
_PAUSE_SHARE = 0.8

logger = logging.getLogger("seqforest.builder")


def _remote_calls() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Inner functions travel by value, so they run even where seqforest is missing or differs."""

    def perform(wanted: str, payload: bytes) -> bytes | str:
        try:
            from seqforest_builder.dask_worker import DESK
            from seqforest_builder.tasks import revision
        except ImportError as error:
            return f"cannot load seqforest ({error})"
        return DESK.perform(payload) if revision() == wanted else f"runs seqforest {revision()}"

    def release(permit: str) -> None:
        import sys

        if module := sys.modules.get("seqforest_builder.dask_worker"):
            module.DESK.release(permit)

    return perform, release


def _wait_seconds() -> float:
    try:
        return float(os.environ.get(WAIT_VARIABLE) or _WAIT_SECONDS)
    except ValueError:
        raise BuildError(f"{WAIT_VARIABLE} must be a number of seconds, such as 600.") from None


@dataclass(frozen=True, eq=False)
class _Attempt:
    task: Task
    worker: str
    future: Any


class DaskRunner:
    """advance is also called while nothing happens, so that an observer can stop the build."""

    def __init__(self, address: str, threads: int | None, advance: Callable[[int], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise BuildError(
                "--scheduler needs dask.distributed. Run pip install 'seqforest[dask]'."
            ) from None
        self._address, self._threads, self._advance = shown(address), threads, advance
        self._wait_seconds = _wait_seconds()
        self._killed_error = distributed.KilledWorker
        self._perform, self._release = _remote_calls()
        self._workers: dict[str, Any] = {}
        self._surveyed_at = self._staffed_at = 0.0
        self._running: dict[str, _Attempt] = {}
        self._loaded: dict[str, str] = {}
        self._losses: Counter[str] = Counter()
        self._replies: queue.SimpleQueue[tuple[_Attempt, Any]] = queue.SimpleQueue()
        self._permit: str | None = None
        self._warned: set[str] = set()
        try:
            self._client: Any = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False, name="seqforest"
            )
        except (OSError, ValueError, RuntimeError) as error:
            raise BuildError(
                f"{self._address}: cannot reach a Dask scheduler ({error}). Check the address, "
                "such as tcp://HOST:8786, and that dask scheduler runs there."
            ) from None

    def run(self, backlog: Backlog) -> Iterator[tuple[Task, Finished]]:
        self._staffed_at = time.monotonic()
        while backlog or self._running:
            with self._scheduler_errors():
                self._survey(backlog)
                self._hand_out(backlog)
            try:
                attempt, reply = self._replies.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                self._advance(0)
                continue
            if self._running.get(attempt.worker) is attempt:
                del self._running[attempt.worker]
                suffixes, finished = self._decode(attempt, reply)
                yield attempt.task, finished
                self._advance(suffixes)

    def _lost_scheduler(self) -> BuildError:
        return BuildError(
            f"{self._address}: the Dask scheduler has gone, or has cancelled the build. Run the "
            "same command again: it keeps the finished partitions."
        )

    @contextlib.contextmanager
    def _scheduler_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a closed client raises plain exceptions too
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._lost_scheduler() from None
            raise

    def _survey(self, backlog: Backlog) -> None:
        """Find the workers that have come, and take back the tasks of those that have gone."""
        if (now := time.monotonic()) < self._surveyed_at + _POLL_SECONDS:
            return
        identity = self._client.sync(self._client.scheduler.identity, n_workers=-1)
        self._workers, self._surveyed_at = identity["workers"], now
        for worker in self._running.keys() - self._workers.keys():
            attempt = self._running.pop(worker)
            attempt.future.cancel()
            self._losses[attempt.task.step] += 1
            if self._losses[attempt.task.step] >= _MOST_LOSSES:
                raise self._deadly(attempt.task)
            logger.warning("worker %s has gone; another will repeat its task", worker)
            backlog.add(attempt.task)
        if (
            any(facts.get("status") == "running" for facts in self._workers.values())
            or self._running
        ):
            self._staffed_at = now
        elif now - self._staffed_at >= self._wait_seconds:
            raise BuildError(
                f"{self._address}: the scheduler has had no workers for {self._wait_seconds:g} s, "
                "other than any that their --memory-limit has paused. "
                f"Start some with dask worker {self._address}, or raise {WAIT_VARIABLE}, and run "
                "the same command again."
            )
        else:
            self._warn_once(f"waiting for workers to join {self._address}")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s", message)

    def _deadly(self, task: Task) -> BuildError:
        return BuildError(
            f"workers keep dying in task {task.step}. Read their logs, and check that each may "
            f"use the {show_size(task.job.budget.memory_bytes)} of --memory."
        )

    def _hand_out(self, backlog: Backlog) -> None:
        for worker, facts in self._workers.items():
            if not backlog or worker in self._running or facts.get("status") != "running":
                continue
            taken = [attempt.task.job.folder for attempt in self._running.values()]
            task = backlog.take(self._loaded.get(worker), taken)
            self._loaded[worker], self._permit = task.job.folder, task.job.permit
            if 0 < _PAUSE_SHARE * (facts["memory_limit"] or 0) < task.job.budget.memory_bytes:
                self._warn_once(
                    "Dask may pause or kill workers whose --memory-limit is not well above "
                    f"{show_size(task.job.budget.memory_bytes)}; lower --memory, or raise the limit"
                )
            future = self._client.submit(
                self._perform,
                revision(),
                pickle.dumps((task, self._threads or facts["nthreads"])),
                key=f"seqforest-{task.method.__name__}-{secrets.token_hex(16)}",
                workers=[worker],
            )
            self._running[worker] = attempt = _Attempt(task, worker, future)
            threading.Thread(target=self._await, args=(attempt,), daemon=True).start()

    def _await(self, attempt: _Attempt) -> None:
        """Fetching a result blocks until it is cancelled, if its worker dies at that moment."""
        try:
            reply = attempt.future.result()
        except BaseException as error:
            reply = error
        self._replies.put((attempt, reply))

    def _decode(self, attempt: _Attempt, reply: Any) -> tuple[int, Finished]:
        place = f"worker {attempt.worker}"
        if isinstance(reply, self._killed_error):
            raise self._deadly(attempt.task)
        if isinstance(reply, concurrent.futures.CancelledError | OSError):
            raise self._lost_scheduler()
        if isinstance(reply, BaseException):
            with self._scheduler_errors():
                raise reply
        if isinstance(reply, str):
            raise BuildError(
                f"{place} {reply}, and this build needs seqforest {revision()}. Install the same "
                "one on every worker, and restart them."
            )
        outcome = pickle.loads(reply)
        if isinstance(outcome, OSError):
            outcome = write_failure(outcome, str(attempt.task.job.storage))
        if isinstance(outcome, MemoryError):
            outcome = BuildError("out of memory. Pass a --memory that every worker has.")
        if isinstance(outcome, Exception):
            raise BuildError(f"{place}: {outcome}")
        suffixes, finished = outcome
        return suffixes, finished

    def close(self) -> None:
        # The build's own outcome must not be hidden by a failure here.
        with contextlib.suppress(Exception):
            if self._permit and self._client.status == "running":
                self._client.cancel([attempt.future for attempt in self._running.values()])
                self._client.run(self._release, self._permit, on_error="ignore", callback_timeout=5)
        with contextlib.suppress(Exception):
            self._client.close(timeout=_CONNECT_SECONDS)
