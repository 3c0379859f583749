"""Bounds on the requests that run at once, and on the streams that are open."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from seqforest.errors import LimitError, OverloadedError
from seqforest.rpc.caller import ServedCall

# A stream that has waited so long for its reader is not running.
_PAUSE_SECONDS = 0.05


class Visit:
    """One request's stay."""

    __slots__ = ("paused_at",)

    def __init__(self) -> None:
        # When its latest reply went to a reader who has not yet taken it.
        self.paused_at: float | None = None

    def paused_seconds(self) -> float:
        paused_at = self.paused_at
        return -1.0 if paused_at is None else time.monotonic() - paused_at


class Room:
    """So many requests run, so many more wait briefly in order, and the rest are refused.

    A paused stream loses its place and goes on later without asking, even if the room is full.
    Were it to wait, it could be kept out by later batches whose reader waits for it.
    """

    def __init__(
        self, places: int, queue: int, wait_seconds: float, refuse: Callable[[], OverloadedError]
    ) -> None:
        self._places, self._queue, self._wait_seconds = places, queue, wait_seconds
        self.refuse = refuse
        self._guard = threading.Lock()
        self._inside: set[Visit] = set()
        self.waiting: dict[Visit, threading.Lock] = {}

    def is_packed(self) -> bool:
        return len(self.waiting) >= self._queue

    def enter(self, visit: Visit, deadline: float) -> None:
        with self._guard:
            if len(self._inside) >= self._places:
                self._pass_over_paused()
            if len(self._inside) < self._places:
                self._inside.add(visit)
                return
            if self.is_packed():
                raise self.refuse()
            called = self.waiting[visit] = threading.Lock()
            called.acquire()
        if called.acquire(timeout=max(0.0, min(self._wait_seconds, deadline - time.monotonic()))):
            return
        with self._guard:
            self._pass_over_paused()
            if self.waiting.pop(visit, None):
                raise self.refuse()

    def resume(self, visit: Visit) -> None:
        with self._guard:
            self._inside.add(visit)

    def leave(self, visit: Visit) -> None:
        with self._guard:
            self._inside.discard(visit)
            self._call_in()

    def _pass_over_paused(self) -> None:
        self._inside -= {each for each in self._inside if each.paused_seconds() > _PAUSE_SECONDS}
        self._call_in()

    def _call_in(self) -> None:
        while self.waiting and len(self._inside) < self._places:
            visit = next(iter(self.waiting))
            self._inside.add(visit)
            self.waiting.pop(visit).release()


class Streams:
    """When too many are open, one whose reader has stalled gives way to a new one."""

    def __init__(self, most: int, stall_seconds: float, count: Callable[[str], object]) -> None:
        self._most, self._stall_seconds, self._count = most, stall_seconds, count
        self._guard = threading.Lock()
        self._open: dict[Visit, tuple[Generator[Any], ServedCall]] = {}
        # A stream that gave way keeps a thread and one message, to tell its reader why.
        self._ousted: deque[Callable[[], object]] = deque()

    def open(self, visit: Visit, replies: Generator[Any], call: ServedCall) -> None:
        with self._guard:
            if len(self._open) >= self._most:
                self._oust()
            self._open[visit] = replies, call

    def _oust(self) -> None:
        slowest = max(self._open, key=Visit.paused_seconds)
        if slowest.paused_seconds() < self._stall_seconds:
            self._count("streams")
            raise OverloadedError(
                f"the router has {self._most:,} streams open, the limit (--max-streams). "
                "Try again after a pause."
            )
        self._count("stalled")
        replies, call = self._open.pop(slowest)
        replies.close()
        # An HTTP caller has no cancel; its socket times out.
        self._ousted.append(getattr(call.caller, "cancel", bool))
        if len(self._ousted) > self._most:
            self._ousted.popleft()()

    def resume(self, visit: Visit) -> None:
        with self._guard:
            visit.paused_at = None
            if visit not in self._open:
                raise LimitError(
                    f"the reply went unread for over {self._stall_seconds:g} s (--max-stall) while "
                    f"the router had {self._most:,} streams open (--max-streams). Read it sooner."
                )

    def close(self, visit: Visit) -> None:
        with self._guard:
            entry = self._open.pop(visit, None)
        if entry is not None:
            entry[0].close()
