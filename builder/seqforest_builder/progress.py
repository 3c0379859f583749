"""How a build tells its caller where it stands."""

from __future__ import annotations

from dataclasses import replace

from seqforest.jobs import PHASES, Observer, Phase, Progress

__all__ = ["PHASES", "Observer", "Phase", "Progress", "Tracker"]


class Tracker:
    """Keeps the totals, and tells the observer of each change."""

    def __init__(self, observer: Observer | None) -> None:
        self._observer = observer
        self._latest: Progress | None = None

    @property
    def bytes_read(self) -> int:
        return self._latest.bytes_read if self._latest else 0

    def _report(self, progress: Progress) -> None:
        self._latest = progress
        if self._observer:
            self._observer(progress)

    def begin(self, phase: Phase, total: int | None) -> None:
        self.end()
        latest = self._latest or Progress(phase, 0, total, 0, 0)
        self._report(replace(latest, phase=phase, done=0, total=total))

    def advance(self, done: int, *, read: int = 0, written: int = 0) -> None:
        if now := self._latest:
            totals = now.bytes_read + read, now.bytes_written + written
            self._report(Progress(now.phase, now.done + done, now.total, *totals))

    def end(self) -> None:
        if (now := self._latest) and now.done != now.total:
            total = now.done if now.total is None else now.total
            self._report(replace(now, done=total, total=total))
