"""The HD-tree as an index, where the conformance suite does not reach."""

import random

import numpy as np
import pytest

import seqforest
from forests import build_records
from naive import NaiveIndex
from seqforest.index.manifest import read_manifest
from seqforest.index.opened import OpenFiles
from seqforest.structures.shard import open_plot


def bases(seed, length):
    return bytes(random.Random(seed).choices(b"ACGT", k=length))


def changed(text, places):
    letters = bytearray(text)
    for place in places:
        letters[place] = b"CGTA"[b"ACGT".index(letters[place])]
    return bytes(letters)


def pages_of(index, low, high, limit):
    token, rows = b"", []
    while True:
        page = index.range(low, high, limit=limit, token=token)
        rows += zip(map(page.names.__getitem__, page.record), page.start.tolist(), strict=True)
        if not (token := page.next_token):
            return rows


@pytest.mark.parametrize("circular", [False, True])
def test_range_pages_through_repeats_as_the_forest_does(tmp_path, circular):
    unit = bases(1, 3000)
    records = {"a": unit * 3, "b": changed(unit, [1500]) + b"A" * 3000 + b"CN" + b"A" * 2500}
    folders = [
        build_records(tmp_path / name, records, structure=name, shards=2, circular=circular)
        for name in ("hdtree", "forest")
    ]
    with seqforest.open(folders[0]) as index, seqforest.open(folders[1]) as forest:
        for low, high, limit in (
            (b"", b"", 1999),
            (b"A" * 2000, b"A" * 40 + b"C", 700),
            (unit[:2000], unit[:9] + b"TTTT", 1),
            (b"G", b"C", 5),
        ):
            assert pages_of(index, low, high, limit) == pages_of(forest, low, high, 50_000)


@pytest.mark.parametrize("unit", [b"A", b"ACG", bases(2, 700)], ids=len)
@pytest.mark.parametrize("mismatches", [0, 2])
def test_long_patterns_in_repeats(tmp_path, unit, mismatches):
    text = changed(unit * (12_000 // len(unit)), [2500, 6000, 6001, 9100])
    folder = build_records(tmp_path, {"r": text}, structure="hdtree")
    windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(text, np.uint8), 2400)
    with seqforest.open(folder) as index:
        for start in (0, 1200):
            distances = (windows != windows[start]).sum(1)
            hits = index.locate(windows[start].tobytes(), strand="forward", mismatches=mismatches)
            assert [(hit.start, hit.distance) for hit in hits] == [
                (at, distances[at]) for at in np.flatnonzero(distances <= mismatches)
            ]


def test_work_in_a_run_of_one_letter_is_not_quadratic(tmp_path):
    folder = build_records(tmp_path, {"r": b"A" * 200_000}, structure="hdtree")
    with seqforest.open(folder) as index:
        assert index.count([b"A" * 100_000], strand="forward").tolist() == [100_001]
        starts = np.concatenate([page.start for page in index.iter_range(b"", b"")])
    assert np.array_equal(starts, np.arange(200_000)[::-1])


def test_a_deep_tree_and_its_figures(tmp_path):
    records = {"r": bases(3, 150_000)}
    folder = build_records(tmp_path, records, structure="hdtree", shards=1)
    figures = open_plot(folder, read_manifest(folder), 0, OpenFiles()).reader.figures()
    assert figures["nodes"] > 64
    assert figures["leaf use"] > 0.8
    assert 0 < figures["ram share"] < 0.0025
    naive = NaiveIndex(records)
    queries = [records["r"][-length:] for length in (2, 4, 5, 7, 20, 21, 22)]
    with seqforest.open(folder) as index:
        assert index.count(queries).tolist() == [len(naive.locate(query)) for query in queries]
        trace = seqforest.Trace()
        assert not len(index.traced(trace).locate(bases(4, 30), strand="forward"))
    assert trace.cost.page_reads <= 1


@pytest.mark.parametrize(
    ("alphabet", "letters"),
    [("dna", b"AAAAAAACGT"), ("protein", b"LLLLL*AZ"), ("text", b"\0\0\0a\xff")],
)
def test_mismatches_and_range_in_a_deep_tree(tmp_path, alphabet, letters):
    rng = random.Random(alphabet)
    records = {f"r{n}": bytes(rng.choices(letters, k=rng.randrange(1, 400))) for n in range(150)}
    folders = [
        build_records(tmp_path / name, records, alphabet, structure=name, shards=2, circular=True)
        for name in ("hdtree", "forest")
    ]
    queries = [
        (body * 40)[len(body) // 2 :][: rng.choice([11, 19, 40])] for body in records.values()
    ]
    with seqforest.open(folders[0]) as index, seqforest.open(folders[1]) as forest:
        for k in (0, 1, 3):
            own, other = (each.count(queries[:40], mismatches=k) for each in (index, forest))
            assert own.tolist() == other.tolist()
        assert pages_of(index, b"", b"", 7001) == pages_of(forest, b"", b"", 50_000)
