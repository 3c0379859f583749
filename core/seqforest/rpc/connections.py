"""Accepts TCP connections, and bounds the threads and the time that they may take.

A connection is either working for an application or waiting for its peer. Only some may work at
once, and a newcomer to a full house evicts the one that has waited longest, so there is always room
for a probe.
"""

from __future__ import annotations

import contextlib
import math
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from seqforest.errors import OverloadedError
from seqforest.rpc.address import Address

MAX_CONNECTIONS = 128
MAX_WORKING = 32
# For a handshake and a request's head, for its body, and between requests.
WAIT_SECONDS = 20.0
# For the peer to take one piece of a reply.
SEND_SECONDS = 60.0
_SWEEP_SECONDS = 0.1
_PEER_CLOSED = getattr(select, "POLLRDHUP", select.POLLHUP)


def listen_on(address: Address) -> socket.socket:
    """Bind the first of the host's addresses that this machine has."""
    *others, last = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    for family, _, _, _, place in others:
        with contextlib.suppress(OSError), socket.socket(family) as probe:
            probe.bind((place[0], 0, *place[2:]))
            break
    else:
        family, _, _, _, place = last
    return socket.create_server(place, family=family, backlog=512, dualstack_ipv6=place[0] == "::")


class Connection:
    def __init__(self, link: socket.socket, peer: Any, slots: threading.Semaphore) -> None:
        self.socket = link
        self.peer = Address(*peer[:2])
        self.is_open = True
        # Set while the connection works: what to do if it is cut.
        self.cancel: Callable[[], None] | None = None
        self._slots = slots
        self._closing = threading.Lock()
        self.wait()

    def wait(self) -> None:
        """Give the peer WAIT_SECONDS from now."""
        self.deadline = time.monotonic() + WAIT_SECONDS

    @contextlib.contextmanager
    def working(self, cancel: Callable[[], None]) -> Iterator[None]:
        """Be safe from eviction. Another thread calls cancel if the peer leaves meanwhile."""
        if not self._slots.acquire(blocking=False):
            raise OverloadedError(
                f"the server is working on {MAX_WORKING} HTTP requests, which is its limit. "
                "Try again after a pause."
            )
        self.deadline, self.cancel = math.inf, cancel
        try:
            if not self.is_open:
                raise ConnectionAbortedError
            yield
        finally:
            self.cancel = None
            self.wait()
            self._slots.release()

    def cut(self) -> None:
        self.is_open = False
        with self._closing, contextlib.suppress(OSError):
            # Beneath TLS, whose state belongs to the connection's own thread.
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)
        if (cancel := self.cancel) is not None:
            cancel()

    def close(self) -> None:
        self.is_open = False
        with self._closing:
            self.socket.close()


class Acceptor:
    """Runs serve on a thread of its own for each connection, after any TLS handshake."""

    def __init__(
        self,
        listener: socket.socket,
        tls: ssl.SSLContext | None,
        serve: Callable[[Connection], object],
    ) -> None:
        self._listener, self._tls, self._serve = listener, tls, serve
        listener.setblocking(False)
        self._slots = threading.Semaphore(MAX_WORKING)
        # Only the accepting thread touches this, until it has ended.
        self._threads: dict[Connection, threading.Thread] = {}
        self._stop, self._stopped = socket.socketpair()
        self._drain_seconds = 0.0
        self._thread = threading.Thread(target=self._run, name="http-accept", daemon=True)
        self._thread.start()

    def close(self, drain_seconds: float) -> None:
        """Let working connections finish within drain_seconds, and cut the rest at once."""
        self._drain_seconds = drain_seconds
        self._stop.close()
        self._thread.join()
        for thread in self._threads.values():
            thread.join()

    def _open(self) -> list[Connection]:
        self._threads = {key: each for key, each in self._threads.items() if each.is_alive()}
        return [each for each in self._threads if each.is_open]

    def _run(self) -> None:
        with self._listener, self._stopped:
            while self._stopped.fileno() not in (
                ready := self._watch(self._listener, self._stopped)
            ):
                if self._listener.fileno() in ready:
                    self._accept()
        limit = time.monotonic() + self._drain_seconds
        while connections := self._open():
            for each in connections:
                if each.cancel is None or time.monotonic() >= limit:
                    each.cut()
            if any(each.is_open for each in connections):
                self._watch()

    def _watch(self, *readers: socket.socket) -> set[int]:
        """Wait for one of readers, and cut the connections that are late or deserted."""
        poller, connections = select.poll(), self._open()
        for reader in readers:
            poller.register(reader, select.POLLIN)
        working = {each.socket.fileno(): each for each in connections if each.cancel}
        working.pop(-1, None)
        for number in working:
            poller.register(number, _PEER_CLOSED)
        is_idle = readers and not connections
        ready = {number for number, _ in poller.poll(None if is_idle else _SWEEP_SECONDS * 1000)}
        now = time.monotonic()
        for each in connections:
            if each.deadline < now or each.socket.fileno() in ready:
                each.cut()
        return ready - working.keys()

    def _accept(self) -> None:
        try:
            link, peer = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            # Out of file descriptors. The listener stays readable, so pause.
            time.sleep(_SWEEP_SECONDS)
            return
        if len(connections := self._open()) >= MAX_CONNECTIONS:
            min(connections, key=lambda each: each.deadline).cut()
        try:
            link.settimeout(SEND_SECONDS)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls is not None:
                link = self._tls.wrap_socket(link, server_side=True, do_handshake_on_connect=False)
            connection = Connection(link, peer, self._slots)
            thread = threading.Thread(
                target=self._attend, args=[connection], name="http", daemon=True
            )
            thread.start()
        except (OSError, RuntimeError):
            link.close()
        else:
            self._threads[connection] = thread

    def _attend(self, connection: Connection) -> None:
        with contextlib.closing(connection), contextlib.suppress(OSError):
            if isinstance(connection.socket, ssl.SSLSocket):
                connection.socket.do_handshake()
            self._serve(connection)
