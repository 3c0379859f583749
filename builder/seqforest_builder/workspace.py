"""What a build keeps at its output: the notes of finished steps, and at last the index."""

from __future__ import annotations

import contextlib
import errno
import itertools
import json
import secrets
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import xxhash

from seqforest.errors import BuildError, DamagedIndexError, SeqforestError
from seqforest.index.manifest import (
    GENERATIONS,
    MANIFEST,
    SEGMENTS,
    WORK,
    FileEntry,
    Manifest,
    decode_manifest,
)
from seqforest.index.storage import PARTIAL_SUFFIX, Storage
from seqforest.urls import is_url

SPOOL = "spool"
_PERMIT = "permit-"


class Outcome(Protocol):
    """The result of a step: a dataclass that names the files it wrote."""

    @property
    def files(self) -> list[FileEntry]: ...


Result = TypeVar("Result", bound=Outcome)


def _sealed(fields: dict[str, Any]) -> bytes:
    checksum = xxhash.xxh64_hexdigest(json.dumps(fields).encode())
    return json.dumps({"checksum": checksum, "result": fields}).encode()


class Workspace:
    def __init__(self, storage: Storage, spool_folder: Path, is_held: Callable[[], bool]) -> None:
        self._is_held = is_held
        self.storage = storage
        self.spool_folder = spool_folder
        self.folder = WORK
        self.resumed = False
        self._sizes: dict[str, int] = {}
        self._numbers = itertools.count()

    def new_segment(self) -> str:
        return f"{self.folder.rpartition('/')[2]}-{next(self._numbers)}"

    def _check_held(self) -> None:
        if not self._is_held():
            raise BuildError(
                f"{self.storage}: this build has lost its lock, so another may be writing there. "
                "It has published nothing. Run it again when no other is running."
            )

    def _remove_partial(self) -> None:
        self.storage.remove_partial(SEGMENTS)
        self.storage.remove_partial(WORK)
        for name in self.storage.children():
            if name.startswith(f"{MANIFEST}.") and name.endswith(PARTIAL_SUFFIX):
                self.storage.remove(name)

    def begin(self, build_id: str) -> None:
        """Keep what an earlier run of this very build finished, and drop what any other left."""
        self._check_held()
        self.folder = f"{WORK}/{build_id}"
        for other in set(self.storage.children(WORK)) - {build_id, SPOOL}:
            self._discard(other)
        for name in self.storage.children(self.folder):
            if name.startswith(_PERMIT):
                self.storage.remove(f"{self.folder}/{name}")
        self._remove_partial()
        self._sizes = self.storage.sizes(self.folder) | self.storage.sizes(SEGMENTS)
        self.resumed = f"{self.folder}/begun" in self._sizes
        self.storage.write(f"{self.folder}/begun", b"")

    @contextlib.contextmanager
    def permit(self) -> Iterator[str]:
        """Yield the name of a file without which no task of this run starts or keeps a result."""
        name = f"{self.folder}/{_PERMIT}{secrets.token_hex(8)}"
        self.storage.write(name, b"")
        try:
            yield name
        except (BuildError, DamagedIndexError):
            self._check_held()
            raise
        finally:
            with contextlib.suppress(OSError):
                self.storage.remove(name)

    def _discard(self, build_id: str) -> None:
        published = self.storage.read(MANIFEST) or b""
        for name in self.storage.children(SEGMENTS):
            if name.startswith(build_id) and f"{SEGMENTS}/{name}/".encode() not in published:
                self.storage.remove(f"{SEGMENTS}/{name}")
        self.storage.remove(f"{WORK}/{build_id}")

    def note(self, step: str, result: Any) -> None:
        """Record that a step is finished. step is its name below the index's root."""
        self.storage.write(f"{step}.json", _sealed(asdict(result)))

    def recall(self, step: str, parse: Callable[[dict[str, Any]], Result]) -> Result | None:
        """Return a step's result if an earlier run finished it and its files are still whole."""
        name = f"{step}.json"
        if name not in self._sizes:
            return None
        try:
            fields = json.loads(content := self.storage.read(name) or b"")["result"]
            if content != _sealed(fields):
                return None
            result = parse(fields)
        except (ValueError, KeyError, TypeError):
            return None
        whole = all(self._sizes.get(file.path) == file.size_bytes for file in result.files)
        return result if whole and all(map(self._is_intact, result.files)) else None

    def _is_intact(self, file: FileEntry) -> bool:
        try:
            self.storage.open(file).check_all()
        except DamagedIndexError:
            return False
        return True

    def numbered(self, manifest: Manifest) -> Manifest:
        """Count on from an index that is replaced, whose callers may ask for its generation."""
        try:
            old = decode_manifest(self.storage.read(MANIFEST) or b"", MANIFEST)
        except SeqforestError:
            return manifest
        is_same = replace(manifest, generation=old.generation) == old
        return replace(manifest, generation=old.generation + (not is_same))

    def publish(self, manifest: Manifest) -> None:
        self._check_held()
        self.storage.write(MANIFEST, manifest.encode())
        self.storage.remove(GENERATIONS)
        used = {Path(file.path).parent.name for file in manifest.files}
        for name in set(self.storage.children(SEGMENTS)) - used:
            self.storage.remove(f"{SEGMENTS}/{name}")
        self._remove_partial()
        self.storage.remove(WORK)


def write_failure(
    error: OSError, output: str, kept: str = "it keeps the finished partitions"
) -> BuildError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room" if full else "Put that right"
    if full and is_url(output):
        remedy += f" in {tempfile.gettempdir()}, where files wait to be uploaded (set by TMPDIR),"
    return BuildError(
        f"{error.filename or output}: cannot write the index ({error.strerror or error}). "
        f"{remedy} and run the same command again: {kept}."
    )
