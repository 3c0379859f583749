"""Substrings that are maximal among those with a quorum: of genomes, or of two occurrences.

The text is matched against the index, and a sweep finds the intervals that cannot grow where they
stand. Their occurrences then show which of them cannot grow anywhere.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, Bools
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.questions import Common, Repeats
from seqforest.results import Strand
from seqforest.search import limits
from seqforest.search.analysis import joining
from seqforest.search.analysis.genomes import Genomes
from seqforest.search.analysis.joining import END, POSITION, START, Wanted
from seqforest.search.analysis.neighbours import NEIGHBOURS
from seqforest.search.analysis.occurrences import NOTHING, OCCURRENCES
from seqforest.search.analysis.pieces import PRUNE, PRUNE_BY_FILE, PRUNE_BY_RECORD
from seqforest.search.analysis.reach import Reach
from seqforest.search.analysis.rows import firsts_of, in_blocks, sort_block, sort_rows, whole_groups
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Task

# The columns of an occurrence. The first two are the interval whose letters it has.
_START, _END, _POSITION, _REVERSE, _BEFORE, _AFTER = range(6)
# The longest substring is sought at each of these lengths in turn.
_TRIAL_LENGTHS = (1024, 128, 48, 32, 24, 20, 17, *range(15, 0, -1))


class _Quorum(NamedTuple):
    size: int
    # None if each occurrence counts for itself.
    genomes: Genomes | None
    # The text that was matched. A substring is reported from its first occurrence there.
    edges: I64


def _occurrences(work: Work, intervals: I64, strand: Strand, call: Call) -> Iterator[I64]:
    both = np.array([strand == "both"], np.int64)
    task = Task(OCCURRENCES, {"starts": intervals[0], "ends": intervals[1], "both": both})

    def rows() -> Iterator[I64]:
        for reply in work.ask_all(task, call):
            ids, others = reply["ids"], (reply["before"], reply["after"])
            yield np.stack([*intervals[:, ids >> 1], reply["positions"], ids & 1, *others])

    return whole_groups(sort_rows(rows(), call), 1)


def _tally(groups: I64, symbols: I64, owners: I64, count: int) -> I64:
    """Return for each group the most owners that any one symbol has."""
    rows = sort_block(np.stack([groups, symbols, owners]).compress(symbols != NOTHING, axis=1))
    groups, symbols, _ = rows[:, firsts_of(*rows)]
    firsts, most = firsts_of(groups, symbols), np.zeros(count, np.int64)
    np.maximum.at(most, groups[firsts], np.diff(firsts, append=len(groups)))
    return most


def _maximal(rows: I64, quorum: _Quorum) -> I64:
    """Keep the substrings to report. Their last two columns become owner and number of owners."""
    owners = np.arange(rows.shape[1])
    if quorum.genomes is not None:
        owners = quorum.genomes.at(rows[_POSITION])
        counted = quorum.genomes.chosen[owners]
        rows, owners = rows.compress(counted, axis=1), owners[counted]
    firsts = firsts_of(rows[_START])
    groups = np.arange(len(firsts)).repeat(np.diff(firsts, append=len(owners)))
    kept: Bools = np.ones(len(firsts), np.bool_)
    for side in (_BEFORE, _AFTER):
        kept &= _tally(groups, rows[side], owners, len(firsts)) < quorum.size
    is_matched = quorum.edges.searchsorted(rows[_POSITION], "right") % 2 == 1
    kept[groups[is_matched & (rows[_POSITION] < rows[_START])]] = False
    counts = _tally(groups, np.ones_like(groups), owners, len(firsts))
    rows[_BEFORE], rows[_AFTER] = owners, counts[groups]
    return rows.compress(kept[groups], axis=1)


def _report(
    work: Work, intervals: Iterable[I64], quorum: _Quorum, strand: Strand, preview: int
) -> Iterator[Findings]:
    def settle(batch: I64, call: Call) -> Iterator[I64]:
        return (_maximal(rows, quorum) for rows in _occurrences(work, batch, strand, call))

    number, latest = -1, -1
    # A batch is held with all its occurrences, and each genome may add one to each substring.
    most = max(16, limits.BATCH_QUERIES // max(8, len(quorum.genomes or ())))
    for whole in work.each(settle, joining.batched(intervals, most), work.threads):
        for starts, ends, positions, reverse, owners, counts in in_blocks(whole):
            numbers = number + np.cumsum(np.diff(starts, prepend=latest) > 0)
            number, latest = numbers[-1], starts[-1]
            columns = work.intervals(numbers, positions, ends - starts, reverse)
            if quorum.genomes is None:
                columns["count"] = counts
            else:
                names = quorum.genomes.labels(owners, Findings(columns)["sequence"])
                columns |= {"genome": names, "genomes": counts}
            yield from work.previewed(Findings(columns), starts, preview)


def _are_neighbours(work: Work, question: Repeats) -> bool:
    """Say whether a repeat's occurrences are just a stretch of one shard's leaves."""
    segments = work.catalog.manifest.segments
    return (
        len(segments) == 1
        and not (segments[0].deleted or work.has_circles)
        and not work.strands(question.strand).last_strand
        and question.min_length * work.catalog.alphabet.bits >= 64
    )


def supermaximal(work: Work, question: Repeats) -> Iterator[Findings]:
    edges, sweep = joining.live_edges(work), Reach(1)
    if _are_neighbours(work, question):
        frames = work.scan(Task(NEIGHBOURS, {"length": np.array([question.min_length], np.int64)}))
        found = (np.stack([frame["starts"], frame["ends"]]) for frame in frames)
        blocks = whole_groups(sort_rows(found, work.call), 1)
    else:
        wanted = Wanted(question.min_length, question.strand, PRUNE, skips_self=True)
        blocks = joining.by_start(work, joining.own_text(work, edges), wanted)
    intervals = (sweep.maximal(rows[START], rows[END], 1) for rows in blocks)
    return _report(work, intervals, _Quorum(2, None, edges), question.strand, question.preview)


def _longest(trials: Iterable[Iterator[I64]]) -> Iterator[I64]:
    for blocks in trials:
        best = np.empty((2, 0), np.int64)
        for rows in blocks:
            best = np.concatenate([best, rows], axis=1)
            lengths = best[1] - best[0]
            best = best.compress(lengths == lengths.max(initial=0), axis=1)
        if best.size:
            yield best
            return


def common(work: Work, question: Common) -> Iterator[Findings]:
    genomes = Genomes(work, question.by, question.genomes)
    count = int(genomes.chosen.sum())
    size = question.min_genomes or count
    if count < 2:
        remedy = "Each input file is one. To compare records, use by=record."
        raise InvalidQueryError(
            f"common needs two genomes or more, and has {count}. "
            + ("Name more." if question.genomes or question.by == "record" else remedy)
        )
    if size > count:
        raise InvalidQueryError(f"min_genomes is {size:,}, but there are only {count:,} genomes.")
    # Whatever size genomes share lies in one of any count - size + 1.
    edges = genomes.edges(genomes.shortest(count - size + 1))
    prune = PRUNE_BY_FILE if question.by == "file" else PRUNE_BY_RECORD

    def intervals(min_length: int) -> Iterator[I64]:
        sweep, wanted = Reach(size, len(genomes)), Wanted(min_length, question.strand, prune)
        for rows in joining.by_start(work, joining.own_text(work, edges), wanted):
            owners = genomes.at(rows[POSITION])
            own = genomes.chosen[owners]
            yield sweep.maximal(rows[START, own], rows[END, own], min_length, owners[own])

    least = question.min_length
    found = intervals(least) if least else _longest(map(intervals, _TRIAL_LENGTHS))
    return _report(work, found, _Quorum(size, genomes, edges), question.strand, question.preview)
