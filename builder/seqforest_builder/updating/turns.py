"""One writer at a time: waiting for the lock, and publishing a generation while it is held."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from seqforest.errors import BuildError, SeqforestError
from seqforest.index.manifest import WORK, Manifest, SegmentEntry
from seqforest.results import FOREST
from seqforest.updates import Update
from seqforest_builder.updating.homes import Home, IsHeld
from seqforest_builder.updating.receipts import Request
from seqforest_builder.updating.sweeping import sweep

# Raises if the write should stop.
Check: TypeAlias = Callable[[], None]

_CHECK_SECONDS = 0.1
_QUIET_SECONDS = 1.0

logger = logging.getLogger("seqforest.builder")


class BusyError(BuildError):
    """Another writer has the lock."""


class Gate:
    """One lock of an index. The threads of this process queue for it without polling."""

    def __init__(self, home: Home, name: str, holder: str) -> None:
        self._home, self._name, self._holder = home, name, holder
        self._queue = threading.Lock()

    @contextlib.contextmanager
    def enter(self, wait_seconds: float, check: Check) -> Iterator[IsHeld]:
        began, announced = time.monotonic(), False

        def go_on() -> None:
            nonlocal announced
            waited = time.monotonic() - began
            if waited >= wait_seconds:
                raise BusyError(
                    f"{self._home.storage}: {self._holder} is at work there, and was not done in "
                    f"{wait_seconds:g} s. Try again; on a folder or URL, --wait allows more time."
                )
            if waited > _QUIET_SECONDS and not announced:
                announced = True
                logger.warning("waiting for %s at %s", self._holder, self._home.storage)
            check()

        with contextlib.ExitStack() as stack:
            while not self._queue.acquire(timeout=min(_CHECK_SECONDS, wait_seconds)):
                go_on()
            stack.callback(self._queue.release)
            while True:
                with contextlib.suppress(BlockingIOError):
                    is_held = stack.enter_context(self._home.lock(self._name))
                    break
                go_on()
                time.sleep(self._home.retry_seconds)
            yield is_held


class Turn:
    """The write lock, held, and the generation that is current."""

    def __init__(self, home: Home, is_held: IsHeld, keep: int, check: Check) -> None:
        self._home, self.is_held, self._keep, self._check = home, is_held, keep, check
        self.manifest = home.read()
        if (structure := self.manifest.structure) != FOREST:
            raise BuildError(
                f"{home.storage}: only a {FOREST} can be updated, and this index is {structure}. "
                f"Build a {FOREST} in its place with --force."
            )
        self._is_fenced = not home.commits_late
        self.has_leftovers = bool(home.storage.children(WORK))
        # What a killed writer left may be all the room there is.
        if self.has_leftovers and self._is_fenced:
            self.has_leftovers = False
            self.sweep()

    def earlier(self, request: Request) -> Update | None:
        """Return what this request did, if it has been carried out."""
        if (update := request.earlier(self.manifest)) is not None:
            self._home.confirm(update.generation)
        return update

    def unchanged(self) -> Update:
        return Update(generation=self.manifest.generation, published=False)

    def publish(
        self,
        request: Request,
        contents: Manifest,
        *,
        new: Sequence[SegmentEntry] = (),
        added: int = 0,
        removed: int = 0,
        keep: int | None = None,
    ) -> Update:
        """Publish the segments and dividers of contents. Of those segments, new are not synced."""
        old, keep = self.manifest, self._keep if keep is None else keep
        update = Update(generation=old.generation + 1, added=added, removed=removed)
        manifest = replace(
            contents,
            generation=update.generation,
            change=request.change,
            published_seconds=int(time.time()),
            oldest_kept=max(old.oldest_kept, update.generation - keep),
            receipts=request.receipts_after(old, update),
        )
        self._check()
        if not self.is_held():
            raise self._home.displaced()
        self._home.commit(old, manifest, new)
        self.manifest, self._is_fenced = manifest, True
        return update

    def sweep(self, *, is_compactor: bool = False) -> None:
        """The index is whole whether or not this succeeds."""
        try:
            sweep(self._home, self.manifest, self.is_held, not self._is_fenced, is_compactor)
        except (OSError, SeqforestError) as error:
            logger.warning("cannot remove old files from %s: %s", self._home.storage, error)
