"""The queries of a stored spine."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.index.text import LoadedText
from seqforest.matching import Matching
from seqforest.search.bounds import terrain_of
from seqforest.search.call import Call
from seqforest.search.probes import Probes, trial_probes
from seqforest.structures.protocol import Plot
from seqforest.structures.spine import maximal, near
from seqforest.structures.spine.growth import EDGES, EXTENSIONS, FORKS, GREATEST
from seqforest.structures.spine.storing import SpineFile
from seqforest.structures.spine.sweep import occurrences
from seqforest.structures.spine.symbols import Symbols, of_probes, of_text, symbol_bits
from seqforest.structures.spine.walks import longest_prefixes, longest_suffixes


class SpineReader:
    def __init__(self, plot: Plot) -> None:
        self._plot, self._size, self._terrain = plot, plot.entry.extent, terrain_of(plot)
        self._spine = SpineFile(plot.part_files[0], self._size, symbol_bits(plot.alphabet))

    def occurrences(self, probes: Probes, call: Call) -> Iterator[I64]:
        tables = self._spine.tables(call.io)
        nodes, lengths = longest_prefixes(
            tables, *of_probes(probes, self._plot.alphabet.bits), call
        )
        whole = np.flatnonzero(lengths == probes.lengths)
        for rows in occurrences(tables, self._size, nodes[whole], lengths[whole], call):
            rows[0] = whole[rows[0]]
            yield rows

    def near(self, probes: Probes, matching: Matching, call: Call) -> Iterator[I64]:
        symbols, offsets = of_probes(probes, self._plot.alphabet.bits)
        patterns = near.Patterns(symbols, offsets, matching.errors, matching.edits)
        return near.near(self._spine.tables(call.io), self._size, self._terrain, patterns, call)

    def maximal_matches(self, symbols: Symbols, length: int, call: Call) -> Iterator[I64]:
        tables = self._spine.tables(call.io)
        return maximal.maximal_matches(tables, self._size, self._terrain, symbols, length, call)

    def longest_suffixes(self, symbols: Symbols, after: I64, call: Call) -> I64:
        return longest_suffixes(self._spine.tables(call.io), symbols, call, after=after)

    def verify(self) -> None:
        text = LoadedText(self._terrain.text.packed, *self._plot.text.run_bounds)
        self._spine.prove(of_text(text, self._size))

    def warm(self) -> None:
        call = Call()
        tables, none = self._spine.tables(call.io), np.zeros(2, np.int64)
        symbols, offsets = of_probes(trial_probes(self._plot.alphabet.bits), 2)
        longest_prefixes(tables, symbols, offsets, call)
        self.longest_suffixes(symbols, none, call)
        # From the last node there is nothing left to pass.
        list(occurrences(tables, self._size, np.array([self._size]), offsets[1:], call))
        near.warm(tables, self._terrain)
        maximal.warm(self._terrain, call.io)

    def figures(self) -> dict[str, float]:
        counts, size = self._spine.counts.tolist(), self._size
        return {
            "ribs a node": (counts[EDGES] - counts[EXTENSIONS]) / size,
            "extension ribs a node": counts[EXTENSIONS] / size,
            "share of nodes with ribs": counts[FORKS] / size,
            "greatest label": float(counts[GREATEST]),
        }
