"""What all writes of one writer share: the index's home, its lock, and the means to sort."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from seqforest.errors import BuildError
from seqforest.index.manifest import Manifest, SegmentEntry
from seqforest.urls import is_url, shown
from seqforest_builder.budget import Budget
from seqforest_builder.claims import LOCK
from seqforest_builder.progress import Tracker
from seqforest_builder.segments import SegmentMaker, open_runner
from seqforest_builder.spool import Spool
from seqforest_builder.updating.deletion import Tables
from seqforest_builder.updating.draft import Draft, open_draft
from seqforest_builder.updating.homes import FolderHome, Home, IsHeld
from seqforest_builder.updating.sweeping import expired
from seqforest_builder.updating.turns import Check, Gate, Turn
from seqforest_builder.workspace import write_failure

_LONE_THREAD_SYMBOLS = 1 << 18


def _home_of(index: str) -> Home:
    if re.match("s3://[^/]", index):
        from seqforest_builder.updating.bucket import BucketHome

        return BucketHome(index)
    if is_url(index) and not index.startswith("file://"):
        raise BuildError(
            f"{shown(index)}: only an index in a folder or at s3://BUCKET/PREFIX can be updated, "
            "as a writer needs a lock. Update the folder that it was copied from."
        )
    return FolderHome(Path(index.removeprefix("file://")).absolute())


@dataclass(kw_only=True)
class Settings:
    budget: Budget
    threads: int | None
    scheduler: str | None
    keep: int
    wait_seconds: float
    # If not, someone must call sweep now and then.
    sweeps_each_turn: bool


class Desk:
    def __init__(self, index: str | os.PathLike[str], settings: Settings) -> None:
        self.settings = settings
        self.home = _home_of(os.fspath(index))
        self.tables = Tables(self.home.storage)
        self._gate = Gate(self.home, LOCK, "another writer")

    @contextlib.contextmanager
    def failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_failure(error, str(self.home.storage), "nothing has changed") from None

    def read(self) -> Manifest:
        with self.failures():
            return self.home.read()

    @contextlib.contextmanager
    def turn(self, check: Check, wait_seconds: float | None = None) -> Iterator[Turn]:
        wait_seconds = self.settings.wait_seconds if wait_seconds is None else wait_seconds
        with self.failures(), self._gate.enter(wait_seconds, check) as is_held:
            turn = Turn(self.home, is_held, self.settings.keep, check)
            try:
                yield turn
                if self.settings.sweeps_each_turn or turn.has_leftovers:
                    turn.sweep()
            finally:
                self.tables.keep_only(turn.manifest.segments)

    def draft(self, is_held: IsHeld) -> contextlib.AbstractContextManager[Draft]:
        return open_draft(self.home, is_held, on_workers=self.settings.scheduler is not None)

    def sort(
        self, draft: Draft, spool: Spool, index: Manifest, tracker: Tracker
    ) -> tuple[SegmentEntry, ...]:
        budget = self.settings.budget
        threads = self.settings.threads if spool.symbols > _LONE_THREAD_SYMBOLS else 1
        cuts, small = budget.cut_segments(spool), budget.tuning.shared_leaves
        scheduler = self.settings.scheduler if spool.symbols > small else None
        with contextlib.closing(open_runner(threads, scheduler, budget, tracker)) as runner:
            maker = SegmentMaker(draft, runner, budget, tracker)
            return maker.sort(maker.pack(spool, cuts, None), index, small)

    def sweep(self, check: Check) -> bool:
        """Remove the generations that are no longer kept, and say whether readers hold any."""
        with self.failures():
            if not expired(self.home, self.home.read()):
                return False
            with self.turn(check) as turn:
                turn.sweep()
            return bool(expired(self.home, turn.manifest))
