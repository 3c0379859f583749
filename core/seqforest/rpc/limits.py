"""What a server accepts."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    # How long open calls may go on after SIGTERM.
    drain_seconds: float = 2.0
