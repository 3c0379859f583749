"""Losing a replica, a router or a whole range."""

import asyncio
import os
import re
import signal
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import xxhash

import seqforest
from seqforest import InvalidQueryError, MissingRange, Trace, UnavailableError
from seqforest.async_client import AsyncClient
from seqforest.client import Client
from seqforest_cli.main import main
from services.agreement import draw, plain, turned
from services.service_processes import (
    eventually,
    free_ports,
    frozen,
    health,
    is_running,
    router,
    serve,
    shard_server,
)

# Their hits take 70 MB from the first shard, which is more than any buffer on the way holds.
LONG = ["A"] * 30
FAILOVERS = "seqforest_shard_failovers_total"
REPLICAS = "seqforest_shard_replicas"
RUNNING = "seqforest_rpc_running"


class Digest:
    """Of rows, however they are cut into blocks."""

    def __init__(self, parts=()):
        self._columns = {name: xxhash.xxh3_64() for name in ("query", "start", "reverse")}
        self.add(parts)

    def add(self, parts):
        for hits in parts:
            for name, digest in self._columns.items():
                digest.update(np.ascontiguousarray(getattr(hits, name)))
        return [digest.hexdigest() for digest in self._columns.values()]


@contextmanager
def killed(process):
    process.popen.kill()
    yield


@contextmanager
def drained(process):
    process.popen.terminate()
    yield
    assert process.wait() == 0


def busy(processes):
    (one,) = eventually(lambda: [each for each in processes if each.metric(None, RUNNING)])
    return one


def test_a_stream_outlives_its_replicas(dna):
    expected = Digest().add(dna.local.iter_locate(LONG, strand="forward"))
    first = free_ports(4)
    addresses = [f"127.0.0.1:{first + step}" for step in range(4)]
    with ExitStack() as stack:
        # The router comes first, and finds one server by its name.
        named = f"localhost:{first}"
        front = stack.enter_context(
            router(dna.folder, [named, *addresses[1:], *dna.shard_addresses[1:]])
        )
        assert health(front.address()) == "NOT_SERVING"
        replicas = [stack.enter_context(shard_server(dna.folder, 0, at)) for at in addresses]
        client = stack.enter_context(Client(front.ready().address(), timeout_seconds=120))
        for fault in (killed, drained, frozen):
            eventually(lambda: front.metric(None, REPLICAS, shard="0") == len(replicas))
            eventually(lambda: not any(each.metric(None, RUNNING) for each in replicas))
            before = front.metric(None, FAILOVERS, shard="0")
            parts = client.iter_locate(LONG, strand="forward")
            digest = Digest([next(parts)])
            replicas.remove(victim := busy(replicas))
            with fault(victim):
                for _ in range(len(replicas) + 1):
                    assert client.count("AAAAC") == dna.local.count("AAAAC")
                assert digest.add(parts) == expected
            # A server that drains may be allowed to finish.
            assert fault is drained or front.metric(None, FAILOVERS, shard="0") > before
        eventually(lambda: front.metric(None, REPLICAS, shard="0") == 2)
    assert "Traceback" not in front.log


def test_a_stream_outlives_its_routers(dna):
    expected = Digest().add(dna.local.iter_locate(LONG, strand="forward"))

    async def read_through(target, routers):
        async with AsyncClient(target, timeout_seconds=120) as client:
            parts = client.iter_locate(LONG, strand="forward")
            digest = Digest([await anext(parts)])
            routers.remove(victim := busy(routers))
            with frozen(victim):
                async for hits in parts:
                    digest.add([hits])
            victim.popen.kill()
            return digest.add([])

    with ExitStack() as stack:
        routers = [stack.enter_context(router(dna.folder, dna.shard_addresses)) for _ in range(3)]
        target = "grpc://" + ",".join(each.ready().address() for each in routers)
        with seqforest.open(target) as client:
            parts = client.iter_locate(LONG, strand="forward")
            digest = Digest([next(parts)])
            routers.remove(victim := busy(routers))
            victim.popen.kill()
            assert digest.add(parts) == expected
            assert asyncio.run(read_through(target, routers)) == expected
            for _ in range(3):
                assert client.count("AAAAC") == dna.local.count("AAAAC")

            # The last router finishes its stream after SIGTERM, and takes no other.
            parts = client.iter_locate(LONG, strand="forward")
            digest = Digest([next(parts)])
            with drained(routers[0]):
                with Client(routers[0].address()) as newcomer:
                    eventually(lambda: _is_refused(newcomer))
                assert digest.add(parts) == expected
            with pytest.raises(UnavailableError, match="cannot reach any router"):
                client.info()


def _is_refused(client):
    try:
        client.info()
    except UnavailableError:
        return True
    return False


def rows(answer):
    columns = plain(answer)
    del columns["record"], columns["truncated"]
    lists = [each[1] if isinstance(each, tuple) else each for each in columns.values() if each]
    return list(zip(*lists, strict=True))


def test_with_a_range_lost_only_a_caller_who_asks_gets_part_of_an_answer(dna, capfd):
    reads, text = draw(dna, 60, 24, 30), dna.records[b"long"]
    pairs = [(text[at : at + 20], turned(text[at + 80 : at + 100])) for at in range(0, 9000, 300)]
    shard = dna.local.info().shards[1]
    inside = shard.low + b"T" * 3
    with (
        shard_server(dna.folder, 1) as doomed,
        router(dna.folder, [*dna.shard_addresses[::2], doomed.ready().address()]) as front,
        Client(front.ready().address()) as client,
    ):
        whole = client.traced(trace := Trace(allow_partial=True)).locate(reads)
        assert (rows(whole), trace.missing) == (rows(dna.local.locate(reads)), ())
        doomed.popen.kill()
        doomed.wait()
        with pytest.raises(UnavailableError, match=r"shard 1 \(from .*\) is unavailable"):
            client.count(inside)
        assert client.count("AAAAC", strand="forward") == dna.local.count("AAAAC", strand="forward")
        assert client.extract("long") == text

        for method, queries, options in [
            ("locate", reads, {}),
            ("locate", reads, {"mismatches": 1, "cigar": True, "flank": 5}),
            ("locate", reads, {"edits": 2, "matched": True}),
            ("pcr", pairs, {"sequences": True}),
        ]:
            partial = client.traced(trace := Trace(allow_partial=True))
            found = rows(getattr(partial, method)(queries, **options))
            everything = rows(getattr(dna.local, method)(queries, **options))
            assert 0 < len(found) < len(everything)
            assert found == [row for row in everything if row in found]
            assert trace.missing == (MissingRange(1, shard.low, shard.high),)
        assert partial.count(inside, strand="forward").tolist() == [0]
        beyond = dna.local.range(shard.high, b"", limit=5)
        assert plain([partial.range(shard.low, b"", limit=5)]) == plain([beyond])
        with pytest.raises(InvalidQueryError, match="best hits cannot be told"):
            partial.locate(reads, mismatches=1, best=True)
        with pytest.raises(InvalidQueryError, match="longest prefix cannot be told"):
            partial.longest_prefix(reads)

        command = ["search", f"grpc://{front.address()}", inside.decode(), "--count"]
        assert main(command) == 1
        assert "shard 1" in capfd.readouterr().err
        assert main([*command, "--partial"]) == 0
        assert "warning: the answer is partial: shard 1 [" in capfd.readouterr().err


@pytest.mark.parametrize("matching", [{}, {"mismatches": 2}])
def test_a_trace_has_the_same_cost_in_process_and_through_a_router(dna, matching):
    reads, traces = draw(dna, 40, 24, 30), []
    for searcher in (dna.local, dna.client):
        traces.append(Trace())
        with searcher.traced(traces[-1]) as traced:
            traced.locate(reads, **matching)
            traced.count(reads, **matching)
        assert searcher.count("ACGT").all()
    local, remote = (trace.cost for trace in traces)
    assert local[:3] == remote[:3]
    assert all((*local, *remote))


def test_the_command_reports_a_cost(dna, capfd):
    assert main(["search", dna.target, "AAAAAAAAAAAAAAAAC", "--strand=forward", "--cost"]) == 0
    report = r"seqforest: cost: 1 shard asked, \d+ page reads?, .* s; request id \w+\n"
    assert re.fullmatch(report, capfd.readouterr().err)


def test_serve_replaces_a_dead_replica_while_the_other_answers(text):
    expected = text.local.count([b"\x00", b"\xff"]).tolist()
    with serve(text.folder, "--replicas", 2) as process, Client(process.address()) as client:
        dead = process.ready().pid("shard 1")
        assert process.metric("router", REPLICAS) == 4
        os.kill(dead, signal.SIGKILL)

        def is_whole_again():
            assert client.count([b"\x00", b"\xff"]).tolist() == expected
            return process.pid("shard 1") != dead and process.metric("router", REPLICAS) == 4

        eventually(is_whole_again)
        assert process.metric("router", "seqforest_child_restarts_total") == 1
        assert "the server of shard 1 was killed by signal 9" in process.log
    assert not is_running(process.pid("shard 1"))
