"""Long-lived Run streams to one shard server, each lent to one task at a time.

Sending a message on an open stream costs about half as much as making a call. The price is that
gRPC no longer enforces a task's deadline, so a thread of the pool does.
"""

from __future__ import annotations

import queue
import threading
import time
from collections import deque

from seqforest.errors import SeqforestError
from seqforest.search.call import Call
from seqforest.v1 import shard_pb2 as pb
from seqforest.v1.shard_pb2_grpc import ShardServiceStub

_WATCH_SECONDS = 0.05
# An idle stream holds a thread at either end.
_IDLE_SECONDS = 30.0


class Stream:
    def __init__(self, stub: ShardServiceStub) -> None:
        self._requests: queue.SimpleQueue[pb.RunRequest | None] = queue.SimpleQueue()
        requests = iter(self._requests.get, None)
        self.responses = stub.Run(requests)
        self.send = self._requests.put
        self.idle_since = 0.0

    def close(self) -> None:
        """Stop any task on the stream, and wake its reader with CANCELLED."""
        self.responses.cancel()
        self._requests.put(None)


class Loan:
    """One task's use of a stream. Whoever takes it off the pool's books disposes of the stream."""

    __slots__ = ("stream",)

    def __init__(self, stream: Stream) -> None:
        self.stream = stream


class StreamPool:
    """Opens as many streams as there are tasks at once, so that no task waits for another.

    It takes no lock, as the garbage collector may discard a stream from within any of its methods;
    each step on the two containers is atomic.
    """

    def __init__(self, stub: ShardServiceStub) -> None:
        self._stub = stub
        # The most recently used is last.
        self._idle: deque[Stream] = deque()
        self._lent: dict[Loan, Call] = {}
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="shard streams", daemon=True)
        self._watcher.start()

    def borrow(self, call: Call) -> Loan:
        """Lend a stream, which is closed if the call expires or is cancelled meanwhile."""
        while True:
            try:
                stream = self._idle.pop()
            except IndexError:
                stream = Stream(self._stub)
                break
            if stream.responses.is_active():
                break
            stream.close()
        loan = Loan(stream)
        self._lent[loan] = call
        return loan

    def give_back(self, loan: Loan) -> None:
        """Take back a stream whose answer has been read to its end."""
        if self._lent.pop(loan, None) is not None:
            loan.stream.idle_since = time.monotonic()
            self._idle.append(loan.stream)

    def discard(self, loan: Loan) -> None:
        if self._lent.pop(loan, None) is not None:
            loan.stream.close()

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        for loan in self._lent.copy():
            self.discard(loan)
        for stream in self._idle.copy():
            stream.close()

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_SECONDS):
            for loan, call in self._lent.copy().items():
                try:
                    call.check()
                except SeqforestError:
                    self.discard(loan)
            self._close_oldest_idle()

    def _close_oldest_idle(self) -> None:
        try:
            if time.monotonic() - self._idle[0].idle_since > _IDLE_SECONDS:
                self._idle.popleft().close()
        except IndexError:
            pass
