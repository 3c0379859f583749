"""The HD-tree as the structure of an index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from seqforest.arrays import I64
from seqforest.matching import Matching
from seqforest.search.bounds import terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.probes import Probes, trial_probes
from seqforest.search.suffix_range import RANGE
from seqforest.search.view import ShardView
from seqforest.structures.hdtree.building import build
from seqforest.structures.hdtree.finding import WordTree, find
from seqforest.structures.hdtree.leaves import BLOCK_BYTES, Disk, tree_figures
from seqforest.structures.hdtree.ordering import Pager, run_page
from seqforest.structures.hdtree.proof import holds_words
from seqforest.structures.hdtree.words import Spelling
from seqforest.structures.protocol import Plot, Structure, plot_of


class HdReader:
    def __init__(self, plot: Plot) -> None:
        [file], [part] = plot.part_files, plot.parts
        self._file, self._text = file, plot.text
        self._keys, self._suffixes = plot.keys, part.suffixes
        self._terrain = terrain_of(plot)
        spelling = Spelling(plot.alphabet.bits, int(file.read("word_symbols", np.int64)[0]))
        disk = Disk(file.blocks, file.section("leaves").offset)
        self._tree = WordTree(file.read("trie", np.int64).copy(), disk, spelling)
        self.pager = Pager(plot, self._tree)

    def occurrences(self, probes: Probes, call: Call) -> Iterator[I64]:
        return (rows[:2] for rows in find(self._tree, self._terrain, probes, 0, call))

    def near(self, probes: Probes, matching: Matching, call: Call) -> Iterator[I64]:
        return find(self._tree, self._terrain, probes, matching.mismatches, call)

    def verify(self) -> None:
        if not holds_words(self._tree, self._file, self._text.load(), self._keys, self._suffixes):
            raise self._file.damaged("its leaves do not hold the words of the text")

    def warm(self) -> None:
        next(self.occurrences(trial_probes(self._tree.spelling.bits), Call()))
        self.pager.warm()

    def figures(self) -> dict[str, float]:
        blocks = self._file.section("leaves").items // BLOCK_BYTES
        return tree_figures(self._file.read("counts", np.int64), blocks)


def _run_range(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    plot = plot_of(view)
    yield run_page(cast(HdReader, plot.reader).pager if plot.parts else None, frame, call)


STRUCTURES = {"hdtree": Structure(build, HdReader, {RANGE: _run_range})}
