"""What a router refuses, and what it does when it has too much to do."""

import asyncio
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest

from seqforest import InvalidQueryError, LimitError, OverloadedError
from seqforest.async_client import AsyncClient
from seqforest.client import Client
from seqforest.rpc.channel import open_channel
from seqforest.rpc.limits import Limits
from seqforest.rpc.queries import write_batches
from seqforest.rpc.rooms import Room, Visit
from seqforest.rpc.sizing import weigh
from seqforest.v1 import search_pb2 as pb
from seqforest.v1.search_pb2_grpc import SearchServiceStub
from services.agreement import draw, plain
from services.service_processes import eventually, frozen, health, router, shard_server

SHED = "seqforest_rpc_shed_total"
PRIMER = "ACGTACGTACGTACGTAC"


def bulk(*patterns):
    return pb.BulkSearchRequest(queries={"patterns": patterns})


def test_each_limit_of_a_request_is_named(dna):
    limits = "--max-query-length=40", "--max-queries=5", "--max-errors=2", "--max-hits=1000"
    with (
        shard_server(dna.folder, 0) as slow,
        router(dna.folder, [slow.ready().address(), *dna.shard_addresses[1:]], *limits) as front,
        router(dna.folder, [slow.address()], "--max-time=0.3") as hasty,
        Client(front.ready().address()) as client,
    ):
        assert client.count(["A" * 40] * 5, mismatches=2).tolist() == [0] * 5
        for option, ask in [
            ("query-length", lambda: client.count("A" * 41)),
            ("query-length", lambda: client.locate(["A" * 20, "A" * 41])),
            ("query-length", lambda: client.range("A" * 41, "")),
            ("query-length", lambda: client.pcr([(PRIMER, "A" * 41)])),
            ("queries", lambda: client.locate(["A" * 20] * 6)),
            ("queries", lambda: client.pcr([(PRIMER, PRIMER)] * 6)),
            ("errors", lambda: client.count("A" * 40, mismatches=3)),
            ("errors", lambda: client.locate("A" * 40, edits=3)),
            ("errors", lambda: client.pcr([(PRIMER, PRIMER)], mismatches=3)),
        ]:
            with pytest.raises(InvalidQueryError, match=rf"\(--max-{option}\)"):
                ask()
        with pytest.raises(LimitError, match=r"1,000 rows.*--max-hits"):
            client.locate("ACG")
        with pytest.raises(LimitError, match=r"1,000 rows.*--max-hits"):
            client.frequent_words(8, top=1001)
        assert len(client.frequent_words(8, top=1000)) == 1000
        assert len(client.locate("ACG", max_hits=1000)) == 1000 < client.count("ACG")[0]

        with open_channel(hasty.ready().address()) as channel, frozen(slow):
            with pytest.raises(grpc.RpcError, match="--max-time") as caught:
                list(SearchServiceStub(channel).BulkSearch(bulk("AAAAAAAAAA")))
            assert caught.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED


def test_overload_sheds_heavy_requests_while_light_ones_and_health_pass(dna):
    limits = "--max-searches=1", "--max-wait=0.05"
    # Only a frozen shard keeps a request running for as long as the test needs.
    heavy = pb.CountRequest(queries={"patterns": ["A"]}, strand=pb.STRAND_FORWARD)
    light = dna.records[b"long"].partition(b"TTTT")[1:]
    light = b"".join(light)[:20]
    with (
        shard_server(dna.folder, 0) as slow,
        router(dna.folder, [slow.ready().address(), *dna.shard_addresses[1:]], *limits) as front,
        open_channel(front.ready().address()) as channel,
        Client(front.address(), retry_seconds=0) as impatient,
        Client(front.address(), retry_seconds=60) as patient,
        ThreadPoolExecutor(1) as pool,
    ):
        stub = SearchServiceStub(channel)
        with frozen(slow):
            first = stub.Count.future(heavy)
            eventually(lambda: front.metric(None, "seqforest_rpc_running", method="Count"))
            others = [stub.Count.future(heavy) for _ in range(30)]
            assert {call.code() for call in others} == {grpc.StatusCode.RESOURCE_EXHAUSTED}
            assert front.metric(None, SHED, reason="searches") == 30
            with pytest.raises(OverloadedError, match="--max-searches"):
                impatient.count("T", strand="forward")
            assert impatient.count(light, strand="forward").tolist() == [1]
            assert health(front.address()) == "SERVING"
            waiting = pool.submit(patient.count, "T", strand="forward")
            eventually(lambda: front.metric(None, SHED, reason="searches") > 32)
        assert first.result().counts == dna.local.count("A", strand="forward").tolist()
        assert waiting.result() == dna.local.count("T", strand="forward")


def test_an_unread_stream_ends_at_the_time_limit(dna):
    with (
        router(dna.folder, dna.shard_addresses, "--max-time=1", "--max-streams=1") as front,
        open_channel(front.ready().address()) as channel,
        Client(front.address(), retry_seconds=20) as client,
    ):
        unread = SearchServiceStub(channel).BulkSearch(bulk(*"AC" * 1000))
        next(unread)
        # It holds the only place, and would for the 30 s of --max-stall.
        assert len(client.locate([PRIMER] * 5000)) == 0
        with pytest.raises(grpc.RpcError, match="--max-time"):
            list(unread)


def _anonymous_mib(pids):
    statuses = "".join(Path(f"/proc/{pid}/status").read_text() for pid in pids)
    return sum(map(int, re.findall(r"RssAnon:\s+(\d+)", statuses))) / 1024


def test_a_reader_that_stalls_holds_little_memory_and_gives_way(dna):
    many = draw(dna, 40_000, 14, 20)
    limits = "--max-streams=1", "--max-stall=1"

    async def locate(address):
        async with AsyncClient(address, retry_seconds=60) as client:
            return await client.locate(many)

    with (
        router(dna.folder, dna.shard_addresses, *limits) as front,
        open_channel(front.ready().address()) as channel,
        Client(front.address(), retry_seconds=60) as client,
    ):
        pids = [front.popen.pid, *(dna.process.pid(f"shard {n}") for n in range(3))]
        before = _anonymous_mib(pids)
        # The hits would take 10 GB.
        stalled = SearchServiceStub(channel).BulkSearch(bulk(*"AC" * 1000))
        assert not next(stalled).HasField("block")
        assert next(stalled).block.rows
        eventually(lambda: front.metric(None, "seqforest_rpc_running", method="BulkSearch"))
        time.sleep(0.7)
        assert _anonymous_mib(pids) - before < 400
        # These make several calls at once, which the router has no room for.
        expected = plain(dna.local.locate(many))
        assert plain(client.locate(many)) == expected
        assert front.metric(None, SHED, reason="stalled") == 1
        with pytest.raises(grpc.RpcError, match="--max-stall"):
            list(stalled)
        assert plain(asyncio.run(locate(front.address()))) == expected


@pytest.mark.parametrize(
    ("asked", "weight"),
    [
        (pb.CountRequest(queries={"patterns": ["ACGTTGCAAC", "MKWLE"]}), "lookup"),
        (pb.InfoRequest(), "lookup"),
        (pb.CountRequest(queries={"patterns": ["ACGT"]}), "small"),
        (pb.CountRequest(queries={"patterns": ["N" * 30]}), "small"),
        (pb.CountRequest(queries={"patterns": ["A" * 30]}, matching={"edits": 1}), "small"),
        (pb.CountRequest(queries=next(write_batches(["ACGTTGCAAC"] * 12))[1]), "lookup"),
        (pb.CountRequest(queries=next(write_batches(["A"] * 12))[1]), "small"),
        (pb.RangeRequest(), "small"),
        (pb.CountRequest(queries={"patterns": ["A" * 30] * 100}), "large"),
    ],
)
def test_weights(asked, weight):
    assert weigh(asked, asked.ByteSize(), Limits()) == weight


@pytest.mark.parametrize(("overflows", "expected"), [(False, [0, 1, 2]), (True, [2, 1, 0])])
def test_a_burst_enters_in_order_and_a_flood_newest_first(monkeypatch, overflows, expected):
    monkeypatch.setattr("seqforest.rpc.rooms._FLOOD_SECONDS", 60)
    room, order = Room(1, 3, 60, lambda: OverloadedError("full")), []
    far = time.monotonic() + 120

    def visit(number):
        room.enter(own := Visit(), far)
        order.append(number)
        room.leave(own)

    room.enter(holder := Visit(), far)
    with pytest.raises(OverloadedError):
        room.enter(Visit(), time.monotonic() + 0.01)
    threads = [threading.Thread(target=visit, args=[number]) for number in range(3)]
    for count, thread in enumerate(threads, 1):
        thread.start()
        eventually(lambda count=count: len(room.waiting) == count)
    if overflows:
        with pytest.raises(OverloadedError):
            room.enter(Visit(), far)
    room.leave(holder)
    for thread in threads:
        thread.join()
    assert order == expected


@pytest.mark.parametrize("strain", [None, "busy", "late"])
def test_a_crowded_room_shrinks_under_strain_and_grows_back(monkeypatch, strain):
    clock = SimpleNamespace(now=0.0, spent=0.0)
    clock.monotonic, clock.process_time = lambda: clock.now, lambda: clock.spent
    monkeypatch.setattr("seqforest.rpc.rooms.time", clock)
    room = Room(16, 100, 60, lambda: OverloadedError("full"), least_share=0.5)
    inside = [Visit() for _ in range(16)]
    for visit in inside:
        room.enter(visit, 120)
    with ThreadPoolExecutor(10) as pool:
        for _ in range(10):
            pool.submit(room.enter, Visit(), 120)
        eventually(lambda: len(room.waiting) == 10)
        room.leave(inside.pop(), is_late=strain == "late")
        clock.now, clock.spent = 0.1, 0.1 * (strain == "busy")
        with pytest.raises(OverloadedError):
            room.enter(Visit(), 0)
        assert room.places == (8 if strain else 16)
        for visit in inside:
            room.leave(visit)
        clock.now = 10
        for _ in range(6):
            room.enter(Visit(), 0)
    assert room.places == 16
