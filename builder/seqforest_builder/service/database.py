"""The state folder: its lock and its SQLite file."""

from __future__ import annotations

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from seqforest.errors import IncompatibleError, UnavailableError

_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    request_id TEXT UNIQUE,
    fingerprint TEXT NOT NULL,  -- equal for requests that ask for the same work
    request BLOB NOT NULL,      -- a SubmitJobRequest, with the budget that it was granted
    state TEXT NOT NULL,
    job BLOB NOT NULL,          -- a Job message
    recovery TEXT NOT NULL      -- a Recovery as JSON
);
CREATE INDEX jobs_by_state ON jobs (state);
CREATE TABLE uploads (
    id TEXT PRIMARY KEY,
    name BLOB NOT NULL,
    digest TEXT NOT NULL,
    stored_seconds REAL NOT NULL,
    job_id TEXT
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Database:
    """One connection for all threads."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        # Held for each use, and notified when a job changes. It is re-entrant.
        self.changed = threading.Condition()

    def run(self, statement: str, *values: object) -> list[Any]:
        with self.changed:
            try:
                return self._connection.execute(statement, values).fetchall()
            except sqlite3.OperationalError as error:
                raise UnavailableError(
                    f"the builder cannot use its state folder ({error}). Check its disk."
                ) from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        with self.changed:
            self.run("BEGIN")
            try:
                yield
                self.run("COMMIT")
            finally:
                self._connection.rollback()


@contextlib.contextmanager
def open_database(folder: Path) -> Iterator[Database]:
    """Hold a state folder for this process alone."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = folder / "jobs.sqlite"
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(folder / "service.lock", blocking=False))
            connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            stack.callback(connection.close)
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise IncompatibleError(
                    f"{path} has version {version}, and this builder knows {_VERSION}. Upgrade it."
                )
            # The folder is ours alone, so the log needs no shared memory.
            for setting in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL"):
                connection.execute(f"PRAGMA {setting}")
            if version == 0:
                connection.executescript(_SCHEMA)
        except filelock.Timeout:
            raise UnavailableError(
                f"{folder}: another builder uses this state folder. Stop it, or name another."
            ) from None
        except sqlite3.DatabaseError as error:
            raise UnavailableError(
                f"{path}: cannot be opened ({error}). Restore it, or name another state folder."
            ) from None
        yield Database(connection)
