"""Repeats far beyond the LCP that a leaf stores, and the cases whose answers are known."""

import random

import pytest

import seqforest
from naive_analyses import NaiveAnalyses, turned
from seqforest_builder import BuildOptions, build


@pytest.fixture
def index_of(tmp_path):
    def index_of(*genomes, shards=3):
        paths = [tmp_path / f"g{number}" for number in range(len(genomes))]
        for path, letters in zip(paths, genomes, strict=True):
            path.write_bytes(b">%s\n%s\n" % (path.name.encode(), letters))
        build(paths, tmp_path / "index", BuildOptions(alphabet="dna", shards=shards))
        return seqforest.open(tmp_path / "index")

    return index_of


def rows(found, *names):
    return list(zip(*(found[name].tolist() for name in names), strict=True))


def bases(seed, length):
    return bytes(random.Random(seed).choices(b"ACGT", k=length))


def test_a_reverse_match_has_forward_intervals(index_of):
    with index_of(b"TTGACCATGTT") as index:
        found = index.matches("GCATGGTCGGG", min_length=5)
    assert list(found) == [(0, "g0", 2, 9, "-", 1, 8, 7)]


def test_runs_of_n_neither_match_nor_repeat(index_of):
    with index_of(b"GACTNNNNNNCCAG", b"N" * 50) as index:
        assert not len(index.matches("TTTTNNNNNNAAAA", min_length=2))
        for kind in ("maximal", "supermaximal", "tandem", "palindrome"):
            assert not len(index.repeats(kind=kind, min_length=3))


@pytest.mark.parametrize("unit", [b"A", b"AT", b"GATTC"])
def test_periodic_stretches(index_of, unit):
    stretch = (unit * 400)[:400]
    text = b"GC" + stretch + b"G" + stretch[:330] + b"NCC"
    query, naive = stretch[3:] + b"GAA" + stretch[:290], NaiveAnalyses({"g0": text})
    with index_of(text) as index:
        assert [row[1:] for row in index.matches(query)] == naive.matches(query, 20)
        assert [row[1:] for row in index.repeats(preview=0)] == naive.pairs(20, "forward")
        found = index.repeats(kind="supermaximal", min_length=40, preview=0)
        assert list(found) == naive.supermaximal(40, "forward")


def test_lengths_are_exact_across_windows(index_of):
    copy, length = bases(1, 700_000), 700_000
    first = b"A" + copy + b"A" + b"C" + copy + b"C"
    with index_of(first, b"A" + turned(copy) + b"A") as index:
        for kind in ("maximal", "supermaximal"):
            assert set(index.repeats(kind=kind, min_length=300)["length"]) == {length}
        assert rows(index.common(), "genome", "start", "strand", "length") == [
            ("g0", 1, "-", length),
            ("g0", length + 3, "-", length),
            ("g1", 1, "+", length),
        ]
        assert rows(index.frequent_words(length, top=1), "word", "count") == [(copy.decode(), 2)]
        assert rows(index.tree(copy[:40], levels=0), "depth", "leaves") == [(length, 2)]
        assert index.matching_statistics(copy)["length"].tolist() == list(range(length, 0, -1))


def test_a_tiny_genome_bounds_the_work_for_the_longest_common_substring(index_of):
    with index_of(bases(2, 200_000), bases(3, 200_000), b"NNNN", b"NGATTN") as index:
        assert not len(index.common())
        assert set(index.common(["g0", "g1", "g3"])["preview"].tolist()) == {"GATT"}
        with pytest.raises(seqforest.InvalidQueryError, match="values"):
            index.matches({"a": "ACGT"})


def test_a_million_of_one_letter(index_of):
    length = 1_000_000
    with index_of(b"A" * length, b"C" * 30) as index:
        found = index.repeats(max_hits=3)
        assert rows(found, "start", "length") == [(0, 20), (0, 21), (0, 22)]
        assert found.truncated.tolist() == [0]
        found = index.repeats(kind="supermaximal", min_length=32)
        assert rows(found, "start", "length") == [(0, length - 1), (1, length - 1)]
        assert rows(index.repeats(kind="tandem"), "period", "copies") == [(1, length), (1, 30)]
        assert rows(index.markers("g0"), "start", "end") == [(0, length)]
        assert len(index.matches("A" * 1000)) == length + 1000 - 2 * 20 + 1
