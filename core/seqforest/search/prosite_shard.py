"""A shard's part of a PROSITE search: the probes in its range, and its share of any scan."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from seqforest.arrays import I64, U64, read_only
from seqforest.errors import InvalidQueryError
from seqforest.search import limits
from seqforest.search.bounds import terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.candidates import ID_SHIFT, candidates, find_all, live
from seqforest.search.probes import received_probes
from seqforest.search.prosite_match import Search, find_hits, find_starts, scan, space_for
from seqforest.search.prosite_plan import ELEMENT, ENDS, MAX_MISMATCHES, SCAN, WIDTH, WINDOWS
from seqforest.search.prosite_syntax import (
    ANY_RESIDUE,
    AT_END,
    AT_START,
    MAX_ELEMENTS,
    MAX_SPAN,
    STOP,
    Patterns,
    parse,
)
from seqforest.search.sites import KeyLayout, Selection, send_keys
from seqforest.search.view import SegmentView, ShardView, column
from seqforest.sequences.alphabet import PROTEIN
from seqforest.sequences.queries import as_queries
from seqforest.sorting import sort_words

PROSITE = "prosite"


class _Matcher:
    """Turns the candidates of one segment into hits."""

    def __init__(self, segment: SegmentView, search: Search, call: Call) -> None:
        self._terrain, self._search, self._call = terrain_of(segment), search, call
        self._segment, self._space = segment, space_for(search)
        self._out = np.empty(limits.FRAME_HITS + 2 * len(self._space.costs), np.uint64)

    def _in_slices(self, step: Callable[..., tuple[int, int]], words: U64) -> Iterator[U64]:
        run = partial(step, self._terrain, self._search)
        while len(words):
            self._call.check()
            done, written = run(read_only(words), self._space, self._out, self._call.io)
            words = words[done:]
            if written:
                yield self._out[:written].copy()

    def hits(self, parts: Iterable[U64]) -> Iterator[U64]:
        for part in parts:
            for suggested in self._in_slices(find_starts, part):
                # A scan skips no record, and a candidate may suggest a start in its neighbour.
                starts = live(self._segment, suggested)
                sort_words(starts)
                yield from self._in_slices(find_hits, starts)

    def scanned(self, window: int, start: int, stop: int) -> Iterator[U64]:
        out, text = np.empty(limits.FRAME_HITS, np.uint64), self._terrain.text
        for first in range(start, stop, len(out)):
            self._call.check()
            last = min(stop, first + len(out))
            yield out[
                : scan(text, self._search, window, first, last, self._space, out, self._call.io)
            ]

    def at_records(self, window: int, at_end: bool, start: int, stop: int) -> Iterator[U64]:
        places = self._terrain.places
        for first in range(start, stop, limits.FRAME_HITS):
            records = np.arange(first, min(stop, first + limits.FRAME_HITS))
            records = records[places.lengths[records] > 0]
            positions = np.where(records, places.extents.ends[records - 1], 0)
            if at_end:
                # The last letter may be a stop.
                positions += places.lengths[records]
                positions = np.concatenate([positions, positions - 1])
            yield (window << ID_SHIFT | positions).view(np.uint64)


def _bounded(frame: Frame, name: str, length: int, least: int, most: int) -> I64:
    values = column(frame, name, np.int64, length)
    if values.min() < least or values.max() > most:
        raise InvalidQueryError(f"the task's column {name!r} is missing or malformed.")
    return values


def _received_patterns(frame: Frame, count: int) -> Patterns:
    sizes = _bounded(frame, "sizes", count, 1, MAX_ELEMENTS)
    elements = int(sizes.sum())
    patterns = Patterns.of(
        sizes,
        _bounded(frame, "classes", elements, 0, ANY_RESIDUE | STOP),
        _bounded(frame, "least", elements, 0, MAX_SPAN),
        _bounded(frame, "most", elements, 0, MAX_SPAN),
        _bounded(frame, "anchors", count, 0, AT_START | AT_END),
        _bounded(frame, "finals", count, 0, ANY_RESIDUE | STOP),
    )
    disordered = (patterns.least > patterns.most).any()
    if disordered or patterns.shortest.min() < 1 or patterns.longest.max() > MAX_SPAN:
        raise InvalidQueryError("the task's patterns are malformed.")
    return patterns


def _received(view: ShardView, frame: Frame, selection: Selection) -> Search:
    mismatches, tryptic = _bounded(frame, "options", 2, 0, MAX_MISMATCHES).tolist()
    patterns, layout = _received_patterns(frame, selection.queries), selection.layout
    cells = _bounded(frame, "windows", 3 * selection.queries * (mismatches + 1), 0, MAX_SPAN)
    elements = cells[ELEMENT::3].reshape(selection.queries, -1).max(axis=1)
    extent = sum(segment.extent for segment in view.manifest.segments)
    if (
        view.manifest.alphabet is not PROTEIN
        or (elements > np.diff(patterns.offsets)).any()
        or layout != KeyLayout.of(extent, mismatches, patterns.spread)
    ):
        raise InvalidQueryError("the task's patterns are malformed.")
    return Search(patterns, cells.reshape(-1, 3), mismatches, bool(tryptic), layout)


def _looked_up(view: ShardView, frame: Frame, search: Search, call: Call) -> Iterator[U64]:
    probes = received_probes(frame, PROTEIN.bits)
    if probes.ids.max() >= len(search.windows) or not search.windows[probes.ids, WIDTH].all():
        raise InvalidQueryError("the task's probes are malformed.")
    for found in find_all(view, probes, call):
        yield from _Matcher(found.segment, search, call).hits(candidates(found, probes, call))


def _keys(view: ShardView, frame: Frame, search: Search, call: Call) -> Iterator[U64]:
    sources = _bounded(frame, "sources", len(search.patterns.anchors), WINDOWS, ENDS)
    shard, shards = column(frame, "share", np.int64, 2).tolist()
    unseeded = np.flatnonzero(sources != WINDOWS)
    if not 0 <= shard < shards or search.windows[unseeded * (search.mismatches + 1), WIDTH].any():
        raise InvalidQueryError("the task's share of the scan is malformed.")
    if "ids" in frame:
        yield from _looked_up(view, frame, search, call)
    for segment in view.segments:
        if not len(unseeded) or not len(segment.text.run_bounds[0]):
            continue
        matcher = _Matcher(segment, search, call)
        for query in unseeded.tolist():
            window, source = query * (search.mismatches + 1), sources[query]
            size = segment.entry.extent if source == SCAN else segment.entry.records
            start, stop = size * shard // shards, size * (shard + 1) // shards
            if source == SCAN:
                yield from matcher.hits(matcher.scanned(window, start, stop))
            else:
                yield from matcher.hits(matcher.at_records(window, source == ENDS, start, stop))


def run_prosite(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    selection = Selection.received(frame)
    search = _received(view, frame, selection)
    return send_keys(_keys(view, frame, search, call), selection, call)


def warm_shard(segment: SegmentView) -> None:
    """Load the kernels, if the segment is protein."""
    terrain, call = terrain_of(segment), Call()
    if terrain.text.packed.bits != PROTEIN.bits or not len(terrain.run_starts):
        return
    patterns, windows = parse(as_queries("A"), False, call), read_only(np.zeros((1, 3), np.int64))
    search = Search(patterns, windows, 0, False, KeyLayout.of(1, 0, 0))
    space, out, nothing = space_for(search), np.empty(1, np.uint64), np.empty(0, np.uint64)
    scan(terrain.text, search, 0, 0, 0, space, out, call.io)
    for step in (find_starts, find_hits):
        step(terrain, search, read_only(nothing), space, out, call.io)
