"""What a build and a builder service report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from seqforest.errors import CancelledError, SeqforestError
from seqforest.results import IndexInfo

Phase: TypeAlias = Literal["ingest", "plan", "sort", "publish"]
PHASES: tuple[Phase, ...] = ("ingest", "plan", "sort", "publish")
State: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]
STATES: tuple[State, ...] = ("queued", "running", "succeeded", "failed", "cancelled")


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


@dataclass(frozen=True)
class Upload:
    """A file that a builder service holds for one job."""

    id: str
    size_bytes: int


@dataclass(frozen=True, kw_only=True)
class Job:
    """A job of a builder service at one moment. build.proto describes the fields."""

    id: str
    request_id: str
    state: State
    output: str
    submitted_seconds: float
    ended_seconds: float | None = None
    attempts: int = 0
    phases: tuple[Progress, ...] = ()
    warnings: tuple[str, ...] = ()
    error: SeqforestError | None = None
    index: IndexInfo | None = None

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")

    def result(self) -> IndexInfo:
        """Return what the job published, or raise the reason why it has not."""
        if self.index is not None:
            return self.index
        if self.state == "cancelled":
            raise CancelledError(f"job {self.id} was cancelled.")
        raise self.error or SeqforestError(f"job {self.id} is still {self.state}. Wait for it.")
