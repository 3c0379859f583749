"""One lexicographic range of an index, open for tasks."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from seqforest.errors import DamagedIndexError, InvalidQueryError
from seqforest.index.checksums import BadBlockError
from seqforest.index.container import blame
from seqforest.index.manifest import Manifest
from seqforest.index.opened import OpenFiles
from seqforest.search import exact, extract, suffix_range
from seqforest.search.call import Call, Frame, Task
from seqforest.search.screen import screened_segments
from seqforest.search.view import SegmentView, ShardView, segment_bases

Runner: TypeAlias = Callable[[ShardView, Frame, Call], Iterator[Frame]]
_RUNNERS: dict[str, Runner] = {
    exact.COUNT: exact.run_count,
    exact.LOCATE: exact.run_locate,
    suffix_range.RANGE: suffix_range.run_range,
    extract.EXTRACT: extract.run_extract,
}
# Each of these has RUNNERS and warm_shard. A command imports only as many as it needs.
_FURTHER_MODULES = (
    "approximate.tasks",
    "letters",
    "approximate.cigars",
    "pcr",
    "prosite",
    "analysis.tasks",
    "scored.tasks",
    "hmmer.tasks",
)
_WARM_ALPHABETS: set[str] = set()


def _further_modules() -> Iterator[ModuleType]:
    """Those that the process has imported anyway come first."""
    names = [f"seqforest.search.{name}" for name in _FURTHER_MODULES]
    return map(import_module, sorted(names, key=lambda name: name not in sys.modules))


def runner_of(kind: str) -> Runner:
    if kind not in _RUNNERS:
        for module in _further_modules():
            _RUNNERS.update(module.RUNNERS)
            if kind in _RUNNERS:
                break
        else:
            raise InvalidQueryError(f"this shard has no task {kind[:40]!r}. Upgrade seqforest.")
    return _RUNNERS[kind]


def _blame(view: ShardView) -> DamagedIndexError:
    return blame(file for segment in view.segments for file in segment.files)


class Shard:
    # These check the sizes of only the files that they read, which are few for a single query.
    _SELF_CHECKING: tuple[str, ...] = (exact.COUNT, exact.LOCATE)

    def __init__(
        self, folder: Path, manifest: Manifest, number: int, opened: OpenFiles | None = None
    ) -> None:
        opened, alphabet, segments = opened or OpenFiles(), manifest.alphabet, []
        bases, small = segment_bases(manifest), screened_segments(manifest)
        for n, entry in enumerate(manifest.segments):
            text, records = opened.text(folder, entry, alphabet), opened.records(folder, entry)
            trees = [opened.tree(folder, entry, own, alphabet.bits) for own in entry.slices(number)]
            segments.append(SegmentView(entry, bases[n], text, records, trees, n in small))
        self._view: ShardView | None = ShardView(manifest, segments, manifest.key_range(number))

    def _open_view(self) -> ShardView:
        if (view := self._view) is None:
            raise ValueError("the shard is closed")
        return view

    def _runner(self, kind: str) -> Runner:
        return runner_of(kind)

    def is_up(self) -> bool:
        return True

    def start(self, task: Task, call: Call) -> Iterator[Frame]:
        run, view = self._runner(task.kind), self._open_view()
        checked = [] if task.kind in self._SELF_CHECKING else view.segments
        for segment in checked:
            segment.check_sizes()
        try:
            for frame in run(view, task.frame, call):
                yield frame
                # The reader may have paused for any length of time.
                for segment in checked:
                    segment.check_sizes()
        except BadBlockError:
            raise _blame(view) from None

    def warm(self) -> None:
        """Check the tables that every query needs, and load the kernels of every task.

        What a process has done once, for an earlier generation, takes no time again.
        """
        view = self._open_view()
        try:
            for segment in view.segments:
                segment.check_sizes()
                segment.load_tables()
            self._load_kernels(view)
        except BadBlockError:
            raise _blame(view) from None

    def _load_kernels(self, view: ShardView) -> None:
        for segment in view.segments:
            if segment.trees and view.manifest.alphabet.name not in _WARM_ALPHABETS:
                exact.warm_shard(segment, segment.trees[0])
                suffix_range.warm_shard(segment, segment.trees[0])
                for module in _further_modules():
                    module.warm_shard(segment)
                _WARM_ALPHABETS.add(view.manifest.alphabet.name)

    def close(self) -> None:
        self._view = None
