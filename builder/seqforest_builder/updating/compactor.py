"""Compaction. It sorts without the write lock, so that other writes go on meanwhile."""

from __future__ import annotations

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Sequence

from seqforest.errors import BuildError, CancelledError, DamagedIndexError, SeqforestError
from seqforest.index.manifest import WORK, Manifest, SegmentEntry
from seqforest.updates import Update
from seqforest_builder.progress import Tracker
from seqforest_builder.updating import policy
from seqforest_builder.updating.desk import Desk
from seqforest_builder.updating.draft import Draft
from seqforest_builder.updating.rebasing import Merge, OvertakenError, overtaken, rebase
from seqforest_builder.updating.receipts import Request
from seqforest_builder.updating.sweeping import COMPACTION_LOCK
from seqforest_builder.updating.turns import BusyError, Check, Gate, Turn
from seqforest_builder.updating.unpacking import unpack_segments


class Compactor:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._gate = Gate(desk.home, COMPACTION_LOCK, "another compaction")
        self.outcomes: Counter[str] = Counter()
        # The policy only estimates what fits. Without this list of the segments that a merge
        # filled, it could merge the same records for ever.
        self._full: set[str] = set()

    def all(self, request: Request, keep: int | None, tracker: Tracker, check: Check) -> Update:
        wait_seconds = self._desk.settings.wait_seconds
        return self._run(request, policy.everything, keep, tracker, check, wait_seconds)

    def due(self, tracker: Tracker, check: Check) -> Update | None:
        """Make the policy's next merge, unless there is none or another writer is in the way."""
        choose = functools.partial(policy.due, full=self._full)
        if not choose(self._desk.read(), self._desk.settings.budget):
            return None
        try:
            update = self._run(Request(None, ("compact",)), choose, None, tracker, check, 0)
        except (BusyError, OvertakenError):
            return None
        except SeqforestError as error:
            self.outcomes["failed"] += not isinstance(error, CancelledError)
            raise
        self.outcomes["succeeded"] += update.published
        return update if update.published else None

    def _run(
        self,
        request: Request,
        choose: policy.Choice,
        keep: int | None,
        tracker: Tracker,
        check: Check,
        wait_seconds: float,
    ) -> Update:
        desk, storage = self._desk, self._desk.home.storage
        with desk.failures(), contextlib.ExitStack() as stack:
            is_held = stack.enter_context(self._gate.enter(wait_seconds, check))
            with desk.turn(check) as turn:
                if (update := turn.earlier(request)) is not None:
                    return update
                if not (groups := choose(base := turn.manifest, desk.settings.budget)):
                    stack.close()
                    return self._forget(turn, request, keep)
                # Other sweeps take a killed compaction's files for those of this one.
                if storage.children(WORK):
                    turn.sweep(is_compactor=True)
                stack.enter_context(desk.home.holding())
                draft = stack.enter_context(desk.draft(is_held))
            merges = [self._merge(draft, base, group, tracker) for group in groups]
            tracker.begin("publish", 1)
            # The work is done, and worth any wait.
            with desk.turn(check, math.inf) as turn:
                if not is_held():
                    raise desk.home.displaced()
                contents, new = rebase(storage, desk.tables, base, turn.manifest, merges)
                update = turn.publish(request, contents, new=new, keep=keep)
                stack.close()
        return update

    def _merge(
        self, draft: Draft, base: Manifest, group: Sequence[SegmentEntry], tracker: Tracker
    ) -> Merge:
        desk, storage = self._desk, self._desk.home.storage
        try:
            spool = unpack_segments(storage, group, base.alphabet, draft.spool_folder, tracker)
            results = desk.sort(draft, spool, base, tracker)
        except (OSError, BuildError, DamagedIndexError):
            if draft.is_discarded():
                raise overtaken(storage) from None
            raise
        self._full.update(segment.folder for segment in results[:-1])
        return Merge(group, results)

    def _forget(self, turn: Turn, request: Request, keep: int | None) -> Update:
        """With nothing to merge, publish only if that lets go of some generation."""
        index = turn.manifest
        surplus = range(index.oldest_kept, 0 if keep is None else index.generation - keep)
        if any(number in surplus for number in self._desk.home.history()):
            return turn.publish(request, index, keep=keep)
        return turn.unchanged()
