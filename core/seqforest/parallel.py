"""Running streams on threads while keeping their order."""

from __future__ import annotations

import contextvars
import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

from seqforest.priority import allow_stepping_back

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _ReadAhead(Generic[Item]):
    """Draws a few items of one stream ahead of its reader, on a thread of its own."""

    def __init__(self, stream: Iterator[Item], depth: int) -> None:
        # An item travels in a tuple; None ends the stream.
        self._items: queue.SimpleQueue[tuple[Item] | BaseException | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(depth)
        self._stopped = False
        # The context says whose request a warning belongs to.
        run = contextvars.copy_context().run
        threading.Thread(target=run, args=(self._draw, stream), daemon=True).start()

    def _draw(self, stream: Iterator[Item]) -> None:
        allow_stepping_back()
        try:
            for item in stream:
                self._items.put((item,))
                self._room.acquire()
                if self._stopped:
                    break
            self._items.put(None)
        except BaseException as error:
            self._items.put(error)
        finally:
            if isinstance(stream, Generator):
                stream.close()

    def __iter__(self) -> Iterator[Item]:
        while (message := self._items.get()) is not None:
            if isinstance(message, BaseException):
                raise message
            self._room.release()
            yield message[0]

    def stop(self) -> None:
        self._stopped = True
        self._room.release()


def read_ahead(stream: Iterator[Item], depth: int) -> Generator[Item]:
    """Run a stream on a thread of its own, at most depth items ahead."""
    reader = _ReadAhead(stream, depth)
    try:
        yield from reader
    finally:
        reader.stop()


def chain_ahead(streams: Iterable[Iterator[Item]], width: int, depth: int = 4) -> Iterator[Item]:
    """Chain streams, running up to width of them at once, each at most depth items ahead.

    A lone stream runs on the caller's thread. Closing the result closes the running streams.
    """
    waiting = iter(streams)
    first, second = next(waiting, None), next(waiting, None)
    if first is None or second is None:
        yield from first or ()
        return
    running = deque([_ReadAhead(first, depth), _ReadAhead(second, depth)])
    try:
        while running:
            while len(running) < width and (stream := next(waiting, None)) is not None:
                running.append(_ReadAhead(stream, depth))
            yield from running[0]
            running.popleft()
            if not running and (stream := next(waiting, None)) is not None:
                running.append(_ReadAhead(stream, depth))
    finally:
        for reader in running:
            reader.stop()


def map_ahead(
    pool: Executor, function: Callable[[Item], Result], items: Iterable[Item], ahead: int
) -> Iterator[Result]:
    """Map in order, holding at most ahead results that the reader has not taken."""
    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
