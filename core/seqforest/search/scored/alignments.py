"""At the router: queries as models, and their alignments."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from seqforest.arrays import I32, Labels, Strings, offsets_of, spans
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.scoring import DEFAULT_CLOSENESS, MAX_MODEL_NODES, Align
from seqforest.search.analysis.work import Work
from seqforest.search.letters import fetch_letters
from seqforest.search.scored import traces
from seqforest.search.scored.finding import Batch, describe, find, make_batch, share_of
from seqforest.search.scored.models import DD, DI, ID, II, LETTERS, MD, MI, on_strands
from seqforest.search.scored.selection import selected
from seqforest.sequences.decoding import show_symbol
from seqforest.sequences.queries import Queries
from seqforest.sequences.schemes import Scheme


def check(queries: Queries, scheme: Scheme) -> None:
    patterns, lengths = queries.patterns, queries.patterns.lengths
    unknown = np.flatnonzero(~scheme.is_known[patterns.data])[:1]
    for query in np.flatnonzero((lengths == 0) | (lengths > MAX_MODEL_NODES))[:1].tolist():
        raise InvalidQueryError(
            f"{describe(queries.names, query)}: it has {lengths[query]:,} symbols, and a query to "
            f"align must have 1 to {MAX_MODEL_NODES:,}. Split it, or use matches for a genome."
        )
    for at in unknown.tolist():
        query = int(patterns.offsets.searchsorted(at, "right")) - 1
        raise InvalidQueryError(
            f"{describe(queries.names, query)}: {show_symbol(chr(patterns.data[at]))} at position "
            f"{at - patterns.offsets[query] + 1} has no score in this index's alphabet or in the "
            "matrix. Replace it."
        )


def _batch(
    work: Work, question: Align, scheme: Scheme, patterns: Strings, strands: list[int]
) -> tuple[Batch, I32]:
    """Return, too, a bit for each letter that is identical to each node's."""
    firsts = offsets_of(patterns.lengths + 1)
    nodes = spans(firsts[:-1] + 1, patterns.lengths)
    scores = np.zeros((firsts[-1], LETTERS + scheme.scores.shape[1]), np.int64)
    bits = np.arange(scheme.scores.shape[1])
    scores[nodes, LETTERS:] = scheme.masks[patterns.data, None] >> bits & 1
    same = (on_strands(scores, firsts, strands)[0][:, LETTERS:] @ (1 << bits)).astype(np.int32)
    scores[nodes, LETTERS:] = scheme.scores[patterns.data]
    scores[:, [MI, MD, ID, DI]] = -scheme.gap_open - scheme.gap_extend
    scores[:, [II, DD]] = -scheme.gap_extend
    if question.min_score is None:
        own = np.add.reduceat(scheme.own_scores[patterns.data], patterns.offsets[:-1])
        least = share_of(own, question.closeness or DEFAULT_CLOSENESS).clip(1)
    else:
        least = np.full(len(patterns), math.ceil(question.min_score))
    return make_batch(work, scores, firsts, strands, lambda _: least.repeat(len(strands))), same


def _traced(work: Work, batch: Batch, same: I32, found: Findings) -> Findings:
    letters = fetch_letters(work.catalog, work.call, found["position"], found["length"])
    codes = work.catalog.alphabet.codes[letters.data]
    rows = traces.Rows(batch.model_of(found), found["loss"], codes, letters.offsets)
    cigars, counts = traces.align_rows(batch.models, same, rows, work.call)
    details = dict(zip(traces.COUNTS, counts, strict=True))
    identity = 100 * counts[0] / counts[:3].sum(axis=0)
    columns = {**found.columns, **details, "identity": identity, "cigar": Labels.of(cigars)}
    return Findings(columns, found.truncated)


def align(
    work: Work, question: Align, scheme: Scheme, patterns: Strings, names: Strings, first: int
) -> Iterator[Findings]:
    batch, same = _batch(work, question, scheme, patterns, work.strand_numbers(question.strand))
    hits = find(work, batch, lambda query: describe(names, first + query), question.overlaps)
    for found in selected(hits, question):
        yield _traced(work, batch, same, found)
