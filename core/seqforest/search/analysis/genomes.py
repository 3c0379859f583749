"""Which live record belongs to which genome: an input file, or the record itself."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from seqforest.arrays import I64, Bools, Labels, Strings
from seqforest.errors import InvalidQueryError, NotFoundError
from seqforest.questions import Grouping
from seqforest.search.analysis.rows import firsts_of
from seqforest.search.analysis.work import Work
from seqforest.search.deleted import held_records

_LISTED = 8


class Genomes:
    """Genomes are numbered from 0 in the order of their first records."""

    def __init__(self, work: Work, by: Grouping, names: Sequence[str]) -> None:
        self._work, self._by = work, by
        self._files: dict[bytes, int] = {}
        ends, numbers = [np.zeros(1, np.int64)], [np.full(1, -1)]
        self._firsts, self._sizes = [0], np.zeros(0, np.int64)
        for segment in range(len(work.catalog.tables)):
            own_ends, own = self._number(segment)
            # A file's records make one interval.
            lasts = np.append(firsts_of(own)[1:], len(own)) - 1
            ends.append(own_ends[lasts] + work.catalog.bases[segment])
            numbers.append(own[lasts])
            self._firsts.append(len(self))
        # Interval i is [ends[i - 1], ends[i]), and its number is -1 if it is deleted.
        self._ends, self._numbers = np.concatenate(ends), np.concatenate(numbers)
        given: dict[int, str] = {}
        for name in names:
            other = given.setdefault(self._find(name), name)
            if os.path.normpath(other) != os.path.normpath(name):
                raise InvalidQueryError(
                    f"{other[:100]!r} and {name[:100]!r} name one genome of the index. Drop one."
                )
        self.named = list(given)
        self.chosen: Bools = np.full(len(self), not names)
        self.chosen[self.named] = True

    def __len__(self) -> int:
        return len(self._sizes)

    def _held(self, segment: int) -> Bools:
        entry = self._work.catalog.manifest.segments[segment]
        return held_records(np.array(entry.deleted, np.int64).ravel(), 0, entry.records)

    def _number(self, segment: int) -> tuple[I64, I64]:
        table, held = self._work.catalog.tables[segment], self._held(segment)
        table.file.check_size()
        if self._by == "record":
            numbers, added = len(self) + np.cumsum(held) - 1, int(held.sum())
        else:
            files = table.strings("source", 0, int(table.sources.max()) + 1)
            of_source = np.full(len(files), -1)
            sources, firsts = np.unique(table.sources[held], return_index=True)
            for source in sources[firsts.argsort()].tolist():
                of_source[source] = self._files.setdefault(files[source], len(self._files))
            numbers, added = of_source[table.sources], len(self._files) - len(self)
        self._sizes = np.append(self._sizes, np.zeros(added, np.int64))
        np.add.at(self._sizes, numbers[held], table.places.lengths[held].astype(np.int64))
        return table.places.extents.ends, np.where(held, numbers, -1)

    def _find(self, name: str) -> int:
        if self._by == "record":
            segment, record = self._work.catalog.find(name)
            return self._firsts[segment] + int(self._held(segment)[:record].sum())
        # An index keeps as few of a path's folders as tell its files apart.
        parts = os.fsencode(name).replace(b" ", b"_").split(b"/")
        for first in range(len(parts)):
            if (number := self._files.get(b"/".join(parts[first:]))) is not None:
                return number
        known = b", ".join(list(self._files)[:_LISTED]).decode("utf-8", "replace")
        raise NotFoundError(
            f"no genome is named {name[:100]!r}. The index's input files are {known or 'none'}"
            f"{' and more' * (len(self._files) > _LISTED)}. To name records, use by=record."
        )

    def shortest(self, count: int) -> Bools:
        """Mark so many of the chosen genomes: the shortest, and among equals the first."""
        numbers, marked = np.flatnonzero(self.chosen), np.zeros_like(self.chosen)
        marked[numbers[self._sizes[numbers].argsort(kind="stable")[:count]]] = True
        return marked

    def at(self, positions: I64) -> I64:
        return self._numbers[self._ends.searchsorted(positions, "right")]

    def edges(self, marked: Bools) -> I64:
        """Return the starts and ends of the global intervals that those genomes take, in turn."""
        inside = np.append(marked, False)[self._numbers]
        return self._ends[np.flatnonzero(np.diff(inside, append=False))]

    def labels(self, numbers: I64, records: Labels) -> Labels:
        return records if self._by == "record" else Labels(Strings.of(self._files), numbers)
