"""What the steps of one request share, and how a step reaches a shard."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from seqforest.arrays import I64, Array
from seqforest.errors import CancelledError, DeadlineError
from seqforest.index.tally import PAGE_READS, TEXT_READS, new_tally
from seqforest.parallel import chain_ahead
from seqforest.results import MissingRange

_TALLY_LOCK = threading.Lock()

Part = TypeVar("Part")

# One-dimensional integer columns by name: all that passes between a router and a shard.
Frame: TypeAlias = dict[str, Array]


class Task(NamedTuple):
    """One shard's part of a request. Its answer is a stream of frames, the same on every run."""

    kind: str
    frame: Frame


@dataclass(slots=True)
class RemoteReads:
    """What shard servers have read for a request."""

    pages: int = 0
    text: int = 0


@dataclass(slots=True)
class Call:
    """One request's deadline, and the tally of its work in this process."""

    # On the time.monotonic clock.
    deadline: float | None = None
    is_active: Callable[[], bool] | None = None
    io: I64 = field(default_factory=new_tally)
    # At a router, the caller's queries; at a shard, the patterns sent to it.
    queries: int = 0
    # Rows returned or occurrences counted.
    hits: int = 0
    shards_asked: set[int] = field(default_factory=set)
    remote: RemoteReads = field(default_factory=RemoteReads)
    # The shards found lost, by number. None unless the caller accepts a partial answer.
    missing: dict[int, MissingRange] | None = None
    request_id: str = ""
    began: float = field(default_factory=time.monotonic)
    # From then on, its work gives way to that of other requests.
    long_at: float = math.inf

    def reads(self) -> tuple[int, int]:
        """Return the visits to tree pages and to the text so far, here and on shard servers."""
        io, remote = self.io, self.remote
        return io.item(PAGE_READS) + remote.pages, io.item(TEXT_READS) + remote.text

    def check(self) -> None:
        """Raise if the work should stop. Steps call this between kernel slices."""
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise DeadlineError("the deadline passed. Allow more time, or send fewer queries.")
        if self.is_active is not None and not self.is_active():
            raise CancelledError("the caller cancelled the request.")

    @contextmanager
    def forked(self) -> Iterator[Call]:
        """Give another thread counters of its own, and add them to these when it ends."""
        child = replace(self, io=new_tally())
        try:
            yield child
        finally:
            with _TALLY_LOCK:
                self.io += child.io


def side_by_side(
    call: Call, steps: Sequence[Callable[[Call], Iterator[Part]]], threads: int
) -> Iterator[Part]:
    """Run the steps, several at once, and chain their results."""
    if len(steps) == 1:
        return steps[0](call)

    def on_own_tally(step: Callable[[Call], Iterator[Part]]) -> Iterator[Part]:
        with call.forked() as forked:
            yield from step(forked)

    return chain_ahead(map(on_own_tally, steps), threads)


class ShardLink(Protocol):
    """A shard in this process or behind gRPC."""

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        """Begin the task. A remote shard works from now on, whenever its frames are read."""
        ...

    def is_up(self) -> bool:
        """Say whether a task would be answered without a wait for a silent server."""
        ...
