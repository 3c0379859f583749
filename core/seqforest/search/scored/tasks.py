"""On a shard: the two tasks of a scored search. Each filters, and then settles what is left.

Hits come in no order, and one that several pieces find may come more than once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from seqforest.arrays import I64
from seqforest.errors import InvalidQueryError
from seqforest.scoring import MAX_MODEL_NODES
from seqforest.search import limits
from seqforest.search.analysis.rows import firsts_of, sort_block
from seqforest.search.analysis.windows import segment_of
from seqforest.search.call import Call, Frame
from seqforest.search.scored import scan, settle, walk
from seqforest.search.scored.columns import MAX_NODES
from seqforest.search.scored.lanes import LANES
from seqforest.search.scored.models import (
    LETTERS,
    MAX_SPAN,
    Models,
    common_codes,
    models_of,
    received_models,
    turned,
)
from seqforest.search.view import SegmentView, ShardView, column

WALK, SCAN = "scored_walk", "scored_scan"
HIT_COLUMNS = ("model", "position", "length", "loss")
# Fewer windows of a model are settled in less time than they are scanned.
_LEAST_LANES = 3


def _turned_models(view: ShardView, frame: Frame) -> Models:
    models = received_models(frame, "models", view.manifest.alphabet, MAX_MODEL_NODES)
    return models_of(turned(models.table, models.firsts), *models[1:])


def _joined(windows: I64, models: Models) -> I64:
    """Sort windows, and join those of a model that one pass reads in less time than two."""
    model, first, stop = sort_block(windows)
    reached = np.maximum.accumulate(stop + (model << 44)) - (model << 44)
    is_apart = (model[1:] != model[:-1]) | (first[1:] >= reached[:-1] + models.spans[model[1:]])
    starts = np.flatnonzero(np.append(True, is_apart))
    return np.stack([model[starts], first[starts], reached[np.append(starts[1:], len(model)) - 1]])


def _settled(segment: SegmentView, models: Models, windows: I64, call: Call) -> Iterator[Frame]:
    for hits in settle.settle(segment, models, np.ascontiguousarray(windows), call):
        hits[1] += segment.base
        call.hits += hits.shape[1]
        yield dict(zip(HIT_COLUMNS, hits, strict=True))


def _at_starts(
    segment: SegmentView, models: Models, blocks: Iterable[I64], call: Call
) -> Iterator[Frame]:
    for model, starts in blocks:
        windows = _joined(np.stack([model, starts, starts + 1]), models)
        yield from _settled(segment, models, windows, call)


def _round_origins(segment: SegmentView, found: I64) -> I64:
    """Add each position again in its record's wrap, where a hit that crosses the origin has it."""
    ends, lengths = segment.records.places.extents.ends, segment.records.places.lengths
    records = ends.searchsorted(found[1], "right")
    again = np.stack([found[0], found[1] + lengths[records]])
    return np.concatenate([found, again.compress(again[1] < ends[records], axis=1)], axis=1)


def _windows(segment: SegmentView, links: I64, found: I64) -> I64:
    """A piece at a position leaves its model the starts from farthest to nearest before it."""
    owner, nearest, farthest = links
    is_round = segment.entry.circular_records and farthest.any()
    piece, at = _round_origins(segment, found) if is_round else found
    windows = np.stack([owner[piece], (at - farthest[piece]).clip(0), at - nearest[piece] + 1])
    return windows.compress(windows[1] < windows[2], axis=1)


def _gathered(blocks: Iterable[I64], models: Models) -> Iterator[I64]:
    """Join as many windows as memory allows: in a repeat, every piece finds the same ones."""
    held: list[I64] = []
    for windows in blocks:
        held += [_joined(windows, models)] if windows.size else []
        if sum(each.shape[1] for each in held) >= limits.SORT_ROWS:
            yield _joined(np.concatenate(held, axis=1), models)
            held = []
    if held:
        yield held[0] if len(held) == 1 else _joined(np.concatenate(held, axis=1), models)


def _in_windows(segment: SegmentView, models: Models, windows: I64, call: Call) -> Iterator[Frame]:
    """Scan a model's wide windows first if it has several."""
    is_wide = windows[2] - windows[1] > 1
    counts = np.bincount(windows[0, is_wide], minlength=len(models.slacks))
    is_scanned = is_wide & (counts[windows[0]] >= _LEAST_LANES)
    yield from _settled(segment, models, windows.compress(~is_scanned, axis=1), call)
    if is_scanned.any():
        model, first, stop = windows = windows.compress(is_scanned, axis=1)
        starts = firsts_of(model, (np.arange(len(model)) - model.searchsorted(model)) // LANES)
        widths, model = np.maximum.reduceat(stop - first, starts), model[starts]
        sizes = np.diff(starts, append=len(first))
        jobs = scan.Jobs(model, starts, sizes, widths, widths + models.spans[model])
        blocks = scan.scan_windows(segment, models, windows[1:].copy(), jobs, call)
        yield from _at_starts(segment, models, blocks, call)


def run_walk(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    alphabet, models = view.manifest.alphabet, _turned_models(view, frame)
    pieces = received_models(frame, "pieces", alphabet, MAX_NODES)
    links = column(frame, "links", np.int64, 3 * len(pieces.slacks)).reshape(3, -1)
    owner = links[0]
    if links.min() < 0 or owner.max() >= len(models.slacks) or links.max() > MAX_SPAN:
        raise InvalidQueryError("the task's pieces are malformed.")
    call.queries += len(owner)
    for segment in view.segments:
        blocks = walk.walk_segment(segment, pieces, len(common_codes(alphabet)), call)
        for windows in _gathered((_windows(segment, links, found) for found in blocks), models):
            yield from _in_windows(segment, models, windows, call)


def run_scan(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    """Give the hits that start in a span of one segment."""
    number, first, stop = column(frame, "span", np.int64, 3).clip(0, 2**62).tolist()
    segment, models = segment_of(view, number), _turned_models(view, frame)
    stop, count, span = min(stop, segment.entry.extent), len(models.slacks), int(models.spans.max())
    call.queries += count
    if first >= stop or not len(segment.text.run_bounds[0]):
        return
    # Windows that fit in a strip are unpacked once for all the models.
    widest = max(scan.STRIP - span, 3 * span)
    groups = -(-(stop - first) // (widest * LANES))
    width = -(-(stop - first) // (groups * LANES))
    starts = np.arange(first, stop, width)
    windows = np.stack([starts, np.minimum(starts + width, stop)])
    for begun in range(0, len(starts), 64 * LANES):
        leads = np.arange(begun, min(begun + 64 * LANES, len(starts)), LANES).repeat(count)
        sizes, widths = np.minimum(len(starts) - leads, LANES), np.full(len(leads), width)
        jobs = scan.Jobs(np.arange(len(leads)) % count, leads, sizes, widths, widths + span)
        blocks = scan.scan_windows(segment, models, windows, jobs, call)
        yield from _at_starts(segment, models, blocks, call)


RUNNERS = {WALK: run_walk, SCAN: run_scan}


def warm_shard(segment: SegmentView) -> None:
    models = models_of(np.empty((0, LETTERS), np.int32), *np.empty((4, 0), np.int64))
    for module in (walk, scan, settle):
        module.warm_shard(segment, models)
