"""Servers that each have a copy of the index, which is brought up to date at its own time."""

import functools
import http.server
import shutil
import threading
from contextlib import ExitStack, closing, contextmanager

import grpc
import pytest
from prometheus_client import CollectorRegistry

from seqforest import UnavailableError
from seqforest.client import Client
from seqforest.index.cache import find_index
from seqforest.rpc.channel import open_channel
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.v1.search_pb2_grpc import SearchServiceStub
from seqforest_shard_server.ranges import Ranges
from services.live_index import LiveIndex, fresh, search
from services.service_processes import (
    ANY_PORT,
    Process,
    eventually,
    frozen,
    router,
    shard_server,
)

FAILURES = "seqforest_generation_switch_failures_total"


def bring_up_to_date(copy, folder):
    """Copy as docs/services.md says: the new files first, and last the manifest, by renaming."""
    for path in [*folder.glob("segments/*/*"), *folder.glob("generations/*")]:
        if not (target := copy / path.relative_to(folder)).exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)
    shutil.copy(folder / "manifest.json", copy / "incoming")
    (copy / "incoming").replace(copy / "manifest.json")


@contextmanager
def stub_of(process):
    with open_channel(process.ready().address()) as channel:
        yield SearchServiceStub(channel)


def test_a_router_waits_for_a_late_copy_but_not_for_a_lost_server(tmp_path):
    index, copy = LiveIndex(tmp_path), tmp_path / "copy"
    bring_up_to_date(copy, index.folder)
    with ExitStack() as stack:
        start = stack.enter_context
        shared, late, spare = (
            start(shard_server(folder, number))
            for number, folder in enumerate([index.folder, copy, index.folder])
        )
        addresses = [server.address() for server in (spare, late, shared)]
        first = index.generation
        index.append("c", keep=5)

        # It even starts while the copy is behind.
        front = start(router(index.folder, addresses))
        stub = start(stub_of(front))
        assert "idles until a reshard" in spare.log
        assert index.check(search(stub)) == first
        with pytest.raises(grpc.RpcError, match=r"shard 1 .* lacks that generation") as caught:
            search(stub, min_generation=index.generation)
        assert caught.value.code().name == "UNAVAILABLE"
        assert front.metric(None, FAILURES) > 1
        assert front.log.count("still on generation") == 1
        bring_up_to_date(copy, index.folder)
        eventually(lambda: index.check(search(stub)) == index.generation)

        before = index.generation
        index.reshard(3, keep=5)
        assert index.check(search(stub)) == before
        # What the other servers were asked in a failed attempt is not left open.
        eventually(lambda: not spare.metric(None, "seqforest_rpc_running"))
        bring_up_to_date(copy, index.folder)
        assert index.check(search(stub, min_generation=index.generation)) == index.generation
        eventually(lambda: spare.metric(None, "seqforest_queries_total"))

        client = start(Client(front.address()))
        with frozen(spare):
            index.delete("a", keep=5)
            bring_up_to_date(copy, index.folder)
            assert client.info().generation == index.generation
        assert index.check(search(stub)) == index.generation

        spare.popen.kill()
        spare.wait()
        index.append("d", keep=5)
        bring_up_to_date(copy, index.folder)
        assert client.info().generation == index.generation
        expected = sum(symbols.count(b"AAC") for symbols in index.records.values())
        assert client.count("AAC", strand="forward").tolist() == [expected]
        with pytest.raises(UnavailableError, match="shard 2"):
            client.count("TTT", strand="forward")

        # A router that starts after a reshard does not wait for a server that is left over.
        index.reshard(2, keep=5)
        bring_up_to_date(copy, index.folder)
        again = start(router(index.folder, addresses))
        assert index.check(search(stub, min_generation=index.generation)) == index.generation
        assert index.check(search(start(stub_of(again)))) == index.generation
        assert "going on without a shard server" in again.log


def test_a_shard_server_starts_on_an_index_that_is_built_anew_meanwhile(tmp_path):
    index = LiveIndex(tmp_path)
    with closing(find_index(index.folder)) as stale:
        generation = index.rebuild({"other": fresh()})
        metrics = GenerationMetrics(CollectorRegistry())
        with closing(Ranges(str(index.folder), None, 1, stale, metrics)) as ranges:
            assert [identity.generation for identity in ranges.identities()] == [generation]


class Store(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if self.server.is_broken:
            self.send_error(503)
        else:
            super().do_GET()

    def log_message(self, *arguments):
        pass


def test_servers_follow_a_url_and_outlast_its_store(tmp_path):
    index = LiveIndex(tmp_path, shards=1)
    with ExitStack() as stack:
        handler = functools.partial(Store, directory=tmp_path)
        store = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler))
        store.is_broken = False
        threading.Thread(target=store.serve_forever, args=[0.01], daemon=True).start()
        stack.callback(store.shutdown)

        def start(command, shard):
            url = f"http://127.0.0.1:{store.server_port}/index"
            options = ("--listen", ANY_PORT, "--metrics", ANY_PORT, "--cache", tmp_path / command)
            return stack.enter_context(Process(command, url, *options, "--shard", shard))

        back = start("shard-server", 0)
        front = start("router", back.address())
        stub = stack.enter_context(stub_of(front))
        generation = index.append("c")
        assert index.check(search(stub, min_generation=generation)) == generation
        eventually(lambda: back.metric(None, "seqforest_generation") == generation)

        store.is_broken = True
        eventually(lambda: front.metric(None, FAILURES) > 1 and back.metric(None, FAILURES) > 1)
        assert index.check(search(stub)) == generation
        assert [server.log.count("cannot look for") for server in (front, back)] == [1, 1]

        # The one server stands in for a second, and is told nothing of the writes.
        index.delete("a")
        index.reshard(2)
        store.is_broken = False
        eventually(lambda: index.check(search(stub)) == index.generation)
        eventually(lambda: back.metric(None, "seqforest_open_generations") == 1)
