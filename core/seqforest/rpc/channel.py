"""Opening a gRPC channel."""

from __future__ import annotations

import grpc

from seqforest.errors import UnavailableError
from seqforest.rpc.address import Address

_OPTIONS = (
    # An http_proxy variable would otherwise capture even loopback.
    ("grpc.enable_http_proxy", 0),
    # By default, a server that comes back may go unnoticed for two minutes.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # A peer that has lost power or frozen closes nothing. Servers allow these pings.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
)


def _parse(target: str) -> tuple[str, bool]:
    """Return the HOST:PORT of a target, and whether it asks for TLS."""
    scheme, _, rest = target.rpartition("://")
    if scheme not in ("", "grpc", "grpcs"):
        raise UnavailableError(f"{target!r} is not grpc://HOST:PORT or grpcs://HOST:PORT.")
    return str(Address.parse(rest.removesuffix("/"))), scheme == "grpcs"


def open_channel(target: str) -> grpc.Channel:
    address, secure = _parse(target)
    if secure:
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(), _OPTIONS)
    return grpc.insecure_channel(address, _OPTIONS)


def open_async_channel(target: str) -> grpc.aio.Channel:
    address, secure = _parse(target)
    if secure:
        return grpc.aio.secure_channel(address, grpc.ssl_channel_credentials(), _OPTIONS)
    return grpc.aio.insecure_channel(address, _OPTIONS)
