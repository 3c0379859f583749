"""A server process that serve starts."""

from __future__ import annotations

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

from seqforest.errors import UnavailableError
from seqforest.rpc.lifetime import SUPERVISOR_SOCKET
from seqforest.rpc.server import Endpoints

_STOP_SECONDS = 5.0
_MAX_PAUSE_SECONDS = 30.0
# A child that has lived this long is in no crash loop.
_STABLE_SECONDS = 60.0


class Child:
    """It ends by itself when our end of its socket closes. Only stop waits for anything."""

    def __init__(
        self, name: str, arguments: Sequence[object], variables: Mapping[str, str]
    ) -> None:
        self._name = name
        self.endpoints: Endpoints | None = None
        self._kill_at: float | None = None
        self._line, theirs = socket.socketpair()
        with theirs:
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "seqforest_cli", *map(str, arguments)],
                    stdin=subprocess.DEVNULL,
                    env={**os.environ, **variables, SUPERVISOR_SOCKET: str(theirs.fileno())},
                    pass_fds=[theirs.fileno()],
                    # Ctrl-C reaches only the supervisor, which stops the router before the rest.
                    # In a session of its own, Linux would not weigh a child's threads against ours.
                    process_group=0,
                )
            except OSError as error:
                self._line.close()
                raise UnavailableError(f"{name} cannot be started: {error.strerror}.") from None

    def poll_endpoints(self) -> Endpoints | None:
        """Return where it listens, the first time that this is known."""
        if self.endpoints is not None or self.has_ended():
            return None
        # A router may have too many files open for select.select.
        poller = select.poll()
        poller.register(self._line, select.POLLIN)
        if poller.poll(0):
            with self._line.makefile("rb") as reader:
                if report := reader.readline():
                    self.endpoints = Endpoints(*json.loads(report))
        return self.endpoints

    def has_ended(self) -> bool:
        if self._kill_at is not None and time.monotonic() > self._kill_at:
            self._process.kill()
        if self._process.poll() is None:
            return False
        self._line.close()
        return True

    @property
    def is_dismissed(self) -> bool:
        return self._kill_at is not None

    def dismiss(self) -> None:
        """Ask it to stop. If it takes too long, has_ended kills it."""
        if self._kill_at is None:
            self._kill_at = time.monotonic() + _STOP_SECONDS
            self._process.terminate()
            self._process.send_signal(signal.SIGCONT)

    def fate(self) -> str:
        status = self._process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"{self._name} {how}"

    def check_start(self) -> None:
        if self.has_ended():
            raise UnavailableError(f"{self.fate()} while starting. Any message from it is above.")


class Backoff:
    """When a child may be started: at once, and then ever later while it keeps dying young."""

    def __init__(self) -> None:
        self._began = self._due = self._seconds = 0.0

    def note_start(self) -> None:
        self._began = time.monotonic()

    def note_end(self) -> str:
        """Return a sentence that says when the next will start."""
        now = time.monotonic()
        if now - self._began > _STABLE_SECONDS:
            self._seconds = 0.0
        seconds, self._seconds = self._seconds, min(2 * self._seconds or 1.0, _MAX_PAUSE_SECONDS)
        self._due = now + seconds
        return f"Starting another in {seconds:g} s." if seconds else "Starting another."

    def is_due(self) -> bool:
        return time.monotonic() >= self._due


def stop(children: Sequence[Child]) -> None:
    for child in children:
        child.dismiss()
    while [child for child in children if not child.has_ended()]:
        time.sleep(0.01)
