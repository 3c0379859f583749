"""IndexWriter: every write to an index that exists."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
import logging
import os
import time
from collections.abc import Iterable
from typing import Literal, Self

import xxhash

from seqforest.arrays import Strings
from seqforest.errors import BuildError, SeqforestError
from seqforest.sequences.reader import SequenceReader
from seqforest.updates import DEFAULT_KEEP, Generation, Inputs, Update, Updater
from seqforest.urls import shown
from seqforest_builder.budget import Budget, Tuning, checked_budget
from seqforest_builder.footprint import compile_apart
from seqforest_builder.names import check_names
from seqforest_builder.pipeline import input_paths
from seqforest_builder.progress import Observer, Tracker
from seqforest_builder.sampling import check_shards
from seqforest_builder.segments import check_workers
from seqforest_builder.spool import ingest
from seqforest_builder.trial import try_updates
from seqforest_builder.updating import admission
from seqforest_builder.updating.compactor import Compactor
from seqforest_builder.updating.deletion import Doomed
from seqforest_builder.updating.desk import Desk, Settings
from seqforest_builder.updating.past import list_generations, whole_generation
from seqforest_builder.updating.receipts import Request, check_request_id
from seqforest_builder.updating.resharding import resharded
from seqforest_builder.updating.turns import Check
from seqforest_builder.updating.upkeep import Upkeep

# Routers let go of a generation within this time, unless a request still uses it.
_RELEASE_SECONDS = 3.0
_TRIAL = "import seqforest_builder as builder; builder.trial.try_updates(builder.IndexWriter)"

logger = logging.getLogger("seqforest.builder")


@functools.cache
def _compile_once() -> None:
    compile_apart(__name__, _TRIAL)


class IndexWriter(Updater):
    """Updates the index in a folder or at s3://BUCKET/PREFIX. Safe to share between threads.

    keep counts the earlier generations that each write leaves, and wait_seconds bounds the wait
    for another writer. The tiered policy compacts before a write returns, on a thread, or never.
    """

    def __init__(
        self,
        index: str | os.PathLike[str],
        *,
        memory_bytes: int | None = None,
        threads: int | None = None,
        scheduler: str | None = None,
        keep: int = DEFAULT_KEEP,
        wait_seconds: float = 60.0,
        compaction: Literal["inline", "background", "off"] = "inline",
    ) -> None:
        check_workers(threads, scheduler)
        if keep < 0 or not wait_seconds >= 0 or compaction not in ("inline", "background", "off"):
            raise BuildError(
                "keep and wait_seconds must be 0 or more, and compaction 'inline', 'background' "
                "or 'off'."
            )
        settings = Settings(
            budget=checked_budget(memory_bytes, Tuning()),
            threads=threads,
            scheduler=scheduler,
            keep=keep,
            wait_seconds=wait_seconds,
            sweeps_each_turn=compaction != "background",
        )
        self._desk = desk = Desk(index, settings)
        desk.read()
        self._compactor, self._inline = Compactor(desk), compaction == "inline"
        # The outcomes of the policy's compactions.
        self.compactions = self._compactor.outcomes
        self._check: Check = lambda: None
        self._upkeep = Upkeep(desk, self._compactor) if compaction == "background" else None
        if self._upkeep is not None:
            self._upkeep.start()

    @property
    def tuning(self) -> Tuning:
        return self._desk.settings.budget.tuning

    @tuning.setter
    def tuning(self, tuning: Tuning) -> None:
        self._desk.settings.budget = Budget(self._desk.settings.budget.memory_bytes, tuning)

    @property
    def generation(self) -> int:
        """The current generation, as storage has it now."""
        return self._desk.read().generation

    def checking(self, check: Check) -> Self:
        """Return this writer, calling check while it waits and before it publishes.

        If check raises, the write changes nothing.
        """
        other = copy.copy(self)
        other._check = check
        return other

    def append(
        self,
        inputs: Inputs,
        *,
        replace: bool = False,
        circular: bool = False,
        qualify_names: bool = False,
        alphabet: str | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        desk, paths, tracker = self._desk, input_paths(inputs), self._tracker(observer)
        check_request_id(request_id)
        with desk.turn(self._check) as turn, desk.draft(turn.is_held) as draft:
            index = turn.manifest
            admission.check_named_alphabet(alphabet, index.alphabet)
            reader = SequenceReader(
                paths, alphabet=alphabet, qualify_names=qualify_names, expected=index.alphabet
            )
            spool = ingest(reader, draft.spool_folder, circular, tracker)
            request = Request(request_id, ("append", spool.digest, replace))
            if (update := turn.earlier(request)) is None:
                admission.check_alphabet(spool, paths, index.alphabet)
                check_names(spool, list(map(shown, paths)), desk.settings.budget.room_bytes)
                doomed = Doomed(desk.tables, index.segments)
                admission.match_names(spool, paths, doomed, replace)
                left, removed = doomed.apply()
                admission.note_shared_source(spool, desk.tables, left)
                new = desk.sort(draft, spool, index, tracker)
                contents = dataclasses.replace(index, segments=(*left, *new))
                tracker.begin("publish", sum(len(segment.files) for segment in new) + 1)
                update = turn.publish(
                    request, contents, new=new, added=spool.records, removed=removed
                )
        return self._settle(update, tracker)

    def delete(
        self, names: str | Iterable[str], *, missing_ok: bool = False, request_id: str | None = None
    ) -> Update:
        check_request_id(request_id)
        if not isinstance(names, Strings):
            packed = Strings.of([names] if isinstance(names, str | bytes) else names)
        else:
            packed = names
        digests = [xxhash.xxh3_128_hexdigest(part.data) for part in (packed.data, packed.offsets)]
        request = Request(request_id, ("delete", *digests))
        with self._desk.turn(self._check) as turn:
            if (update := turn.earlier(request)) is None:
                index = turn.manifest
                doomed = Doomed(self._desk.tables, index.segments)
                admission.match_deleted(packed, doomed, missing_ok)
                left, removed = doomed.apply()
                update = turn.unchanged()
                if removed:
                    contents = dataclasses.replace(index, segments=tuple(left))
                    update = turn.publish(request, contents, removed=removed)
        return self._settle(update)

    def compact(
        self,
        *,
        keep: int | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        check_request_id(request_id)
        if keep is not None and keep < 0:
            raise BuildError("keep counts generations, and must be 0 or more.")
        request, tracker = Request(request_id, ("compact", keep)), self._tracker(observer)
        update = self._compactor.all(request, keep, tracker, self._check)
        self._settle(update, tracker, may_compact=False)
        if keep is not None:
            self._await_release()
        return update

    def reshard(self, shards: int | None = None, *, request_id: str | None = None) -> Update:
        check_request_id(request_id)
        if shards is not None:
            check_shards(shards)
        request = Request(request_id, ("reshard", shards))
        with self._desk.turn(self._check) as turn:
            if (update := turn.earlier(request)) is None:
                index = turn.manifest
                contents = resharded(self._desk.home.storage, index, shards or index.shard_count)
                update = turn.unchanged() if contents == index else turn.publish(request, contents)
        return self._settle(update, may_compact=False)

    def rollback(self, generation: int, *, request_id: str | None = None) -> Update:
        check_request_id(request_id)
        request = Request(request_id, ("rollback", generation))
        with self._desk.turn(self._check) as turn:
            if (update := turn.earlier(request)) is None:
                index = turn.manifest
                update = turn.unchanged()
                if generation != index.generation:
                    earlier = whole_generation(self._desk.home, index, generation)
                    update = turn.publish(request, earlier)
        return self._settle(update, may_compact=False)

    def generations(self) -> list[Generation]:
        with self._desk.failures():
            return list_generations(self._desk.home)

    def maintain(self, observer: Observer | None = None) -> Update | None:
        """Compact until the tiered policy asks no more. Return the last compaction, if any."""
        update, tracker = None, self._tracker(observer)
        while (latest := self._compactor.due(tracker, self._check)) is not None:
            update = latest
        tracker.end()
        return update

    def warm(self) -> None:
        """Load every kernel that a write uses, and open the index's record tables."""
        _compile_once()
        try_updates(IndexWriter)
        with self._desk.failures(), self._desk.home.holding():
            Doomed(self._desk.tables, self._desk.read().segments).add(Strings.of([""]))

    def close(self) -> None:
        """Stop a compaction in the background, which then changes nothing."""
        if self._upkeep is not None:
            self._upkeep.close()
        self._desk.tables.keep_only(())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _tracker(self, observer: Observer | None) -> Tracker:
        """Prepare for a write that sorts."""
        _compile_once()
        return Tracker(observer)

    def _settle(
        self, update: Update, tracker: Tracker | None = None, *, may_compact: bool = True
    ) -> Update:
        """The write stands, so nothing here may make it look as if it had failed."""
        try:
            self._desk.home.await_routers(update.generation)
            if tracker is not None:
                tracker.end()
            if may_compact and self._inline:
                self.maintain()
        except SeqforestError as error:
            logger.warning("generation %d is published, but then: %s", update.generation, error)
        if self._upkeep is not None:
            self._upkeep.wake()
        return update

    def _await_release(self) -> None:
        deadline = time.monotonic() + _RELEASE_SECONDS
        with contextlib.suppress(SeqforestError):
            while self._desk.sweep(self._check):
                if time.monotonic() > deadline:
                    logger.warning(
                        "readers still use earlier generations. Their files go at a later write."
                    )
                    return
                time.sleep(0.1)
