"""A server's threads, which can give way to others when their work turns out to be long."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from seqforest.priority import allow_stepping_back, has_stepped_back, step_back

_IDLE_SECONDS = 10.0

Result = TypeVar("Result")
_Job: TypeAlias = tuple[Future[Any], Callable[..., Any], tuple[Any, ...]]


class Workers(ThreadPoolExecutor):
    """Has a thread for every job, and reuses the latest idle one. The caller bounds the jobs.

    A thread ends when it has idled for a while or has stepped back. In the background, every
    thread steps back at once and is kept. gRPC demands the base class, of which nothing is used.
    """

    def __init__(self, name: str, *, background: bool = False) -> None:
        super().__init__(1)
        self.busy: set[Future[Any]] = set()
        self._name, self._background = name, background
        # Each step on these containers is atomic. Whoever removes an inbox decides its fate.
        self._idle: list[SimpleQueue[_Job | None]] = []
        self._alive: set[threading.Thread] = set()
        self._closed = False

    def submit(self, function: Callable[..., Result], /, *arguments: Any) -> Future[Result]:  # type: ignore[override]
        future: Future[Result] = Future()
        try:
            inbox = self._idle.pop()
        except IndexError:
            inbox = SimpleQueue()
            thread = threading.Thread(target=self._work, args=(inbox,), name=self._name)
            thread.daemon = True
            thread.start()
            self._alive.add(thread)
        self.busy.add(future)
        inbox.put((future, function, arguments))
        return future

    def _work(self, inbox: SimpleQueue[_Job | None]) -> None:
        allow_stepping_back()
        if self._background:
            step_back()
        while (job := self._next(inbox)) is not None:
            self._run(*job)
            del job
            if has_stepped_back() != self._background:
                break
            self._idle.append(inbox)
            if self._closed:
                break
        self._alive.discard(threading.current_thread())

    def _run(self, future: Future[Any], function: Callable[..., Any], arguments: Any) -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)
        self.busy.remove(future)

    def _next(self, inbox: SimpleQueue[_Job | None]) -> _Job | None:
        while True:
            with contextlib.suppress(Empty):
                return inbox.get(timeout=_IDLE_SECONDS)
            with contextlib.suppress(ValueError):
                self._idle.remove(inbox)
                return None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        for inbox in self._idle.copy():
            inbox.put(None)
        for thread in self._alive.copy() if wait else ():
            thread.join()
