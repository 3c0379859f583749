"""Maximal exact matches between given sequences and the index."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64, Bools, Strings, spans
from seqforest.findings import Findings
from seqforest.questions import Matches
from seqforest.search.analysis import joining
from seqforest.search.analysis.joining import END, POSITION, REVERSE, START, Wanted
from seqforest.search.analysis.pieces import KEEP_ALL, PRUNE
from seqforest.search.analysis.reach import Reach
from seqforest.search.analysis.rows import sort_rows, whole_groups
from seqforest.search.analysis.work import Work

# The columns of a row, in the order of the output.
_QUERY, _POSITION, _REVERSE, _LENGTH, _START = range(5)
_QUERY_SHIFT = 48


def _rare(starts: I64, ends: I64, reverse: I64, beyond: list[Reach]) -> Bools:
    """Mark the intervals that too few on their strand contain to make a quorum."""
    reach = np.empty_like(ends)
    for strand, sweep in enumerate(beyond):
        own = reverse == strand
        reach[own] = sweep.at(starts[own], ends[own])
    return reach < ends


def _sifted(blocks: Iterable[I64], super_maximal: bool, most: int | None) -> Iterator[I64]:
    """A match's letters occur once for each match whose query interval contains its own."""
    beyond, furthest = [Reach((most or 0) + 1) for _ in "+-"], Reach(1)
    for rows in blocks:
        kept = np.ones(rows.shape[1], np.bool_)
        if most:
            kept &= _rare(rows[START], rows[END], rows[REVERSE], beyond)
        if super_maximal:
            starts, ends = np.append(furthest.maximal(rows[START], rows[END], 1), [[-1], [-1]], 1)
            same = starts[:-1].searchsorted(rows[START])
            kept &= (starts[same] == rows[START]) & (ends[same] == rows[END])
        yield rows.compress(kept, axis=1)


def _as_rows(matches: I64, offsets: I64) -> I64:
    query = offsets.searchsorted(matches[START], "right") - 1
    lengths, starts = matches[END] - matches[START], matches[START] - offsets[query]
    return np.stack([query, matches[POSITION], matches[REVERSE], lengths, starts])


def _with_shadows(work: Work, rows: I64) -> I64:
    """Add the part of each match that lies past an origin, as a row with a negative start."""
    origins, sizes = work.circles(rows[_POSITION])
    beyond = (rows[_POSITION] + rows[_LENGTH] - origins - sizes) * (sizes > 0)
    shadows = rows.copy()
    shadows[_POSITION], shadows[_LENGTH], shadows[_START] = origins, beyond, -1
    return np.concatenate([rows, shadows.compress(beyond > 0, axis=1)], axis=1)


def _unique_in_query(work: Work, blocks: Iterable[I64]) -> Iterator[I64]:
    """Letters that the query has twice make a second match, which contains this one's hit."""
    if work.has_circles:
        blocks = (_with_shadows(work, rows) for rows in blocks)
    beyond = [Reach(2), Reach(2)]
    for rows in whole_groups(sort_rows(blocks, work.call), 2):
        starts = rows[_QUERY] << _QUERY_SHIFT | rows[_POSITION]
        is_unique = _rare(starts, starts + rows[_LENGTH], rows[_REVERSE], beyond)
        yield rows.compress(is_unique & (rows[_START] >= 0), axis=1)


def _in_turns(work: Work, rows: I64, min_length: int) -> I64:
    """Cut a match that is longer than its circle into whole turns and a rest."""
    sizes = work.circles(rows[_POSITION])[1]
    sizes = np.where(sizes, sizes, rows[_LENGTH])
    counts = -(rows[_LENGTH] // -sizes)
    rows, sizes = rows.repeat(counts, axis=1), sizes.repeat(counts)
    done = spans(np.zeros_like(counts), counts) * sizes
    lengths = np.minimum(sizes, rows[_LENGTH] - done)
    rows[_START] += np.where(rows[_REVERSE], rows[_LENGTH] - done - lengths, done)
    rows[_LENGTH] = lengths
    return rows.compress(lengths >= min_length, axis=1)


def _capped(blocks: Iterable[I64], most: int) -> Iterator[tuple[I64, I64]]:
    """Yield each query's first rows, and the queries that first lost one."""
    latest = seen = 0
    for rows in blocks:
        query = rows[_QUERY]
        ranks = np.arange(len(query)) - query.searchsorted(query) + seen * (query == latest)
        latest, seen = query[-1], ranks[-1] + 1
        yield rows.compress(ranks < most, axis=1), query[ranks == most]


def find(work: Work, question: Matches, sequences: Strings, first: int) -> Iterator[Findings]:
    """sequences are a batch, and first is the number of its first query."""
    most = 1 if question.unique else question.max_occurrences
    prune = PRUNE if question.super_maximal or most == 1 else KEEP_ALL
    wanted = Wanted(question.min_length, question.strand, prune, keeps_ties=True, wraps=True)
    source = joining.given(work, sequences)
    if most or question.super_maximal:
        matches = _sifted(joining.by_start(work, source, wanted), question.super_maximal, most)
    else:
        matches = joining.unordered(work, source, wanted)
    blocks: Iterable[I64] = (_as_rows(rows, sequences.offsets) for rows in matches)
    if question.unique == "both":
        blocks = _unique_in_query(work, blocks)
    if work.has_circles:
        blocks = (_in_turns(work, rows, question.min_length) for rows in blocks)
    for rows, truncated in _capped(sort_rows(blocks, work.call), question.max_hits or 1 << 62):
        query, positions, reverse, lengths, starts = rows
        columns = work.intervals(query + first, positions, lengths, reverse)
        columns |= {"query_start": starts, "query_end": starts + lengths}
        yield Findings(columns, truncated + first)
