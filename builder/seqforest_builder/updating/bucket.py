"""The home of an index in an object store, where conditional writes stand in for locks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from seqforest.errors import NotFoundError
from seqforest.index import leases
from seqforest.index.history import history_name
from seqforest.index.manifest import MANIFEST, Manifest, SegmentEntry, decode_manifest
from seqforest.index.object_storage import ObjectStorage
from seqforest_builder.claims import scratch_folder
from seqforest_builder.lease import Lease, LeaseHeldError
from seqforest_builder.updating.homes import Home, IsHeld, UncertainError


class BucketHome(Home):
    storage: ObjectStorage
    retry_seconds = 0.5
    sweep_seconds = 30.0
    commits_late = True

    def __init__(self, url: str) -> None:
        self.storage = ObjectStorage(url.rstrip("/"))

    def read(self) -> Manifest:
        if (content := self.storage.read(MANIFEST)) is None:
            raise NotFoundError(
                f"{self.storage}: no index is there. Check the URL, or make one with seqforest "
                "build."
            )
        return decode_manifest(content, f"{self.storage}/{MANIFEST}")

    @contextlib.contextmanager
    def lock(self, name: str) -> Iterator[IsHeld]:
        try:
            lease = Lease(self.storage, name)
        except LeaseHeldError:
            raise BlockingIOError from None
        try:
            yield lease.confirm
        finally:
            lease.release()

    def scratch(self, work_folder: str) -> contextlib.AbstractContextManager[Path]:
        return scratch_folder()

    def commit(self, old: Manifest, new: Manifest, added: Sequence[SegmentEntry]) -> None:
        version, content = self.storage.version(MANIFEST), self.storage.read(MANIFEST) or b""
        if decode_manifest(content, f"{self.storage}/{MANIFEST}") != old:
            raise self.displaced()
        self.storage.write(history_name(old.generation), content)
        try:
            swapped = self.storage.swap(MANIFEST, version, new.encode())
        except (OSError, KeyboardInterrupt) as error:
            cause = error.strerror or error if isinstance(error, OSError) else "interrupted"
            raise UncertainError(
                f"{self.storage}: the store did not confirm generation {new.generation} "
                f"({cause}). Look for it with seqforest history, or repeat the write with the "
                "same request id."
            ) from None
        if swapped is None:
            raise self.displaced()

    def retire(self, generations: Sequence[int]) -> None:
        if not generations:
            return
        free = set(generations) - leases.held_generations(self.storage)
        contents = {number: self.storage.read(history_name(number)) for number in free}
        wanted = free
        try:
            for number in free:
                self.storage.delete(history_name(number))
            # A reader writes its lease and then looks for the manifest, so one sees the other.
            wanted = free and free & leases.held_generations(self.storage)
        finally:
            for number in wanted:
                self.storage.write(history_name(number), contents[number] or b"")

    def holding(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.closing(leases.LeaseHold(self.storage, self.read().generation))

    def await_routers(self, generation: int) -> None:
        leases.await_routers(self.storage, generation)
