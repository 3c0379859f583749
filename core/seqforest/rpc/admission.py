"""The limits round every search and analysis, whether its caller came by gRPC or HTTP."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from functools import partial, update_wrapper
from typing import Any

from seqforest.errors import DeadlineError, LimitError, OverloadedError
from seqforest.priority import step_back
from seqforest.rpc.caller import ServedCall
from seqforest.rpc.limits import Limits
from seqforest.rpc.rooms import Room, Streams, Visit
from seqforest.rpc.sizing import Weight, weigh

Behaviour = Callable[[Any, ServedCall], Any]

# A request that has run so long gives way to others. A slow look-up is more likely one of a crowd.
_LONG_SECONDS, _LONG_LOOKUP_SECONDS = 0.1, 0.25
# A larger request does so from the start.
_LONG_BYTES = 1 << 18


class Admission:
    """Each weight of request has a room of its own, so heavy ones never keep out light ones."""

    def __init__(self, limits: Limits, count_shed: Callable[[str], object]) -> None:
        def refusal(places: int, what: str, reason: str) -> OverloadedError:
            count_shed(reason)
            return OverloadedError(
                f"the router is running all the {what} that it can, at most {places:,} "
                f"(--max-{reason}), and this one could not wait (--max-wait). Try again after a "
                "pause."
            )

        def room(places: int, waiting_each: int, what: str, reason: str, least: float) -> Room:
            queue, refuse = places * waiting_each, partial(refusal, places, what, reason)
            return Room(places, queue, limits.max_wait_seconds, refuse, least_share=least)

        self._limits = limits
        # Refusing a look-up here costs far more than in gRPC's core, so their room does not shrink.
        self.lookups = room(limits.max_lookups, 4, "look-ups", "lookups", 1)
        self._rooms: dict[Weight, Room] = {
            "lookup": self.lookups,
            "small": room(limits.max_searches, 4, "small searches", "searches", 1 / 16),
            "large": room(limits.max_searches, 1, "large searches", "searches", 1 / 16),
        }
        self._streams = Streams(limits.max_streams, limits.max_stall_seconds, count_shed)

    def waiting(self) -> int:
        return sum(len(room.waiting) for room in self._rooms.values())

    def around(self, behaviour: Behaviour, *, streams: bool) -> Behaviour:
        return update_wrapper(
            partial(self._stream if streams else self._unary, behaviour), behaviour
        )

    def _unary(self, behaviour: Behaviour, request: Any, call: ServedCall) -> Any:
        room, visit = self._room_for(request, call), Visit()
        is_timed = self._enter(room, visit, call)
        try:
            reply = behaviour(request, call)
        except DeadlineError as error:
            raise self._out_of_time() if is_timed else error from None
        finally:
            room.leave(visit, is_late=_is_late(call))
        # Other replies only count their hits.
        if call.hits > self._limits.max_hits and not hasattr(reply, "counts"):
            raise self._too_many_hits()
        return reply

    def _stream(self, behaviour: Behaviour, request: Any, call: ServedCall) -> Generator[Any]:
        room, visit, is_timed = self._room_for(request, call), Visit(), False
        replies = behaviour(request, call)
        try:
            is_timed = self._enter(room, visit, call)
            self._streams.open(visit, replies, call)
            for reply in replies:
                if call.hits > self._limits.max_hits:
                    raise self._too_many_hits()
                visit.paused_at = time.monotonic()
                yield reply
                self._streams.resume(visit, call)
                room.resume(visit)
                call.check()
        except DeadlineError as error:
            raise self._out_of_time() if is_timed else error from None
        finally:
            room.leave(visit, is_late=_is_late(call))
            self._streams.close(visit)

    def _room_for(self, request: Any, call: ServedCall) -> Room:
        return self._rooms[weigh(request, call.request_bytes, self._limits)]

    def _enter(self, room: Room, visit: Visit, call: ServedCall) -> bool:
        """Wait for a place. Return whether the deadline is now the server's own."""
        deadline = call.began + self._limits.max_seconds
        if is_timed := call.deadline is None or deadline < call.deadline:
            call.deadline = deadline
        room.enter(visit, call.deadline or deadline)
        allowance = _LONG_LOOKUP_SECONDS if room is self.lookups else _LONG_SECONDS
        call.long_at = time.monotonic() + allowance * (call.request_bytes < _LONG_BYTES)
        call.is_active = partial(_is_active, call.is_active, call.long_at)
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


def _is_late(call: ServedCall) -> bool:
    """Say whether the call has used three quarters of its time."""
    return call.deadline is not None and time.monotonic() > (call.began + 3 * call.deadline) / 4


def _is_active(caller_is_active: Callable[[], bool] | None, long_at: float) -> bool:
    if time.monotonic() > long_at:
        step_back()
    return caller_is_active is None or caller_is_active()
