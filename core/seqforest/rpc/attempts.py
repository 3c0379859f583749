"""Whether a failed call is made again, when and where. The clients do the calling and waiting."""

from __future__ import annotations

import random
import time
from typing import Any

import grpc

from seqforest.errors import (
    CancelledError,
    NotFoundError,
    OverloadedError,
    SeqforestError,
    UnavailableError,
)
from seqforest.rpc.requests import Deadline
from seqforest.rpc.routers import Routers
from seqforest.rpc.status import ERROR_KEY, from_status

DEFAULT_RETRY_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 1.0
# Channels take about a second to notice that a router is back.
_RECONNECT_SECONDS = 2.0


class Attempts:
    """The attempts at one call. A write waits for whatever is unavailable; a read does not."""

    # Most calls never fail, so these start as the class's.
    _first_failure: float | None = None
    _step = _unreachable = _declined = _pauses = 0
    # What a router has said tells more than that some other one is down.
    _said: SeqforestError | None = None

    def __init__(
        self, routers: Routers[Any], deadline: Deadline, retry_seconds: float, writes: bool = False
    ) -> None:
        self._routers, self._retry_seconds, self._writes = routers, retry_seconds, writes
        self.deadline = deadline
        self._order = routers.in_turn()
        self.route = self._order[0]

    def note_progress(self) -> None:
        """Forget the failures so far, for a stream that has gone on since."""
        self._first_failure, self._said = None, None
        self._unreachable = self._declined = self._pauses = 0

    def explain(self, failure: grpc.RpcError) -> SeqforestError:
        error = from_status(failure, self._routers.peer)
        if isinstance(error, CancelledError) and not self._routers.is_closed:
            # A caller that cancels reads no further, so it was the router.
            return OverloadedError(
                f"{self._routers.peer} dropped the call, as it does when too many wait to be read "
                "or when it stops. Try again after a pause."
            )
        return error

    def pause_after(self, failure: grpc.RpcError) -> float:
        """Choose the next route and return the seconds to wait, or else raise the error."""
        error, routers = self.explain(failure), self._routers
        self._first_failure = self._first_failure or time.monotonic()
        if routers.is_closed:
            raise error from None
        if isinstance(error, OverloadedError):
            pause = self._back_off(error, self._retry_seconds)
        elif isinstance(error, UnavailableError) and not _is_answer(failure):
            return self._after_losing_router(error)
        elif isinstance(error, UnavailableError) or _lacks_generation(error):
            # Another router may be ready, up to date, or able to reach the shard.
            self._said, self._declined = error, self._declined + 1
            if self._declined < routers.tries:
                pause = 0.0
            else:
                waits = self._writes and isinstance(error, UnavailableError)
                pause = self._back_off(error, self._retry_seconds * waits)
        else:
            raise error from None
        self._advance()
        return pause

    def _after_losing_router(self, error: SeqforestError) -> float:
        routers = self._routers
        self.route.avoid()
        self._unreachable += 1
        # A second try finds another address of a name, or a new connection to the same one.
        tries = max(2 * len(self._order), routers.tries)
        place = self._unreachable % (tries + len(routers.spares))
        if place >= tries:
            self.route = routers.spares[place - tries]
            return 0.0
        self._advance()
        if place:
            return 0.0
        may_return = routers.has_answered and not routers.is_lone and self._said is None
        patience = min(self._retry_seconds, _RECONNECT_SECONDS * may_return)
        return self._back_off(
            self._said or error, self._retry_seconds if self._writes else patience
        )

    def _advance(self) -> None:
        self._step += 1
        self.route = self._order[self._step % len(self._order)]

    def _back_off(self, error: SeqforestError, patience_seconds: float) -> float:
        longest = min(_LONGEST_PAUSE_SECONDS, _FIRST_PAUSE_SECONDS * 2 ** min(self._pauses, 16))
        pause, remaining = random.uniform(longest / 2, longest), self.deadline.remaining_seconds()
        self._pauses += 1
        now = time.monotonic()
        waited = now - (self._first_failure or now)
        if waited + pause > patience_seconds or (remaining is not None and pause >= remaining):
            raise error from None
        return pause


def _is_answer(failure: Any) -> bool:
    """Say whether the router's own code failed the call, as opposed to the connection."""
    return dict(tuple(failure.trailing_metadata() or ())).get(ERROR_KEY) == "unavailable"


def _lacks_generation(error: SeqforestError) -> bool:
    return isinstance(error, NotFoundError) and "generation" in str(error)
