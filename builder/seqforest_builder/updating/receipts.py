"""Request ids. A write's receipt is in the manifest that publishes it, so both land or neither."""

from __future__ import annotations

from dataclasses import dataclass

import xxhash

from seqforest.errors import InputError
from seqforest.index.manifest import Manifest
from seqforest.updates import MAX_REQUEST_ID_CHARACTERS, Update

KEPT_RECEIPTS = 1000


def check_request_id(request_id: str | None) -> None:
    if len(request_id or "") > MAX_REQUEST_ID_CHARACTERS:
        raise InputError(f"a request id has at most {MAX_REQUEST_ID_CHARACTERS} characters.")


@dataclass(frozen=True)
class Request:
    id: str | None
    # The kind of write, and whatever else tells it from another.
    work: tuple[object, ...]

    @property
    def change(self) -> str:
        return str(self.work[0])

    def _digests(self) -> tuple[str, str]:
        return (
            xxhash.xxh3_128_hexdigest(str(self.id).encode("utf-8", "surrogatepass")),
            xxhash.xxh64_hexdigest(ascii(self.work).encode()),
        )

    def earlier(self, manifest: Manifest) -> Update | None:
        """Return what this request did, if it has been carried out."""
        if not self.id:
            return None
        key, work = self._digests()
        for receipt in manifest.receipts:
            if receipt.startswith(key):
                _, done, generation, added, removed = receipt.split()
                if done != work:
                    raise InputError(
                        f"the request id {self.id!r} belongs to another write, that of generation "
                        f"{generation}. Give each write an id of its own."
                    )
                return Update(
                    generation=int(generation),
                    added=int(added),
                    removed=int(removed),
                    published=False,
                )
        return None

    def receipts_after(self, manifest: Manifest, update: Update) -> tuple[str, ...]:
        if not self.id:
            return manifest.receipts
        fields = (*self._digests(), update.generation, update.added, update.removed)
        return (*manifest.receipts, " ".join(map(str, fields)))[-KEPT_RECEIPTS:]
