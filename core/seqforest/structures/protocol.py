"""All that a structure provides. Input, text, records, ordering and output are the forest's."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from seqforest.arrays import I64, U64
from seqforest.findings import Findings
from seqforest.index.container import Container, ContainerWriter
from seqforest.index.structure_manifest import Part
from seqforest.index.text import LoadedText
from seqforest.matching import Matching
from seqforest.questions import Question
from seqforest.search.call import Call
from seqforest.search.probes import Probes
from seqforest.search.shard import Runner
from seqforest.search.view import SegmentView, ShardView
from seqforest.sequences.alphabet import Alphabet

# The section in which a part says what it belongs to.
STAMP = "stamp"


def stamp_of(structure: str, keys: tuple[int, int]) -> bytes:
    return b"%s %d %d" % (structure.encode(), *keys)


class Site(Protocol):
    """What a build gives a structure. The bytes written must not depend on the threads."""

    text: LoadedText
    extent: int
    suffixes: int
    alphabet: Alphabet
    # The first and the last key of each shard.
    key_ranges: Sequence[tuple[int, int]]
    page_size: int
    # What the structure may allocate, besides the text.
    room_bytes: int
    # The suffixes that it may hold at once, where tests set a limit.
    partition_suffixes: int | None
    threads: int
    # A local folder for temporary files, which goes when the build ends.
    scratch: Path

    def need(self, size_bytes: float) -> None:
        """Refuse the build, and name the budget that would do, unless there is so much room."""

    def advance(self, suffixes: int) -> None:
        """Report progress. The build may be cancelled here."""

    def sorted_suffixes(self, advance: Callable[[int], None]) -> Iterator[tuple[int, U64]]:
        """Yield a shard and its next positions in suffix order. Each block overwrites the last.

        This is the forest's sort, and takes all the room until it ends.
        """

    def write(
        self,
        shard: int,
        fill: Callable[[ContainerWriter], None],
        *,
        suffixes: int,
        keys: tuple[int, int] | None = None,
        ram_bytes: int = 0,
    ) -> None:
        """Add a file, in the order of shards. Its keys are the shard's unless they are given."""


class Reader(Protocol):
    """One shard's files. Kernels check each block that they read, and tally it in call.io."""

    def occurrences(self, probes: Probes, call: Call) -> Iterator[I64]:
        """Yield bounded blocks with two lines, probe and position. Each pair comes once.

        The caller drops those that start in a wrap, pass their run's end or go round twice.
        """

    def verify(self) -> None:
        """Prove that the files, whose checksums are good, index the text, or name a damaged one."""

    def warm(self) -> None:
        """Load the kernels of every query."""

    def figures(self) -> dict[str, float]:
        """Return the measures by which its paper describes the structure."""


class NearReader(Reader, Protocol):
    """For a structure with mismatches or edits among its abilities."""

    def near(self, probes: Probes, matching: Matching, call: Call) -> Iterator[I64]:
        """Yield probe, position, length and distance of the rows that the forest would give.

        A row may come more than once. The caller drops the same ones as for occurrences.
        """


@dataclass(frozen=True, eq=False)
class Plot(SegmentView):
    """The text, and one shard's files of a structure."""

    structure: Structure
    stamp: bytes
    alphabet: Alphabet
    keys: tuple[int, int]
    parts: list[Part]
    part_files: list[Container]

    @cached_property
    def files(self) -> list[Container]:
        return [self.text.file, self.records.file, *self.part_files]

    @cached_property
    def reader(self) -> Reader:
        for file in self.part_files:
            if file.read(STAMP, np.uint8).tobytes() != self.stamp:
                raise file.misdescribed("structure or shard")
        return self.structure.open(self)


def plot_of(view: ShardView) -> Plot:
    [plot] = view.segments
    assert isinstance(plot, Plot)
    return plot


@dataclass(frozen=True)
class Structure:
    # Neither is called for a text without suffixes, nor open for a shard without files.
    build: Callable[[Site], None]
    open: Callable[[Plot], Reader]
    # Tasks of its own for its shards. One with the name of a forest's task replaces that.
    runners: Mapping[str, Runner] = field(default_factory=dict)
    # The analyses that it answers otherwise than the forest does, as in analysis/answers.py.
    answers: Mapping[type[Question], Callable[..., Iterator[Findings]]] = field(
        default_factory=dict
    )
    # Loads the kernels that those use at the router.
    warm_router: Callable[[Alphabet], None] = lambda _: None
