"""The two sides of a query: what a shard has open, and what a router or local index has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from seqforest.arrays import U8, Array, read_only
from seqforest.errors import InvalidQueryError, NotFoundError
from seqforest.index.container import Container
from seqforest.index.intervals import Intervals
from seqforest.index.manifest import Manifest, SegmentEntry
from seqforest.index.opened import OpenFiles
from seqforest.index.records import RecordTable
from seqforest.index.text import TextFile
from seqforest.index.tree import TreeFile
from seqforest.results import MissingRange
from seqforest.search.call import Call, Frame, ShardLink, Task
from seqforest.search.deleted import dead_positions, holds_record
from seqforest.search.losses import from_any, until_lost

# A small segment stays in the processor's caches.
_SMALL_LOOKUP = 0.15


def segment_bases(manifest: Manifest) -> list[int]:
    """Segments lie end to end in one space of global positions, so these rise with record order."""
    return [0, *accumulate(segment.extent for segment in manifest.segments)]


def lookup_weight(manifest: Manifest) -> float:
    """Return what a look-up in all segments costs, against one in the largest."""
    extents = [segment.extent for segment in manifest.segments]
    largest = max([1, *extents])
    return max(1.0, sum(max(_SMALL_LOOKUP, extent / largest) for extent in extents))


@dataclass(frozen=True, eq=False)
class SegmentView:
    """One shard's part of a segment."""

    entry: SegmentEntry
    base: int
    text: TextFile
    records: RecordTable
    # Other shards may share a tree's file, so a reader keeps to its leaves [start, stop).
    trees: list[TreeFile]
    # Whether a screen should spare it look-ups.
    is_small: bool

    @cached_property
    def files(self) -> list[Container]:
        return [self.text.file, self.records.file, *(tree.file for tree in self.trees)]

    def load_tables(self) -> None:
        """Read and check now what the first query would."""
        _ = self.text.mapped, self.text.run_bounds, self.records.places, self.flags
        _ = [tree.mapped for tree in self.trees], self.entry.deleted and self.dead

    def check_sizes(self) -> None:
        for file in self.files:
            file.check_size()

    @cached_property
    def dead(self) -> Intervals:
        """For is_live. Only a segment with deleted records needs it."""
        return dead_positions(self.entry, self.records)

    @cached_property
    def flags(self) -> U8:
        return self.records.file.read("flags", np.uint8)


@dataclass(frozen=True)
class ShardView:
    manifest: Manifest
    segments: list[SegmentView]
    # The first and the last key of the shard's range.
    keys: tuple[int, int]


class Catalog:
    """The dividers, the record tables, and a link to each shard."""

    def __init__(
        self, folder: Path, manifest: Manifest, links: Sequence[ShardLink], opened: OpenFiles
    ) -> None:
        self.manifest = manifest
        self.alphabet = manifest.alphabet
        self.dividers = np.array(manifest.divider_keys, np.uint64)
        self.bases = segment_bases(manifest)
        self.edges = np.array(self.bases, np.int64)
        self._tables: list[RecordTable] | None = [
            opened.records(folder, segment) for segment in manifest.segments
        ]
        self._links = links

    def close(self) -> None:
        """Threads that are still searching keep what they hold, and stop at their next step."""
        self._tables = None

    def check_open(self) -> None:
        _ = self.tables

    @property
    def tables(self) -> list[RecordTable]:
        """Check the size of a table's file before reading it."""
        if self._tables is None:
            raise ValueError("the index is closed")
        return self._tables

    def ask(self, call: Call, shard: int, task: Task) -> Iterator[Frame]:
        """Start a task on one range. In a partial answer, a lost shard's frames just end."""
        call.shards_asked.add(shard)
        if call.missing is None:
            return self._links[shard].start(task, call)
        return until_lost(self._links[shard], task, call, call.missing, self._ranges[shard])

    def ask_any(self, call: Call, shard: int, task: Task) -> Iterator[Frame]:
        """Start a task that needs only the text, on that shard or else on any other."""
        return from_any(self._links, shard, task, call)

    @cached_property
    def _ranges(self) -> list[MissingRange]:
        shards = self.manifest.info().shards
        return [MissingRange(number, each.low, each.high) for number, each in enumerate(shards)]

    def find(self, name: str) -> tuple[int, int]:
        """Return the segment and the live record of that name."""
        for segment, table in enumerate(self.tables):
            table.file.check_size()
            record = table.find(name.encode("utf-8", "surrogateescape"))
            if record is not None and holds_record(self.manifest.segments[segment], record):
                return segment, record
        raise NotFoundError(
            f"no record is named {name[:100]!r}. A name is its header up to the first space; "
            "seqforest info --records lists them."
        )


def column(frame: Frame, name: str, dtype: DTypeLike, length: int | None = None) -> Array:
    """Take a column from a task, which may have come from anywhere."""
    array = frame.get(name)
    if array is None or array.dtype != dtype or (length is not None and len(array) != length):
        raise InvalidQueryError(f"the task's column {name!r} is missing or malformed.")
    return read_only(array)
