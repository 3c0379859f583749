"""Running the queued jobs, one at a time, through crashes and restarts."""

from __future__ import annotations

import logging
import re
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seqforest import urls
from seqforest.errors import BuildError, SeqforestError
from seqforest.jobs import PHASES, Phase, Progress
from seqforest.results import FOREST, IndexInfo
from seqforest.v1 import build_pb2 as pb
from seqforest_builder.metrics import BuildMetrics
from seqforest_builder.options import BuildOptions
from seqforest_builder.service.child import Child, Publishing, Work, sole_turn, spawn
from seqforest_builder.service.publication import lease_seconds, published
from seqforest_builder.service.reporting import MAX_WARNINGS, sendable
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.store import JobStore
from seqforest_builder.service.uploads import Uploads, shown

MAX_STALLS = 5
_POLL_SECONDS = 0.05
_SAVE_SECONDS = 0.25
_RETRY_SECONDS = 5.0

logger = logging.getLogger("seqforest.builder")


@dataclass(frozen=True)
class Resources:
    """The most that a job gets."""

    memory_bytes: int
    threads: int
    scheduler: str | None


class _CallersNames:
    """Puts the caller's names in the place of the server's, in a message."""

    def __init__(self, names: dict[str, str]) -> None:
        self._names = names

    def __call__(self, message: str) -> str:
        places = sorted((place for place in self._names if place in message), key=len)
        if places:
            pattern = "|".join(map(re.escape, reversed(places)))
            message = re.sub(pattern, lambda match: self._names[match[0]], message)
        return sendable(message)


class Runner(threading.Thread):
    def __init__(
        self,
        state: Path,
        store: JobStore,
        uploads: Uploads,
        roots: Roots,
        resources: Resources,
        metrics: BuildMetrics,
    ) -> None:
        super().__init__(name="runner")
        self._state, self._store, self._uploads, self._roots = state, store, uploads, roots
        self._resources, self._metrics = resources, metrics
        self.stopping = threading.Event()

    def close(self) -> None:
        """Interrupt the running job, which goes on at the next start."""
        with self._store.changed:
            self.stopping.set()
            self._store.changed.notify_all()
        self.join()

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with self._store.changed:
                    if (job_id := self._store.next_id()) is None and not self.stopping.is_set():
                        self._store.changed.wait()
                if job_id is not None:
                    with sole_turn(self._state) as turn:
                        self._advance(job_id, turn)
                    self._uploads.sweep()
            except Exception:
                logger.exception("the queue is held up; trying again shortly")
                self.stopping.wait(_RETRY_SECONDS)

    def _advance(self, job_id: str, turn: int) -> None:
        """End the job if its outcome is settled, and otherwise make one attempt."""
        build = self._store.request(job_id).build
        names: dict[str, str] = {}
        outcome: IndexInfo | SeqforestError | None = None
        try:
            names[output := self._roots.output(build.output)] = build.output
            if self._store.job(job_id).attempts:
                self._wait(job_id, lease_seconds(output))
            if self.stopping.is_set():
                return None
            if (recovery := self._store.recovery(job_id)).index_ids:
                outcome = published(output, recovery.index_ids)
            if outcome is None and recovery.cancelling:
                return self._end(job_id, state="cancelled")
            if outcome is None and recovery.stalls >= MAX_STALLS:
                raise BuildError(
                    f"the build died {MAX_STALLS} times without getting further, perhaps for lack "
                    "of memory. See the builder's log, and submit the job again."
                )
            work = None if outcome else self._work(build, output, names)
        except SeqforestError as error:
            work, outcome = None, error
        if work:
            outcome = self._attempt(job_id, work, turn, _CallersNames(names))
        if isinstance(outcome, IndexInfo):
            self._end(job_id, state="succeeded", index=outcome)
        elif outcome is not None:
            failure = type(outcome)(_CallersNames(names)(str(outcome)))
            self._end(job_id, state="failed", error=failure)

    def _is_interrupted(self, job_id: str) -> bool:
        return self.stopping.is_set() or self._store.recovery(job_id).cancelling

    def _wait(self, job_id: str, seconds: float) -> None:
        with self._store.changed:
            self._store.changed.wait_for(lambda: self._is_interrupted(job_id), seconds)

    def _end(self, job_id: str, **changes: Any) -> None:
        with self._store.changed:
            if self._store.job(job_id).ended:
                return
            self._store.update(job_id, **changes)
        reason = f": {changes['error']}" if "error" in changes else ""
        logger.info("job %s %s%s", job_id, changes["state"], reason)

    def _work(self, build: pb.BuildJob, output: str, names: dict[str, str]) -> Work:
        """Check the places again, as a link may have changed, and note the caller's names."""
        inputs = []
        for each in build.inputs:
            if each.HasField("upload_id"):
                file = self._uploads.find(each.upload_id)
                place, name = str(file.path), shown(file.name)
            else:
                place, name = self._roots.input(each.name), each.name
            inputs.append(place)
            names[place] = names[urls.shown(place)] = name
        most = self._resources
        options = BuildOptions(
            alphabet=build.alphabet or None,
            shards=build.shards or 1,
            memory_bytes=min(build.memory_bytes, most.memory_bytes),
            threads=min(build.threads or most.threads, most.threads),
            circular=build.circular,
            qualify_names=build.qualify_names,
            force=build.force,
            structure=build.structure or FOREST,
            scheduler=most.scheduler,
        )
        return Work(inputs, output, options)

    def _attempt(
        self, job_id: str, work: Work, turn: int, rename: _CallersNames
    ) -> IndexInfo | SeqforestError | None:
        """Return the outcome, or None if the attempt was interrupted or died."""
        store = self._store
        with store.changed:
            if (job := store.job(job_id)).ended:
                return None
            # Counted beforehand, because the build may take the service down with it.
            stalls = store.recovery(job_id).stalls + 1
            store.update(
                job_id, state="running", attempts=job.attempts + 1, phases=(), stalls=stalls
            )
        self._metrics.reset()
        with spawn(work, turn) as child:
            logger.info("job %s attempt %d runs in pid %d", job_id, job.attempts + 1, child.pid)
            try:
                outcome = self._follow(job_id, child, rename)
            except EOFError:
                logger.error("the process of job %s %s", job_id, child.stop(interrupt=False))
                return None
            finally:
                self._metrics.stop_clock()
        if outcome is None:
            store.update(job_id, stalls=max(store.recovery(job_id).stalls - 1, 0))
        return outcome

    def _follow(
        self, job_id: str, child: Child, rename: _CallersNames
    ) -> IndexInfo | SeqforestError | None:
        store = self._store
        phases: dict[Phase, Progress] = {}
        unsaved, due = False, 0.0
        while not self._is_interrupted(job_id):
            report = child.receive(_POLL_SECONDS)
            if isinstance(report, Progress):
                self._metrics(report)
                due = due if report.phase in phases else 0.0
                phases[report.phase], unsaved = report, True
            elif isinstance(report, Publishing):
                store.update(job_id, index_ids=report.index_ids)
                child.send(None)
            elif isinstance(report, str):
                warnings = dict.fromkeys((*store.job(job_id).warnings, rename(report)))
                if len(warnings) <= MAX_WARNINGS:
                    store.update(job_id, warnings=tuple(warnings))
            elif report is not None:
                store.update(job_id, phases=tuple(phases.values()))
                return report
            if unsaved and time.monotonic() >= due:
                self._save_progress(job_id, tuple(phases.values()))
                unsaved, due = False, time.monotonic() + _SAVE_SECONDS
        return None

    def _save_progress(self, job_id: str, phases: tuple[Progress, ...]) -> None:
        reached = (PHASES.index(phases[-1].phase), phases[-1].done)
        if reached > self._store.recovery(job_id).furthest:
            self._store.update(job_id, phases=phases, furthest=reached, stalls=0)
        else:
            self._store.update(job_id, phases=phases)
