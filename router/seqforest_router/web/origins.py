"""Keeps other web sites from using the endpoint through a visitor's browser."""

from __future__ import annotations

import ipaddress
from http import HTTPStatus

from seqforest.rpc.exchange import Exchange, RefusedError


def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def check_host(exchange: Exchange, listening_host: str) -> None:
    """Any site can point a name of its own at loopback, and is then of the same origin."""
    given = exchange.headers.get("Host", "").strip().lower()
    host = given[1:].partition("]")[0] if given.startswith("[") else given.partition(":")[0]
    if not is_loopback(host) and host != listening_host.lower():
        raise RefusedError(
            HTTPStatus.FORBIDDEN,
            "without tokens or TLS, this server answers only as localhost or by its address. "
            "Use one of those, or start it with --tokens.",
        )


def check_origin(exchange: Exchange) -> None:
    headers = exchange.headers
    # Browsers send the first only to secure origins. Unlike Host, no proxy rewrites it.
    if (site := headers.get("Sec-Fetch-Site")) is not None:
        is_own = site in ("same-origin", "none")
    else:
        origin = headers.get("Origin")
        is_own = origin is None or origin.partition("://")[2] == headers.get("Host")
    if not is_own:
        raise RefusedError(HTTPStatus.FORBIDDEN, "pages of other sites may not call this server.")


def check_json(exchange: Exchange) -> None:
    """A browser sends this type to another site only with its consent, which is never given."""
    if exchange.headers.get_content_type() != "application/json":
        raise RefusedError(
            HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
            "send the body with the header Content-Type: application/json, as curl --json does.",
        )
