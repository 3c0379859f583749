"""The warning that a cap on each query's rows gives."""

from __future__ import annotations

import os

from seqforest.arrays import I64, Strings
from seqforest_cli.console import counted, warn

_NAMES_IN_WARNING = 10
_NAME_BYTES_IN_WARNING = 60


class Truncation:
    """Gathers the queries that were cut short into one warning."""

    def __init__(self) -> None:
        self.total = 0
        self._names: list[bytes] = []

    def note(self, truncated: I64, query_names: Strings) -> None:
        self.total += len(truncated)
        room = _NAMES_IN_WARNING - len(self._names)
        self._names += [query_names[query] for query in truncated[:room]]

    def report(
        self,
        cap: int | None,
        remedy: str,
        rows: tuple[str, str] = ("hit", "hits"),
        queries: tuple[str, str] = ("query", "queries"),
    ) -> None:
        """Warn if any query was cut short. rows and queries are their nouns for one and many."""
        if cap is None or not self.total:
            return
        what = f"{counted(self.total, *queries)} truncated at {counted(cap, *rows)}"
        width = _NAME_BYTES_IN_WARNING
        names = [name if len(name) <= width else name[:width] + b"..." for name in self._names]
        others = f" and {self.total - len(names):,} more" if self.total > len(names) else ""
        warn(f"{what}: {os.fsdecode(b', '.join(names))}{others}. {remedy}.")
