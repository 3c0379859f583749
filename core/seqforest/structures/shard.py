"""A shard of a structure: from what its reader finds to the frames that a router expects."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import cast

import numpy as np

from seqforest.arrays import I64, U32, U64
from seqforest.errors import InvalidQueryError
from seqforest.index.container import Container
from seqforest.index.opened import OpenFiles
from seqforest.index.structure_manifest import StructureManifest
from seqforest.intrinsics import signed
from seqforest.jit import kernel
from seqforest.matching import EXACT, Matching
from seqforest.search import exact, extract, letters, sites
from seqforest.search.bounds import Terrain, room_from, terrain_of
from seqforest.search.call import Call, Frame
from seqforest.search.merge import QUERY_SHIFT
from seqforest.search.probes import Probes, received_probes, trial_probes
from seqforest.search.shard import Runner, Shard, runner_of
from seqforest.search.sites import KeyLayout, Selection, hit_key, send_keys
from seqforest.search.view import ShardView, column
from seqforest.structures import kinds
from seqforest.structures.protocol import NearReader, Plot, plot_of, stamp_of

SITES = "structure_sites"
# These need only the text.
_TEXT_TASKS = (extract.EXTRACT, letters.LETTERS, "cigars", "depths")


@kernel
def _keep_true(terrain: Terrain, lengths: U32, rows: I64) -> int:
    """Move to the front the rows that lie in one run, and at most once round a circle."""
    kept = 0
    for row in range(rows.shape[1]):
        length = rows[2, row] if len(rows) > 2 else signed(lengths[rows[0, row]])
        if room_from(terrain, rows[1, row]) >= length:
            for line in range(len(rows)):
                rows[line, kept] = rows[line, row]
            kept += 1
    return kept


@kernel
def _pack(layout: KeyLayout, probes: Probes, edits: int, rows: I64, keys: U64) -> None:
    for row in range(len(keys)):
        probe, extra, distance = rows[0, row], 0, 0
        if len(rows) > 2:
            extra, distance = rows[2, row] - signed(probes.lengths[probe]) + edits, rows[3, row]
        number = signed(probes.ids[probe])
        keys[row] = hit_key(layout, number >> 1, rows[1, row], number & 1, extra, distance)


def _found(plot: Plot, probes: Probes, matching: Matching, call: Call) -> Iterator[I64]:
    call.queries += len(probes.ids)
    if not plot.parts:
        return
    reader, terrain = cast(NearReader, plot.reader), terrain_of(plot)
    blocks = (
        reader.near(probes, matching, call) if matching.errors else reader.occurrences(probes, call)
    )
    for block in blocks:
        call.check()
        rows = np.array(block, np.int64, order="C")
        yield np.ascontiguousarray(rows[:, : _keep_true(terrain, probes.lengths, rows)])


def _keys(layout: KeyLayout, probes: Probes, edits: int, rows: I64) -> U64:
    _pack(layout, probes, edits, rows, keys := np.empty(rows.shape[1], np.uint64))
    return keys


def _sent(
    view: ShardView, frame: Frame, matching: Matching, selection: Selection, call: Call
) -> Iterator[Frame]:
    probes = received_probes(frame, view.manifest.alphabet.bits)
    if probes.ids[-1] >> 1 >= selection.queries or probes.lengths.min() <= matching.errors:
        raise InvalidQueryError("the task's probes do not suit its options.")
    blocks = _found(plot_of(view), probes, matching, call)
    keys = (_keys(selection.layout, probes, matching.edits, rows) for rows in blocks)
    return send_keys(keys, selection, call)


def _run_sites(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    mismatches, edits = column(frame, "errors", np.int64, 2).tolist()
    if (matching := Matching(mismatches=mismatches, edits=edits)).errors:
        kinds.require(view.manifest.structure, "edits" if edits else "mismatches")
    return _sent(view, frame, matching, Selection.received(frame), call)


def _run_locate(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    keep = int(column(frame, "keep", np.uint64, 1)[0])
    selection = Selection(KeyLayout(0, 0, QUERY_SHIFT), 1 << 16, False, keep - 1 if keep else None)
    return _sent(view, frame, EXACT, selection, call)


def _run_count(view: ShardView, frame: Frame, call: Call) -> Iterator[Frame]:
    probes = received_probes(frame, view.manifest.alphabet.bits)
    counts = np.zeros(len(probes.ids), np.int64)
    for rows in _found(plot_of(view), probes, EXACT, call):
        counts += np.bincount(rows[0], minlength=len(counts))
        call.hits += rows.shape[1]
    yield {"counts": counts}


_RUNNERS = {SITES: _run_sites, exact.LOCATE: _run_locate, exact.COUNT: _run_count}


def open_plot(folder: Path, manifest: StructureManifest, shard: int, opened: OpenFiles) -> Plot:
    [entry], parts = manifest.segments, manifest.parts_of(shard)
    return Plot(
        entry=entry,
        base=0,
        text=opened.text(folder, entry, manifest.alphabet),
        records=opened.records(folder, entry),
        trees=[],
        is_small=False,
        structure=kinds.load(manifest.structure),
        stamp=stamp_of(manifest.structure, manifest.key_range(shard)),
        alphabet=manifest.alphabet,
        keys=manifest.key_range(shard),
        parts=parts,
        part_files=[Container(folder, part.file) for part in parts],
    )


class StructureShard(Shard):
    _SELF_CHECKING = ()

    def __init__(
        self, folder: Path, manifest: StructureManifest, number: int, opened: OpenFiles
    ) -> None:
        plot = open_plot(folder, manifest, number, opened)
        self._view = ShardView(manifest, [plot], plot.keys)
        self._runners = {**_RUNNERS, **plot.structure.runners}

    def _runner(self, kind: str) -> Runner:
        if kind in self._runners:
            return self._runners[kind]
        if kind not in _TEXT_TASKS:
            raise InvalidQueryError(f"this shard's structure has no task {kind[:40]!r}.")
        return runner_of(kind)

    def _load_kernels(self, view: ShardView) -> None:
        plot, none = plot_of(view), np.empty((2, 0), np.int64)
        if plot.parts:
            probes = trial_probes(plot.alphabet.bits)
            _keep_true(terrain_of(plot), probes.lengths, none)
            _keys(KeyLayout(0, 0, QUERY_SHIFT), probes, 0, none)
            sites.warm()
            letters.warm_shard(plot)
            plot.reader.warm()
            if "tree" in kinds.KINDS[view.manifest.structure].abilities:
                from seqforest.search.analysis.branching import run_depths

                pair = dict.fromkeys(("one", "other", "known"), np.zeros(1, np.int64))
                list(run_depths(view, pair, Call()))
