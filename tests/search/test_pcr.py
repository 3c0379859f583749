"""PCR against its naive twin and seqkit, at its limits, and on bad input."""

import gzip
import random
import subprocess
import tracemalloc

import numpy as np
import pytest

import seqforest
from forests import build_records, random_case
from naive_pcr import naive_products, reverse_complement
from peers import require, require_data
from seqforest.arrays import Strings
from seqforest.errors import CancelledError, InvalidQueryError
from seqforest.index.manifest import read_manifest
from seqforest.index.tally import BYTES_WRITTEN
from seqforest.jit import KernelCache
from seqforest.matching import Reaction
from seqforest.results import Products
from seqforest.search import flanks, limits, pairing, pcr
from seqforest.search.call import Call, Task
from seqforest.search.shard import Shard
from seqforest.sequences.queries import PrimerPairs, as_pairs
from seqforest_builder.budget import Tuning

PAIR = (b"GACCT", b"CTGCA")


def opened(folder, records, **options):
    return seqforest.open(build_records(folder, records, **options))


def places(products):
    return [(row.sequence, row.start, row.end, row.strand) for row in products]


def random_pair(rng, records, mismatches):
    """Take primers from near each other, so that most pairs have products, and blur them."""
    text = rng.choice([text for text in records.values() if text]) * 30
    start = rng.randrange(len(text) // 30)
    primers = []
    for first in (start, start + rng.choice([0, 1, 3, 20, 90]) % (len(text) // 30)):
        bases = text[first : first + rng.choice([2, 3, 5, 8, 14]) + 3 * mismatches]
        primer = bytearray(base if base in b"ACGT" else ord("A") for base in bases)
        primer = bytearray(reverse_complement(primer)) if primers else primer
        if len(primer) > 4 and rng.random() < 0.5:
            primer[rng.randrange(len(primer))] = rng.choice(b"ACGTRYNuc")
        primers.append(bytes(primer))
    return rng.choice([primers, primers, primers[::-1], primers[:1] * 2])


@pytest.mark.parametrize("shards", [1, 2, 5])
@pytest.mark.parametrize("seed", range(8))
def test_products_agree_with_the_naive_twin(tmp_path, monkeypatch, seed, shards):
    case = random_case(tmp_path, seed, "dna", shards)
    rng, index = case.rng, seqforest.open(case.index, threads=2)
    for mismatches in (0, 1, 2):
        monkeypatch.setattr(limits, "FRAME_HITS", rng.choice([100, 500, 1 << 17]))
        monkeypatch.setattr(limits, "SORT_HITS", rng.choice([200, 1 << 23]))
        monkeypatch.setattr(limits, "BATCH_QUERIES", rng.choice([1, 3, 1 << 14]))
        monkeypatch.setattr(limits, "EXTRACT_BYTES", rng.choice([10_000, 1 << 20]))
        longest = rng.choice([8, 25, 25, 60, 5000 if seed % 2 else 100])
        options = {
            "mismatches": mismatches,
            "exact_end": rng.choice([0, 0, 1, 3, 50]),
            "min_length": rng.choice([0, 0, min(longest, 100) // 2, min(longest, 100)]),
            "max_length": longest,
        }
        pairs = [random_pair(rng, case.records, mismatches) for _ in range(4)]
        most, sequences = rng.choice([None, None, 1, 3, 100]), rng.random() < 0.7
        each = [naive_products(case.records, case.naive.circular, *p, **options) for p in pairs]
        expected = [(query, *row) for query, rows in enumerate(each) for row in rows[:most]]
        parts = list(index.iter_pcr(pairs, max_products=most, sequences=sequences, **options))
        found = Products.concatenate(parts or [Products.none(sequences)])
        assert list(found) == [row[:-1] for row in expected]
        if sequences:
            assert list(found.sequences) == [row[-1] for row in expected]
            assert all(len(part.sequences.data) <= limits.EXTRACT_BYTES for part in parts)
        else:
            assert found.sequences is None
        cut = [query for query, rows in enumerate(each) if most and len(rows) > most]
        assert found.truncated.tolist() == cut
        assert all(len(part) <= limits.FRAME_HITS for part in parts)


def test_every_product_of_a_pair_is_listed_in_both_orientations(tmp_path):
    records = {"a": b"GACCTAATGCAGAATGCAG", "b": b"GGCTGCATTAGGTCGGGGGG"}
    found = opened(tmp_path, records).pcr([PAIR], sequences=True)
    assert places(found) == [("a", 0, 12, "+"), ("a", 0, 19, "+"), ("b", 2, 14, "-")]
    assert list(found.sequences) == [b"GACCTAATGCAG", records["a"], b"GACCTAATGCAG"]


def test_each_pair_has_only_its_own_products(tmp_path):
    index = opened(tmp_path, {"a": b"GACCTAATGCAGCCATTGGGAGTCAC"})
    pairs = [PAIR, (b"CCATT", b"GTGAC")]
    together = index.pcr(pairs)
    assert together.query.tolist() == [0, 1]
    assert places(together) == [place for pair in pairs for place in places(index.pcr([pair]))]
    assert len(index.pcr([])) == 0


def test_a_product_covers_neither_a_gap_nor_two_records(tmp_path):
    records = {"gap": b"GACCTANTGCAG", "left": b"GACCTA", "right": b"ATGCAG", "rna": b"GACCUUGCAG"}
    found = opened(tmp_path, records).pcr([PAIR], sequences=True)
    assert (places(found), list(found.sequences)) == ([("rna", 0, 10, "+")], [b"GACCUUGCAG"])


def test_a_segment_of_gaps_alone_is_passed_over(tmp_path):
    records = {"gaps": b"N" * 5000, "a": b"GACCTTGCAG" + b"A" * 5000, "empty": b""}
    index = opened(tmp_path, records, tuning=Tuning(segment_bytes=1000))
    assert index.info().segments > 1
    assert places(index.pcr([PAIR], sequences=True)) == [("a", 0, 10, "+")]


def test_a_product_may_cross_the_origin_but_not_go_round_twice(tmp_path):
    records = {
        "between": b"ATGCAGTTTGACCTA",
        "in_forward": b"CTAATGCAGTTTGAC",
        "in_reverse": b"AGTTTGACCTAATGC",
        "whole": b"TGCAGGACCT",
        "overlong": b"TGCAGACCT",
        "gap": b"NTGCAGTTTGACCTA",
    }
    assert places(opened(tmp_path, records, circular=True).pcr([PAIR])) == [
        ("between", 9, 21, "+"),
        ("in_forward", 12, 24, "+"),
        ("in_reverse", 5, 17, "+"),
        ("whole", 5, 15, "+"),
    ]


def test_primers_may_overlap_but_not_pass_each_other(tmp_path):
    index = opened(tmp_path, {"a": b"TTGACCTGCAGTT"})
    pairs = [PAIR, (b"GACCTGCA", b"CAGG"), (b"CCTG", b"TGCAGGTC"), (b"GACCTG", b"CAGGTC")]
    found = index.pcr(pairs)
    assert [(row.query, row.start, row.end) for row in found] == [(0, 2, 11), (3, 2, 8)]


def test_a_mismatch_at_either_three_prime_end_can_be_refused(tmp_path):
    index = opened(tmp_path, {"a": b"GACCTTAGAAAATCGGATCA"})
    pairs = [("TACCTTAG", "AGATCCGA"), ("GACCTTAC", "TGATCCGA"), ("GACCTTAG", "TGATCCGT")]
    assert [row[-2:] for row in index.pcr(pairs, mismatches=1)] == [(1, 1), (1, 0), (0, 1)]
    assert index.pcr(pairs, mismatches=1, exact_end=1).query.tolist() == [0]


@pytest.fixture(scope="module")
def repeats(tmp_path_factory):
    """The pair of poly-A primers has 200,000 sites here, and about 10**10 products."""
    records = {"a": b"A" * 100_000 + b"T" * 100_000}
    return opened(tmp_path_factory.mktemp("repeats"), records, shards=2)


def test_very_many_products_stream_and_can_be_cancelled(repeats):
    active = [True]
    call, pairs = Call(is_active=lambda: active[0]), as_pairs([("A" * 12, "A" * 12)])
    stream = repeats._engine.iter_pcr(call, pairs, Reaction(max_length=1 << 20))
    next(stream)
    tracemalloc.start()
    try:
        rows = sum(len(next(stream)) for _ in range(40))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == 40 * limits.FRAME_HITS
    assert peak_bytes < 8 * rows
    active[0] = False
    with pytest.raises(CancelledError):
        next(stream)


def test_very_many_sites_go_through_the_disk(repeats, monkeypatch):
    monkeypatch.setattr(limits, "FRAME_HITS", 5000)
    monkeypatch.setattr(limits, "SORT_HITS", 250_000)
    call, pairs = Call(), as_pairs([("A" * 12, "A" * 12)])
    found = Products.concatenate(
        list(repeats._engine.iter_pcr(call, pairs, Reaction(max_length=24)))
    )
    assert places(found) == [("a", 99_988, 100_012, "+"), ("a", 99_988, 100_012, "-")]
    assert call.io[BYTES_WRITTEN] > 0


def test_a_cap_cuts_very_many_products_short(repeats):
    found = repeats.pcr([("A" * 12, "A" * 12)] * 2, max_length=1 << 20, max_products=2)
    assert places(found) == [("a", 0, 100_012, "+"), ("a", 0, 100_013, "+")] * 2
    assert found.truncated.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("reverse", "name", "message"),
    [
        ("CTG!A", "exon 2", "reverse primer of exon 2.*'!'"),
        ("", "", "reverse primer of pair 2.*empty"),
        ("NNNNN", "loose", "reverse primer of loose"),
    ],
)
def test_a_bad_primer_is_named_before_any_row(repeats, monkeypatch, reverse, name, message):
    monkeypatch.setattr(limits, "BATCH_QUERIES", 1)
    columns = (["AAAAT", "GACCT"], ["AAAAT", reverse], ["good", name])
    with pytest.raises(InvalidQueryError, match=message):
        next(repeats.iter_pcr(PrimerPairs(*map(Strings.of, columns))))


def test_a_protein_index_is_refused(tmp_path):
    with pytest.raises(InvalidQueryError, match="DNA"):
        opened(tmp_path, {"a": b"MKLV"}, alphabet="protein").pcr([PAIR])


def test_a_shard_gives_no_room_outside_the_text_and_refuses_a_malformed_task(repeats):
    def rooms(positions):
        task = Task(pcr.ROOMS, {"positions": np.array(positions)})
        return next(repeats._engine._catalog.ask(Call(), 0, task))["rooms"].tolist()

    assert rooms([-(2**63), -1, 0, 199_999, 200_000, 2**63 - 1]) == [0, 0, 200_000, 1, 0, 0]
    with pytest.raises(InvalidQueryError, match="positions"):
        rooms([0.5])


def test_warming_and_a_reaction_use_one_version_of_each_kernel(tmp_path):
    index = opened(tmp_path, {"a": b"ATGCAGTTTGACCTA"}, circular=True)
    pcr.warm_router(index._engine._catalog)
    flanks.warm_router(index._engine._catalog)
    shard = Shard(tmp_path / "index", read_manifest(tmp_path / "index"), 0)
    pcr.warm_shard(shard._view.segments[0])
    members = [*vars(pairing).values(), *vars(pcr).values(), *vars(flanks).values()]
    kernels = [one for one in members if isinstance(getattr(one, "_cache", None), KernelCache)]
    options = {"mismatches": 1, "exact_end": 5, "max_products": np.int32(1), "sequences": True}
    assert len(index.pcr([PAIR], **options)) == 1
    assert {len(kernel.signatures) for kernel in kernels} == {1}


def test_products_in_a_bacterial_genome_agree_with_sites_from_seqkit(tmp_path):
    """seqkit amplicon gives one product per strand, so its sites are joined here instead."""
    packed = require_data("bowtie-examples", "bowtie/examples/genomes/NC_008253.fna.gz")
    genome = b"".join(gzip.decompress(packed.read_bytes()).splitlines()[1:])[:400_000]
    rng, pairs = random.Random(3), []
    for start in rng.sample(range(len(genome) - 1000), 20):
        product = genome[start : start + rng.randint(50, 900)]
        pairs.append(rng.sample([product[:9], reverse_complement(product[-10:])], 2))
    primers = [primer for pair in pairs for primer in pair]
    (tmp_path / "primers.fa").write_bytes(
        b"".join(b">%d\n%s\n" % row for row in enumerate(primers))
    )
    index = opened(tmp_path, {"genome": genome}, shards=3)
    command = [require("seqkit"), "locate", "--bed", "-m1", "-f", tmp_path / "primers.fa"]
    output = subprocess.check_output([*command, tmp_path / "inputs" / "input.fa"], text=True)
    sites = {(number, strand): [] for number in range(len(primers)) for strand in "+-"}
    for _, start, end, number, _, strand in map(str.split, output.splitlines()):
        sites[int(number), strand].append((int(start), int(end)))
    expected = sorted(
        (number // 2, start, "+-"[number % 2], end)
        for number in range(len(primers))
        for start, _ in sites[number, "+"]
        for _, end in sites[number ^ 1, "-"]
        if 30 <= end - start <= 2000
    )
    found = index.pcr(pairs, mismatches=1, min_length=30, max_length=2000)
    assert [(row.query, row.start, row.strand, row.end) for row in found] == expected
    assert len(expected) > 5 * len(pairs)
