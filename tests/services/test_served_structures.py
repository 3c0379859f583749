"""Each structure, served by real processes, gives what it gives in process."""

import pytest

from seqforest.structures.kinds import KINDS
from services.agreement import answered, draw, refused
from services.conftest import letters, served

ASKED = {
    "mismatches": ("locate", {"mismatches": 2, "cigar": True}),
    "edits": ("locate", {"edits": 2}),
    "matches": ("matches", {"min_length": 14}),
    "matching_statistics": ("matching_statistics", {}),
}


@pytest.mark.parametrize("name", KINDS)
def test_served(tmp_path, name):
    records, kind = {b"one": letters(1, b"ACGT", 40_000), b"two": b"GATTACA" * 9}, KINDS[name]
    options = {"alphabet": "dna", "structure": name, "shards": 1 + kind.is_ranged}
    with served(tmp_path, records, **options) as cluster:
        queries = draw(cluster, 40, 14, 60)
        assert answered(cluster, "info").structure == name
        assert answered(cluster, "locate", [*queries, b"AC"], matched=True)["start"][1]
        assert sum(answered(cluster, "count", queries)[1]) > 0
        for method, asked in (ASKED[each] for each in kind.abilities if each in ASKED):
            assert answered(cluster, method, queries, **asked)["query"]
        if "tree" in kind.abilities:
            assert len(answered(cluster, "tree", levels=2)["label"]) >= 21
        if "range" in kind.abilities:
            assert answered(cluster, "iter_range", "CC", "GG")
        assert "--structure forest" in refused(cluster, "repeats")
        cluster.process.settle()
        assert cluster.process.metric("shard 0", "seqforest_page_reads_total") > 0
        assert cluster.process.metric("shard 0", "seqforest_hits_total") > 0
