"""Who may call a server, and how it calls the other components."""

from __future__ import annotations

import json
import os
import secrets
import ssl
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import grpc
from google.protobuf.descriptor import MethodDescriptor
from prometheus_client import CollectorRegistry, Gauge

from seqforest.errors import AuthenticationError
from seqforest.rpc import tls
from seqforest.rpc.address import Address, binds_loopback
from seqforest.rpc.caller import Caller
from seqforest.rpc.channel import open_channel
from seqforest.rpc.dialing import LoadedCredentials, Metadata, bearer, stays_on_loopback
from seqforest.rpc.guard import Guard, make_guard
from seqforest.rpc.renewing import RenewingChannel
from seqforest.rpc.tokens import HEADER, VARIABLES, Tokens
from seqforest.rpc.watched import File, Watched

# How serve tells a child its access. Other users can read a command line, but not this.
_CHILD_ACCESS = "SEQFOREST_SUPERVISOR_ACCESS"


class _Material(NamedTuple):
    """What the certificate files held at one moment."""

    own: tls.Identity | None
    grpc_port: grpc.ServerCertificateConfiguration | None
    http_port: ssl.SSLContext | None
    onward: grpc.ChannelCredentials | None


@dataclass(frozen=True, kw_only=True)
class Access:
    """Reads its files when it is made, and again when they change."""

    cert: File | None = None
    key: File | None = None
    # The authority of the components that this server calls. With it, it calls them by TLS.
    ca: File | None = None
    # The authority from which its own callers need a certificate.
    client_ca: File | None = None
    server_name: str | None = None
    tokens: Tokens | None = None
    insecure: bool = False
    # A shard server or builder, which stands behind a router.
    is_component: bool = False
    # Under serve: the token that the children demand, and whether they show this very certificate.
    secret: str | None = field(default=None, repr=False)
    calls_children: bool = False
    _material: Watched[_Material] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if (self.cert is None) != (self.key is None) or (self.client_ca and not self.cert):
            raise ValueError("TLS needs both a certificate and its key")
        paths = [path for path in (self.cert, self.key, self.ca, self.client_ca) if path]
        object.__setattr__(self, "_material", Watched(list(dict.fromkeys(paths)), self._load))

    def _load(self) -> _Material:
        own = grpc_port = http_port = onward = None
        if self.cert is not None and self.key is not None:
            own = tls.read_identity(self.cert, self.key)
            callers = None if self.client_ca is None else tls.read_certificates(self.client_ca)
            grpc_port = grpc.ssl_server_certificate_configuration([(own.key, own.chain)], callers)
            http_port = tls.http_context(self.cert, self.key, callers)
        if self.ca is not None:
            onward = tls.channel_credentials(tls.read_certificates(self.ca), own)
        elif self.calls_children and own is not None:
            onward = tls.channel_credentials(own.chain, None)
        return _Material(own, grpc_port, http_port, onward)

    @property
    def is_secure(self) -> bool:
        """Whether the ports speak TLS."""
        return self.cert is not None

    @property
    def checks_callers(self) -> bool:
        return self.tokens is not None or self.client_ca is not None

    def check_binding(self, address: Address, purpose: str) -> None:
        """Refuse to listen beyond loopback without TLS, unless that was asked for."""
        is_back_door = self.is_component and purpose == "gRPC" and not self.checks_callers
        if self.insecure or (self.is_secure and not is_back_door):
            return
        if binds_loopback(address, purpose):
            return
        problem = (
            "anyone could call it and so get round the router's rules. Pass --tls-ca"
            if self.is_secure
            else "other machines could reach it without TLS. Pass --tls-cert and --tls-key"
        )
        raise AuthenticationError(
            f"will not serve {purpose} on {address}: {problem}, or --insecure if the network is "
            "trusted."
        )

    def add_port(self, server: grpc.Server, address: Address) -> int:
        if (first := self._material.latest().grpc_port) is None:
            return server.add_insecure_port(str(address))
        in_use: Any = first

        def renewed() -> Any:
            nonlocal in_use
            before, in_use = in_use, self._material.latest().grpc_port
            return None if in_use is before else in_use

        demands = self.client_ca is not None
        credentials = grpc.dynamic_ssl_server_credentials(first, renewed, demands)
        return server.add_secure_port(str(address), credentials)

    def http_context(self) -> ssl.SSLContext | None:
        """Return the TLS of the HTTP port, where a caller's certificate is optional."""

        def renew(connection: Any, name: str | None, context: object) -> None:
            connection.context = self._material.latest().http_port

        if (context := self._material.latest().http_port) is not None:
            # It is called in every handshake, also if the caller names no host.
            context.sni_callback = renew
        return context

    def export(self, registry: CollectorRegistry) -> None:
        def expiry_seconds() -> float:
            return cast("tls.Identity", self._material.recent().own).expiry_seconds

        if self.is_secure:
            name = "seqforest_tls_certificate_expiry_timestamp_seconds"
            meaning = "When the certificate in use expires."
            Gauge(name, meaning, registry=registry).set_function(expiry_seconds)

    def guard(self, method: MethodDescriptor) -> Guard | None:
        """Return None if anyone who can connect may call the method."""
        if not self.checks_callers:
            return None
        return make_guard(method, self.tokens, self.client_ca is not None)

    def dial(self, address: str, name: str | None = None) -> grpc.Channel:
        """Open a channel to a shard server or builder. name is the host that address came from."""
        if self._material.recent().onward is None:
            return open_channel(address, LoadedCredentials(tls=None, token=self.secret))

        def connect(onward: grpc.ChannelCredentials) -> grpc.Channel:
            own = self._material.recent().own
            expected = own.name if self.calls_children and own else self.server_name or name
            credentials = LoadedCredentials(tls=onward, server_name=expected, token=self.secret)
            return open_channel(f"grpcs://{address}", credentials)

        def current() -> Any:
            return self._material.recent().onward

        return cast("grpc.Channel", RenewingChannel(current, connect))

    def stream_metadata(self) -> Metadata:
        """Return what a call must carry if it is made beneath the API of such a channel."""
        return bearer(self.secret)

    def forwarded_token(self, caller: Caller, builder: str) -> Metadata:
        """Return the caller's token for the builder, which may have a list of its own."""
        if self.secret or not (self.ca or self.insecure or stays_on_loopback(builder)):
            return ()
        given = caller.invocation_metadata()
        return tuple((key, str(value)) for key, value in given if key == HEADER)[:1]

    def for_children(self) -> tuple[Access, dict[str, str]]:
        """Return the access of serve's router, and the environment variables of its children."""
        secret = secrets.token_hex(32) if self.checks_callers else None
        files = {"cert": self.cert, "key": self.key, "client_ca": self.ca}
        told = {name: os.path.abspath(path) for name, path in files.items() if path is not None}
        text = json.dumps({**told, "insecure": self.insecure, "secret": secret})
        return replace(self, secret=secret, calls_children=True), {_CHILD_ACCESS: text}

    @staticmethod
    def from_supervisor() -> Access | None:
        """Return the access that for_children gave this process, if any."""
        if (text := os.environ.pop(_CHILD_ACCESS, None)) is None:
            return None
        told = json.loads(text)
        secret = told.pop("secret")
        tokens = Tokens(None, {VARIABLES["write"]: secret}) if secret else None
        return Access(**told, tokens=tokens, is_component=True)
