"""Opening each file once, however many shards and generations of one process use it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from seqforest.index.container import Container
from seqforest.index.manifest import FileEntry, SegmentEntry, TreeSlice
from seqforest.index.records import RecordTable
from seqforest.index.text import TextFile
from seqforest.index.tree import TreeFile
from seqforest.sequences.alphabet import Alphabet

Opened = TypeVar("Opened")


class OpenFiles:
    """A file stays open, with what has been checked of it, for as long as someone uses it."""

    def __init__(self) -> None:
        self._opened: WeakValueDictionary[object, Any] = WeakValueDictionary()
        self._turn = threading.RLock()

    def _shared(self, key: object, make: Callable[[], Opened]) -> Opened:
        with self._turn:
            found: Opened | None = self._opened.get(key)
            if found is None:
                found = self._opened[key] = make()
            return found

    def records(self, folder: Path, segment: SegmentEntry) -> RecordTable:
        entry = segment.records_file
        return self._shared(
            entry, lambda: RecordTable(Container(folder, entry), segment.extent, segment.records)
        )

    def text(self, folder: Path, segment: SegmentEntry, alphabet: Alphabet) -> TextFile:
        entry = segment.text_file
        return self._shared(
            entry, lambda: TextFile(Container(folder, entry), alphabet, segment.extent)
        )

    def tree(self, folder: Path, segment: SegmentEntry, part: TreeSlice, bits: int) -> TreeFile:
        entry: FileEntry = part.entry.file

        def make() -> TreeFile:
            file = self._shared(entry, lambda: Container(folder, entry))
            return TreeFile(file, segment, part, bits)

        return self._shared(part, make)
