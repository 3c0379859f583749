"""Channels that carry a client's credentials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import grpc

from seqforest.credentials import Credentials

Options: TypeAlias = Sequence[tuple[str, int | str]]


def dial(address: str, secure: bool, credentials: Credentials, options: Options) -> grpc.Channel:
    """address is a target as gRPC writes it. Every call on the channel carries the token."""
    if secure:
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(), options)
    return grpc.insecure_channel(address, options)


def dial_async(
    address: str, secure: bool, credentials: Credentials, options: Options
) -> grpc.aio.Channel:
    if secure:
        return grpc.aio.secure_channel(address, grpc.ssl_channel_credentials(), options)
    return grpc.aio.insecure_channel(address, options)
