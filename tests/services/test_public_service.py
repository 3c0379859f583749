"""The router as a foreign client with default settings sees it."""

import json
import subprocess
import sysconfig
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from seqforest.rpc.channel import open_channel
from seqforest.v1 import search_pb2 as pb

INVALID = grpc.StatusCode.INVALID_ARGUMENT


def buf_curl(address, method, request):
    command = [Path(sysconfig.get_path("scripts"), "buf"), "curl", "--protocol", "grpc"]
    command += ["--http2-prior-knowledge", "-d", json.dumps(request), f"http://{address}/{method}"]
    return json.loads(subprocess.check_output(command))


def failure_of(method, request):
    with pytest.raises(grpc.RpcError) as caught:
        list(method(request))
    return caught.value


def test_buf_curl_searches_by_reflection(dna):
    pattern = dna.records[b"long"][100:130].decode()
    request = {"queries": {"patterns": [pattern]}}
    reply = buf_curl(dna.process.address(), "seqforest.v1.SearchService/Search", request)
    assert reply == {
        "generation": str(dna.local.info().generation),
        "hits": [{"sequence": "long", "start": "100", "end": "130"}],
    }


def test_buf_curl_describes_a_shard_by_reflection(dna):
    reply = buf_curl(dna.process.address("shard 1"), "seqforest.v1.ShardService/Describe", {})
    assert reply["shard"]["indexId"] == dna.local.info().index_id


@pytest.mark.parametrize(("role", "service"), [("router", "Search"), ("shard 2", "Shard")])
def test_health(dna, role, service):
    with open_channel(dna.process.address(role)) as channel:
        for name in ("", f"seqforest.v1.{service}Service"):
            request = health_pb2.HealthCheckRequest(service=name)
            reply = health_pb2_grpc.HealthStub(channel).Check(request)
            assert reply.status == reply.SERVING


def test_the_default_cap_is_marked(dna):
    reply = dna.stub.Search(pb.SearchRequest(queries={"patterns": ["GATTACAGA", "ACG"]}))
    assert sum(hit.query == 1 for hit in reply.hits) == 1000
    assert (reply.truncated_queries, reply.full) == ([1], False)


def test_a_full_reply_marks_every_query_that_it_cuts(dna):
    patterns = ["GATTACAGA", "A", "GATTACAGA"]
    reply = dna.stub.Search(pb.SearchRequest(queries={"patterns": patterns}, max_hits=10**9))
    assert (reply.truncated_queries, reply.full) == ([1, 2], True)
    expected = dna.local.locate(patterns).start[: len(reply.hits)]
    assert [hit.start for hit in reply.hits] == expected.tolist()


def test_long_names_fill_a_reply_sooner(protein):
    reply = protein.stub.Search(pb.SearchRequest(queries={"patterns": ["WWWH"]}))
    assert 0 < len(reply.hits) < 7
    assert (reply.truncated_queries, reply.full) == ([0], True)
    request = pb.LongestPrefixRequest(queries={"patterns": ["WWWH"] * 9})
    failure = failure_of(protein.stub.LongestPrefix, request)
    assert failure.code() is INVALID
    assert "BulkSearch" in failure.details()


def test_unary_longest_prefix(text):
    request = pb.LongestPrefixRequest(queries={"binary_patterns": [b"zz", b"cabbages"]})
    assert list(text.stub.LongestPrefix(request).hits) == [
        pb.Hit(query=1, sequence="words.txt", start=0, end=7)
    ]


def test_a_bulk_search_sends_few_bytes_a_hit(dna):
    request = pb.BulkSearchRequest(queries={"patterns": ["ACG", "GGT"]})
    replies = list(dna.stub.BulkSearch(request))
    rows = sum(reply.block.rows for reply in replies)
    assert rows == dna.local.count(["ACG", "GGT"]).sum()
    assert sum(reply.ByteSize() for reply in replies) < 5.2 * rows


def test_a_stream_without_hits_names_the_generation(dna):
    replies = dna.stub.BulkSearch(pb.BulkSearchRequest(queries={"patterns": ["ACGT" * 9]}))
    assert {reply.generation for reply in replies} == {dna.local.info().generation}


def packed(count, **lengths):
    return {"packed_patterns": {"count": count, "data": b"ACGT", "lengths": lengths}}


def words(*values):
    return b"".join(value.to_bytes(8, "little", signed=True) for value in values)


@pytest.mark.parametrize(
    "fields",
    [
        {"queries": {"patterns": ["A"], "binary_patterns": [b"C"]}},
        {"queries": {"patterns": ["A"], "names": {"count": 2**32 - 1}}},
        {"queries": {"patterns": ["A"], "names": {"count": 1, "lengths": {"base": 9}}}},
        {"queries": {"patterns": ["E" * 500_000]}},
        {"queries": packed(2**32 - 1)},
        {"queries": packed(0)},
        {"queries": packed(1, base=5)},
        {"queries": packed(1, base=2**64 - 1)},
        {"queries": packed(1, width=3, data=b"\x04\0\0")},
        {"queries": packed(2, width=1, data=b"\x04")},
        {"queries": packed(2, width=8, data=words(1000, -996))},
        {"queries": packed(3, width=8, data=words(2**63 - 1, 2**63 - 1, 6))},
        {"queries": {"patterns": ["A"]}, "strand": 9},
        {"queries": {"patterns": ["A"]}, "mode": 9},
        {"queries": {"patterns": ["A"]}, "mode": pb.BULK_MODE_LONGEST_PREFIX, "max_hits": 1},
        {"queries": {"patterns": ["A"]}, "max_hits": -1},
    ],
)
def test_a_malformed_request_is_an_invalid_argument(dna, fields):
    failure = failure_of(dna.stub.BulkSearch, pb.BulkSearchRequest(**fields))
    assert failure.code() is INVALID
    assert 0 < len(failure.details()) < 500


def test_bytes_that_are_no_message_are_an_invalid_argument(dna):
    method = dna.channel.unary_unary("/seqforest.v1.SearchService/Count")
    assert failure_of(method, b"\xff\xff\xff").code() is INVALID


def test_an_unknown_record_is_not_found_in_few_words(dna):
    failure = failure_of(dna.stub.Extract, pb.ExtractRequest(name="é" * 100_000))
    assert failure.code() is grpc.StatusCode.NOT_FOUND
    assert len(failure.details().encode()) < 2100
