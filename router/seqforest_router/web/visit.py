"""The router's methods as one HTTP request calls them, past the same guards and limits as gRPC."""

from __future__ import annotations

import contextlib
import math
import ssl
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

from google.protobuf.message import Message

from seqforest.results import IndexInfo, Record
from seqforest.rpc import requests
from seqforest.rpc.exchange import Exchange
from seqforest.rpc.journal import REQUEST_ID_KEY, accepted_id
from seqforest.rpc.listings import read_info, read_record
from seqforest.rpc.server import Server
from seqforest.rpc.snapshots import View
from seqforest.v1 import search_pb2 as pb

Reply = TypeVar("Reply", bound=Message)


class _HttpCaller:
    """The Caller of one method."""

    def __init__(self, exchange: Exchange, request_id: str) -> None:
        self._link = exchange.link
        self._metadata = [(REQUEST_ID_KEY, request_id)]
        if authorization := exchange.headers.get("Authorization"):
            self._metadata.append(("authorization", authorization.strip()))
        # None once the call is over.
        self._callbacks: list[Callable[[], None]] | None = []
        self._ending = threading.Lock()

    def invocation_metadata(self) -> list[tuple[str, str]]:
        return self._metadata

    def auth_context(self) -> dict[str, list[bytes]]:
        link = self._link.socket
        if isinstance(link, ssl.SSLSocket) and (shown := link.getpeercert(binary_form=True)):
            return {"x509_pem_cert": [ssl.DER_cert_to_PEM_cert(shown).encode()]}
        return {}

    def peer(self) -> str:
        return f"http:{self._link.peer}"

    def time_remaining(self) -> float:
        return math.inf

    def is_active(self) -> bool:
        return self._callbacks is not None and self._link.is_open

    def add_callback(self, callback: Callable[[], None]) -> bool:
        with self._ending:
            if self._callbacks is None or not self._link.is_open:
                return False
            self._callbacks.append(callback)
            return True

    def end(self) -> None:
        with self._ending:
            callbacks, self._callbacks = self._callbacks, None
        for callback in callbacks or ():
            callback()


class Visit:
    """Its calls share one request id and, after pin, one generation."""

    def __init__(self, server: Server, exchange: Exchange) -> None:
        self._server, self._exchange = server, exchange
        self.request_id = accepted_id(exchange.headers.get(REQUEST_ID_KEY))
        self.view = View()
        self._info: IndexInfo | None = None
        self._callers: list[_HttpCaller] = []

    def cancel(self) -> None:
        for caller in self._callers.copy():
            caller.end()

    @contextlib.contextmanager
    def _caller(self) -> Iterator[_HttpCaller]:
        self._callers.append(caller := _HttpCaller(self._exchange, self.request_id))
        try:
            yield caller
        finally:
            self._callers.remove(caller)
            caller.end()

    def ask(self, name: str, request: Message, reply: type[Reply]) -> Reply:
        method, data = self._server.method(name), self.view.marked(request).SerializeToString()
        with self._caller() as caller:
            return reply.FromString(method.reply(data, method.new_call(caller)))

    def stream(self, name: str, request: Message, reply: type[Reply]) -> Generator[Reply]:
        method, data = self._server.method(name), self.view.marked(request).SerializeToString()
        with (
            self._caller() as caller,
            contextlib.closing(method.replies(data, method.new_call(caller))) as replies,
        ):
            yield from map(reply.FromString, replies)

    def pin(self) -> None:
        self._info = read_info(self.ask("Info", self.view.pin_request(), pb.InfoResponse))
        self.view = View(generation=self._info.generation)

    def info(self) -> IndexInfo:
        return self._info or read_info(self.ask("Info", pb.InfoRequest(), pb.InfoResponse))

    def record(self, name: str) -> Record:
        reply = self.ask("GetRecord", requests.record(name), pb.GetRecordResponse)
        return read_record(reply.record)

    def iter_records(self) -> Iterator[Record]:
        for reply in self.stream("ListRecords", pb.ListRecordsRequest(), pb.ListRecordsResponse):
            yield from map(read_record, reply.records)
