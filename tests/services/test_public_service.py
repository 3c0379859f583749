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
from services.agreement import turned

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
    assert int(reply.pop("cost")["pageReads"]) > 0
    assert reply == {
        "generation": str(dna.local.info().generation),
        "hits": [{"sequence": "long", "start": "100", "end": "130"}],
    }


def test_buf_curl_searches_with_errors_and_details(dna):
    text = dna.records[b"long"].decode()
    request = {
        "queries": {"patterns": [text[100:115] + "N" + text[116:130]]},
        "matching": {"edits": 1, "pam": text[97:100], "pamSide": "PAM_SIDE_FIVE_PRIME"},
        "details": {"matched": True, "flank": 2},
    }
    reply = buf_curl(dna.process.address(), "seqforest.v1.SearchService/Search", request)
    details = {
        "cigar": "33=",
        "matched": text[97:130],
        "before": text[95:97],
        "after": text[130:132],
    }
    assert reply["hits"] == [{"sequence": "long", "start": "97", "end": "130", **details}]


def test_buf_curl_runs_a_pcr(dna):
    product = dna.records[b"long"][100:300]
    forward = (turned(product[:1]) + product[1:20]).decode()
    reverse = turned(product[-20:]).decode()
    request = {
        "pairs": {"forward": {"patterns": [forward]}, "reverse": {"patterns": [reverse]}},
        "reaction": {"mismatches": 1, "sequences": True},
    }
    reply = buf_curl(dna.process.address(), "seqforest.v1.SearchService/Pcr", request)
    place = {"sequence": "long", "start": "100", "end": "300"}
    assert reply["products"] == [{**place, "forwardMismatches": 1, "bases": product.decode()}]


def test_buf_curl_describes_a_shard_by_reflection(dna):
    reply = buf_curl(dna.process.address("shard 1"), "seqforest.v1.ShardService/Describe", {})
    assert reply["indexId"] == dna.local.info().index_id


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


def test_letters_that_are_not_utf8_come_in_both_forms(text):
    pattern = text.records[b"binary"][50:80]
    request = pb.SearchRequest(queries={"binary_patterns": [pattern]}, details={"matched": True})
    (hit,) = text.stub.Search(request).hits
    assert (hit.matched_bytes, "?" in hit.matched) == (pattern, True)


def primers(forward, reverse):
    return {"forward": {"patterns": forward}, "reverse": {"patterns": reverse}}


def test_a_unary_pcr_marks_its_cap_and_a_full_reply(dna):
    pairs = primers(["TTAGGGTTAGGG"] * 3, ["CCCTAACCCTAA"] * 3)
    reply = dna.stub.Pcr(pb.PcrRequest(pairs=pairs))
    assert (len(reply.products), reply.truncated_queries, reply.full) == (3000, [0, 1, 2], False)
    reaction = {"sequences": True, "min_length": 1900, "max_products": 2**62}
    reply = dna.stub.Pcr(pb.PcrRequest(pairs=pairs, reaction=reaction))
    assert (reply.truncated_queries, reply.full) == ([0, 1, 2], True)
    assert 1000 < len(reply.products) < 3000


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
        {"mode": pb.BULK_MODE_LONGEST_PREFIX, "matching": {"mismatches": 1}},
        {"mode": pb.BULK_MODE_LONGEST_PREFIX, "details": {"cigar": True}},
        {"details": {"flank": 2**32 - 1}},
    ],
)
def test_a_malformed_request_is_an_invalid_argument(dna, fields):
    failure = failure_of(dna.stub.BulkSearch, pb.BulkSearchRequest(**fields))
    assert failure.code() is INVALID
    assert 0 < len(failure.details()) < 500


@pytest.mark.parametrize(
    "matching",
    [
        {"mismatches": 2**32 - 1},
        {"mismatches": 2**19},
        {"edits": 2**32 - 1},
        {"mismatches": 1, "edits": 1},
        {"exact_end": 2**32 - 1},
        {"pam": "N" * 100_000},
        {"pam": "AéG"},
        {"pam": "NGG", "pam_side": 3},
        {"i_equals_l": True},
        {"prosite": True, "edits": 1},
    ],
    ids=lambda matching: str(matching)[:40],
)
@pytest.mark.parametrize("method", ["Search", "BulkSearch", "Count", "CountByDistance"])
def test_bad_matching_is_an_invalid_argument(dna, method, matching):
    request = getattr(pb, f"{method}Request")(queries={"patterns": ["ACGT" * 5]}, matching=matching)
    failure = failure_of(getattr(dna.stub, method), request)
    assert failure.code() is INVALID
    assert 0 < len(failure.details()) < 500


def test_a_table_too_large_for_a_reply_is_refused(dna):
    queries = {"patterns": ["ACGT" * 10] * 60_000}
    request = pb.CountByDistanceRequest(queries=queries, matching={"mismatches": 9})
    failure = failure_of(dna.stub.CountByDistance, request)
    assert failure.code() is INVALID
    assert "only 52,428 of these queries" in failure.details()


@pytest.mark.parametrize(
    "fields",
    [
        {"pairs": primers(["ACGT"], [])},
        {"pairs": primers(["ACGT"], ["E"])},
        {"pairs": {"forward": packed(2**32 - 1), "reverse": packed(2**32 - 1)}},
        {"reaction": {"max_length": 0}},
        {"reaction": {"max_length": 2**32 - 1}},
        {"reaction": {"min_length": 5001}},
        {"reaction": {"max_products": 0}},
        {"reaction": {"mismatches": 2**32 - 1}},
    ],
)
@pytest.mark.parametrize("method", ["Pcr", "BulkPcr"])
def test_a_malformed_pcr_is_an_invalid_argument(dna, method, fields):
    request = getattr(pb, f"{method}Request")(**fields)
    assert failure_of(getattr(dna.stub, method), request).code() is INVALID


def test_bytes_that_are_no_message_are_an_invalid_argument(dna):
    method = dna.channel.unary_unary("/seqforest.v1.SearchService/Count")
    assert failure_of(method, b"\xff\xff\xff").code() is INVALID


def test_an_unknown_record_is_not_found_in_few_words(dna):
    failure = failure_of(dna.stub.Extract, pb.ExtractRequest(name="é" * 100_000))
    assert failure.code() is grpc.StatusCode.NOT_FOUND
    assert len(failure.details().encode()) < 2100
