"""One lexicographic range of an index, open for tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from seqforest.errors import InvalidQueryError
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.manifest import Manifest
from seqforest.index.opened import OpenFiles
from seqforest.search import exact, extract, suffix_range
from seqforest.search.call import Call, Frame, Task
from seqforest.search.view import SegmentView, ShardView, segment_bases

Runner: TypeAlias = Callable[[ShardView, Frame, Call], Iterator[Frame]]
_RUNNERS: dict[str, Runner] = {
    exact.COUNT: exact.run_count,
    exact.LOCATE: exact.run_locate,
    suffix_range.RANGE: suffix_range.run_range,
    extract.EXTRACT: extract.run_extract,
}
# Each of these has RUNNERS and warm_shard. A command imports only as many as it needs.
_FURTHER_MODULES = ("approximate.tasks", "letters", "approximate.cigars", "pcr", "prosite")


def _further_modules() -> Iterator[ModuleType]:
    return (import_module(f"seqforest.search.{name}") for name in _FURTHER_MODULES)


def _runner(kind: str) -> Runner:
    if kind not in _RUNNERS:
        for module in _further_modules():
            _RUNNERS.update(module.RUNNERS)
            if kind in _RUNNERS:
                break
        else:
            raise InvalidQueryError(f"this shard has no task {kind[:40]!r}. Upgrade seqforest.")
    return _RUNNERS[kind]


class Shard:
    def __init__(
        self, folder: Path, manifest: Manifest, number: int, opened: OpenFiles | None = None
    ) -> None:
        opened, alphabet, segments = opened or OpenFiles(), manifest.alphabet, []
        for entry, base in zip(manifest.segments, segment_bases(manifest), strict=False):
            text, records = opened.text(folder, entry, alphabet), opened.records(folder, entry)
            trees = [opened.tree(folder, entry, own, alphabet.bits) for own in entry.slices(number)]
            segments.append(SegmentView(entry, base, text, records, trees))
        self._view: ShardView | None = ShardView(manifest, segments, manifest.key_range(number))
        self._files = [
            file
            for part in segments
            for file in (part.text.file, part.records.file, *(tree.file for tree in part.trees))
        ]

    def _open_view(self) -> ShardView:
        if (view := self._view) is None:
            raise ValueError("the shard is closed")
        return view

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        run, files, view = _runner(task.kind), self._files, self._open_view()
        for file in files:
            file.check_size()
        try:
            for frame in run(view, task.frame, call):
                yield frame
                # The reader may have paused for any length of time.
                for file in files:
                    file.check_size()
        except BadBlockError:
            raise blame(files) from None

    def warm(self) -> None:
        """Check the tables that every query needs, and load the kernels of every task."""
        try:
            for segment in self._open_view().segments:
                for tree in segment.trees:
                    exact.warm_shard(segment, tree)
                    suffix_range.warm_shard(segment, tree)
                for module in _further_modules():
                    module.warm_shard(segment)
        except BadBlockError:
            raise blame(self._files) from None

    def close(self) -> None:
        self._view, self._files = None, []
