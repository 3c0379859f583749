"""Regions that all targets hold whole, and that share no word of min_length with another genome."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import or_

import numpy as np

from seqforest.arrays import I64, spans
from seqforest.findings import Findings
from seqforest.questions import Markers
from seqforest.search import limits
from seqforest.search.analysis import joining
from seqforest.search.analysis.foreign import FOREIGN
from seqforest.search.analysis.genomes import Genomes
from seqforest.search.analysis.joining import END, POSITION, START, Source, Wanted
from seqforest.search.analysis.pieces import PRUNE_BY_FILE, PRUNE_BY_RECORD
from seqforest.search.analysis.reach import Reach
from seqforest.search.analysis.rows import sort_rows, whole_groups
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Frame, Task
from seqforest.search.letters import fetch_letters

_FAR = 1 << 62


def _outside(shared: I64, foreign: I64, length: int) -> I64:
    """Cut the shared intervals so that none overlaps a foreign one by length symbols or more.

    In both, starts and ends ascend.
    """
    free = np.stack(
        [np.append(0, foreign[1] - length + 1), np.append(foreign[0] + length - 1, _FAR)]
    )
    free = free.compress(free[1] - free[0] >= length, axis=1)
    firsts = free[1].searchsorted(shared[0] + length)
    counts = np.maximum(free[0].searchsorted(shared[1] - length, "right") - firsts, 0)
    free, shared = free[:, spans(firsts, counts)], shared.repeat(counts, axis=1)
    return np.stack([np.maximum(free[0], shared[0]), np.minimum(free[1], shared[1])])


def _by_matches(work: Work, genomes: Genomes, source: Source, wanted: Wanted) -> Iterator[I64]:
    """One comparison of the first target with the index shows what is shared and what foreign."""
    length = wanted.min_length
    targets, others = Reach(len(genomes.named), len(genomes)), Reach(1)
    shared = foreign = np.empty((2, 0), np.int64)
    for rows in joining.by_start(work, source, wanted, partial(joining.within_circles, work)):
        owners = genomes.at(rows[POSITION])
        own = genomes.chosen[owners]
        more = targets.maximal(rows[START, own], rows[END, own], length, owners[own])
        shared = np.concatenate([shared, more], axis=1)
        more = others.maximal(rows[START, ~own], rows[END, ~own], length)
        foreign = np.concatenate([foreign, more], axis=1)
        # No later match starts in these.
        done = shared[1].searchsorted(rows[START, -1], "right")
        yield _outside(shared[:, :done], foreign, length)
        shared = shared[:, done:]
        foreign = foreign[:, foreign[1].searchsorted(shared[0].min(initial=rows[START, -1])) :]
    yield _outside(shared, foreign, length)


def _free(work: Work, genomes: Genomes, source: Source, wanted: Wanted) -> Iterator[I64]:
    """Yield starts and ends of the longest stretches in which no word is foreign."""
    step, length = limits.WINDOW_SYMBOLS, wanted.min_length
    asked = np.array([length, work.strands(wanted.strand).last_strand], np.int64)
    size = np.array([step + length - 1], np.int64)
    options = {"asked": asked, "size": size, "targets": genomes.edges(genomes.chosen)}

    def changes(window: tuple[int, Callable[[int], Frame]], call: Call) -> Iterator[I64]:
        first, frame = window
        replies = list(work.ask_all(Task(FOREIGN, frame(int(size[0])) | options), call))
        words, foreign = (reduce(or_, (r[name] for r in replies)) for name in ("words", "foreign"))
        free = np.unpackbits((words & ~foreign).view(np.uint8), count=step).view(np.bool_)
        yield first + np.flatnonzero(np.diff(free, prepend=False, append=False))

    held = np.empty(0, np.int64)
    for edges in work.each(changes, source.windows(), work.threads):
        goes_on = len(held) > 0 and len(edges) > 0 and held[-1] == edges[0]
        edges = np.concatenate([held[:-1], edges[1:]] if goes_on else [held, edges])
        held = edges[-2:]
        yield edges[:-2].reshape(-1, 2).T + np.array([[0], [length - 1]])
    yield held.reshape(-1, 2).T + np.array([[0], [length - 1]])


def _by_words(work: Work, genomes: Genomes, source: Source, wanted: Wanted) -> Iterator[I64]:
    """Short matches within repeats are too many, so compare only what no other genome has."""
    for starts, ends in joining.batched(_free(work, genomes, source, wanted), limits.BATCH_QUERIES):
        letters = fetch_letters(work.catalog, work.call, starts.copy(), ends - starts)
        rare = joining.given(work, letters)._replace(is_rare=True)
        for regions in _by_matches(work, genomes, rare, wanted):
            own = letters.offsets.searchsorted(regions[0], "right") - 1
            yield regions + (starts[own] - letters.offsets[own])


def find(work: Work, question: Markers) -> Iterator[Findings]:
    genomes, length = Genomes(work, question.by, question.targets), question.min_length
    source = joining.own_text(work, genomes.edges(np.arange(len(genomes)) == genomes.named[0]))
    prune = PRUNE_BY_FILE if question.by == "file" else PRUNE_BY_RECORD
    way = _by_words if 1 < length <= limits.MARKER_WORD_SYMBOLS else _by_matches
    found = way(work, genomes, source, Wanted(length, question.strand, prune, wraps=True))
    sweep, blocks = Reach(1), whole_groups(sort_rows(found, work.call), 1)
    regions = (sweep.maximal(starts, ends, 1) for starts, ends in blocks)
    return work.listed(regions, question.preview, lambda rows: {})
