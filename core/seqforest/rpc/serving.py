"""What every kind of server is told."""

from __future__ import annotations

from dataclasses import dataclass, field

from seqforest.rpc.access import Access
from seqforest.rpc.journal import Logged
from seqforest.rpc.limits import Limits


@dataclass(frozen=True)
class Serving:
    listen: str
    # The address of the HTTP port.
    metrics: str | None = None
    access: Access = field(default_factory=Access)
    limits: Limits = field(default_factory=Limits)
    logged: Logged = "notable"
