"""Bounds on the requests that run at once, and on the streams that are open."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

from seqforest.errors import OverloadedError
from seqforest.rpc.caller import ServedCall

# A stream that has waited so long for its reader is not running.
_PAUSE_SECONDS = 0.05
# Unread streams are checked against their deadlines this often.
_SWEEP_SECONDS = 0.5
# For so long after its queue has overflowed, a room takes the newest request first.
_FLOOD_SECONDS = 1.0
# A full room is resized this often. It may shrink if a crowd waits, and the process has used this
# share of a core.
_REVIEW_SECONDS, _CROWD, _BUSY_SHARE = 0.1, 8, 0.6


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
    """So many requests run, so many more wait briefly, and the rest are refused.

    Under a lasting overload, requests would use up their time by waiting and by slowing each
    other, and all work would be in vain. So then the newest goes first, and there are fewer places
    while the interpreter has no time to spare or requests come close to their deadlines.

    A paused stream loses its place and goes on later without asking, even if the room is full.
    Were it to wait, it could be kept out by later batches whose reader waits for it.
    """

    def __init__(
        self,
        places: int,
        queue: int,
        wait_seconds: float,
        refuse: Callable[[], OverloadedError],
        *,
        least_share: float = 1.0,
    ) -> None:
        self._least, self._most = least_share * places, places
        self._queue, self._wait_seconds = queue, wait_seconds
        # A fraction of a place counts as one.
        self.places = float(places)
        self.refuse = refuse
        self._guard = threading.Lock()
        self._inside: set[Visit] = set()
        self._reviewed, self._spent = time.monotonic(), time.process_time()
        self._was_late = False
        self._flooded_until = 0.0
        self.waiting: dict[Visit, threading.Lock] = {}

    def is_packed(self) -> bool:
        return len(self.waiting) >= self._queue

    def enter(self, visit: Visit, deadline: float) -> None:
        with self._guard:
            if len(self._inside) >= self.places:
                self._review()
                self._pass_over_paused()
            if len(self._inside) < self.places:
                self._inside.add(visit)
                return
            now = time.monotonic()
            if self.is_packed():
                self._flooded_until = now + _FLOOD_SECONDS
                raise self.refuse()
            called = self.waiting[visit] = threading.Lock()
            called.acquire()
        # Later, it would hardly have time to run.
        if called.acquire(timeout=max(0.0, min(self._wait_seconds, (deadline - now) / 2))):
            return
        with self._guard:
            self._pass_over_paused()
            if self.waiting.pop(visit, None):
                raise self.refuse()

    def resume(self, visit: Visit) -> None:
        with self._guard:
            self._inside.add(visit)

    def leave(self, visit: Visit, *, is_late: bool = False) -> None:
        with self._guard:
            if visit in self._inside:
                self._inside.remove(visit)
                self._was_late |= is_late
                self._call_in()

    def _review(self) -> None:
        if (seconds := time.monotonic() - self._reviewed) < _REVIEW_SECONDS:
            return
        spent, self._spent = self._spent, time.process_time()
        is_strained = self._was_late or self._spent - spent > _BUSY_SHARE * seconds
        self._reviewed, self._was_late = self._reviewed + seconds, False
        if is_strained and len(self.waiting) >= _CROWD:
            self.places = max(self.places / 2, self._least)
        else:
            self.places = min(self.places + seconds / _REVIEW_SECONDS, self._most)

    def _pass_over_paused(self) -> None:
        self._inside -= {each for each in self._inside if each.paused_seconds() > _PAUSE_SECONDS}
        self._call_in()

    def _call_in(self) -> None:
        while self.waiting and len(self._inside) < self.places:
            is_flooded = time.monotonic() < self._flooded_until
            visit = next(reversed(self.waiting) if is_flooded else iter(self.waiting))
            self._inside.add(visit)
            self.waiting.pop(visit).release()


class Streams:
    """When too many are open, one whose reader has stalled gives way to a new one.

    An unread stream does not look at its deadline, so a thread does, while any is open.
    """

    def __init__(self, most: int, stall_seconds: float, count: Callable[[str], object]) -> None:
        self._most, self._stall_seconds, self._count = most, stall_seconds, count
        self._guard = threading.Lock()
        self._open: dict[Visit, tuple[Generator[Any], ServedCall]] = {}
        # A stream that gave way keeps a thread and one message, to tell its reader why.
        self._ousted: deque[Callable[[], object]] = deque()
        self._is_swept = False

    def open(self, visit: Visit, replies: Generator[Any], call: ServedCall) -> None:
        with self._guard:
            if len(self._open) >= self._most:
                self._make_room()
            self._open[visit] = replies, call
            if not self._is_swept:
                threading.Thread(target=self._sweep, name="streams", daemon=True).start()
                self._is_swept = True

    def _sweep(self) -> None:
        while True:
            time.sleep(_SWEEP_SECONDS)
            with self._guard:
                now = time.monotonic()
                for visit, (_, call) in list(self._open.items()):
                    if visit.paused_at is not None and now > (call.deadline or now):
                        self._oust(visit)
                if not self._open:
                    self._is_swept = False
                    return

    def _make_room(self) -> None:
        slowest = max(self._open, key=Visit.paused_seconds)
        if slowest.paused_seconds() < self._stall_seconds:
            self._count("streams")
            raise OverloadedError(
                f"the router has {self._most:,} streams open, the limit (--max-streams). "
                "Try again after a pause."
            )
        self._count("stalled")
        self._oust(slowest)

    def _oust(self, visit: Visit) -> None:
        replies, call = self._open.pop(visit)
        replies.close()
        # An HTTP caller has no cancel; its socket times out.
        self._ousted.append(getattr(call.caller, "cancel", bool))
        if len(self._ousted) > self._most:
            self._ousted.popleft()()

    def resume(self, visit: Visit, call: ServedCall) -> None:
        with self._guard:
            visit.paused_at = None
            if visit not in self._open:
                call.check()
                raise OverloadedError(
                    f"the reply went unread for over {self._stall_seconds:g} s (--max-stall) while "
                    f"the router had {self._most:,} streams open (--max-streams). Read it sooner."
                )

    def close(self, visit: Visit) -> None:
        with self._guard:
            entry = self._open.pop(visit, None)
        if entry is not None:
            entry[0].close()
