"""Analyses give through both clients what they give in process."""

from contextlib import ExitStack

import grpc
import pytest

import seqforest
from seqforest import DeadlineError
from seqforest.client import Client
from seqforest.search import limits
from seqforest.v1 import analysis_pb2 as pb
from seqforest.v1.analysis_pb2_grpc import AnalysisServiceStub
from services.agreement import answered, draw, plain, refused
from services.conftest import letters
from services.service_processes import router


def test_comparisons(cluster):
    sequences = [*draw(cluster, 6, 20, 300), b""]
    for options in ({}, {"unique": "both"}, {"super_maximal": True, "max_occurrences": 5}):
        assert answered(cluster, "matches", sequences, min_length=11, **options)["query"]
    short = 9 if cluster.local.info().alphabet == "dna" else 3
    assert answered(cluster, "iter_matches", sequences, min_length=short, max_hits=2)["truncated"]
    found = answered(cluster, "matching_statistics", sequences)
    assert len(found["length"]) == sum(map(len, sequences))
    assert answered(cluster, "matches", [])["query"] == []


@pytest.mark.parametrize(
    ("method", "arguments", "options"),
    [
        ("repeats", [], {"min_length": 6, "max_hits": 50}),
        ("repeats", [], {"kind": "supermaximal", "min_length": 8, "preview": 0}),
        ("repeats", [], {"kind": "supermaximal", "min_length": 16}),
        ("repeats", [], {"kind": "tandem", "min_length": 6, "max_period": 9}),
        ("repeats", [], {"kind": "palindrome", "min_length": 3, "max_gap": 0}),
        ("common", [], {"min_genomes": 2}),
        ("markers", ["words.txt"], {"min_length": 5}),
        ("markers", ["binary"], {"min_length": 70, "by": "record"}),
        ("shortest_unique", ["café"], {}),
        ("spectrum", [3], {}),
        ("frequent_words", [2], {"top": 7}),
        ("motifs", [3], {"min_records": 3, "mismatches": 1}),
        ("tree", [b"\xff"], {"levels": 2}),
    ],
    ids=str,
)
def test_mining(text, method, arguments, options):
    assert next(iter(answered(text, method, *arguments, **options).values()))


@pytest.mark.parametrize(
    ("method", "arguments", "options"),
    [
        ("repeats", [], {"min_length": 2000, "strand": "both"}),
        ("repeats", [], {"kind": "supermaximal", "min_length": 40, "strand": "both"}),
        ("repeats", [], {"kind": "palindrome", "min_length": 10}),
        ("common", [["long", "gapped|1"]], {"by": "record"}),
        ("markers", ["gapped|1"], {"by": "record"}),
        ("shortest_unique", ["gapped|1"], {"by": "record"}),
        ("spectrum", [5], {"strand": "both"}),
        ("frequent_words", [5], {"strand": "both"}),
        ("motifs", [3], {"min_records": 4, "strand": "both"}),
    ],
    ids=str,
)
def test_mining_both_strands(dna, method, arguments, options):
    assert next(iter(answered(dna, method, *arguments, **options).values()))


def test_a_sequence_longer_than_a_message(dna):
    long = dna.records[b"long"]
    sequence = b"N" * limits.COMPARED_SYMBOLS + long
    found = answered(dna, "matches", [long[:99], sequence, long[5:99]], min_length=50)
    assert found["query"] == [0, 1, 2]
    assert found["query_start"] == [0, limits.COMPARED_SYMBOLS, 0]
    assert found["length"] == [99, len(long), 94]


def test_refusals(dna):
    assert "'E' at position 3" in refused(dna, "matches", ["ACGT", "ACE"])
    assert "no genome is named 'other.fa'" in refused(dna, "markers", "other.fa")
    assert "by=record" in refused(dna, "common")
    assert "chance alone" in refused(dna, "matches", [b"A" * 8_000_000], min_length=1)
    with pytest.raises(seqforest.InvalidQueryError, match="100,000 nodes"):
        dna.local.tree(levels=12)


def test_the_plain_form_and_malformed_requests(dna):
    stub, piece = AnalysisServiceStub(dna.channel), dna.records[b"long"][70:130].decode()
    parts = [
        pb.CompareRequest(matches={}, plain=True, sequences={"patterns": [piece[:25]]}),
        pb.CompareRequest(continues=True, sequences={"patterns": [piece[25:]]}),
    ]
    (block,) = (reply.block for reply in stub.Compare(iter(parts)) if reply.block.rows)
    cells = [[*column.values, *column.texts] for column in block.columns]
    assert cells == [[0], ["long"], [70], [130], ["+"], [0], [60], [60]]
    for method, request in [
        (stub.Compare, iter([])),
        (stub.Compare, iter([pb.CompareRequest(matches={}, continues=True)])),
        (stub.Analyse, pb.AnalyseRequest()),
        (stub.Analyse, pb.AnalyseRequest(spectrum={})),
        (stub.Analyse, pb.AnalyseRequest(repeats={"kind": 99})),
    ]:
        with pytest.raises(grpc.RpcError) as caught:
            list(method(request))
        assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT


def test_a_stream_outlives_its_router(dna):
    sequence = dna.records[b"long"] * 3
    with ExitStack() as stack:
        routers = [stack.enter_context(router(dna.folder, dna.shard_addresses)) for _ in range(2)]
        target = "grpc://" + ",".join(each.ready().address() for each in routers)
        parts = stack.enter_context(seqforest.open(target)).iter_matching_statistics(sequence)
        first = next(parts)
        (victim,) = (each for each in routers if each.metric(None, "seqforest_rpc_running"))
        victim.popen.kill()
        found, expected = (
            first.concatenate([first, *parts]),
            dna.local.matching_statistics(sequence),
        )
    assert all((found[name] == expected[name]).all() for name in expected.columns)


def test_the_shards_stop_when_the_caller_gives_up(dna):
    with Client(dna.target, timeout_seconds=0.5) as hasty, pytest.raises(DeadlineError):
        hasty.motifs(14, min_records=1, mismatches=3)
    dna.process.settle()
    parts = dna.client.iter_matches(
        letters(9, b"ACGT", 3_000_000), min_length=13, super_maximal=True
    )
    assert plain(next(parts))["query"]
    parts.close()
    dna.process.settle()
