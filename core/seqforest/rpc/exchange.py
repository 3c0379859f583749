"""HTTP/1.1 on one connection: requests of bounded size, and whole or streamed replies."""

from __future__ import annotations

import contextlib
import io
import logging
import socket
import traceback
from collections.abc import Callable, Iterator, Mapping
from http import HTTPStatus
from http.client import LineTooLong
from http.server import BaseHTTPRequestHandler

from seqforest.rpc.connections import Connection

MAX_HEAD_BYTES = 32 << 10
MAX_BODY_BYTES = 1 << 20
PLAIN_TEXT = {"Content-Type": "text/plain; charset=utf-8"}
_SEND_BYTES = 256 << 10

logger = logging.getLogger(__name__)


class RefusedError(Exception):
    """A request that is wrong as HTTP."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class _HeadReader(io.BufferedReader):
    """Reads no more in lines than a request's head may take."""

    allowance = MAX_HEAD_BYTES

    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(self.allowance + 1)
        self.allowance -= len(line)
        if self.allowance < 0:
            raise LineTooLong("head")
        if not line.endswith(b"\n"):
            # The base class would take a request that was cut short for a whole one.
            raise ConnectionAbortedError
        return line


class Exchange(BaseHTTPRequestHandler):
    """Making one serves the connection, by calling answer for each request."""

    protocol_version = "HTTP/1.1"
    # So that even the refusal of nonsense has a status line.
    default_request_version = "HTTP/1.0"

    def __init__(self, link: Connection, answer: Callable[[Exchange], None]) -> None:
        self.link, self._answer = link, answer
        self.wfile = link.socket.makefile("wb")
        self.rfile = self._reader = _HeadReader(link.socket.makefile("rb", buffering=0))
        self._has_unread = self.has_replied = False
        with self.rfile, self.wfile:
            self.handle()
            if self._has_unread:
                # Closing with unread data would send a reset, which can overtake the reply.
                socket.socket.shutdown(link.socket, socket.SHUT_WR)
                while socket.socket.recv(link.socket, _SEND_BYTES):
                    pass

    def handle_one_request(self) -> None:
        self._reader.allowance = MAX_HEAD_BYTES
        self.command = self.requestline = self.request_version = ""
        self.has_replied = False
        try:
            super().handle_one_request()
        except LineTooLong:
            self.send_error(HTTPStatus.REQUEST_URI_TOO_LONG)
        self.link.wait()

    def handle_expect_100(self) -> bool:
        """Leave the invitation to read_body."""
        return True

    def _dispatch(self) -> None:
        lengths = self.headers.get_all("Content-Length", ["0"])
        self._has_unread = lengths != ["0"] or "Transfer-Encoding" in self.headers
        try:
            self._answer(self)
        except OSError:
            raise
        except Exception as failure:
            # Not its message, which may quote a query.
            stack = "".join(traceback.format_tb(failure.__traceback__))
            logger.error("an HTTP request failed with %s:\n%s", type(failure).__name__, stack)
            self.close_connection = True
            if not self.has_replied:
                self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_OPTIONS = _dispatch

    def read_body(self) -> bytes:
        length, *others = self.headers.get_all("Content-Length", [""])
        is_number = length.isascii() and length.isdigit() and len(length) < 20
        if others or not is_number or "Transfer-Encoding" in self.headers:
            raise RefusedError(HTTPStatus.LENGTH_REQUIRED, "the request needs a Content-Length.")
        if int(length) > MAX_BODY_BYTES:
            raise RefusedError(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
                f"the request takes {int(length):,} bytes, and the limit over HTTP is "
                f"{MAX_BODY_BYTES:,}. Send less at a time, or use the seqforest command.",
            )
        if self.headers.get("Expect", "").lower() == "100-continue":
            super().handle_expect_100()
            self.wfile.flush()
        self.link.wait()
        if len(body := self.rfile.read(int(length))) < int(length):
            raise ConnectionAbortedError
        self._has_unread = False
        return body

    def reply(self, status: int, headers: Mapping[str, str], body: bytes) -> None:
        self._begin(status, {**headers, "Content-Length": str(len(body))})
        if self.command != "HEAD":
            self.wfile.write(body)
        self.wfile.flush()

    @contextlib.contextmanager
    def streaming(
        self, headers: Mapping[str, str]
    ) -> Iterator[Callable[[bytes | memoryview], None]]:
        """Give a function that sends the reply in chunks. The status waits for the first.

        After an exception the last chunk is never sent, which clients report as a failure.
        """

        def send(data: bytes | memoryview) -> None:
            if not self.has_replied:
                self._begin(HTTPStatus.OK, {**headers, "Transfer-Encoding": "chunked"})
            for start in range(0, len(data), _SEND_BYTES):
                chunk = data[start : start + _SEND_BYTES]
                self.wfile.write(b"%x\r\n%b\r\n" % (len(chunk), bytes(chunk)))
            self.wfile.flush()

        if self.request_version != "HTTP/1.1":
            raise RefusedError(
                HTTPStatus.HTTP_VERSION_NOT_SUPPORTED,
                "a download needs HTTP/1.1, in which a failure midway can be told from the end. "
                "Set your client or proxy to use it.",
            )
        try:
            yield send
        except BaseException:
            self.close_connection |= self.has_replied
            raise
        send(b"")
        self.wfile.write(b"0\r\n\r\n")
        self.wfile.flush()

    def _begin(self, status: int, headers: Mapping[str, str]) -> None:
        self.has_replied = True
        self.send_response(status)
        for name, value in {**headers, "X-Content-Type-Options": "nosniff"}.items():
            self.send_header(name, value)
        if self._has_unread or self.close_connection:
            self.send_header("Connection", "close")
        self.end_headers()

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Unlike the base class, quote nothing of the request."""
        self._has_unread = True
        self.reply(code, PLAIN_TEXT, f"{HTTPStatus(code).phrase}\n".encode())

    def version_string(self) -> str:
        return "seqforest"

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing: a request line may hold a sequence or a token."""
