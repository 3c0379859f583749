"""Uploaded files, from their first byte until their job ends."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import xxhash

from seqforest.errors import BuildError, InputError, NotFoundError
from seqforest.index.storage import make_folder, sync_folder
from seqforest.jobs import Upload
from seqforest_builder.budget import show_size
from seqforest_builder.service.database import Database
from seqforest_builder.service.store import UNFINISHED

_MAX_NAME_BYTES = 2048
_MAX_PART_BYTES = 255
# Enough to tell files of one name apart.
_KEPT_PARTS = 32

_UPLOAD_ID = re.compile("[0-9a-f]{32}")


class StoredFile(NamedTuple):
    name: str
    digest: str
    path: Path
    job_id: str | None


class Uploads:
    """Each file lies at ID/NAME, so that a build takes the caller's name for it from the path."""

    def __init__(
        self, database: Database, folder: Path, limit_bytes: int, keep_seconds: float
    ) -> None:
        self._database, self._folder = database, folder
        self._limit_bytes, self._keep_seconds = limit_bytes, keep_seconds
        # When each upload under way last received anything.
        self._arriving: dict[str, float] = {}
        make_folder(folder)

    def _path(self, upload_id: str, name: str) -> Path:
        parts = check_name(name)
        return self._folder.joinpath(
            upload_id, *(["stdin"] if name == "-" else parts[-_KEPT_PARTS:])
        )

    def receive(self, name: str, chunks: Iterable[bytes]) -> Upload:
        upload_id = secrets.token_hex(16)
        path = self._path(upload_id, name)
        self._arriving[upload_id] = time.time()
        try:
            digest = self._write(upload_id, path, name, chunks)
            row = (upload_id, os.fsencode(name), digest, time.time())
            upload = Upload(upload_id, path.stat().st_size)
            self._database.run("INSERT INTO uploads VALUES (?, ?, ?, ?, NULL)", *row)
            return upload
        except BaseException as error:
            shutil.rmtree(self._folder / upload_id, ignore_errors=True)
            if isinstance(error, OSError):
                raise BuildError(
                    f"{shown(name)}: the builder cannot store the upload ({error.strerror}). "
                    "Check the disk of its state folder, and send the file again."
                ) from None
            raise
        finally:
            with self._database.changed:
                del self._arriving[upload_id]

    def _write(self, upload_id: str, path: Path, name: str, chunks: Iterable[bytes]) -> str:
        digest = xxhash.xxh3_128()
        make_folder(path.parent)
        with open(path, "xb") as file:
            for chunk in chunks:
                if file.tell() + len(chunk) > self._limit_bytes:
                    raise too_large(name, self._limit_bytes)
                file.write(chunk)
                digest.update(chunk)
                self._arriving[upload_id] = time.time()
            file.flush()
            os.fsync(file.fileno())
        sync_folder(path.parent)
        return digest.hexdigest()

    def find(self, upload_id: str) -> StoredFile:
        query = "SELECT name, digest, job_id FROM uploads WHERE id = ?"
        for raw_name, digest, job_id in self._database.run(query, upload_id):
            name = os.fsdecode(raw_name)
            return StoredFile(name, digest, self._path(upload_id, name), job_id)
        raise NotFoundError(
            f"the builder has no upload {upload_id[:100]!r}; it may have expired. Send it again."
        )

    def give(self, upload_id: str, job_id: str) -> None:
        file = self.find(upload_id)
        if file.job_id not in (None, job_id):
            raise InputError(
                f"{shown(file.name)}: this upload belongs to job {file.job_id}. Send it again."
            )
        self._database.run("UPDATE uploads SET job_id = ? WHERE id = ?", job_id, upload_id)

    def sweep(self) -> None:
        """Remove the files of ended jobs, and those that expired, stalled or were cut by a kill."""
        with self._database.changed:
            oldest = time.time() - self._keep_seconds
            # The folder may have been the user's before, so only names of our making are swept.
            present = set(filter(_UPLOAD_ID.fullmatch, os.listdir(self._folder)))
            run = self._database.run
            run("DELETE FROM uploads WHERE job_id IS NULL AND stored_seconds < ?", oldest)
            wanted = run(
                "SELECT id FROM uploads WHERE job_id IS NULL "
                f"OR job_id IN (SELECT id FROM jobs WHERE {UNFINISHED})"
            )
            present -= {upload_id for (upload_id,) in wanted}
            present -= {each for each, seen in list(self._arriving.items()) if seen >= oldest}
        for upload_id in present:
            shutil.rmtree(self._folder / upload_id, ignore_errors=True)


def check_name(name: str) -> list[str]:
    """Refuse what can be no file's name. Return the steps of any other."""
    parts = [part for part in name.split("/") if part not in ("", ".", "..")]
    longest = max((len(os.fsencode(part)) for part in parts), default=0)
    too_long = len(os.fsencode(name)) > _MAX_NAME_BYTES or longest > _MAX_PART_BYTES
    if not parts or "\0" in name or too_long:
        raise InputError(f"{name[:200]!r} is no file name. Name the upload, as in genome.fa.")
    return parts


def too_large(name: str, limit_bytes: int) -> InputError:
    return InputError(
        f"{shown(name)}: the builder takes uploads of at most {show_size(limit_bytes)}. "
        "Compress the file, or put it under an input root."
    )


def shown(name: str) -> str:
    return "standard input" if name == "-" else name
