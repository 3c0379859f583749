"""Long-lived Run streams to one shard server, each lent to one task at a time.

Sending a message on an open stream costs about half as much as making a call. The price is that
gRPC no longer enforces a task's deadline, so sweep does.
"""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import grpc

from seqforest.errors import SeqforestError
from seqforest.search.call import Call
from seqforest_router.stream import Metadata, Stream

if TYPE_CHECKING:
    from seqforest_router.remote_shard import RemoteShard

# An idle stream holds a thread of the shard server.
_IDLE_SECONDS = 30.0


class StreamPool:
    """Opens as many streams as there are tasks at once, so that no task waits for another.

    It takes no lock, as the garbage collector may discard a stream from within any of its methods;
    each step on the containers is atomic.
    """

    def __init__(self, channel: grpc.Channel, metadata: Metadata) -> None:
        self._channel, self._metadata = channel, metadata
        # The most recently used is last.
        self._idle: deque[Stream] = deque()
        self._lent: dict[Stream, tuple[Call, RemoteShard]] = {}
        # Returns the number of tasks under way.
        self.load: Callable[[], int] = self._lent.__len__
        # Set by every task that succeeds.
        self.has_answered = False
        self._cancelled: queue.SimpleQueue[Stream | None] = queue.SimpleQueue()
        self._is_closed = False
        threading.Thread(target=self._free, name="shard streams", daemon=True).start()

    def borrow(self, call: Call, link: RemoteShard, *, fresh: bool = False) -> Stream:
        """Lend a stream, or raise ValueError if the channel is closed.

        A stream that is not fresh may have broken since its last task, or be cancelled late on
        that task's account.
        """
        try:
            stream = Stream(self._channel, self._metadata) if fresh else self._idle.pop()
        except IndexError:
            stream = Stream(self._channel, self._metadata)
        self._lent[stream] = call, link
        return stream

    def give_back(self, stream: Stream) -> None:
        """Take back a stream whose answer has been read to its end."""
        self.has_answered = True
        stream.idle_since = time.monotonic()
        if self._is_closed:
            stream.close()
        else:
            self._idle.append(stream)
        del self._lent[stream]

    def discard(self, stream: Stream) -> None:
        self._let_go(stream)
        del self._lent[stream]

    def sweep(self, must_leave: Callable[[RemoteShard], bool], *, keep_idle: bool) -> None:
        """Cancel the streams of tasks that should stop or go elsewhere, and close idle ones."""
        for stream, (call, link) in self._lent.copy().items():
            try:
                call.check()
            except SeqforestError:
                stream.cancel()
            else:
                if must_leave(link):
                    stream.cancel()
        unused_since = time.monotonic() - _IDLE_SECONDS * keep_idle
        with contextlib.suppress(IndexError):
            while self._idle[0].idle_since <= unused_since:
                self._let_go(self._idle.popleft())

    def close(self) -> None:
        self._is_closed = True
        self.sweep(lambda link: True, keep_idle=False)
        self._cancelled.put(None)

    def _let_go(self, stream: Stream) -> None:
        if self._is_closed:
            stream.close()
        else:
            stream.cancel()
            self._cancelled.put(stream)

    def _free(self) -> None:
        # On a connection that is stuck in a write, closing lasts until gRPC gives that up.
        while stream := self._cancelled.get():
            stream.close()
            del stream
