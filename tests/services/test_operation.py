"""Costs, request ids, logs, variables and the status command."""

import json
import logging
import os
import signal

import grpc
import pytest

from seqforest.rpc import journal
from seqforest.rpc.channel import open_channel
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.v1 import admin_pb2, admin_pb2_grpc
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub
from seqforest_builder import build
from seqforest_builder.options import BuildOptions
from seqforest_cli import serving
from seqforest_cli.arguments import Parser
from seqforest_cli.main import main
from services.service_processes import ANY_PORT, Process, eventually

SECRET = "GATTACAGGCCATTAG"


def queries(*patterns):
    return pb.Queries(patterns=patterns)


@pytest.mark.parametrize("matching", [None, pb.Matching(mismatches=2)])
def test_a_reply_s_cost_is_what_the_shards_count(dna, matching):
    def reads():
        dna.process.settle()
        names = "seqforest_page_reads_total", "seqforest_text_reads_total"
        return [sum(dna.process.metric(role, n) for role in dna.process.roles()) for n in names]

    pattern = dna.records[b"long"][500:532].decode()
    asked = {"queries": queries(pattern), "strand": pb.STRAND_FORWARD, "matching": matching}
    before = reads()
    *blocks, last = dna.stub.BulkSearch(pb.BulkSearchRequest(**asked))
    pages, text = (after - earlier for after, earlier in zip(reads(), before, strict=True))
    assert (last.cost.page_reads, last.cost.text_reads) == (pages, text)
    assert pages > 0 < text
    assert not any(block.HasField("cost") for block in blocks)
    assert last.generation == blocks[0].generation
    cost = dna.stub.Search(pb.SearchRequest(**asked)).cost
    assert cost.seconds > 0
    assert cost.shards_asked == last.cost.shards_asked
    assert matching or cost.shards_asked == 1


@pytest.mark.parametrize(("offered", "kept"), [("job-7/a", True), ('a" b=c', False)])
def test_only_a_plain_request_id_is_kept(dna, offered, kept):
    metadata = [("x-request-id", offered)]
    named = dna.stub.Info(pb.InfoRequest(), metadata=metadata).cost.request_id
    assert named
    assert (named == offered) == kept
    with pytest.raises(grpc.RpcError) as caught:
        dna.stub.GetRecord(pb.GetRecordRequest(name="none"), metadata=metadata)
    assert (dict(caught.value.trailing_metadata())["x-request-id"] == offered) == kept


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """A cluster that is set up by variables alone, and logs every request as JSON."""
    work = tmp_path_factory.mktemp("logged")
    (work / "a.fa").write_text(f">a\n{SECRET}TTTTTTCCCCCGGGGAAAA\n")
    build([work / "a.fa"], work / "index", BuildOptions(shards=2))
    variables = {
        "INDEX": work / "index",
        "LISTEN": ANY_PORT,
        "WRITABLE": "true",
        "KEEP": 3,
        "LOG_FORMAT": "json",
        "LOG_REQUESTS": "all",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(f"SEQFOREST_{name}", str(value))
        process = Process("serve")
    with process:
        process.wait_for("ready on grpc://")
        ready = next(line for line in lines(process) if line["message"].startswith("ready on"))
        process.target = ready["message"].split()[-1]
        yield process


def lines(process):
    return [json.loads(line) for line in process.log.splitlines()]


def test_a_request_id_follows_the_call_to_the_shards_and_the_builder(logged):
    def of(request_id, count):
        found = [line for line in lines(logged) if line.get("request_id") == request_id]
        return len(found) == count and found

    with open_channel(logged.target) as channel:
        stub = SearchServiceStub(channel)
        cost = stub.Count(pb.CountRequest(queries=queries(SECRET, "AAAA", "TTTT"))).cost
        with pytest.raises(grpc.RpcError):
            stub.Count(pb.CountRequest(queries=queries(f"{SECRET}?")))
        admin_pb2_grpc.AdminServiceStub(channel).ListGenerations(
            admin_pb2.ListGenerationsRequest(), metadata=[("x-request-id", "listing")]
        )
    found = eventually(lambda: of(cost.request_id, 3))
    assert sorted(line["method"] for line in found) == ["Count", "Run", "Run"]
    assert len({line["pid"] for line in found}) == 3
    (front,) = (line for line in found if line["method"] == "Count")
    assert (front["status"], front["queries"], front["shards_asked"]) == ("OK", 3, 2)
    assert sum(line["page_reads"] for line in found) == 2 * cost.page_reads
    assert len({line["pid"] for line in eventually(lambda: of("listing", 2))}) == 2
    eventually(lambda: "INVALID_ARGUMENT" in logged.log)
    assert SECRET not in logged.log


def test_status_shows_a_shard_that_is_lost(logged, capfd):
    def status():
        capfd.readouterr()
        assert main(["status", logged.target, "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    eventually(lambda: status()["health"] == "healthy")
    shown = status()
    assert shown["generation"] == 1
    assert [each["serving"] for each in shown["ranges"]] == [
        [server["address"]] for server in shown["servers"]
    ]
    assert shown["ranges"][0]["high"] == shown["ranges"][1]["low"] != ""
    assert main(["status", logged.target, "--check"]) == 0
    assert capfd.readouterr().out.count("1 replica serving\n  127.0.0.1:") == 2

    words = [line["message"].split() for line in lines(logged)]
    pids = [int(each[3]) for each in words if each[0] == "shard" and each[2] == "pid"]
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        eventually(lambda: status()["health"] == "incomplete")
        assert main(["status", logged.target, "--check"]) == 1
        out, err = capfd.readouterr()
        assert "0 replicas serving" in out
        assert "the cluster is incomplete" in err
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


class Failing:
    def __getattr__(self, name):
        def fail(request, call):
            raise KeyError(request.name)

        return fail


def test_failures_are_logged_sparingly_and_without_their_messages(caplog, monkeypatch):
    monkeypatch.setattr(journal, "LINES_A_SECOND", 1)
    service = pb.DESCRIPTOR.services_by_name["SearchService"]
    with (
        caplog.at_level(logging.INFO, "seqforest"),
        Server(service, Serving(ANY_PORT), fans_out=False) as server,
        open_channel(server.endpoints.grpc) as channel,
    ):
        server.serve(Failing())
        calls = 0

        def counted():
            nonlocal calls
            calls += 1
            with pytest.raises(grpc.RpcError, match="KeyError"):
                SearchServiceStub(channel).GetRecord(pb.GetRecordRequest(name=SECRET))
            fields = [r.fields for r in caplog.records if r.name == "seqforest.requests"]
            return "lines_left_out" in fields[-1] and fields

        fields = eventually(counted)
    assert len(fields) + fields[-1]["lines_left_out"] == calls
    assert "KeyError" in caplog.text
    assert SECRET not in caplog.text


def parsed(command, *argv):
    parser = Parser("seqforest", "")
    getattr(serving, f"declare_{command}")(parser)
    return parser.parse_mixed(argv)


def test_the_command_line_overrides_variables(monkeypatch):
    for name, value in {"INDEX": "i", "SHARD": "a:1, b:2,", "THREADS": "", "PAGE": "No"}.items():
        monkeypatch.setenv(f"SEQFOREST_{name}", value)
    found = parsed("router")
    assert (found.index, found.shards) == ("i", ["a:1", "b:2"])
    assert (found.threads, found.page, found.listen) == (None, False, "127.0.0.1:50051")
    found = parsed("router", "--shard=c:3", "--page", "--", "j")
    assert (found.index, found.shards, found.page) == ("j", ["c:3"], True)
    # The variable, which is no number, is not even read.
    assert parsed("shard_server", "--shard", "4").shard == 4


@pytest.mark.parametrize(
    ("name", "value"), [("THREADS", "two"), ("WRITABLE", "maybe"), ("LOG_FORMAT", "xml")]
)
def test_a_bad_variable_is_named(monkeypatch, capfd, name, value):
    monkeypatch.setenv(f"SEQFOREST_{name}", value)
    assert main(["serve", "index"]) == 2
    assert f"SEQFOREST_{name}: {value!r} is not" in capfd.readouterr().err


def test_a_failure_to_start_is_logged_as_json(tmp_path, capfd):
    assert main(["serve", str(tmp_path / "absent"), "--log-format=json"]) == 1
    line = json.loads(capfd.readouterr().err)
    assert line["level"] == "error"
    assert "absent" in line["message"]
