"""The generations that a router has open, and which of them answers a request."""

from __future__ import annotations

import logging
import os
import threading
import time
from contextlib import closing
from functools import cached_property

from seqforest.errors import IncompatibleError, NotFoundError, SeqforestError, UnavailableError
from seqforest.index.cache import IndexFiles, Reuse, find_index
from seqforest.index.manifest import MANIFEST
from seqforest.index.opened import OpenFiles
from seqforest.results import IndexInfo
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.rpc.switching import WATCH_SECONDS, Complaints, Warming
from seqforest.search.call import Call
from seqforest.search.engine import Engine
from seqforest.structures.opening import open_engine
from seqforest_router.placement import Placement
from seqforest_router.remote_shard import RemoteShard

HOLD_SECONDS = 300.0
# Of generations that no request is using. One that is closed early may still be on disk.
MAX_HELD = 64
# A switch that takes longer no longer holds up the requests that did not ask for it.
_STALL_SECONDS = 10.0
# A request for a newer generation waits this long for a switch, and for storage to show one.
_SWITCH_SECONDS = 30.0
_APPEAR_SECONDS = 1.0
_POLL_SECONDS = 0.05

logger = logging.getLogger("seqforest.router")


class Generation:
    def __init__(self, files: IndexFiles, links: list[RemoteShard], engine: Engine) -> None:
        self.files, self.links, self.engine = files, links, engine
        self.number = files.manifest.generation
        # The ids of its open calls. Leaving takes no lock, as the garbage collector may do it.
        self.calls: set[int] = set()
        self.held_until = 0.0

    @cached_property
    def info(self) -> IndexInfo:
        return self.files.manifest.info()

    def hold(self) -> None:
        self.held_until = time.monotonic() + HOLD_SECONDS


class Generations:
    """One thread, the watcher, makes every switch. Requests wake it and wait for its round."""

    def __init__(
        self,
        index: str,
        cache: str | None,
        placement: Placement,
        threads: int,
        metrics: GenerationMetrics,
    ) -> None:
        self._index, self._cache, self._threads = index, cache, threads
        self._placement, self._metrics = placement, metrics
        self._files = OpenFiles()
        self._warming = Warming()
        self._complaints = Complaints(logger)
        self._guard = threading.Lock()
        self._round_ended = threading.Condition(self._guard)
        self._open: list[Generation] = []
        # False while current is a generation that was already old when it was opened.
        self._was_latest = True
        self._rounds_begun = self._rounds_ended = self._round_expected = 0
        self._round_began = 0.0
        # Why the last round failed, and on which manifest.
        self._failure: tuple[str, object] | None = None
        self._wake = threading.Event()
        self._closed = False
        self._watcher = threading.Thread(target=self._watch, name="storage", daemon=True)
        self.current: Generation

    @property
    def trouble(self) -> str:
        """Why the latest generation cannot be taken up."""
        failure = self._failure
        return failure[0] if failure else ""

    def find(self, number: int | None = None) -> IndexFiles:
        return find_index(self._index, self._cache, number)

    def start(self) -> None:
        """Open the latest generation that the shard servers can serve, and begin to watch."""
        while not self._open:
            files = self.find()
            try:
                self._open.append(self._first(files))
            except SeqforestError:
                # Unless a write or a build has just replaced it.
                with closing(self.find()) as latest:
                    if latest.manifest == files.manifest:
                        raise
        self.current = self._open[0]
        self._was_latest, files = self.current.files is files, self.current.files
        self._warming.in_background = True
        self._on_folder = files.url is None
        self._metrics.show(files.manifest)
        self._metrics.count_open(lambda: len(self._open))
        # A write that came before the announcement did not wait for this router.
        files.announce()
        self._switch()
        self._watcher.start()

    def take(self, call: Call, least: int = 0, exact: int = 0) -> Generation:
        """Return the generation for a call, which must then leave its calls."""
        if exact:
            return self._take_exact(call, exact)
        if self._rounds_ended < self._round_expected or (
            self._on_folder and not self._is_latest() and not self._is_stuck()
        ):
            self._await_round(call, _STALL_SECONDS, since_round=True)
        if self.current.number < least:
            self._await_number(call, least)
        with self._guard:
            generation = self.current
            generation.calls.add(id(call))
        return generation

    def expect(self, number: int) -> None:
        """Note that a write has published this generation, and have later requests wait for it."""
        if self.current.number < number:
            # At a folder they see it themselves.
            if not self._on_folder:
                self._round_expected = self._rounds_begun + 1
            self._wake.set()

    def tidy(self) -> None:
        """Close the generations that nobody needs."""
        now = time.monotonic()
        with self._guard:
            idle = [each for each in self._open if each is not self.current and not each.calls]
            idle.sort(key=lambda each: each.held_until, reverse=True)
            held = [each for each in idle[:MAX_HELD] if each.held_until > now]
            unused = idle[len(held) :]
            self._open = [each for each in self._open if each not in unused]
        for generation in unused:
            self._close(generation)

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        if self._watcher.is_alive():
            # It may be in the middle of a download.
            self._watcher.join(WATCH_SECONDS)
        for generation in self._open:
            self._close(generation)

    def _first(self, files: IndexFiles) -> Generation:
        refusal = None
        while True:
            try:
                return self._prepared(files, [], "if intact")
            except IncompatibleError as error:
                refusal = refusal or error
            try:
                files = self.find(files.manifest.generation - 1)
            except NotFoundError:
                raise refusal from None

    def _is_latest(self) -> bool:
        return self._was_latest and self.current.files.is_current()

    def _stamp(self) -> object:
        """Return what tells one manifest of a folder from the next."""
        try:
            status = os.stat(self.current.files.folder / MANIFEST)
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _is_stuck(self) -> bool:
        """Say whether a switch to this very manifest has failed, which the watcher retries."""
        failure = self._failure
        return failure is not None and failure[1] == self._stamp()

    def _await_round(self, call: Call, seconds: float, *, since_round: bool = False) -> bool:
        """Wait until the watcher has looked at storage after now, and acted on what it saw."""
        with self._guard:
            began, wanted = time.monotonic(), self._rounds_begun + 1
            if since_round and self._rounds_ended < self._rounds_begun:
                began = self._round_began
            self._wake.set()
            while self._rounds_ended < wanted:
                if time.monotonic() > began + seconds or self._closed:
                    return False
                call.check()
                self._round_ended.wait(_POLL_SECONDS)
        return True

    def _await_number(self, call: Call, least: int) -> None:
        give_up = time.monotonic() + _APPEAR_SECONDS
        while True:
            looked = self._await_round(call, _SWITCH_SECONDS)
            if self.current.number >= least:
                return
            if not looked or time.monotonic() > give_up:
                break
            time.sleep(_POLL_SECONDS)
        if failure := self._failure:
            cause = failure[0]
        elif looked:
            cause = "the index has no later one. Check that the write went to the same index."
        else:
            cause = "it is still opening the next. Try again."
        raise UnavailableError(
            f"generation {least} was asked for, and the router is at {self.current.number}: {cause}"
        )

    def _enter(self, call: Call, number: int) -> Generation | None:
        with self._guard:
            # A number recurs only if the index was removed and made again.
            for generation in (self.current, *reversed(self._open)):
                if generation.number == number:
                    generation.calls.add(id(call))
                    return generation
        return None

    def _take_exact(self, call: Call, number: int) -> Generation:
        if number > self.current.number:
            self._await_round(call, _SWITCH_SECONDS)
        if (generation := self._enter(call, number)) is not None:
            return generation
        try:
            generation = self._prepared(self.find(number), self.current.links, "if unchanged")
        except IncompatibleError as error:
            raise UnavailableError(f"generation {number} cannot be served: {error}") from None
        generation.calls.add(id(call))
        with self._guard:
            self._open.append(generation)
        return generation

    def _prepared(self, files: IndexFiles, serving: list[RemoteShard], reuse: Reuse) -> Generation:
        """Open a generation here and on the shard servers. It takes over the files."""
        manifest, links = files.manifest, []
        try:
            files.fetch(manifest.router_files(), reuse)
            links = self._placement.link(manifest, serving)
            engine = open_engine(files.folder, manifest, links, self._threads, self._files)
            self._warming.see(manifest, bool(manifest.segments), engine.warm)
        except BaseException:
            self._placement.unlink(links)
            files.close()
            raise
        return Generation(files, links, engine)

    def _close(self, generation: Generation) -> None:
        self._placement.unlink(generation.links)
        generation.engine.close()
        generation.files.close()

    def _watch(self) -> None:
        while True:
            self._wake.wait(WATCH_SECONDS)
            if self._closed:
                return
            with self._guard:
                self._wake.clear()
                self._rounds_begun += 1
                self._round_began = time.monotonic()
            self._switch()
            if self._failure is not None and not self._is_stuck():
                # A build may have replaced the generation while it was being opened.
                self._switch()
            with self._guard:
                self._rounds_ended += 1
                self._round_ended.notify_all()

    def _switch(self) -> None:
        stamp, files = self._stamp(), None
        try:
            if not self._is_latest():
                files = self.find()
                generation = self._prepared(files, self.current.links, "if unchanged")
                with self._guard:
                    self._open.append(generation)
                    self.current, self._was_latest = generation, True
                self._metrics.show(files.manifest)
                self._metrics.switches.inc()
                files.announce()
        except Exception as error:
            self._failure = str(error), stamp
            self._metrics.failures.inc()
            if not self._closed:
                self._complaints.cannot_switch(self.current.files, files, error)
        else:
            if self._failure is not None:
                logger.info("up to date again, on generation %d", self.current.number)
            self._failure = None
            self._complaints.clear()
