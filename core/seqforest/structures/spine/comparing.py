"""The tasks behind matches and matching statistics, and the router's side of the latter."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.questions import MatchingStatistics
from seqforest.search import limits
from seqforest.search.analysis import lengths as by_counting
from seqforest.search.analysis.pieces import Rule
from seqforest.search.analysis.windows import received_window, turned_window
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Frame, Task
from seqforest.search.view import ShardView, column
from seqforest.structures.protocol import plot_of
from seqforest.structures.spine.reader import SpineReader
from seqforest.structures.spine.symbols import FRESH, Symbols, of_letters, of_runs
from seqforest.structures.spine.walks import lengths_from

SUFFIXES = "spine_suffixes"


def run_pieces(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Answer the forest's task of that name. No match is left out, whatever the rule allows."""
    rule, plot = Rule(*column(frame, "rule", np.int64, len(Rule._fields)).tolist()), plot_of(view)
    bits, (forward, _) = plot.alphabet.bits, received_window(view, frame)
    if not (0 < rule.seed <= forward.last and 0 < rule.stride <= forward.last):
        raise InvalidQueryError("the task's seeds are out of range.")
    if not 0 <= rule.first_strand <= rule.last_strand <= (bits == 2):
        raise InvalidQueryError("the task names a strand that the index lacks.")
    if not plot.parts or not len(forward.ends):
        return
    # Both strands lie end to end, so that one pass down the backbone serves them.
    size = int(forward.ends[-1])
    symbols = np.zeros((2, size), np.uint16)
    for reverse in range(rule.first_strand, rule.last_strand + 1):
        window, stop = turned_window(forward) if reverse else (forward, size)
        symbols[reverse] = of_runs(
            window.words, bits, window.starts, window.ends, stop - size, stop
        )
    reader = cast(SpineReader, plot.reader)
    for rows in reader.maximal_matches(symbols.ravel(), rule.seed + rule.stride - 1, call):
        for reverse in range(rule.first_strand, rule.last_strand + 1):
            starts, ends, positions = rows.compress(rows[0] // size == reverse, axis=1)
            if reverse:
                starts, ends = 2 * size - ends, 2 * size - starts
            call.hits += len(starts)
            strand = np.array([reverse], np.int64)
            yield {"starts": starts, "ends": ends, "positions": positions, "reverse": strand}


def run_suffixes(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Measure the longest match that ends at each symbol. after lets the next task go on."""
    symbols, after = column(frame, "symbols", np.uint16), column(frame, "after", np.int64, 2)
    plot = plot_of(view)
    if not len(symbols) or not 0 <= after[1] <= after[0] <= plot.entry.extent:
        raise InvalidQueryError("the task's symbols or its node are out of range.")
    found = np.zeros((2, len(symbols)), np.int64)
    if plot.parts:
        reader = cast(SpineReader, plot.reader)
        found = reader.longest_suffixes(symbols.copy(), after, call)
    yield {"lengths": found[1].astype(np.uint32), "after": found[:, -1].copy()}


def _ending(work: Work, symbols: Symbols) -> I64:
    lengths, after = np.zeros(len(symbols), np.int64), np.zeros(2, np.int64)
    for first in range(0, len(symbols), limits.WINDOW_SYMBOLS):
        part = slice(first, first + limits.WINDOW_SYMBOLS)
        task = Task(SUFFIXES, {"symbols": symbols[part], "after": after})
        for reply in work.ask_all(task, work.call):
            lengths[part], after = reply["lengths"], reply["after"]
    return lengths


def _starting(work: Work, sequences: Strings, reverse: int) -> I64:
    symbols, offsets = of_letters(sequences.data, work.catalog.alphabet), sequences.offsets
    if reverse:
        symbols = np.array([0, 4, 3, 2, 1], np.uint16)[symbols[::-1]]
        offsets = len(symbols) - offsets
    symbols[offsets[offsets < len(symbols)]] |= FRESH
    if reverse:
        return _ending(work, symbols)[::-1]
    places = np.arange(len(symbols))
    return lengths_from(places + 1 - _ending(work, symbols), places)


def statistics(
    work: Work, question: MatchingStatistics, sequences: Strings, first_query: int
) -> Iterator[Findings]:
    offsets, lengths = sequences.offsets, np.zeros(len(sequences.data), np.int64)
    for reverse in work.strand_numbers(question.strand):
        np.maximum(lengths, _starting(work, sequences, reverse), out=lengths)
    # With its wrap the backbone goes nearly twice round a circle, and a match may not.
    if 0 < work.catalog.manifest.segments[0].shortest_circular < lengths.max(initial=0):
        yield from by_counting.statistics(work, question, sequences, first_query)
        return
    for first in range(0, len(lengths), limits.BLOCK_ROWS):
        places = np.arange(first, min(first + limits.BLOCK_ROWS, len(lengths)))
        query = offsets.searchsorted(places, "right") - 1
        starts = places - offsets[query]
        yield Findings(
            {"query": query + first_query, "query_start": starts, "length": lengths[places]}
        )
