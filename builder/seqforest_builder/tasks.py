"""The steps that follow packing. Each reads its input from storage and is safe to repeat."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from seqforest.arrays import I64, U8, U64
from seqforest.errors import BuildError
from seqforest.index.container import Container, ContainerWriter
from seqforest.index.lcps import LcpSampler, capped_pairs
from seqforest.index.leaves import Geometry, encode_pages, geometry, leaf_size_for
from seqforest.index.manifest import FORMAT_VERSION, FileEntry, TreeEntry
from seqforest.index.storage import Storage
from seqforest.index.text import LoadedText, TextFile
from seqforest.parallel import map_ahead
from seqforest.sequences.alphabet import ALPHABETS
from seqforest_builder.budget import Budget
from seqforest_builder.cover import make_cover
from seqforest_builder.partition import Partition, PartitionSorter
from seqforest_builder.ranking import rank_samples
from seqforest_builder.sampling import choose_partitions

# Raise this with any change to the bytes that a build writes, to its notes or to its tasks, so that
# no build resumes from the files of another revision, writes over them, or uses its workers.
REVISION = 3
# The encoded pages that wait to be written, however many threads make them.
_PAGES_IN_FLIGHT_BYTES = 8 << 20


@dataclass(frozen=True)
class SegmentJob:
    """What every task of one segment needs to know."""

    storage: Storage
    # For the segment's own files, and for those that only the build needs.
    folder: str
    work_folder: str
    # A file that is there for as long as this run of the build wants results.
    permit: str
    alphabet: str
    extent: int
    text_file: FileEntry
    key_ranges: tuple[tuple[int, int], ...]
    budget: Budget

    @property
    def page_size(self) -> int:
        return self.budget.tuning.page_size

    @property
    def leaf_size(self) -> int:
        return self.budget.tuning.leaf_size or leaf_size_for(self.extent)


@dataclass(frozen=True)
class SegmentPlan:
    period: int
    ranks_file: FileEntry
    partitions: tuple[Partition, ...]

    @property
    def files(self) -> list[FileEntry]:
        return [self.ranks_file]

    @staticmethod
    def from_json(fields: dict[str, Any]) -> SegmentPlan:
        partitions = tuple(Partition(*values) for values in fields["partitions"])
        return SegmentPlan(fields["period"], FileEntry(**fields["ranks_file"]), partitions)


@dataclass(frozen=True)
class SortedTree:
    entry: TreeEntry
    first_position: int
    last_position: int
    # The sampled positions whose LCP is at the cap, each with its predecessor.
    pairs_file: FileEntry


@dataclass(frozen=True)
class SortedPartition:
    # None if no suffix fell between the partition's boundaries.
    tree: SortedTree | None

    @property
    def files(self) -> list[FileEntry]:
        return [self.tree.entry.file, self.tree.pairs_file] if self.tree else []

    @staticmethod
    def from_json(fields: dict[str, Any]) -> SortedPartition:
        if (tree := fields["tree"]) is None:
            return SortedPartition(None)
        entry, pairs_file = TreeEntry.from_json(tree["entry"]), FileEntry(**tree["pairs_file"])
        return SortedPartition(SortedTree(**{**tree, "entry": entry, "pairs_file": pairs_file}))


@dataclass(frozen=True)
class SampledLcps:
    file: FileEntry

    @property
    def files(self) -> list[FileEntry]:
        return [self.file]

    @staticmethod
    def from_json(fields: dict[str, Any]) -> SampledLcps:
        return SampledLcps(FileEntry(**fields["file"]))


@cache
def revision() -> str:
    """Return what a worker and its driver must agree on."""
    from importlib.metadata import version

    return f"{version('seqforest')} (format {FORMAT_VERSION}, revision {REVISION})"


def check_permit(job: SegmentJob) -> None:
    if not job.storage.exists(job.permit):
        raise BuildError(
            f"cannot see this build's files in {job.storage}. Every worker needs the index at "
            "that same path or URL, and nothing else may change it during the build."
        )


def write_container(
    storage: Storage, name: str, block_size: int, fill: Callable[[ContainerWriter], None]
) -> FileEntry:
    with storage.create(name) as file:
        writer = ContainerWriter(file, block_size)
        fill(writer)
        return writer.finish(name)


def _write(
    job: SegmentJob, name: str, block_size: int, fill: Callable[[ContainerWriter], None]
) -> FileEntry:
    """Keep a task that has outlived its build from adding files to a later index.

    One that slips through does no harm: a file's name holds the build's id, which fixes its bytes.
    """

    def fill_and_check(writer: ContainerWriter) -> None:
        fill(writer)
        check_permit(job)

    check_permit(job)
    return write_container(job.storage, name, block_size, fill_and_check)


class _Inline(Executor):
    """Handing a tiny task to a thread takes longer than the task."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(function(*args, **kwargs))
        return done


class Workbench:
    """Runs one task at a time on all its threads, and keeps the latest segment loaded."""

    def __init__(self, threads: int, advance: Callable[[int], None]) -> None:
        """advance takes the suffixes that were sorted since its last call."""
        self._threads, self._advance = threads, advance
        self._pool = ThreadPoolExecutor(threads, "seqforest-build") if threads > 1 else _Inline()
        self._job: SegmentJob | None = None
        self._text: LoadedText | None = None
        self._sorter: PartitionSorter | None = None
        self.bytes_read = 0

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._job = self._text = self._sorter = None

    def _open(self, job: SegmentJob, entry: FileEntry) -> Container:
        self.bytes_read += entry.size_bytes
        return job.storage.open(entry)

    def _load(self, job: SegmentJob) -> LoadedText:
        if job != self._job or self._text is None:
            self._text = self._sorter = None
            file = self._open(job, job.text_file)
            self._job, self._text = job, TextFile(file, ALPHABETS[job.alphabet], job.extent).load()
        return self._text

    def plan_segment(self, job: SegmentJob) -> SegmentPlan:
        text, self._sorter = self._load(job), None
        period = job.budget.period(text, job.extent)
        ranks = rank_samples(text, job.extent, period, self._pool)
        most_leaves = job.budget.partition_leaves(text, job.extent, period)
        cover = make_cover(period, ranks)
        partitions = choose_partitions(text, job.extent, cover, job.key_ranges, most_leaves)
        name = f"{job.work_folder}/ranks"
        ranks_file = _write(job, name, 4096, lambda out: out.add("ranks", ranks))
        return SegmentPlan(period, ranks_file, tuple(partitions))

    def sort_partition(self, job: SegmentJob, plan: SegmentPlan, number: int) -> SortedPartition:
        text, partition = self._load(job), plan.partitions[number]
        if self._sorter is None:
            cover = make_cover(
                plan.period, self._open(job, plan.ranks_file).load("ranks", np.uint32)
            )
            self._sorter = PartitionSorter(text, job.extent, cover, self._pool, self._threads)
        positions = self._sorter.sort(partition, self._advance)
        if not len(positions):
            return SortedPartition(None)
        shape = geometry(job.page_size, job.leaf_size, text.packed.bits)
        directory = np.empty(-(-len(positions) // shape.per_page) + 1, np.uint64)
        pairs: list[I64] = []

        def fill(writer: ContainerWriter) -> None:
            pages = self._pages(text, shape, positions, directory, pairs)
            writer.add_chunks("pages", 1, pages, on_block=True)
            writer.add("directory", directory)

        name = f"{job.folder}/tree-{number}"
        file = _write(job, name, job.page_size, fill)
        entry = TreeEntry(file, len(positions), int(directory[0]), int(directory[-1]))
        name = f"{job.work_folder}/pairs-{number}"
        pairs_file = _write(job, name, 4096, lambda out: out.add_chunks("pairs", 8, pairs))
        return SortedPartition(SortedTree(entry, int(positions[0]), int(positions[-1]), pairs_file))

    def _pages(
        self, text: LoadedText, shape: Geometry, positions: U64, directory: U64, pairs: list[I64]
    ) -> Iterator[U8]:
        """Yield the tree's pages in order, filling in its directory and its capped pairs."""
        ahead = 2 * self._threads
        step = max(1, _PAGES_IN_FLIGHT_BYTES // ahead >> shape.page_shift)

        def encode(first_page: int) -> tuple[U8, I64]:
            keys = directory[first_page : first_page + step + 1]
            pages = np.zeros((len(keys) - 1) << shape.page_shift, np.uint8)
            start = first_page * shape.per_page
            stop = min(start + step * shape.per_page, len(positions))
            encode_pages(text.packed, shape, positions, start, stop, pages, keys)
            return pages, capped_pairs(shape, positions, start, stop, pages)

        for pages, found in map_ahead(
            self._pool, encode, range(0, len(directory) - 1, step), ahead
        ):
            pairs.append(found)
            yield pages

    def sample_lcps(self, job: SegmentJob, trees: Sequence[SortedTree]) -> SampledLcps:
        text, self._sorter = self._load(job), None
        sampler = LcpSampler(job.extent)
        for tree in trees:
            for pairs in self._open(job, tree.pairs_file).chunks("pairs", np.int64):
                sampler.add(pairs)
        for before, tree in pairwise(trees):
            sampler.add_seam(tree.first_position, before.last_position)
        samples, step = sampler.measure(text), 1 << 20
        chunks = (samples[i : i + step].astype(np.uint32) for i in range(0, len(samples), step))
        name = f"{job.folder}/lcps"
        file = _write(job, name, job.page_size, lambda out: out.add_chunks("samples", 4, chunks))
        return SampledLcps(file)
