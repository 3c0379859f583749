"""Both clients give what the index gives in process, errors included."""

import asyncio
import inspect
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from seqforest import Queries, Searcher
from seqforest.arrays import Strings
from seqforest.async_client import AsyncClient
from seqforest.search.limits import BATCH_QUERIES, MAX_QUERY_SYMBOLS
from services.agreement import agreed, answered, draw, refused


def test_searches(cluster):
    patterns = draw(cluster, 60, 5, 14) + draw(cluster, 3, 2, 2)
    assert sum(answered(cluster, "count", patterns)[1]) > len(patterns)
    answered(cluster, "locate", patterns)
    answered(cluster, "locate", patterns, max_hits=2)
    answered(cluster, "longest_prefix", patterns)
    for method in ("count", "locate", "longest_prefix"):
        answered(cluster, method, patterns[:20], strand="forward")
        agreed(cluster, method, patterns[:20], strand="reverse")
        answered(cluster, method, [])
        answered(cluster, method, patterns[0])


@pytest.mark.parametrize("max_hits", [None, 0, 1, 1000, 1001, 2**70])
@pytest.mark.parametrize("pattern", ["GCATTACG", "ACGTA", "ACGT" * 9, "GAYTCNAGT"])
def test_one_pattern_under_any_cap(dna, pattern, max_hits):
    agreed(dna, "locate", pattern, max_hits=max_hits)


def test_more_hits_than_a_message_holds(dna):
    answered(dna, "locate", ["A", "GATTACA"])


def test_more_queries_than_are_in_flight(dna):
    patterns = draw(dna, 4 * BATCH_QUERIES + 5, 11, 30)
    answered(dna, "count", patterns)
    answered(dna, "locate", patterns, max_hits=1)
    answered(dna, "longest_prefix", patterns[: BATCH_QUERIES + 5])


def test_names_that_outgrow_a_message(protein):
    assert len(answered(protein, "locate", "WWWH")["names"]) == 7
    answered(protein, "longest_prefix", ["WWWHM", "MKWWWWA"])
    assert len(answered(protein, "iter_range", "WWWH", "WWWI")) == 7


def test_ranges(cluster):
    for shard in cluster.local.info().shards[1:]:
        answered(cluster, "range", shard.low[:1], b"", limit=7, preview=5)
        token = cluster.local.range(shard.low, b"", limit=3).next_token
        assert answered(cluster, "range", shard.low, b"", limit=4, token=token)[0]


def test_pages_of_a_range(dna, text):
    assert len(answered(dna, "iter_range", "CAG", "CAT")) > 10_000
    assert len(answered(text, "iter_range", b"\x00\xff", b"\xff\x01", preview=3)) > 1000
    assert answered(dna, "range", "T", "T") == ([], b"")


def test_records_and_their_symbols(cluster):
    answered(cluster, "info")
    records = answered(cluster, "iter_records")
    assert len(records) == len(cluster.records)
    for record, symbols in list(zip(records, cluster.records.values(), strict=True))[-5:]:
        assert answered(cluster, "record", record.name) == record
        assert answered(cluster, "extract", record.name) == symbols
        agreed(cluster, "extract", record.name, 7, 13)


def test_errors(dna):
    named = Queries(Strings.of(["ACGT", "ACEF"]), Strings.of(["good", "bad one"]))
    for method in ("count", "locate", "longest_prefix"):
        assert "bad one" in refused(dna, method, named)
        refused(dna, method, "")
        refused(dna, method, b"AC\xff")
        refused(dna, method, "ACGT", strand="sideways")
    refused(dna, "count", ["ACGT"] * BATCH_QUERIES + [""])
    refused(dna, "count", "E" * 100_000)
    refused(dna, "count", Queries(Strings.of(["A" * 2**21]), Strings.of([""])))
    refused(dna, "count", "N" * 40)
    refused(dna, "count", ["A" * (MAX_QUERY_SYMBOLS + 1)])
    refused(dna, "count", "A" * 5 * MAX_QUERY_SYMBOLS)
    refused(dna, "locate", "ACGT", max_hits=-1)
    refused(dna, "record", "absent")
    refused(dna, "extract", "absent")
    refused(dna, "extract", "long", -1, 5)
    refused(dna, "extract", "long", 9, 5)
    refused(dna, "range", "A", "E")
    refused(dna, "range", "A", "C", limit=0)
    refused(dna, "range", "A", "C", preview=-1)
    refused(dna, "range", "A", "C", token=b"forged")


def test_threads_share_a_client(dna):
    patterns = draw(dna, 200, 9, 12)
    with ThreadPoolExecutor(8) as pool:
        found = [len(hits) for hits in pool.map(dna.client.locate, patterns)]
    assert found == dna.local.count(patterns).tolist()


def test_a_gather_of_more_calls_than_a_router_takes(dna):
    async def gather():
        async with AsyncClient(dna.target) as client:
            return await asyncio.gather(*(client.info() for _ in range(1500)))

    assert set(asyncio.run(gather())) == {dna.local.info()}


def test_the_async_client_has_every_method():
    for name, method in inspect.getmembers(Searcher, inspect.isfunction):
        if not name.startswith("_"):
            twin = getattr(AsyncClient, name)
            assert inspect.signature(twin).parameters == inspect.signature(method).parameters


def test_clients_load_no_numba(dna):
    script = (
        "import sys, seqforest, seqforest.async_client\n"
        "index = seqforest.open(sys.argv[1])\n"
        "index.info(), index.count('ACGT'), index.range('A', 'C'), index.extract('long', 0, 9)\n"
        "print(len(index.locate(['GATTACA', 'CATTAC'])), 'numba' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", script, dna.target], text=True)
    assert output.split() == [str(dna.local.count(["GATTACA", "CATTAC"]).sum()), "False"]
