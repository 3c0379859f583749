"""Channels that carry a client's credentials."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, cast

import grpc

from seqforest.credentials import Credentials
from seqforest.errors import AuthenticationError
from seqforest.rpc.address import is_loopback

Options: TypeAlias = Sequence[tuple[str, int | str]]
Metadata: TypeAlias = tuple[tuple[str, str], ...]

CALL_KINDS = ("unary_unary", "unary_stream", "stream_unary", "stream_stream")
_SCHEME = re.compile(r"^(?:\w+:///?|ipv[46]:)")


@dataclass(frozen=True, kw_only=True)
class LoadedCredentials(Credentials):
    """Credentials whose files have been read already."""

    tls: grpc.ChannelCredentials | None


class Method:
    """Stands for a multi-callable, sync or asyncio, and adds metadata to each of its calls.

    An interceptor would make the multi-callable anew for each call, or under asyncio a task.
    gRPC's call credentials start a thread for each, and are dropped without TLS.
    """

    def __init__(self, inner: Callable[[], Any], metadata: Metadata) -> None:
        self._inner, self._metadata = inner, metadata

    def _start(
        self, way: str, request: Any = None, timeout: Any = None, metadata: Any = None, **rest: Any
    ) -> Any:
        metadata = (*metadata, *self._metadata) if metadata else self._metadata
        return getattr(self._inner(), way)(request, timeout=timeout, metadata=metadata, **rest)

    __call__ = functools.partialmethod(_start, "__call__")
    with_call = functools.partialmethod(_start, "with_call")
    future = functools.partialmethod(_start, "future")


class _TokenChannel:
    def __init__(self, inner: Any, metadata: Metadata) -> None:
        self._inner, self._metadata = inner, metadata

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._inner, name)
        if name not in CALL_KINDS:
            return found

        def method(*arguments: Any, **options: Any) -> Method:
            inner = found(*arguments, **options)
            return Method(lambda: inner, self._metadata)

        return method

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._inner.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._inner.close()


def stays_on_loopback(target: str) -> bool:
    """Say whether every HOST:PORT of a target, ours or gRPC's, is on this machine."""
    places = (_SCHEME.sub("", place.strip()) for place in target.split(","))
    return all(is_loopback(place.rpartition(":")[0].strip("[]") or "localhost") for place in places)


def bearer(token: str | None) -> Metadata:
    if token is None:
        return ()
    from seqforest.rpc.tokens import HEADER, clean_token

    return ((HEADER, f"Bearer {clean_token(token, 'the credentials')}"),)


def _tls(credentials: Credentials) -> grpc.ChannelCredentials:
    if isinstance(credentials, LoadedCredentials) and credentials.tls is not None:
        return credentials.tls
    from seqforest.rpc import tls

    ca, cert, key = credentials.ca, credentials.cert, credentials.key
    if (cert is None) != (key is None):
        raise AuthenticationError("a client's certificate and key go together. Give both.")
    own = None if cert is None or key is None else tls.read_identity(cert, key)
    return tls.channel_credentials(None if ca is None else tls.read_certificates(ca), own)


def _dial(api: Any, address: str, secure: bool, credentials: Credentials, options: Options) -> Any:
    metadata = bearer(credentials.token)
    if secure:
        if credentials.server_name:
            options = (*options, ("grpc.ssl_target_name_override", credentials.server_name))
        channel = api.secure_channel(address, _tls(credentials), options)
    elif credentials.ca or credentials.cert or credentials.key or credentials.server_name:
        raise AuthenticationError(
            f"TLS options are given, but the target at {address} is not encrypted. Use grpcs://."
        )
    elif metadata and not (credentials.insecure or stays_on_loopback(address)):
        raise AuthenticationError(
            f"the token would travel to {address} unencrypted. Use grpcs://, or allow it with "
            "--insecure (insecure=True in Credentials)."
        )
    else:
        channel = api.insecure_channel(address, options)
    return _TokenChannel(channel, metadata) if metadata else channel


def dial(address: str, secure: bool, credentials: Credentials, options: Options) -> grpc.Channel:
    """address is a target as gRPC writes it. Every call on the channel carries the token."""
    return cast("grpc.Channel", _dial(grpc, address, secure, credentials, options))


def dial_async(
    address: str, secure: bool, credentials: Credentials, options: Options
) -> grpc.aio.Channel:
    return cast("grpc.aio.Channel", _dial(grpc.aio, address, secure, credentials, options))
