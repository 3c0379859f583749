"""serve, and a second router on its shard servers, while their index changes."""

import os
import random
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from prometheus_client import CollectorRegistry

import seqforest
from naive import NaiveIndex
from seqforest import NotFoundError
from seqforest.client import Client
from seqforest.results import Hits
from seqforest.rpc.blocks import HITS, BlockReader
from seqforest.rpc.channel import open_channel
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.search.call import Call
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub
from seqforest_cli.main import main
from seqforest_router import generations as generations_module
from seqforest_router.generations import Generations
from seqforest_router.placement import Placement
from services.live_index import LiveIndex, files_in_use, fresh, search
from services.service_processes import (
    ANY_PORT,
    Process,
    eventually,
    free_ports,
    is_running,
    router,
)

SHARDS = ("shard 0", "shard 1")
FAILURES = "seqforest_generation_switch_failures_total"
SWITCHES = "seqforest_generation_switches_total"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    index, port = LiveIndex(tmp_path_factory.mktemp("live")), free_ports(5)
    options = ("--listen", ANY_PORT, "--metrics", f"127.0.0.1:{port}")
    with ExitStack() as stack:
        served = stack.enter_context(Process("serve", index.folder, *options))
        served.wait_for("shard 1 pid")
        second = stack.enter_context(router(index.folder, map(served.address, SHARDS)))
        addresses = [served.ready().address(), second.ready().address()]
        yield SimpleNamespace(
            index=index,
            port=port,
            first_files=index.files(),
            served=served,
            second=second,
            stubs=[SearchServiceStub(stack.enter_context(open_channel(a))) for a in addresses],
            client=stack.enter_context(Client(addresses[0])),
        )
    assert "Traceback" not in served.log + second.log


@pytest.fixture
def live(running):
    """Each test begins on another index, built over the last."""
    running.index.rebuild({"a": fresh(), "b": fresh()})
    return running


def test_a_write_that_has_returned_is_seen_through_every_router(live):
    index = live.index
    writes = [
        lambda: index.append("c"),
        lambda: index.delete("a"),
        index.compact,
        lambda: index.delete("b"),
        lambda: index.delete("c"),
        lambda: index.append("a"),
        lambda: index.append("d"),
    ]
    for write in writes:
        generation = write()
        assert [index.check(search(stub)) for stub in live.stubs] == [generation] * 2
        assert [record.name for record in live.client.iter_records()] == list(index.records)
    for role in ("router", *SHARDS):
        eventually(lambda role=role: live.served.metric(role, "seqforest_generation") == generation)
        assert live.served.metric(role, "seqforest_segments") == 2
    assert live.second.metric(None, SWITCHES) >= len(writes)
    eventually(lambda: live.second.metric(None, "seqforest_open_generations") == 1)


def test_a_long_stream_stays_on_its_generation_whose_files_then_go(live):
    index = live.index
    first = index.rebuild({"a": fresh(60_000), "b": fresh(60_000)})
    old_files = index.files()
    # Far more rows than gRPC's buffers hold, in several batches.
    patterns = [bytes(random.Random(n).choices(b"ACGT", k=5)) for n in range(30_000)]
    with seqforest.open(index.folder) as local:
        expected = local.locate(patterns)
    stream = live.stubs[0].BulkSearch(pb.BulkSearchRequest(queries={"binary_patterns": patterns}))
    replies = [next(stream)]

    index.delete("a")
    index.compact()
    latest = index.append("c")
    assert index.check(search(live.stubs[0])) == latest
    assert live.served.metric("router", "seqforest_rpc_running", method="BulkSearch") == 1
    assert all(path.exists() for path in old_files - index.files())

    replies += stream
    assert {reply.generation for reply in replies} == {first}
    parts = map(BlockReader(HITS, 0).read, replies)
    hits = Hits.concatenate([part for part in parts if part is not None])
    assert np.array_equal(hits.query, expected.query)
    assert np.array_equal(hits.start, expected.start)
    pids = [live.second.pid(None), *map(live.served.pid, ("router", *SHARDS))]
    assert index.files() & files_in_use(pids)
    eventually(lambda: not (old_files | live.first_files) & files_in_use(pids))
    index.delete("c")
    assert not any(path.exists() for path in old_files)


def test_a_held_generation_outlives_its_files_when_the_index_is_built_anew(live):
    index, stub = live.index, live.stubs[0]
    held, old_files = index.check(search(stub, hold=True)), index.files()
    index.rebuild({"between": fresh()})
    between = index.files()
    search(stub)
    index.rebuild({"p": b"MKWHATMKW"}, alphabet="protein", shards=1)
    assert live.client.count("MKW").tolist() == [2]
    # By now the servers would have closed the earlier one too, but for the router's lease.
    eventually(lambda: not between & files_in_use(map(live.served.pid, SHARDS)))
    assert not any(path.exists() for path in old_files)
    assert index.check(search(stub, generation=held)) == held


def test_pages_of_a_range_come_from_one_generation(live):
    index, rows, token = live.index, [], b""
    expected = [
        (name, start)
        for suffix, name, start in NaiveIndex(index.records).suffixes()
        if suffix >= b"C"
    ]
    writes = [lambda: index.delete("a"), index.compact, lambda: index.append("c")]
    for write in [*writes, lambda: index.delete("b")]:
        page = live.client.range("C", "", limit=len(expected) // 4 + 1, token=token)
        rows += zip(page.names.take(page.record).decode(), page.start.tolist(), strict=True)
        last_token, token = token, page.next_token
        write()
    assert (rows, token) == (expected, b"")
    index.rebuild({"other": fresh()})
    search(live.stubs[1])
    eventually(lambda: live.second.metric(None, "seqforest_open_generations") == 1)
    with Client(live.second.address()) as other, pytest.raises(NotFoundError, match="page token"):
        other.range("C", "", token=last_token)


def test_a_request_may_name_its_generation(live):
    index, stub, first = live.index, live.stubs[1], live.index.generation
    skipped = index.delete("a", keep=5)
    latest = index.append("c", keep=5)
    for generation in (first, skipped, latest):
        assert index.check(search(stub, generation=generation)) == generation
        assert index.check(search(stub, min_generation=generation)) == latest
    for snapshot, status in [
        ({"generation": latest + 1}, "NOT_FOUND"),
        ({"generation": 2**64 - 1}, "NOT_FOUND"),
        ({"min_generation": latest + 1}, "UNAVAILABLE"),
    ]:
        with pytest.raises(grpc.RpcError) as caught:
            search(stub, **snapshot)
        assert caught.value.code().name == status


@pytest.mark.parametrize("harm", ["damaged", "missing"])
def test_a_bad_manifest_leaves_the_present_generation_serving(live, harm):
    index, stub, path = live.index, live.stubs[1], live.index.folder / "manifest.json"
    generation = index.check(search(stub))
    failures, said = live.second.metric(None, FAILURES), len(live.second.log)
    content, beside = path.read_bytes(), path.with_name("beside")
    if harm == "missing":
        path.unlink()
    else:
        beside.write_bytes(content[:-9])
        beside.replace(path)
    assert index.check(search(stub)) == generation
    eventually(lambda: live.second.metric(None, FAILURES) >= failures + 2)
    with pytest.raises(grpc.RpcError, match=r"manifest\.json: the file"):
        search(stub, min_generation=generation + 1)
    assert live.second.log[said:].count(f"still on generation {generation};") == 1

    beside.write_bytes(content)
    beside.replace(path)
    assert index.append("c") == index.check(search(stub))


def test_a_restored_index_repeats_a_number_with_other_contents(live, tmp_path):
    index, stub, records = live.index, live.stubs[0], live.index.records
    shutil.copytree(index.folder, tmp_path / "copy")
    number = index.delete("a")
    assert index.check(search(stub, hold=True)) == number
    index.folder.rename(tmp_path / "abandoned")
    (tmp_path / "copy").rename(index.folder)
    index.records = records
    assert index.delete("b") == number
    assert index.check(search(stub)) == number


def test_holds_are_bounded_and_run_out(live, monkeypatch):
    monkeypatch.setattr(generations_module, "MAX_HELD", 2)
    registry, index, call, taken = CollectorRegistry(), live.index, Call(), []
    with closing(Placement(registry)) as placement:
        for role in SHARDS:
            eventually(placement.add(live.served.address(role)).is_up)
        metrics = GenerationMetrics(registry)
        with closing(Generations(str(index.folder), None, placement, 1, metrics)) as generations:

            def still_open():
                generations.tidy()
                return [each.number for each in taken if each.files.held.close.alive]

            generations.start()
            for name in "cdefg":
                index.append(name)
                taken.append(generations.take(call))
                taken[-1].hold()
            busy, *idle, current = taken
            for generation in idle:
                generation.calls.clear()
            assert still_open() == [busy.number, idle[1].number, idle[2].number, current.number]
            monkeypatch.setattr(generations_module, "HOLD_SECONDS", 0)
            idle[2].hold()
            assert still_open() == [busy.number, idle[1].number, current.number]


def test_no_query_fails_or_is_wrong_while_the_index_changes_and_servers_come_and_go(live):
    index, served, stop = live.index, live.served, threading.Event()
    replies = [[], []]

    def ask(stub, own):
        while not stop.is_set():
            own.append(search(stub))

    def change(name):
        index.append(name)
        index.delete(next(iter(index.records)))
        index.compact()

    def tasks(role):
        return served.metric(role, "seqforest_queries_total")

    with ThreadPoolExecutor(2) as pool, socket.create_server(("127.0.0.1", live.port + 4)):
        asking = [pool.submit(ask, *pair) for pair in zip(live.stubs, replies, strict=True)]
        try:
            for turn, shards in enumerate([1, 2, 4]):
                index.reshard(shards)
                change(f"up{turn}")
            served.wait_for("shard 2 has moved").wait_for("shard 3 has moved")
            eventually(lambda: tasks("shard 2") and tasks("shard 3"))
            for turn, shards in enumerate([4, 3, 2]):
                change(f"down{turn}")
                index.reshard(shards)
            extra = [served.pid("shard 2"), served.pid("shard 3")]
            eventually(lambda: not any(map(is_running, extra)))
        finally:
            stop.set()
    assert [future.exception() for future in asking] == [None, None]
    for own in replies:
        distinct = {reply.SerializeToString(): reply for reply in own}
        assert len({index.check(reply) for reply in distinct.values()}) > 2
        assert [reply.generation for reply in own] == sorted(reply.generation for reply in own)
    assert f"metrics http://127.0.0.1:{live.port + 3}/metrics" in served.log
    assert f"{live.port + 4}: the port is in use" in served.log


def test_options_of_writes_need_writable(tmp_path, capsys):
    assert main(["serve", str(tmp_path), "--listen", ANY_PORT, "--keep", "0"]) == 2
    assert "need --writable" in capsys.readouterr().err


def test_serve_passes_options_to_its_builder_and_starts_it_again(tmp_path):
    index, port = LiveIndex(tmp_path, shards=1), free_ports(3)
    options = ("--metrics", f"127.0.0.1:{port + 1}", "--writable", "--keep=7", "--memory=300M")
    with Process("serve", index.folder, "--listen", ANY_PORT, *options) as served:
        assert served.ready().log.index("builder pid") < served.log.index("ready on")
        assert f"metrics http://127.0.0.1:{port}/metrics" in served.log
        pid, address = served.pid("builder"), served.address("builder")
        arguments = Path(f"/proc/{pid}/cmdline").read_text().split("\0")
        assert {"--keep=7", f"--memory={300 << 20}"} < set(arguments)
        os.kill(pid, signal.SIGKILL)
        served.wait_for("the builder was killed by signal 9")
        with Client(served.address(), retry_seconds=600) as client:
            client.delete("a")
            assert [record.name for record in client.iter_records()] == ["b"]
        assert served.pid("builder") != pid
        assert served.address("builder") == address
    assert not is_running(served.pid("builder"))
