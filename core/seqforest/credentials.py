"""How a client proves who it is, and whom it trusts."""

from __future__ import annotations

import os
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Credentials:
    """The files are PEM, and apply to a grpcs:// target."""

    # The authorities that may have signed the server's certificate; by default, the public ones.
    ca: str | os.PathLike[str] | None = None
    # The client's own certificate and key, for a server that asks for them.
    cert: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None
    # The name that the server's certificate must have; by default, the target's host.
    server_name: str | None = None
    # A bearer token.
    token: str | None = field(default=None, repr=False)
    # Whether the token may go unencrypted to a grpc:// target beyond loopback.
    insecure: bool = False
