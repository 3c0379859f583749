"""What routers and shard servers have in common when they take up a new generation."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from seqforest.errors import SeqforestError

if TYPE_CHECKING:
    from seqforest.index.cache import IndexFiles
    from seqforest.index.manifest import Manifest

# How often a server looks at storage, and retries a switch that failed.
WATCH_SECONDS = 0.25


def kernels_for(manifest: Manifest) -> tuple[str, bool, bool]:
    """Generations for which this is equal use the same kernels, so only one needs warming."""
    circular = any(segment.shortest_circular for segment in manifest.segments)
    return manifest.alphabet.name, bool(manifest.segments), circular


class Complaints:
    """Logs a trouble once, however often the attempt is repeated."""

    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._said: set[str] = set()

    def warn(self, trouble: str, error: BaseException | str) -> None:
        if trouble not in self._said:
            self._said.add(trouble)
            is_bug = not isinstance(error, SeqforestError | OSError | str)
            self._logger.warning("%s: %s", trouble, error, exc_info=is_bug)

    def cannot_switch(
        self, serving: IndexFiles, found: IndexFiles | None, error: Exception
    ) -> None:
        step = f"open generation {found.manifest.generation}" if found else "look for a newer one"
        self.warn(f"still on generation {serving.manifest.generation}; cannot {step} yet", error)

    def clear(self) -> None:
        self._said.clear()
