"""Finding an index's files: in its folder, or in a local cache of the index at a URL."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from seqforest.index.history import Hold, hold
from seqforest.index.manifest import Manifest
from seqforest.urls import is_url

if TYPE_CHECKING:
    from seqforest.index.remote import RemoteGeneration

# What becomes of a file that is already in the cache.
Reuse: TypeAlias = Literal["if unchanged", "if intact", "never"]


@dataclass(frozen=True)
class IndexFiles:
    """One generation, held until it is closed."""

    folder: Path
    manifest: Manifest
    held: Hold
    # None if the folder is the index itself.
    remote: RemoteGeneration | None = None

    @property
    def url(self) -> str | None:
        return self.remote.url if self.remote else None

    def is_current(self) -> bool:
        """Say whether this is still the latest generation.

        That takes one stat, or one small request, which may raise UnavailableError.
        """
        return self.remote.is_current() if self.remote else self.held.is_in_place()

    def announce(self) -> None:
        """Tell writers that this process routes new queries to this generation.

        From now on their writes wait for it to announce theirs. One that came before the first
        announcement did not wait, so ask is_current after that, before answering.
        """
        if self.remote:
            self.remote.announce()

    def fetch(self, names: Iterable[str], reuse: Reuse) -> None:
        """See that the folder holds these files. Any number of processes may do so at once."""
        if self.remote:
            self.remote.fetch(names, reuse)

    def close(self) -> None:
        """Let writers, and the cache, remove the generation's files."""
        (self.remote or self.held).close()


def find_index(
    target: str | os.PathLike[str],
    cache: str | os.PathLike[str] | None = None,
    generation: int | None = None,
) -> IndexFiles:
    """Hold the latest generation, or the one named. A URL's manifest is always read anew."""
    if not is_url(target) or str(target).startswith("file://"):
        folder = Path(os.fspath(target).removeprefix("file://"))
        held = hold(folder, generation)
        return IndexFiles(folder, held.manifest, held)
    from seqforest.index.remote import RemoteGeneration

    remote = RemoteGeneration(str(target).rstrip("/"), cache, generation)
    return IndexFiles(remote.folder, remote.held.manifest, remote.held, remote)
