"""The tiered policy keeps segments few, and rewrites each symbol only a few times."""

import math
import random
from dataclasses import replace

import pytest

from seqforest.index.manifest import FileEntry, Manifest, SegmentEntry
from seqforest.sequences.alphabet import DNA
from seqforest_builder.budget import Budget, Tuning
from seqforest_builder.updating import policy

BUDGET = Budget(16 << 30, Tuning())


def segment(symbols):
    file = FileEntry("", symbols // 4, "")
    return SegmentEntry(1, symbols, symbols, 0, 0, 4096, 7, file, file, file, (), ())


def due(segments, budget=BUDGET):
    return policy.due(Manifest("", 1, DNA, (), tuple(segments)), budget)


@pytest.mark.parametrize("sizes", [[100_000], [5_000_000], [100_000] * 9 + [5_000_000]])
def test_a_thousand_appends(sizes):
    rng, segments, most, appended, rewritten = random.Random(0), [segment(66_000_000)], 0, 0, 0
    for _ in range(1000):
        segments.append(segment(rng.choice(sizes)))
        appended += segments[-1].symbols
        while groups := due(segments):
            (group,) = groups
            start = next(n for n, part in enumerate(segments) if part is group[0])
            segments[start : start + len(group)] = [segment(sum(part.symbols for part in group))]
            rewritten += segments[start].symbols
        most = max(most, len(segments))
    assert most <= 1.5 * math.log2(appended / min(sizes))
    assert rewritten <= appended * math.log(appended / min(sizes), 2.5)


def test_small_appends_leave_large_segments_alone():
    large = [segment(60_000_000), segment(50_000_000)]
    assert due([*large, *map(segment, [10_000] * 3)]) == []
    small = tuple(map(segment, [10_000] * 4))
    assert due([*large, *small]) == [small]


def test_segments_that_fill_the_budget_are_not_merged():
    assert due([segment(600_000_000)] * 6, Budget(1 << 30, Tuning())) == []
    assert due([segment(600_000_000)] * 6)


def test_a_segment_is_rewritten_once_a_quarter_is_deleted():
    whole = replace(segment(1000), records=9, deleted=((0, 1),))
    assert due([replace(whole, deleted_symbols=250)]) == []
    assert due([worn := replace(whole, deleted_symbols=251)]) == [(worn,)]
    assert due([worn, whole, worn]) == [(worn,), (worn,)]
