"""The longest prefix of each query that occurs, and where it first does.

The length is found by bisection over counts. A query's neighbours in suffix order would not
give it: on the reverse strand a prefix is read from the other end.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seqforest.arrays import I64, Strings, offsets_of, spans
from seqforest.results import Hits
from seqforest.search import exact
from seqforest.search.call import Call
from seqforest.search.probes import Batch, Encoding, batches
from seqforest.search.view import Catalog
from seqforest.sequences.queries import Queries


def _prefixes(patterns: Strings, chosen: I64, lengths: I64) -> Queries:
    cut = Strings(patterns.data[spans(patterns.offsets[chosen], lengths)], offsets_of(lengths))
    return Queries(cut, cut)


def longest_prefix(
    catalog: Catalog, call: Call, queries: Queries, batch: Batch, code: Encoding
) -> Hits:
    patterns = queries.patterns.slice(batch.start, batch.stop)
    # Invariant: the prefix of length present occurs, and that of length absent does not.
    present, absent = np.zeros(len(patterns), np.int64), patterns.lengths + 1
    undecided, lengths = np.arange(len(patterns)), patterns.lengths
    while len(undecided):
        trial = _prefixes(patterns, undecided, lengths)
        parts = batches(trial, code, catalog.alphabet)
        occurs = (
            np.concatenate([exact.count(catalog, call, trial, part, code) for part in parts]) > 0
        )
        present[undecided[occurs]], absent[undecided[~occurs]] = lengths[occurs], lengths[~occurs]
        undecided = np.flatnonzero(absent - present > 1)
        lengths = (present[undecided] + absent[undecided]) // 2
    matched = np.flatnonzero(present)
    best = _prefixes(patterns, matched, present[matched])
    parts = batches(best, code, catalog.alphabet)
    hits = Hits.concatenate(
        [found for part in parts for found in exact.locate(catalog, call, best, part, code, 1)]
    )
    return replace(hits, query=matched[hits.query] + batch.start, truncated=hits.truncated[:0])
