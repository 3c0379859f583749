"""Holding generations of an index in S3, so that no writer removes their files.

A process that reads an index keeps one object in readers/, which lists what it holds and runs out
unless it is renewed. That is best effort: a reader that may not write goes without.
"""

from __future__ import annotations

import atexit
import contextlib
import json
import logging
import os
import re
import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple
from weakref import WeakSet, WeakValueDictionary

from seqforest.index.object_storage import ObjectStorage
from seqforest.urls import read_small

READERS = "readers"
TERM_SECONDS = 60.0
# Long enough for the lease of a router that was killed to run out.
ROUTER_WAIT_SECONDS = 65.0

_RENEWALS_PER_TERM = 6
_RELEASE_WAIT_SECONDS = 2.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 0.25
_READS_AT_ONCE = 8
_LARGEST_BYTES = 1 << 20
_NAME = re.compile(rf"{READERS}/[0-9a-f]{{32}}\.json")

logger = logging.getLogger("seqforest.leases")


class _Terms(NamedTuple):
    generations: list[int]
    # The generation that a router answers from. None for any other reader.
    serving: int | None


class _Lease:
    """One process's object for one index. It exists while the process holds a generation."""

    def __init__(self, storage: ObjectStorage) -> None:
        self._storage, self._name = storage, f"{READERS}/{secrets.token_hex(16)}.json"
        self._state, self._writing = threading.Lock(), threading.Lock()
        self._holds: WeakSet[LeaseHold] = WeakSet()
        self._serving: WeakSet[LeaseHold] = WeakSet()
        self._is_kept = self._is_stored = self._has_warned = False
        # What the object is known to say, and since when.
        self._written: tuple[_Terms, float] | None = None

    def add(self, hold: LeaseHold) -> None:
        with self._state:
            self._holds.add(hold)
            if not self._is_kept:
                threading.Thread(target=self._keep, name="seqforest-reader", daemon=True).start()
                self._is_kept = True
        self._write()

    def announce(self, hold: LeaseHold) -> None:
        with self._state:
            self._serving = WeakSet([hold])
        if (error := self._write()) and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s: cannot write a lease (%s), so writers do not wait for this router, and keep "
                "no files for it. Allow it to put and delete objects in %s/.",
                *(self._storage, error.strerror, READERS),
            )

    def remove(self, hold: LeaseHold) -> None:
        with self._state:
            self._holds.discard(hold)
            self._serving.discard(hold)
        # A store that does not answer must not keep a server from stopping.
        writer = threading.Thread(target=self._write, name="seqforest-reader", daemon=True)
        with contextlib.suppress(RuntimeError):  # no thread starts once Python is exiting
            writer.start()
            writer.join(_RELEASE_WAIT_SECONDS)

    def end(self) -> None:
        if self._holds or self._written:
            with self._state:
                self._holds.clear()
            self._write()

    def _keep(self) -> None:
        while True:
            time.sleep(TERM_SECONDS / _RENEWALS_PER_TERM)
            with self._state:
                self._is_kept = is_needed = bool(self._holds)
            self._write(renewing=True)
            if not is_needed:
                return

    def _is_written(self, terms: _Terms) -> bool:
        if self._written is None:
            return False
        return self._written[0] == terms and time.time() < self._written[1] + TERM_SECONDS / 2

    def _write(self, renewing: bool = False) -> OSError | None:
        """Bring the object up to date, or return why that failed."""
        with self._writing:
            with self._state:
                serving = next((hold.generation for hold in self._serving), None)
                terms = _Terms(sorted({hold.generation for hold in self._holds}), serving)
            if self._is_written(terms) and not renewing:
                return None
            self._written, now = None, time.time()
            try:
                if terms.generations:
                    fields = {"seqforest_lease_ends": now + TERM_SECONDS, **terms._asdict()}
                    self._storage.write(self._name, json.dumps(fields).encode())
                    self._written, self._is_stored = (terms, now), True
                elif self._is_stored:
                    self._storage.delete(self._name)
                    self._is_stored = False
            except OSError as error:
                return error
        return None


_leases: WeakValueDictionary[tuple[int, ObjectStorage], _Lease] = WeakValueDictionary()
_leases_turn = threading.Lock()


@atexit.register
def _end_leases() -> None:
    for (process, _), lease in list(_leases.items()):
        if process == os.getpid():
            lease.end()


class LeaseHold:
    """Ends when it is closed, or soon after it is no longer referred to.

    It protects a generation that is still in the store after the hold was made.
    """

    def __init__(self, storage: ObjectStorage, generation: int) -> None:
        self.generation, self._process = generation, os.getpid()
        with _leases_turn:
            self._lease = _leases.setdefault((self._process, storage), _Lease(storage))
        self._lease.add(self)

    def announce(self) -> None:
        self._lease.announce(self)

    def close(self) -> None:
        # After a fork the lease is still the parent's.
        if self._process == os.getpid():
            self._lease.remove(self)


def _read(storage: ObjectStorage, name: str) -> _Terms | None:
    try:
        fields = json.loads(read_small(f"{storage.url}/{name}", _LARGEST_BYTES))
        ends, serving = float(fields["seqforest_lease_ends"]), fields["serving"]
        terms = _Terms([*map(int, fields["generations"])], serving and int(serving))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if ends > time.time():
        return terms
    with contextlib.suppress(OSError):
        storage.delete(name)
    return None


def _live_leases(storage: ObjectStorage) -> list[_Terms]:
    sizes = storage.sizes(READERS)
    names = [name for name, size in sizes.items() if size and _NAME.fullmatch(name)]
    with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
        return [terms for terms in pool.map(lambda name: _read(storage, name), names) if terms]


def held_generations(storage: ObjectStorage) -> set[int]:
    """Return what readers hold, and remove leases that have run out. OSError means unknown.

    A reader writes its lease and then checks that its generation's manifest is still there. So a
    writer removes that manifest, then asks again, and only then removes files.
    """
    return {generation for terms in _live_leases(storage) for generation in terms.generations}


def await_routers(storage: ObjectStorage, generation: int) -> None:
    """Return once every router with a lease answers from that generation or a later one.

    The generation is published whatever happens here, so a failure is only a warning.
    """
    deadline, pause = time.monotonic() + ROUTER_WAIT_SECONDS, _FIRST_PAUSE_SECONDS
    while True:
        try:
            serving = [terms.serving for terms in _live_leases(storage)]
        except OSError as error:
            cause = f"the routers' leases cannot be read ({error.strerror})"
            break
        behind = [number for number in serving if number is not None and number < generation]
        if not behind:
            return
        if time.monotonic() >= deadline:
            cause = f"a router still answers from generation {min(behind)}"
            break
        time.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_PAUSE_SECONDS)
    logger.warning(
        "%s: generation %d is published, but %s. A query that must see it should ask for at least "
        "that generation.",
        *(storage, generation, cause),
    )
