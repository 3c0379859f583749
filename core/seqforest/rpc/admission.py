"""The limits round every method of SearchService, whether its caller came by gRPC or HTTP."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from seqforest.errors import DeadlineError, LimitError, OverloadedError
from seqforest.priority import LONG_SECONDS, step_back
from seqforest.rpc.caller import ServedCall
from seqforest.rpc.limits import Limits
from seqforest.rpc.rooms import Room, Streams, Visit
from seqforest.rpc.sizing import Weight, weigh

Behaviour = Callable[[Any, ServedCall], Any]


class Admission:
    """Each weight of request has a room of its own, so heavy ones never keep out light ones."""

    def __init__(self, limits: Limits, count_shed: Callable[[str], object]) -> None:
        def refusal(places: int, what: str, reason: str) -> OverloadedError:
            count_shed(reason)
            return OverloadedError(
                f"the router is running {places:,} {what}, the limit (--max-{reason}), and "
                "this one could not wait (--max-wait). Try again after a pause."
            )

        def room(places: int, waiting_each: int, what: str, reason: str) -> Room:
            refuse = partial(refusal, places, what, reason)
            return Room(places, places * waiting_each, limits.max_wait_seconds, refuse)

        self._limits = limits
        self.lookups = room(limits.max_lookups, 8, "look-ups", "lookups")
        self._rooms: dict[Weight, Room] = {
            "lookup": self.lookups,
            "small": room(limits.max_searches, 4, "small searches", "searches"),
            "large": room(limits.max_searches, 2, "large searches", "searches"),
        }
        self._streams = Streams(limits.max_streams, limits.max_stall_seconds, count_shed)

    def waiting(self) -> int:
        return sum(len(room.waiting) for room in self._rooms.values())

    def around(self, behaviour: Behaviour, *, streams: bool) -> Behaviour:
        return partial(self._stream if streams else self._unary, behaviour)

    def _unary(self, behaviour: Behaviour, request: Any, call: ServedCall) -> Any:
        room, visit = self._rooms[weigh(request, self._limits)], Visit()
        is_timed = self._enter(room, visit, call)
        try:
            reply = behaviour(request, call)
        except DeadlineError as error:
            raise self._out_of_time() if is_timed else error from None
        finally:
            room.leave(visit)
        # Other replies only count their hits.
        if call.hits > self._limits.max_hits and not hasattr(reply, "counts"):
            raise self._too_many_hits()
        return reply

    def _stream(self, behaviour: Behaviour, request: Any, call: ServedCall) -> Generator[Any]:
        room, visit, is_timed = self._rooms[weigh(request, self._limits)], Visit(), False
        replies = behaviour(request, call)
        try:
            is_timed = self._enter(room, visit, call)
            self._streams.open(visit, replies, call)
            for reply in replies:
                if call.hits > self._limits.max_hits:
                    raise self._too_many_hits()
                visit.paused_at = time.monotonic()
                yield reply
                self._streams.resume(visit)
                room.resume(visit)
                call.check()
        except DeadlineError as error:
            raise self._out_of_time() if is_timed else error from None
        finally:
            room.leave(visit)
            self._streams.close(visit)

    def _enter(self, room: Room, visit: Visit, call: ServedCall) -> bool:
        """Wait for a place. Return whether the deadline is now the server's own."""
        deadline = call.began + self._limits.max_seconds
        if is_timed := call.deadline is None or deadline < call.deadline:
            call.deadline = deadline
        room.enter(visit, call.deadline or deadline)
        call.is_active = partial(_is_active, call.is_active, time.monotonic() + LONG_SECONDS)
        return is_timed

    def _out_of_time(self) -> LimitError:
        return LimitError(
            f"the request ran for {self._limits.max_seconds:g} s, the router's limit "
            "(--max-time). Send fewer queries at a time, or allow fewer errors."
        )

    def _too_many_hits(self) -> LimitError:
        return LimitError(
            f"the request found more than {self._limits.max_hits:,} rows, the router's limit "
            "(--max-hits). Send fewer queries at a time, cap their hits, or count them."
        )


def _is_active(caller_is_active: Callable[[], bool] | None, long_at: float) -> bool:
    if time.monotonic() > long_at:
        step_back()
    return caller_is_active is None or caller_is_active()
