"""How a build tells its caller where it stands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Phase: TypeAlias = Literal["ingest", "plan", "sort", "publish"]
PHASES: tuple[Phase, ...] = ("ingest", "plan", "sort", "publish")


@dataclass(frozen=True)
class Progress:
    """Phases come in order. Each starts with done = 0 and ends with done = total."""

    phase: Phase
    # Symbols in ingest and plan, suffixes in sort, files in publish.
    done: int
    # None while unknown.
    total: int | None
    # Since the build began.
    bytes_read: int
    bytes_written: int


Observer: TypeAlias = Callable[[Progress], None]
