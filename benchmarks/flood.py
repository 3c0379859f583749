"""Unary gRPC calls written as bare HTTP/2 frames.

A grpcio client spends as much on a call as the router does, so on the router's own cores it could
not offer four times what the router can carry.
"""

from __future__ import annotations

import select
import socket
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from benchmarks.report import BenchmarkError

DEADLINE_SECONDS = 1
_DATA, _HEADERS, _RESET, _SETTINGS, _PING, _GO_AWAY, _WINDOW = 0, 1, 3, 4, 6, 7, 8
_END_STREAM = _ACK = 1
_END_HEADERS = 4
_FRAME_BYTES, _FIRST_WINDOW, _LARGE_WINDOW = 1 << 14, 65_535, 1 << 30
_TICK_SECONDS = 0.002
_CONNECTIONS = 8


def _frame(kind: int, flags: int, stream: int, payload: bytes = b"") -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def _header_block(path: str) -> bytes:
    """Literal fields that neither side remembers."""
    fields = {
        ":method": "POST",
        ":scheme": "http",
        ":path": path,
        ":authority": "localhost",
        "content-type": "application/grpc",
        "te": "trailers",
        "grpc-timeout": f"{DEADLINE_SECONDS}S",
    }
    return b"".join(
        b"\0%c%b%c%b" % (len(name), name.encode(), len(value), value.encode())
        for name, value in fields.items()
    )


@dataclass
class Outcome:
    offered: int = 0
    # Of each call that was answered: its request's number, its seconds, and the reply.
    answers: list[tuple[int, float, bytes]] = field(default_factory=list)
    # The seconds that each other call took to fail.
    refusals: list[float] = field(default_factory=list)


class _Connection:
    def __init__(self, address: str, path: str, outcome: Outcome) -> None:
        host, _, port = address.rpartition(":")
        self.socket = socket.create_connection((host, int(port)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._headers, self._outcome = _header_block(path), outcome
        self._window, self._stream, self._received = _FIRST_WINDOW, -1, b""
        self.open: dict[int, tuple[int, float, list[bytes]]] = {}
        self._unsent = [
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
            _frame(_SETTINGS, 0, 0, struct.pack(">HI", 4, _LARGE_WINDOW)),
            _frame(_WINDOW, 0, 0, struct.pack(">I", _LARGE_WINDOW)),
        ]

    def start(self, number: int, request: bytes) -> None:
        """Unless the router has stopped reading, in which case the call is not offered."""
        message = struct.pack(">BI", 0, len(request)) + request
        if len(message) > self._window:
            return
        self._window, self._stream = self._window - len(message), self._stream + 2
        self._unsent.append(_frame(_HEADERS, _END_HEADERS, self._stream, self._headers))
        for at in range(0, len(message), _FRAME_BYTES):
            flags = _END_STREAM * (at + _FRAME_BYTES >= len(message))
            self._unsent.append(_frame(_DATA, flags, self._stream, message[at : at + _FRAME_BYTES]))
        self.open[self._stream] = number, time.monotonic(), []
        self._outcome.offered += 1

    def flush(self) -> None:
        if self._unsent:
            self.socket.sendall(b"".join(self._unsent))
            self._unsent.clear()

    def receive(self) -> None:
        if not (more := self.socket.recv(1 << 20)):
            raise BenchmarkError("the router closed a connection.")
        data, at = self._received + more, 0
        while len(data) - at >= 9:
            sized, flags, stream = struct.unpack_from(">IBI", data, at)
            if (end := at + 9 + (sized >> 8)) > len(data):
                break
            self._take(sized & 255, flags, stream, data[at + 9 : end])
            at = end
        self._received = data[at:]

    def _take(self, kind: int, flags: int, stream: int, payload: bytes) -> None:
        if kind in (_SETTINGS, _PING) and not flags & _ACK:
            self._unsent.append(_frame(kind, _ACK, 0, payload * (kind == _PING)))
        elif kind == _WINDOW and stream == 0:
            self._window += int.from_bytes(payload)
        elif kind == _GO_AWAY:
            raise BenchmarkError(f"the router sent the flood away: {payload[8:]!r}")
        elif kind == _DATA and stream in self.open:
            self.open[stream][2].append(payload)
        elif stream in self.open and (kind == _RESET or (kind == _HEADERS and flags & _END_STREAM)):
            number, began, parts = self.open.pop(stream)
            seconds = time.monotonic() - began
            # A unary call that fails has no message, so the status need not be decoded.
            if parts:
                self._outcome.answers.append((number, seconds, b"".join(parts)[5:]))
            else:
                self._outcome.refusals.append(seconds)


def flood(
    address: str,
    path: str,
    requests: Sequence[bytes],
    seconds: float,
    *,
    at_once: int = 0,
    per_second: float = 0,
) -> Outcome:
    """Keep at_once calls open, or else start per_second calls a second whatever becomes of them.

    Calls that are still open at the end have no outcome.
    """
    outcome, started = Outcome(), 0
    links = [_Connection(address, path, outcome) for _ in range(_CONNECTIONS)]
    by_socket, began = {link.socket: link for link in links}, time.monotonic()
    try:
        while (passed := time.monotonic() - began) < seconds:
            due = at_once - sum(len(link.open) for link in links)
            for _ in range(due if at_once else int(passed * per_second) - started):
                number, started = started % len(requests), started + 1
                links[started % len(links)].start(number, requests[number])
            for link in links:
                link.flush()
            if not at_once:
                time.sleep(_TICK_SECONDS)
            for ready in select.select(list(by_socket), [], [], _TICK_SECONDS * bool(at_once))[0]:
                by_socket[ready].receive()
    finally:
        for link in links:
            link.socket.close()
    return outcome
