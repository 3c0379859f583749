"""The four kinds of repeat, at the router."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I64, Labels
from seqforest.findings import Findings
from seqforest.questions import DEFAULT_MAX_GAP, Repeats
from seqforest.search import limits
from seqforest.search.analysis import joining, shared
from seqforest.search.analysis.joining import END, POSITION, REVERSE, START, Wanted
from seqforest.search.analysis.palindromes import PALINDROMES
from seqforest.search.analysis.rows import in_blocks, sort_rows
from seqforest.search.analysis.tandems import TANDEMS
from seqforest.search.analysis.work import STRANDS, Work
from seqforest.search.call import Task


def _pairs(work: Work, question: Repeats) -> Iterator[Findings]:
    def once(rows: I64) -> I64:
        return rows.compress(rows[START] <= rows[POSITION], axis=1)

    def other_copy(rows: I64) -> dict[str, I64 | Labels]:
        names, starts = work.place(rows[POSITION])
        places = {"other_start": starts, "other_end": starts + rows[END] - rows[START]}
        return {"strand": Labels(STRANDS, rows[REVERSE]), "other_sequence": names, **places}

    wanted = Wanted(question.min_length, question.strand, skips_self=True)
    groups = joining.by_start(work, joining.own_text(work, joining.live_edges(work)), wanted, once)
    blocks = (rows for group in groups for rows in in_blocks(group))
    return work.listed(blocks, question.preview, other_copy)


def _in_the_text(work: Work, kind: str, *options: int) -> Iterator[I64]:
    step = 2 * limits.WINDOW_SYMBOLS
    tasks = (
        Task(kind, {"span": np.array([number, first, first + step, *options], np.int64)})
        for number, first in joining.stretches(work, joining.live_edges(work), step)
    )
    for frame in work.share_out(tasks):
        yield np.stack([frame["starts"], frame["ends"], frame["sizes"]])


def _tandems(work: Work, question: Repeats) -> Iterator[Findings]:
    def copies(rows: I64) -> dict[str, I64 | Labels]:
        return {"period": rows[2], "copies": (rows[1] - rows[0]) // rows[2]}

    blocks = _in_the_text(work, TANDEMS, question.min_length, question.max_period or 2**62)
    return work.listed(blocks, question.preview, copies)


def _palindromes(work: Work, question: Repeats) -> Iterator[Findings]:
    def arms(rows: I64) -> dict[str, I64 | Labels]:
        return {"arm": rows[2], "gap": rows[1] - rows[0] - 2 * rows[2]}

    max_gap = DEFAULT_MAX_GAP if question.max_gap is None else question.max_gap
    blocks = _in_the_text(work, PALINDROMES, question.min_length, max_gap)
    return work.listed(sort_rows(blocks, work.call), question.preview, arms)


def find(work: Work, question: Repeats) -> Iterator[Findings]:
    kinds = {
        "maximal": _pairs,
        "supermaximal": shared.supermaximal,
        "tandem": _tandems,
        "palindrome": _palindromes,
    }
    return kinds[question.kind](work, question)
