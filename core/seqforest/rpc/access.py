"""Who may call a server, and how it calls the other components."""

from __future__ import annotations

import ssl
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import grpc
from google.protobuf.descriptor import MethodDescriptor

from seqforest.rpc.address import Address
from seqforest.rpc.caller import Caller
from seqforest.rpc.channel import open_channel

# Returns the caller's name, or raises AuthenticationError or PermissionDeniedError.
Guard: TypeAlias = Callable[[Caller], str]


@dataclass(frozen=True, kw_only=True)
class Access:
    @property
    def is_secure(self) -> bool:
        """Whether the ports speak TLS."""
        return False

    def check_binding(self, address: Address, purpose: str) -> None:
        """Refuse to listen beyond loopback without TLS, unless that was asked for."""

    def add_port(self, server: grpc.Server, address: Address) -> int:
        return server.add_insecure_port(str(address))

    def http_context(self) -> ssl.SSLContext | None:
        """Return the TLS of the HTTP port, where a caller's certificate is optional."""
        return None

    def guard(self, method: MethodDescriptor) -> Guard | None:
        """Return None if anyone who can connect may call the method."""
        return None

    def dial(self, address: str, name: str | None = None) -> grpc.Channel:
        """Open a channel to a shard server or builder. name is the host that address came from."""
        return open_channel(address)

    def stream_metadata(self) -> tuple[tuple[str, str], ...]:
        """Return what a call must carry if it is made beneath the API of such a channel."""
        return ()

    def for_children(self) -> tuple[Access, dict[str, str]]:
        """Return the access of serve's router, and the environment variables of its children."""
        return self, {}
