"""What routers and shard servers have in common when they take up a new generation."""

from __future__ import annotations

import gc
import logging
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from seqforest.errors import SeqforestError

if TYPE_CHECKING:
    from seqforest.index.cache import IndexFiles
    from seqforest.index.manifest import Manifest

# How often a server looks at storage, and retries a switch that failed.
WATCH_SECONDS = 0.25


class Warming:
    """Loads kernels once for each kind of index that a server meets."""

    def __init__(self) -> None:
        self._seen: set[object] = set()
        # Once set, nobody waits: a switch would otherwise last as long as the compiler takes.
        self.in_background = False

    def see(self, manifest: Manifest, has_suffixes: bool, warm: Callable[[], None]) -> None:
        circular = any(segment.shortest_circular for segment in manifest.segments)
        kind = manifest.structure, manifest.alphabet.name, circular, has_suffixes
        if kind in self._seen:
            return
        if self.in_background:
            self._seen.add(kind)
            threading.Thread(target=self._try, args=(kind, warm), name="warm", daemon=True).start()
        else:
            warm()
            self._seen.add(kind)
            # The compiler's garbage refers to mapped files, and a server is about to freeze it.
            gc.collect()

    def _try(self, kind: object, warm: Callable[[], None]) -> None:
        try:
            warm()
        except (SeqforestError, ValueError):
            # The generation has been closed, or is damaged, which its queries will report.
            self._seen.discard(kind)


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
