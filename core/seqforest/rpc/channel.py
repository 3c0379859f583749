"""Opening a gRPC channel."""

from __future__ import annotations

import grpc

from seqforest.credentials import Credentials
from seqforest.errors import UnavailableError
from seqforest.rpc.address import Address
from seqforest.rpc.dialing import dial

OPTIONS = (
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


def parse_target(target: str) -> tuple[list[Address], bool]:
    """Return the addresses of a target, and whether it asks for TLS."""
    scheme, _, rest = target.partition("://") if "://" in target else ("grpc", "", target)
    if scheme not in ("grpc", "grpcs"):
        raise UnavailableError(f"{target!r} is not grpc://HOST:PORT or grpcs://HOST:PORT.")
    places = (place.strip().removeprefix(f"{scheme}://") for place in rest.split(","))
    addresses = dict.fromkeys(Address.parse(place.removesuffix("/")) for place in places)
    return list(addresses), scheme == "grpcs"


def open_channel(target: str, credentials: Credentials | None = None) -> grpc.Channel:
    (address, *others), secure = parse_target(target)
    if others:
        raise UnavailableError(f"{target!r} names several servers. Name the one to ask.")
    return dial(str(address), secure, credentials or Credentials(), OPTIONS)
