"""The ACGT-Words tree as an index: one file, which is all that a search reads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from seqforest.arrays import I64, read_only
from seqforest.index.container import ContainerWriter
from seqforest.search import limits
from seqforest.search.call import Call
from seqforest.search.probes import Probes, trial_probes
from seqforest.structures.protocol import Plot, Site, Structure
from seqforest.structures.words.growth import NODE_WORDS, Trie, grow
from seqforest.structures.words.joins import FOUND, PROBE, Stored, join, new_space


def _build(site: Site) -> None:
    left = site.suffixes

    def advance(positions: int) -> None:
        nonlocal left
        site.advance(done := min(left, positions))
        left -= done

    def fill(writer: ContainerWriter) -> None:
        for name, array in trie._asdict().items():
            writer.add(name, array.ravel())

    trie = grow(site.text, site.extent, site.need, advance)
    site.write(0, fill, suffixes=site.suffixes)


class WordsReader:
    def __init__(self, plot: Plot) -> None:
        self._plot, self._file = plot, plot.part_files[0]

    @cached_property
    def _stored(self) -> Stored:
        blocks = self._file.blocks
        nodes, labels, positions = (self._file.section(name).offset // 4 for name in Trie._fields)
        words = blocks.data[: len(blocks.sums) << blocks.shift].view(np.uint32)
        return Stored(
            blocks, words, nodes, labels, positions, self._file.unchecked("labels", np.uint64)
        )

    def occurrences(self, probes: Probes, call: Call) -> Iterator[I64]:
        probes = probes._replace(words=read_only(np.append(probes.words, np.uint64(0))))
        space, out = (
            new_space(int(probes.lengths.max())),
            np.empty((2, limits.BLOCK_ROWS), np.int64),
        )
        while space.state[PROBE] < len(probes.ids):
            call.check()
            join(self._stored, probes, space, out, call.io)
            yield out[:, : space.state[FOUND]]
            space.state[FOUND] = 0

    def verify(self) -> None:
        """A text has only one trie, and the format has only one way to store it."""
        trie = grow(self._plot.text.load(), self._plot.entry.extent, lambda _: None, lambda _: None)
        for name, array in trie._asdict().items():
            if not np.array_equal(self._file.unchecked(name, array.dtype), array.ravel()):
                raise self._file.damaged(f"its {name} are not those of the text's words")

    def warm(self) -> None:
        next(self.occurrences(trial_probes(2), Call()))

    def figures(self) -> dict[str, float]:
        nodes = self._file.section("nodes").items // NODE_WORDS - 1
        positions, symbols = self._file.section("positions").items, self._plot.parts[0].suffixes
        return {
            "nodes a symbol": nodes / symbols,
            "nodes and positions a symbol": (nodes + positions) / symbols,
        }


STRUCTURES = {"acgt-words": Structure(_build, WordsReader)}
