"""Which segments to compact. Only neighbours merge, since segments hold the order of records."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import TypeAlias

from seqforest.index.manifest import Manifest, SegmentEntry
from seqforest_builder.budget import Budget

Choice: TypeAlias = Callable[[Manifest, Budget], list[Sequence[SegmentEntry]]]

# A tier is so many neighbours or more, of which none has more than _LARGEST_SHARE of the symbols.
# A merge thus more than doubles the segment of every record in it, which bounds the rewriting.
_TIER_SEGMENTS = 4
_LARGEST_SHARE = 0.4
# Below this size, segments cost about the same to search and to sort.
_SMALL_SYMBOLS = 1 << 16
# A segment is rewritten alone once so much of it is deleted, or the list of that grows so long.
_DELETED_SHARE = 0.25
_DELETED_RANGES = 10_000


def _is_tier(segments: Sequence[SegmentEntry]) -> bool:
    sizes = [max(part.symbols - part.deleted_symbols, _SMALL_SYMBOLS) for part in segments]
    return len(sizes) >= _TIER_SEGMENTS and max(sizes) <= _LARGEST_SHARE * sum(sizes)


def _is_worn(segment: SegmentEntry) -> bool:
    return (
        segment.deleted_symbols > _DELETED_SHARE * segment.symbols
        or len(segment.deleted) > _DELETED_RANGES
    )


def _fitting_runs(manifest: Manifest, budget: Budget) -> list[Sequence[SegmentEntry]]:
    """Return for each segment the longest run from it on that fits in one; it may be empty."""
    shares = [budget.share(segment, manifest.alphabet) for segment in manifest.segments]
    runs: list[Sequence[SegmentEntry]] = []
    for start in range(len(shares)):
        stop, total = start, 0.0
        while stop < len(shares) and (total := total + shares[stop]) <= 1:
            stop += 1
        runs.append(manifest.segments[start:stop])
    return runs


def due(
    manifest: Manifest, budget: Budget, full: Container[str] = ()
) -> list[Sequence[SegmentEntry]]:
    """Return the next tier, or else each worn segment alone. No tier has a folder in full."""
    runs = _fitting_runs(manifest, budget)
    for run in runs:
        end = next((place for place, part in enumerate(run) if part.folder in full), len(run))
        for stop in range(end, _TIER_SEGMENTS - 1, -1):
            if _is_tier(run[:stop]):
                return [run[:stop]]
    # All in one generation, or a single delete could push the whole history out.
    return [run[:1] for run in runs if run and _is_worn(run[0])]


def everything(manifest: Manifest, budget: Budget) -> list[Sequence[SegmentEntry]]:
    """Return the groups that leave the fewest segments, and no deleted record."""
    runs, groups, start = _fitting_runs(manifest, budget), [], 0
    while start < len(runs):
        group = runs[start] or manifest.segments[start : start + 1]
        if len(group) > 1 or group[0].deleted:
            groups.append(group)
        start += len(group)
    return groups
