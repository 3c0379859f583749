"""What the steps of an analysis share at the router, and how they turn positions into rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seqforest.arrays import I64, Labels, Strings, offsets_of
from seqforest.findings import Findings
from seqforest.parallel import chain_ahead
from seqforest.results import Strand
from seqforest.search import limits
from seqforest.search.call import Call, Frame, Task
from seqforest.search.letters import fetch_letters
from seqforest.search.probes import Encoding, encoding
from seqforest.search.resolve import resolve, tables_at
from seqforest.search.view import Catalog
from seqforest.sequences.queries import batch_bounds

Item = TypeVar("Item")
Part = TypeVar("Part")

STRANDS = Strings.of("+-")


@dataclass(frozen=True)
class Work:
    catalog: Catalog
    call: Call
    threads: int
    # How many tasks may run at once if each needs one shard.
    lanes: int

    @property
    def shards(self) -> range:
        return range(self.catalog.manifest.shard_count)

    @property
    def has_circles(self) -> bool:
        return any(segment.circular_records for segment in self.catalog.manifest.segments)

    def strands(self, strand: Strand) -> Encoding:
        return encoding(self.catalog.alphabet, strand)

    def strand_numbers(self, strand: Strand) -> list[int]:
        """0 is forward and 1 reverse."""
        code = self.strands(strand)
        return list(range(code.first_strand, code.last_strand + 1))

    def each(
        self, step: Callable[[Item, Call], Iterable[Part]], items: Iterable[Item], width: int
    ) -> Iterator[Part]:
        """Run a step for each item, width at once, and chain the results."""

        def run(item: Item) -> Iterator[Part]:
            with self.call.forked() as own:
                own.check()
                yield from step(item, own)

        return chain_ahead(map(run, items), width, limits.PARTS_AHEAD)

    def ask_all(self, task: Task, call: Call) -> Iterator[Frame]:
        """Start a task on every shard, and give their frames in the order of the shards."""
        for frames in [self.catalog.ask(call, shard, task) for shard in self.shards]:
            yield from frames

    def scan(self, task: Task) -> Iterator[Frame]:
        """Do as ask_all does, with a thread for each shard."""
        ask = self.catalog.ask
        return self.each(lambda shard, call: ask(call, shard, task), self.shards, self.lanes)

    def share_out(self, tasks: Iterable[Task]) -> Iterator[Frame]:
        """Give tasks that need only the text to the shards in turn."""

        def ask(numbered: tuple[int, Task], call: Call) -> Iterator[Frame]:
            return self.catalog.ask_any(call, numbered[0] % len(self.shards), numbered[1])

        return self.each(ask, enumerate(tasks), self.lanes)

    def circles(self, positions: I64) -> tuple[I64, I64]:
        """Return where each position's record starts and its length, or zeros if it has no wrap."""
        origins, sizes = np.zeros((2, len(positions)), np.int64)
        for table, base in tables_at(self.catalog, np.ascontiguousarray(positions)):
            ends, lengths = table.places.extents.ends, table.places.lengths
            rows = np.flatnonzero((base <= positions) & (positions < base + ends[-1]))
            records = ends.searchsorted(positions[rows] - base, "right")
            starts = np.where(records, ends[records - 1], 0)
            is_circle = ends[records] - starts > lengths[records]
            origins[rows], sizes[rows] = (base + starts) * is_circle, lengths[records] * is_circle
        return origins, sizes

    def place(self, positions: I64) -> tuple[Labels, I64]:
        """Return each position's record and its offset there."""
        slots, starts, names = resolve(self.catalog, self.call, np.array(positions))
        return Labels(names, slots), starts

    def intervals(
        self, numbers: I64, positions: I64, lengths: I64, reverse: I64 | None = None
    ) -> dict[str, I64 | Labels]:
        names, starts = self.place(positions)
        strands = Labels(STRANDS, np.zeros_like(starts) if reverse is None else reverse)
        places = {"start": starts, "end": starts + lengths}
        return {"query": numbers, "sequence": names, **places, "strand": strands, "length": lengths}

    def previewed(self, found: Findings, positions: I64, preview: int) -> Iterator[Findings]:
        """Add the first letters of each row's length at those positions."""
        lengths = np.minimum(found["length"], preview)
        bounds = batch_bounds(offsets_of(lengths), limits.BLOCK_ROWS, limits.DETAIL_BYTES)
        for start, stop in bounds:
            columns = dict(found.take(slice(start, stop)).columns)
            if preview:
                asked = np.array(positions[start:stop]), lengths[start:stop]
                columns["preview"] = Labels.of(fetch_letters(self.catalog, self.call, *asked))
            yield Findings(columns)

    def listed(
        self, blocks: Iterable[I64], preview: int, more: Callable[[I64], dict[str, I64 | Labels]]
    ) -> Iterator[Findings]:
        """Make a numbered row of each global start and end, which are a block's first columns."""
        count = 0
        for rows in blocks:
            numbers = np.arange(count, count := count + rows.shape[1])
            columns = self.intervals(numbers, rows[0], rows[1] - rows[0]) | more(rows)
            yield from self.previewed(Findings(columns), rows[0], preview)
