"""At the router: from a batch of models to their hits, in order."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain

import numpy as np

from seqforest.arrays import I64, Strings
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.search import limits
from seqforest.search.analysis.rows import firsts_of, sort_rows
from seqforest.search.analysis.work import Work
from seqforest.search.call import Frame, Task
from seqforest.search.scored.lanes import LANES
from seqforest.search.scored.models import (
    MAX_SPAN,
    Models,
    chosen,
    losses_of,
    model_columns,
    on_strands,
    seal,
    with_slacks,
)
from seqforest.search.scored.overlaps import collapse
from seqforest.search.scored.planner import Plan, make_plan
from seqforest.search.scored.scan import STRIP
from seqforest.search.scored.tasks import HIT_COLUMNS, SCAN, WALK
from seqforest.sequences.decoding import show_text

# Log-odds are whole numbers, so that every method gives the same sums.
UNITS_PER_BIT = 1000
# Work of less time than this is not worth a thread.
_THREAD_NANOSECONDS = 2_000_000


@dataclass(frozen=True)
class Batch:
    """The models of some queries: for each query, one for each of the strands."""

    models: Models
    best: I64
    strands: list[int]

    def model_of(self, found: Findings) -> I64:
        numbers: I64 = found["query"] * len(self.strands) + found["reverse"] - self.strands[0]
        return numbers


def describe(names: Strings, query: int) -> str:
    name = names[query].decode("utf-8", "replace")
    return f"query {show_text(name)}" if name else f"query number {query + 1}"


def in_units(bits: float) -> int:
    return math.ceil(Fraction(repr(bits)) * UNITS_PER_BIT)


def share_of(scores: I64, percent: float) -> I64:
    """Round up, with the percentage as it is written and not as a float has it."""
    share = (Fraction(repr(percent)) / 100).limit_denominator(1 << 22)
    return -(-scores * share.numerator // share.denominator)


def make_batch(
    work: Work, scores: I64, firsts: I64, strands: list[int], least: Callable[[I64], I64]
) -> Batch:
    """scores are those of the forward strand. least gives thresholds from models' best scores."""
    seal(scores, firsts)
    scores, firsts = on_strands(scores, firsts, strands)
    losses, best = losses_of(scores, firsts)
    models = with_slacks(losses, firsts, best - least(best), work.catalog.alphabet)
    return Batch(models, best, strands)


def _check(batch: Batch, plan: Plan, symbols: int, called: Callable[[int], str]) -> None:
    is_everywhere = (plan.shares > 0.25) & (plan.shares * symbols > limits.MAX_LOOSE_HITS)
    is_slow = plan.costs > 1e9 * limits.MAX_QUERY_SECONDS
    for is_refused, cause in (
        (is_everywhere, "it would match nearly everywhere"),
        (batch.models.spans > MAX_SPAN, f"a hit could be longer than {MAX_SPAN:,} symbols"),
        (is_slow, f"it would take more than {limits.MAX_QUERY_SECONDS} seconds"),
    ):
        for model in np.flatnonzero(is_refused & (batch.models.slacks >= 0)).tolist():
            raise InvalidQueryError(
                f"{called(model // len(batch.strands))}: at this threshold {cause}. "
                "Ask for a higher score."
            )


def _numbered(frames: Iterable[Frame], numbers: I64, strands: list[int]) -> Iterator[I64]:
    for frame in frames:
        model, position, length, loss = (frame[name] for name in HIT_COLUMNS)
        query, strand = np.divmod(numbers[model], len(strands))
        yield np.stack([query, position, strand + strands[0], length, loss])


def _walked(work: Work, batch: Batch, plan: Plan) -> Iterator[I64]:
    if not len(numbers := np.flatnonzero(plan.cuts)):
        return iter(())
    links = np.concatenate([numbers.searchsorted(plan.links[0]), *plan.links[1:]])
    frame = model_columns(chosen(batch.models, numbers), "models") | {"links": links}
    task = Task(WALK, frame | model_columns(plan.pieces, "pieces"))
    is_quick = plan.costs[numbers].sum() < _THREAD_NANOSECONDS
    frames = work.ask_all(task, work.call) if is_quick else work.scan(task)
    return _numbered(frames, numbers, batch.strands)


def _scanned(work: Work, batch: Batch, plan: Plan, numbers: I64) -> Iterator[I64]:
    if not len(numbers):
        return iter(())
    models, cost = chosen(batch.models, numbers), plan.costs[numbers].sum()
    turns = -(-cost // (work.lanes * limits.BATCH_NANOSECONDS))
    parts = max(1, min(turns * work.lanes, cost // _THREAD_NANOSECONDS))
    # A lane reads a span past its window, which should be a small part of its work.
    step = max(int(-(-work.catalog.bases[-1] // parts)), 3 * LANES * int(models.spans.max()))
    frame = model_columns(models, "models")
    tasks = (
        Task(SCAN, frame | {"span": np.array([number, first, first + step])})
        for number, segment in enumerate(work.catalog.manifest.segments)
        for first in range(0, segment.extent, step)
    )
    return _numbered(work.share_out(tasks), numbers, batch.strands)


def _distinct(blocks: Iterable[I64]) -> Iterator[I64]:
    last = None
    for rows in blocks:
        rows = rows[:, firsts_of(*rows[:3])]
        is_again, last = last is not None and (rows[:, 0] == last).all(), rows[:, -1]
        if rows.shape[1] > is_again:
            yield rows[:, int(is_again) :]


def find(
    work: Work, batch: Batch, called: Callable[[int], str], overlaps: bool
) -> Iterator[Findings]:
    """Give query, position, reverse, length, loss and score, the last in the model's units."""
    if not work.catalog.bases[-1]:
        return
    plan = make_plan(batch.models, work.catalog.manifest)
    _check(batch, plan, work.catalog.bases[-1], called)
    is_scanned = (plan.cuts == 0) & (batch.models.slacks >= 0)
    is_short = batch.models.spans <= STRIP // 4
    scans = (np.flatnonzero(is_scanned & each) for each in (is_short, ~is_short))
    blocks = chain(_walked(work, batch, plan), *(_scanned(work, batch, plan, n) for n in scans))
    blocks_in_order = _distinct(sort_rows(blocks, work.call))
    for rows in blocks_in_order if overlaps else collapse(blocks_in_order):
        names = "query", "position", "reverse", "length", "loss"
        found = Findings(dict(zip(names, rows, strict=True)))
        yield Findings({**found.columns, "score": batch.best[batch.model_of(found)] - rows[-1]})
