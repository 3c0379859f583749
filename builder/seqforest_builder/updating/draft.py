"""The files of one update until it is published. If it is not, they go."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Iterator
from typing import Any

from seqforest.errors import SeqforestError
from seqforest.index.manifest import MANIFEST, SEGMENTS, WORK
from seqforest_builder.updating.homes import Home, IsHeld, UncertainError
from seqforest_builder.workspace import Workspace


class Draft(Workspace):
    """An update never resumes, so it takes no notes. Its id is random, and so no one else's."""

    def note(self, step: str, result: Any) -> None:
        pass

    @contextlib.contextmanager
    def permit(self) -> Iterator[str]:
        yield f"{self.folder}/begun"

    def is_discarded(self) -> bool:
        """Say whether a build has cleared the work folder."""
        return not self.storage.exists(f"{self.folder}/begun")


@contextlib.contextmanager
def open_draft(home: Home, is_held: IsHeld, *, on_workers: bool) -> Iterator[Draft]:
    """Enter with the write lock held."""
    storage, own = home.storage, secrets.token_hex(8)
    in_doubt = False
    try:
        with home.scratch(f"{WORK}/{own}") as spool_folder:
            # Only the machine that wrote a file can sync it.
            draft = Draft(storage if on_workers else home.draft_storage(), spool_folder, is_held)
            draft.folder = f"{WORK}/{own}"
            draft.storage.write(f"{draft.folder}/begun", b"")
            yield draft
    except UncertainError:
        in_doubt = True
        raise
    finally:
        # What cannot be removed now, the next write sweeps up.
        with contextlib.suppress(OSError, SeqforestError):
            published = None if in_doubt else storage.read(MANIFEST)
            if published is not None and f"{SEGMENTS}/{own}-".encode() not in published:
                for name in storage.children(SEGMENTS):
                    if name.startswith(own):
                        storage.remove(f"{SEGMENTS}/{name}")
            # The work folder tells a sweep that a commit may yet name these files.
            if not (in_doubt and home.commits_late):
                storage.remove(f"{WORK}/{own}")
            home.prune()
