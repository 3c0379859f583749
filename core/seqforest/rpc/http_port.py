"""The HTTP port of a process: metrics, probes, and whatever is mounted beside them."""

from __future__ import annotations

from collections.abc import Callable
from http import HTTPStatus
from typing import Self

from prometheus_client import CollectorRegistry, make_wsgi_app

from seqforest.rpc.access import Access
from seqforest.rpc.address import Address, cannot_listen
from seqforest.rpc.connections import Acceptor, listen_on
from seqforest.rpc.exchange import PLAIN_TEXT, Exchange


def _not_found(exchange: Exchange) -> None:
    text = b"Not found. This port has /metrics, /healthz and /readyz.\n"
    exchange.reply(HTTPStatus.NOT_FOUND, PLAIN_TEXT, text)


class HttpPort:
    """Serves /metrics, /healthz and /readyz from now until it is left as a context."""

    def __init__(
        self, registry: CollectorRegistry, listen: str, access: Access, is_ready: Callable[[], bool]
    ) -> None:
        address = Address.parse(listen)
        access.check_binding(address, "metrics")
        tls = access.http_context()
        self._exposition = make_wsgi_app(registry)
        self._is_ready = is_ready
        self.mount(_not_found, drain_seconds=0)
        try:
            listener = listen_on(address)
        except OSError as error:
            raise cannot_listen(address, "metrics", error) from None
        self.bound_host, port = listener.getsockname()[:2]
        self.address = address._replace(port=port)
        self._acceptor = Acceptor(listener, tls, lambda link: Exchange(link, self._answer))

    def mount(self, application: Callable[[Exchange], None], drain_seconds: float) -> None:
        """Have application answer every other path. Its work may delay a stop by drain_seconds."""
        self._application, self._drain_seconds = application, drain_seconds

    def _answer(self, exchange: Exchange) -> None:
        path, _, query = exchange.path.partition("?")
        if path not in ("/metrics", "/healthz", "/readyz"):
            self._application(exchange)
        elif exchange.command not in ("GET", "HEAD"):
            headers = {**PLAIN_TEXT, "Allow": "GET, HEAD"}
            exchange.reply(HTTPStatus.METHOD_NOT_ALLOWED, headers, b"Use GET.\n")
        elif path == "/metrics":
            self._scrape(exchange, query)
        elif path == "/healthz" or self._is_ready():
            exchange.reply(HTTPStatus.OK, PLAIN_TEXT, b"ok\n")
        else:
            exchange.reply(HTTPStatus.SERVICE_UNAVAILABLE, PLAIN_TEXT, b"not ready\n")

    def _scrape(self, exchange: Exchange, query: str) -> None:
        request = {
            "REQUEST_METHOD": "GET",
            "PATH_INFO": "/metrics",
            "QUERY_STRING": query,
            "HTTP_ACCEPT": exchange.headers.get("Accept"),
            "HTTP_ACCEPT_ENCODING": exchange.headers.get("Accept-Encoding"),
        }
        headers: dict[str, str] = {}
        body = b"".join(self._exposition(request, lambda _, given: headers.update(given)))
        exchange.reply(HTTPStatus.OK, headers, body)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._acceptor.close(self._drain_seconds)
