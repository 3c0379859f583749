"""The paths of the page and the endpoint, and failures as HTTP statuses."""

from __future__ import annotations

import json
from http import HTTPStatus
from importlib import resources
from pathlib import PurePath
from typing import Any

from seqforest.errors import SeqforestError, UnavailableError
from seqforest.rpc.exchange import Exchange, RefusedError
from seqforest.rpc.http_port import HttpPort
from seqforest.rpc.server import Server
from seqforest.rpc.status import classify
from seqforest.sequences.alphabet import ALPHABETS
from seqforest.v1 import search_pb2
from seqforest_router.web import answers, origins
from seqforest_router.web.question import read_question
from seqforest_router.web.visit import Visit

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".tsv": "text/tab-separated-values; charset=utf-8",
    ".bed": "text/plain; charset=utf-8",
}
_METHODS = {"/api/info": "GET", "/api/status": "GET", "/api/search": "POST"}
# By the kind of error; any other is the server's fault.
_STATUSES = {
    "invalid-query": HTTPStatus.BAD_REQUEST,
    "input": HTTPStatus.BAD_REQUEST,
    "unauthenticated": HTTPStatus.UNAUTHORIZED,
    "permission-denied": HTTPStatus.FORBIDDEN,
    "not-found": HTTPStatus.NOT_FOUND,
    "limit": HTTPStatus.UNPROCESSABLE_ENTITY,
    "overloaded": HTTPStatus.TOO_MANY_REQUESTS,
    "unavailable": HTTPStatus.SERVICE_UNAVAILABLE,
    "cancelled": HTTPStatus.SERVICE_UNAVAILABLE,
    "deadline": HTTPStatus.GATEWAY_TIMEOUT,
}
_ADVICE = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.TOO_MANY_REQUESTS: {"Retry-After": "1"},
}


def attach(server: Server) -> None:
    """Serve the page and the endpoint on the server's HTTP port."""
    if server.http is None:
        raise UnavailableError("the search page needs an HTTP port. Add --metrics HOST:PORT.")
    server.http.mount(_Site(server, server.http), server.serving.limits.drain_seconds)


def _reply_json(exchange: Exchange, status: int, headers: dict[str, str], fields: Any) -> None:
    body = json.dumps(fields, ensure_ascii=False, separators=(",", ":")) + "\n"
    headers = {**headers, "Content-Type": "application/json"}
    exchange.reply(status, headers, body.encode(errors="replace"))


class _Site:
    def __init__(self, server: Server, port: HttpPort) -> None:
        self._server, self._host = server, port.address.host
        self._files = {
            f"/{file.name}".removesuffix("index.html"): (kind, file.read_bytes())
            for file in (resources.files(__package__) / "static").iterdir()
            if (kind := _TYPES.get(PurePath(file.name).suffix))
        }
        access = server.serving.access
        search = search_pb2.DESCRIPTOR.services_by_name["SearchService"].methods_by_name["Search"]
        is_open = not access.is_secure and access.guard(search) is None
        self._checks_host = is_open and origins.is_loopback(port.bound_host)

    def __call__(self, exchange: Exchange) -> None:
        visit, path = Visit(self._server, exchange), exchange.path.partition("?")[0]
        headers = {**_HEADERS, "X-Request-Id": visit.request_id}
        try:
            self._answer(exchange, path, visit, headers)
        except (RefusedError, SeqforestError) as error:
            if exchange.has_replied:
                # The download breaks off, and the request's line in the log has the status.
                return
            if isinstance(error, RefusedError):
                kind, status = "refused", error.status
            else:
                kind = classify(error)[0]
                status = _STATUSES.get(kind, HTTPStatus.INTERNAL_SERVER_ERROR)
            fields = {"error": kind, "message": str(error), "request_id": visit.request_id}
            _reply_json(exchange, status, headers | _ADVICE.get(status, {}), fields)

    def _answer(self, exchange: Exchange, path: str, visit: Visit, headers: dict[str, str]) -> None:
        if self._checks_host:
            origins.check_host(exchange, self._host)
        method = "GET" if path in self._files else _METHODS.get(path)
        if method is None:
            paths = ", ".join(_METHODS)
            raise RefusedError(HTTPStatus.NOT_FOUND, f"no such path. The endpoint has {paths}.")
        if exchange.command.replace("HEAD", "GET") != method:
            headers["Allow"] = method.replace("GET", "GET, HEAD")
            raise RefusedError(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} takes only {method}.")
        if path in self._files:
            kind, content = self._files[path]
            exchange.reply(HTTPStatus.OK, {**_HEADERS, "Content-Type": kind}, content)
            return
        origins.check_origin(exchange)
        if method == "GET":
            with exchange.link.working(visit.cancel):
                fields = answers.info(visit) if path == "/api/info" else answers.status(visit)
            _reply_json(exchange, HTTPStatus.OK, headers, fields)
        else:
            self._search(exchange, visit, headers)

    def _search(self, exchange: Exchange, visit: Visit, headers: dict[str, str]) -> None:
        origins.check_json(exchange)
        body = exchange.read_body()
        with exchange.link.working(visit.cancel):
            # First, so that nothing is parsed for a caller whom the guard refuses.
            visit.pin()
            question = read_question(body)
            queries, warnings = question.queries(ALPHABETS[visit.info().alphabet])
            if question.format == "json":
                answer = answers.search(visit, question, queries) | {"warnings": warnings}
                _reply_json(exchange, HTTPStatus.OK, headers, answer)
                return
            file_headers = {
                "Content-Type": _TYPES[f".{question.format}"],
                "Content-Disposition": f'attachment; filename="hits.{question.format}"',
            }
            if warnings:
                file_headers["X-Warnings"] = json.dumps(warnings)
            with exchange.streaming(headers | file_headers) as send:
                answers.download(visit, question, queries, send)
