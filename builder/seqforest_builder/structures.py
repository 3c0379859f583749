"""Building another structure than the forest, on the same text and record table."""

from __future__ import annotations

import shutil
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from seqforest.arrays import U64
from seqforest.errors import BuildError
from seqforest.index.container import ContainerWriter
from seqforest.index.manifest import Manifest
from seqforest.index.structure_manifest import Part, StructureManifest, bare_segment
from seqforest.index.text import TextFile
from seqforest.parallel import available_cores
from seqforest.results import FOREST
from seqforest.structures import kinds
from seqforest.structures.protocol import STAMP, stamp_of
from seqforest_builder.budget import Budget, show_size, text_bytes
from seqforest_builder.cover import make_cover
from seqforest_builder.footprint import compile_apart, trim_heap
from seqforest_builder.options import BuildOptions
from seqforest_builder.partition import PartitionSorter
from seqforest_builder.plan import Plan
from seqforest_builder.progress import Tracker
from seqforest_builder.ranking import rank_samples
from seqforest_builder.sampling import choose_partitions
from seqforest_builder.spool import Spool
from seqforest_builder.tasks import write_container
from seqforest_builder.workspace import Workspace

# Every structure keeps positions in 32 bits.
_MAX_EXTENT = 2**32 - 2


def check_options(options: BuildOptions) -> None:
    if (name := options.structure) == FOREST:
        return
    if name not in kinds.KINDS:
        raise BuildError(f"the structure must be one of {', '.join([FOREST, *kinds.KINDS])}.")
    if options.scheduler is not None:
        raise BuildError(f"only the {FOREST} is built on a cluster. Leave out --scheduler.")
    if options.shards > 1 and not kinds.KINDS[name].is_ranged:
        raise BuildError(f"{name} is not ordered by prefix, so it is one shard. Drop --shards.")


def compile_first(options: BuildOptions) -> None:
    if (kind := kinds.KINDS.get(name := options.structure)) is not None:
        kinds.load(name)
        compile_apart(kind.module, f"import seqforest_builder.trial as t; t.try_build({name!r})")


def check_input(name: str, spool: Spool, segments: int) -> None:
    if name == FOREST:
        return
    if spool.alphabet.name not in (alphabets := kinds.KINDS[name].alphabets):
        raise BuildError(
            f"{name} holds only {' and '.join(alphabets)}, and the input is {spool.alphabet.name}. "
            "Choose another structure."
        )
    if segments > 1 or spool.symbols > _MAX_EXTENT:
        raise BuildError(
            f"{name} needs the whole text in memory, and at most {_MAX_EXTENT:,} symbols. Raise "
            f"--memory, or build a {FOREST}."
        )


class _Site:
    """See the protocol of that name."""

    def __init__(
        self,
        workspace: Workspace,
        plan: Plan,
        index: Manifest,
        options: BuildOptions,
        budget: Budget,
        tracker: Tracker,
    ) -> None:
        [self._segment], self._storage = plan.segments, workspace.storage
        self._name, self._budget, self._tracker = options.structure, budget, tracker
        self.alphabet, self.extent = index.alphabet, self._segment.extent
        self.suffixes, self.scratch = self._segment.suffixes, workspace.spool_folder
        file = self._storage.open(self._segment.text_file)
        self.text = TextFile(file, self.alphabet, self.extent).load()
        self.key_ranges: Sequence[tuple[int, int]] = list(
            map(index.key_range, range(index.shard_count))
        )
        self.page_size, self.partition_suffixes = (
            budget.tuning.page_size,
            budget.tuning.partition_leaves,
        )
        self.room_bytes = budget.room_bytes - text_bytes(self.text)
        self.threads = min(options.threads or available_cores(), budget.most_threads)
        self.parts: list[Part] = []

    def need(self, size_bytes: float) -> None:
        if size_bytes > self.room_bytes:
            needed = self._budget.memory_bytes + 1.04 * (size_bytes - self.room_bytes) + (2 << 20)
            raise BuildError(
                f"a memory budget of {show_size(self._budget.memory_bytes)} is too small to build "
                f"{self._name} on this input. Pass --memory {show_size(needed)} or more, or build "
                f"a {FOREST}."
            )

    def advance(self, suffixes: int) -> None:
        self._tracker.advance(suffixes)

    def sorted_suffixes(self, advance: Callable[[int], None]) -> Iterator[tuple[int, U64]]:
        text, extent, firsts = self.text, self.extent, [first for first, _ in self.key_ranges]
        period = self._budget.period(text, extent)
        most_leaves = self._budget.partition_leaves(text, extent, period)
        pool = ThreadPoolExecutor(self.threads, "seqforest-build")
        try:
            cover = make_cover(period, rank_samples(text, extent, period, pool))
            sorter = PartitionSorter(text, extent, cover, pool, self.threads)
            for part in choose_partitions(text, extent, cover, self.key_ranges, most_leaves):
                yield bisect_right(firsts, part.first_key) - 1, sorter.sort(part, advance)
        finally:
            pool.shutdown(cancel_futures=True)
        del cover, sorter
        trim_heap(extent)

    def write(
        self,
        shard: int,
        fill: Callable[[ContainerWriter], None],
        *,
        suffixes: int,
        keys: tuple[int, int] | None = None,
        ram_bytes: int = 0,
    ) -> None:
        def fill_and_stamp(writer: ContainerWriter) -> None:
            fill(writer)
            writer.add(STAMP, np.frombuffer(stamp_of(self._name, self.key_ranges[shard]), np.uint8))

        name = f"{self._segment.folder}/part-{len(self.parts)}"
        file = write_container(self._storage, name, self.page_size, fill_and_stamp)
        first, last = map(int, keys or self.key_ranges[shard])
        self.parts.append(Part(file, shard, int(suffixes), first, last, int(ram_bytes)))
        self._tracker.advance(0, written=file.size_bytes)


def grow(
    workspace: Workspace,
    plan: Plan,
    index: Manifest,
    options: BuildOptions,
    budget: Budget,
    tracker: Tracker,
) -> Manifest:
    """Return the index, which has no segments yet, with its text and its structure."""
    site = _Site(workspace, plan, index, options, budget, tracker)
    if site.extent > _MAX_EXTENT:
        raise BuildError(f"with their wraps these circles are too long for {options.structure}.")
    tracker.begin("sort", site.suffixes)
    site.scratch.mkdir(parents=True, exist_ok=True)
    try:
        if site.suffixes:
            kinds.load(options.structure).build(site)
    finally:
        shutil.rmtree(site.scratch, ignore_errors=True)
    segment = bare_segment(vars(plan.segments[0]) | {"page_size": site.page_size})
    identity = index.index_id, index.generation, index.alphabet, index.dividers
    return StructureManifest(
        *identity, (segment,), structure=options.structure, parts=tuple(site.parts)
    )
