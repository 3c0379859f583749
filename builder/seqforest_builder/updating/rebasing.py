"""Putting merged segments in the place of their sources, in an index that has moved on since."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqforest.errors import BuildError
from seqforest.index.manifest import Manifest, SegmentEntry
from seqforest.index.storage import Storage
from seqforest_builder.cutting import find_cuts
from seqforest_builder.updating.deletion import Tables, live_mask


class Merge(NamedTuple):
    """results hold the records that were live in sources."""

    sources: Sequence[SegmentEntry]
    results: Sequence[SegmentEntry]


class OvertakenError(BuildError):
    """A rollback or a new build has made a compaction's work useless."""


def overtaken(storage: Storage) -> OvertakenError:
    return OvertakenError(
        f"{storage}: the index was rolled back or built anew during the compaction, which has "
        "changed nothing. Run it again."
    )


def _is_whole(storage: Storage, segment: SegmentEntry) -> bool:
    return storage.sizes(segment.folder).keys() >= {file.path for file in segment.files}


def rebase(
    storage: Storage, tables: Tables, base: Manifest, now: Manifest, merges: Sequence[Merge]
) -> tuple[Manifest, list[SegmentEntry]]:
    """Return now with the merges made, and the segments that they add to it."""
    # A build, even one that never finishes, begins by removing what is not published.
    made = (result for merge in merges for result in merge.results)
    if now.index_id != base.index_id or not all(_is_whole(storage, part) for part in made):
        raise overtaken(storage)
    segments, added = list(now.segments), []
    for sources, results in merges:
        places = {segment.folder: place for place, segment in enumerate(segments)}
        found, stays = [], []
        for source in sources:
            # A source that is gone has lost all its records.
            was_live, is_live = live_mask(source), np.zeros(source.records, np.bool_)
            if source.folder in places:
                found.append(places[source.folder])
                is_live = live_mask(segments[found[-1]])
            if (is_live & ~was_live).any():
                raise overtaken(storage)
            stays.append(is_live[was_live])
        if not found:
            continue
        if found != list(range(found[0], found[-1] + 1)):
            raise overtaken(storage)
        ends = np.cumsum([result.records for result in results])
        kept = []
        for result, own in zip(results, np.split(np.concatenate(stays), ends), strict=False):
            if now.dividers != base.dividers:
                cuts = find_cuts(storage, result, now.alphabet, now.divider_keys)
                result = replace(result, cuts=cuts)
            kept += tables.without(result, np.flatnonzero(~own))
        segments[found[0] : found[-1] + 1] = kept
        added += kept
    return replace(now, segments=tuple(segments)), added
