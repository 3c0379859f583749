"""What becomes of a task whose shard is lost.

An overloaded shard is not lost: its refusal goes to the caller, who tries again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

from seqforest.errors import InvalidQueryError, OverloadedError, UnavailableError
from seqforest.results import MissingRange
from seqforest.search.call import Call, Frame, ShardLink, Task


def refuse_partial(call: Call, what: str) -> None:
    """For a query in which a row is true only because certain others do not exist."""
    if call.missing is not None:
        raise InvalidQueryError(
            f"{what} cannot be told from part of the index, as a lost shard may hold a better "
            "hit. Ask for a whole answer."
        )


def _started(link: ShardLink, task: Task, call: Call) -> Iterator[Frame]:
    """Start the task now, and leave it to the reader to meet a failure."""

    def failing(error: UnavailableError) -> Iterator[Frame]:
        yield from ()
        raise error

    try:
        return link.start(task, call)
    except UnavailableError as error:
        return failing(error)


def until_lost(
    link: ShardLink, task: Task, call: Call, missing: dict[int, MissingRange], own: MissingRange
) -> Iterator[Frame]:
    """Give the frames that the shard can still send. If that is not all, add it to missing."""

    def read(frames: Iterator[Frame]) -> Iterator[Frame]:
        try:
            yield from frames
        except OverloadedError:
            raise
        except UnavailableError:
            missing[own.shard] = own

    return iter(()) if own.shard in missing else read(_started(link, task, call))


def from_any(links: Sequence[ShardLink], first: int, task: Task, call: Call) -> Iterator[Frame]:
    """Give the frames of a task that all shards answer alike, going on to the next after a loss."""
    order = [*range(first, len(links)), *range(first)]
    order.sort(key=lambda shard: shard in (call.missing or ()) or not links[shard].is_up())

    def start(shard: int) -> Iterator[Frame]:
        call.shards_asked.add(shard)
        return _started(links[shard], task, call)

    def read(frames: Iterator[Frame]) -> Iterator[Frame]:
        others, given = iter(order[1:]), 0
        while True:
            try:
                for frame in islice(frames, given, None):
                    given += 1
                    yield frame
                return
            except UnavailableError as error:
                if isinstance(error, OverloadedError) or (shard := next(others, None)) is None:
                    raise
            frames = start(shard)

    return read(start(order[0]))
