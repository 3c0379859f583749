"""What a caller can learn about its queries beside their rows."""

from __future__ import annotations

import operator
import os
import re
import threading
from collections.abc import Iterable
from typing import NamedTuple

from seqforest.errors import InvalidQueryError
from seqforest.results import MissingRange

# A server replaces any other id with one of its own.
PLAIN_REQUEST_ID = r"[A-Za-z0-9_.:/=+-]{1,128}"


class Cost(NamedTuple):
    """Sums over calls. A shard counts once for each call that asked it."""

    shards_asked: int = 0
    # Visits to tree pages and to the packed text, cached or not.
    page_reads: int = 0
    text_reads: int = 0
    # At the router, or in this process. Calls overlap, so this may exceed the time that passed.
    seconds: float = 0.0


class Trace:
    """Gathers the cost and the gaps of all queries made through searcher.traced(trace).

    request_id names their calls in the servers' logs. With allow_partial they do without shards
    that are lost: every row is true, but rows may be absent and counts low if missing is not empty.
    Safe to share between threads.
    """

    def __init__(self, *, request_id: str | None = None, allow_partial: bool = False) -> None:
        if request_id is not None and not re.fullmatch(PLAIN_REQUEST_ID, request_id):
            raise InvalidQueryError(
                f"{request_id[:150]!r} cannot be a request id. "
                "Use 1 to 128 letters, digits or any of _.:/=+-"
            )
        self.request_id = request_id or os.urandom(8).hex()
        self.allow_partial = allow_partial
        self.cost = Cost()
        self.missing: tuple[MissingRange, ...] = ()
        self._adding = threading.Lock()

    def _add(self, cost: Cost, missing: Iterable[MissingRange]) -> None:
        with self._adding:
            self.cost = Cost._make(map(operator.add, self.cost, cost))
            self.missing = tuple(sorted({*self.missing, *missing}))
