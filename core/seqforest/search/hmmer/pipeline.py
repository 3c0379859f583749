"""At the router: sharing out models and records, and putting the domains in order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from seqforest.arrays import I64, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.findings import Findings
from seqforest.search.analysis.rows import Sorter
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call, Frame, Task
from seqforest.search.hmmer import windows
from seqforest.search.hmmer.seams import settle, split_claims
from seqforest.search.hmmer.tasks import COLUMNS, FLOAT_COLUMNS, HMMER, check_calibrated
from seqforest.sequences.profiles import Profile
from seqforest.sequences.queries import batch_bounds

# A task takes models of so many states in all, or one, against at most so many symbols.
BATCH_MODELS = 64
BATCH_STATES = 1 << 12
SHARE_SYMBOLS = 1 << 19
# A small collection is cut finer, to keep every lane busy.
_LEAST_SHARE_SYMBOLS = 1 << 15
# States times symbols. HMMER cannot be interrupted while it runs one model over one share.
_RUN_CELLS = 1 << 30


class _Batch(NamedTuple):
    first_query: int
    overlap: int
    share_symbols: int
    # What all its tasks have in common.
    frame: Frame


class _Share(NamedTuple):
    batch: _Batch
    shard: int
    segment: int
    windows: windows.Windows


def _check(work: Work, profiles: Sequence[Profile], sequences: dict[int, int]) -> None:
    has_long_records = max(sequences.values()) > work.catalog.manifest.records
    for profile in profiles:
        check_calibrated(profile)
        if has_long_records and profile.states > windows.MAX_WINDOWED_STATES:
            raise InvalidQueryError(
                f"model {profile.name[:100]!r} has {profile.states:,} states, and records over "
                f"{windows.WINDOW_SYMBOLS:,} symbols are searched in windows that allow "
                f"{windows.MAX_WINDOWED_STATES:,}. Split the model, or use nhmmer."
            )


def _batches(work: Work, profiles: Sequence[Profile], frames: dict[int, Frame]) -> Iterator[_Batch]:
    even_share = max(_LEAST_SHARE_SYMBOLS, work.catalog.bases[-1] // (4 * work.lanes))
    first = 0
    for overlap, alike in groupby((each.states for each in profiles), windows.overlap_for):
        states = np.fromiter(alike, np.int64)
        for start, stop in batch_bounds(offsets_of(states), BATCH_MODELS, BATCH_STATES):
            data = b"".join(each.data for each in profiles[first + start : first + stop])
            symbols = min(SHARE_SYMBOLS, even_share, _RUN_CELLS // int(states[start:stop].max()))
            frame = frames[overlap] | {"models": np.frombuffer(data, np.uint8)}
            yield _Batch(first + start, overlap, symbols, frame)
        first += len(states)


def _shares(work: Work, batches: Iterator[_Batch]) -> Iterator[_Share]:
    """A share goes to the same shard for every batch, which may still have it digitised."""
    for batch in batches:
        shares = windows.shares(work.catalog, batch.overlap, batch.share_symbols)
        for number, (segment, share) in enumerate(shares):
            yield _Share(batch, number % len(work.shards), segment, share)


def _in_order(parts: Iterator[tuple[int, I64, I64]], call: Call) -> Iterator[I64]:
    rows, claims = Sorter(call), Sorter(call)
    for _, standing, disputed in parts:
        rows.add(standing)
        claims.add(disputed)
    for winners in settle(claims.drain()):
        call.check()
        rows.add(winners)
    return rows.drain()


def search(
    work: Work,
    profiles: Sequence[Profile],
    *,
    evalue: float | None,
    min_score: float | None,
    strands: Sequence[int],
) -> Iterator[Findings]:
    """Yield COLUMNS for every domain of every reported sequence, ordered by the first four.

    Exactly one threshold is set. Each strand of each window is a sequence, with its own score, and
    E-values are for the number of them all. A domain across an origin ends past its record's end.
    """
    catalog, chosen = work.catalog, np.array(sorted(set(strands)), np.int64)
    sequences = {size: windows.count_sequences(catalog, size) for size in windows.OVERLAPS}
    _check(work, profiles, sequences)
    threshold = np.array([min_score if evalue is None else evalue], np.float64).view(np.int64)
    frames: dict[int, Frame] = {
        overlap: {
            "options": np.array([evalue is None, count * len(chosen)], np.int64),
            "threshold": threshold,
            "strands": chosen,
        }
        for overlap, count in sequences.items()
    }

    def ask(share: _Share, call: Call) -> Iterator[tuple[int, I64, I64]]:
        batch, base = share.batch, catalog.bases[share.segment]
        places = {"starts": share.windows.starts, "lengths": share.windows.lengths}
        task = Task(HMMER, batch.frame | places | {"segment": np.array([share.segment], np.int64)})
        for frame in catalog.ask_any(call, share.shard, task):
            rows = np.stack([frame[name] for name in COLUMNS])
            rows[0] += batch.first_query
            found_in = share.windows.take(frame["window"])
            yield batch.first_query, *split_claims(rows, found_in, base, batch.overlap)

    parts = work.each(ask, _shares(work, _batches(work, profiles, frames)), work.lanes)
    for _, of_batch in groupby(parts, itemgetter(0)):
        for rows in _in_order(of_batch, work.call):
            columns = dict(zip(COLUMNS, np.ascontiguousarray(rows), strict=True))
            yield Findings(
                columns | {name: columns[name].view(np.float64) for name in FLOAT_COLUMNS}
            )
