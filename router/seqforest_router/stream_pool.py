"""Long-lived Run streams to one shard server, each lent to one task at a time.

Sending a message on an open stream costs about half as much as making a call. The price is that
gRPC no longer enforces a task's deadline, so a thread of the pool does.
"""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque

import grpc

from seqforest.errors import SeqforestError
from seqforest.search.call import Call
from seqforest_router.stream import Stream

_WATCH_SECONDS = 0.1
# An idle stream holds a thread of the shard server.
_IDLE_SECONDS = 30.0


class StreamPool:
    """Opens as many streams as there are tasks at once, so that no task waits for another.

    It takes no lock, as the garbage collector may discard a stream from within any of its methods;
    each step on the two containers is atomic.
    """

    def __init__(self, channel: grpc.Channel) -> None:
        self._channel = channel
        # The most recently used is last.
        self._idle: deque[Stream] = deque()
        self._lent: dict[Stream, Call] = {}
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="shard streams", daemon=True)
        self._watcher.start()

    def borrow(self, call: Call, *, fresh: bool = False) -> Stream:
        """Lend a stream, which is cancelled if the call expires or is cancelled meanwhile.

        A stream that is not fresh may have broken since its last task, or be cancelled late on
        that task's account.
        """
        try:
            stream = Stream(self._channel) if fresh else self._idle.pop()
        except IndexError:
            stream = Stream(self._channel)
        self._lent[stream] = call
        return stream

    def give_back(self, stream: Stream) -> None:
        """Take back a stream whose answer has been read to its end."""
        del self._lent[stream]
        stream.idle_since = time.monotonic()
        self._idle.append(stream)

    def discard(self, stream: Stream) -> None:
        del self._lent[stream]
        stream.close()

    def is_busy(self) -> bool:
        return bool(self._lent)

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        for stream in self._lent.copy():
            stream.cancel()
        while self._idle:
            self._idle.pop().close()

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_SECONDS):
            for stream, call in self._lent.copy().items():
                try:
                    call.check()
                except SeqforestError:
                    stream.cancel()
            with contextlib.suppress(IndexError):
                while time.monotonic() - (self._idle[0].idle_since or 0) > _IDLE_SECONDS:
                    self._idle.popleft().close()
