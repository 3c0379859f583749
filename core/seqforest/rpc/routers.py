"""The routers that a target names, and the channels to them.

gRPC balances over the addresses of one name, but cannot join several names in one channel. So each
entry of a list has a channel of its own, and calls take the entries in turn.
"""

from __future__ import annotations

import ipaddress
import itertools
import json
import random
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import grpc

from seqforest.credentials import Credentials
from seqforest.rpc.address import Address
from seqforest.rpc.channel import OPTIONS, parse_target
from seqforest.rpc.dialing import Options
from seqforest.v1.admin_pb2_grpc import AdminServiceStub
from seqforest.v1.analysis_pb2_grpc import AnalysisServiceStub
from seqforest.v1.search_pb2_grpc import SearchServiceStub

Channel = TypeVar("Channel", grpc.Channel, grpc.aio.Channel)

_CONNECT_SECONDS = 4
# By then, a channel to a silent router has given up connecting, and fails a call at once.
_AVOID_SECONDS = _CONNECT_SECONDS + 1
_TRIES_OF_A_NAME = 12
# With no other router to turn to, there is no hurry to give up on a silent one.
_LONE: dict[str, int | str] = dict(OPTIONS)
_PLAIN = _LONE | {
    "grpc.keepalive_time_ms": 2000,
    "grpc.keepalive_timeout_ms": 3000,
    "grpc.http2.ping_timeout_ms": 3000,
    # Despite its name, this is how long an attempt to connect may take.
    "grpc.min_reconnect_backoff_ms": 1000 * _CONNECT_SECONDS,
    "grpc.dns_min_time_between_resolutions_ms": 1000,
}
# No retryPolicy: it could not tell a lost router from a lost shard, nor go on with a stream.
_SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "healthCheckConfig": {"serviceName": "seqforest.v1.SearchService"},
}
_BALANCED = _PLAIN | {"grpc.service_config": json.dumps(_SERVICE_CONFIG)}


class Route:
    """One channel, blocking or not."""

    def __init__(self, channel: Any) -> None:
        self.channel = channel
        self.avoided_until = 0.0
        # Made now, since making a stub on a closed channel crashes the process.
        stubs = SearchServiceStub(channel), AnalysisServiceStub(channel)
        self.search: Any = SimpleNamespace(**vars(stubs[0]), **vars(stubs[1]))
        self.admin: Any = AdminServiceStub(channel)

    def avoid(self) -> None:
        self.avoided_until = time.monotonic() + _AVOID_SECONDS


def _is_one_machine(address: Address) -> bool:
    try:
        return address.host == "localhost" or bool(ipaddress.ip_address(address.host))
    except ValueError:
        return False


class Routers(Generic[Channel]):
    """A channel connects on first use."""

    def __init__(
        self,
        target: str,
        credentials: Credentials | None,
        dial: Callable[[str, bool, Credentials, Options], Channel],
    ) -> None:
        addresses, secure = parse_target(target)

        def routes(options: dict[str, int | str]) -> list[Route]:
            given = secure, credentials or Credentials(), list(options.items())
            return [Route(dial(str(address), *given)) for address in addresses]

        url = f"grpc{'s' * secure}://{','.join(map(str, addresses))}"
        self.peer = f"{'any' if len(addresses) > 1 else 'the'} router at {url}"
        self.is_lone = len(addresses) == 1 and _is_one_machine(addresses[0])
        # Enough calls to meet every router, though gRPC does not say how many a name has.
        self.tries = sum(1 if _is_one_machine(each) else _TRIES_OF_A_NAME for each in addresses)
        self.routes: list[Route] = routes(_LONE if self.is_lone else _BALANCED)
        # These ignore health. Behind a proxy, one router's health would speak for all of them.
        self.spares = [] if self.is_lone else routes(_PLAIN)
        self.has_answered = self.is_closed = False
        self._turns = itertools.count(random.randrange(len(addresses)))

    def in_turn(self) -> list[Route]:
        """Return the routes in the order to try them. Those that failed lately come last."""
        if self.is_closed:
            raise ValueError("the index is closed")
        routes: list[Route] = self.routes
        if len(routes) == 1:
            return routes
        now = time.monotonic()
        sound = [route for route in routes if route.avoided_until <= now]
        first = next(self._turns) % max(len(sound), 1)
        return sound[first:] + sound[:first] + [each for each in routes if each not in sound]

    def release(self) -> list[Channel]:
        """Stop all retries, and return the channels for the caller to close."""
        self.is_closed = True
        return [route.channel for route in (*self.routes, *self.spares)]
