"""The lock on an index in an object store: an object that its holder keeps rewriting.

Every write names the version that it replaces, so only one of two writers can succeed. Clocks
decide when a lease may be taken over, but never who holds it.
"""

from __future__ import annotations

import contextlib
import json
import math
import secrets
import threading
import time

from seqforest.errors import BuildError
from seqforest.index.object_storage import ObjectStorage

TERM_SECONDS = 60.0
_RENEWALS_PER_TERM = 6


def expiry(content: bytes | None) -> float | None:
    """Return when a lease ends, or None if this is no lease."""
    try:
        return float(json.loads(content or b"")["seqforest_lease_ends"])
    except (ValueError, KeyError, TypeError):
        return None


class LeaseHeldError(BuildError):
    def __init__(self, storage: ObjectStorage, seconds_left: float) -> None:
        super().__init__(
            f"{storage}: another build is writing there, or an update. Wait for it, or name "
            f"another place. If it was killed, its lease ends in {math.ceil(seconds_left)} s."
        )
        self.seconds_left = seconds_left


class Lease:
    def __init__(self, storage: ObjectStorage, name: str) -> None:
        self._storage, self._name = storage, name
        self._holder = secrets.token_hex(16)
        self._turn, self._released = threading.Lock(), threading.Event()
        self._version = storage.version(name)
        left = (expiry(storage.read(name)) or 0) - time.time() if self._version else 0
        if left > 0 or not self._write():
            raise LeaseHeldError(storage, left if left > 0 else TERM_SECONDS)
        threading.Thread(target=self._keep, name="seqforest-lease", daemon=True).start()

    def _write(self) -> bool:
        fields = {"seqforest_lease_ends": time.time() + TERM_SECONDS, "holder": self._holder}
        version = self._storage.swap(self._name, self._version, json.dumps(fields).encode())
        self._version = version or self._version
        return version is not None

    def _renew(self) -> bool:
        if self._version is not None and not self._write():
            # A renewal that seemed to fail may have arrived all the same.
            version = self._storage.version(self._name)
            is_ours = self._holder.encode() in (self._storage.read(self._name) or b"")
            self._version = version
            if not (is_ours and self._write()):
                self._version = None
        return self._version is not None

    def _keep(self) -> None:
        while not self._released.wait(TERM_SECONDS / _RENEWALS_PER_TERM):
            with contextlib.suppress(OSError):
                self.confirm()

    def confirm(self) -> bool:
        """Say whether the lease is still ours. If so, it is for a whole term from now."""
        with self._turn:
            return self._renew()

    def release(self) -> None:
        self._released.set()
        # A lease that cannot be removed runs out.
        with self._turn, contextlib.suppress(OSError):
            held, self._version = self._renew(), None
            if held:
                self._storage.delete(self._name)
