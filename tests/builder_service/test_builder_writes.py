"""A builder's AdminService, called directly and through a router's forwarding."""

import asyncio
import contextlib
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import seqforest
from builder_service.builder_process import FASTA, Builder, files_of
from seqforest import DeadlineError, IncompatibleError, InputError, UnavailableError
from seqforest.async_client import AsyncClient
from seqforest.client import Client
from seqforest.rpc.access import Access
from seqforest.rpc.channel import open_channel
from seqforest.rpc.local_files import CHUNK_BYTES
from seqforest.rpc.server import Server
from seqforest.rpc.serving import Serving
from seqforest.v1 import admin_pb2 as pb
from seqforest.v1.admin_pb2_grpc import AdminServiceStub
from seqforest_builder import BuildOptions, IndexWriter, build
from seqforest_cli.main import main
from seqforest_router import forwarding
from services.service_processes import ANY_PORT, eventually

WRITES = "seqforest_builder_writes_total"


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    work = tmp_path_factory.mktemp("index")
    (work / "first.txt").write_text("a cabbage")
    build([work / "first.txt"], work / "index", BuildOptions(alphabet="text"))
    return work / "index"


@pytest.fixture(scope="module")
def builder(index):
    options = ("--index", index, "--no-compaction", "--max-upload", "3M")
    with Builder(index.parent, *options) as running:
        yield running


@contextlib.contextmanager
def forwarder(index, onward, written=lambda generation: None):
    """Yield the target of a router that only passes writes on."""
    with seqforest.open(index) as opened:
        index_id = opened.info().index_id
    service = forwarding.AdminService(str(index), onward, lambda: index_id, written, Access())
    with (
        contextlib.closing(service),
        Server(forwarding.SERVICE, Serving(ANY_PORT), fans_out=False) as server,
    ):
        server.serve(service)
        yield f"grpc://{server.endpoints.grpc}"


def text_file(folder, name, size_bytes=20):
    (path := folder / name).write_bytes((b"words, " * size_bytes)[:size_bytes])
    return path


def records(index):
    with seqforest.open(index) as opened:
        return {record.name: record.length for record in opened.iter_records()}


def test_one_builder_builds_and_writes(builder, index, tmp_path):
    (tmp_path / "in.fa").write_bytes(FASTA)
    job = builder.client.submit(builder.client.upload_files([tmp_path / "in.fa"]), "new")
    inputs = [text_file(tmp_path, "my notes.txt"), text_file(tmp_path, "empty.txt", 0)]
    inputs.append(f"file://{text_file(builder.inputs, 'theirs.txt', 30)}")
    phases = []
    with Client(builder.target) as client:
        update = client.append(
            inputs, alphabet="text", observer=lambda now: phases.append(now.phase)
        )
        with pytest.raises(InputError, match="not under an input root"):
            client.append(f"file://{tmp_path}/in.fa")
    assert list(dict.fromkeys(phases)) == ["ingest", "plan", "sort", "publish"]
    assert records(index).items() >= {"my notes.txt": 20, "empty.txt": 0, "theirs.txt": 30}.items()
    assert builder.measure(WRITES, kind="append", outcome="published") >= 1
    assert builder.measure("seqforest_builder_generation") == update.generation
    assert builder.client.wait(job.id).records == 2


def test_an_upload_that_is_too_large_or_malformed_changes_nothing(builder, index, tmp_path):
    before = records(index)
    file = {"name": "part.txt", "data": b"some words"}
    streams = {
        "marked last": [pb.BulkAppendRequest(part={"files": [file]})],
        "ended before": [],
        "no uploaded file": [
            pb.BulkAppendRequest(part={"files": [{"continued": True}]}, last=True)
        ],
        "no file name": [pb.BulkAppendRequest(part={"files": [{"data": b"x"}]}, last=True)],
    }
    with (
        forwarder(index, builder.target) as target,
        Client(target) as client,
        open_channel(target) as channel,
    ):
        with pytest.raises(InputError, match=r"large\.txt: .* at most 3M"):
            client.append(text_file(tmp_path, "large.txt", 8 * CHUNK_BYTES))
        with pytest.raises(InputError, match="at most 3M of names"):
            client.delete(["n" * 1000] * 4000)
        for message, requests in streams.items():
            with pytest.raises(grpc.RpcError, match=message):
                list(AdminServiceStub(channel).BulkAppend(iter(requests)))
    assert records(index) == before


def test_a_router_of_a_copy_cannot_write(builder, index, tmp_path):
    with contextlib.suppress(shutil.Error):
        shutil.copytree(index, tmp_path / "copy")
    before = records(index)
    with forwarder(tmp_path / "copy", builder.target) as target, Client(target) as client:
        for write in (
            lambda: client.append(text_file(tmp_path, "short.txt")),
            lambda: client.append(text_file(tmp_path, "long.txt", 2 * CHUNK_BYTES)),
            lambda: client.delete("first.txt"),
            client.compact,
            client.reshard,
            lambda: client.rollback(1),
            client.generations,
        ):
            with pytest.raises(IncompatibleError, match="a copy will not do"):
                write()
    with (
        forwarder(index, builder.target) as inner,
        forwarder(tmp_path / "copy", inner) as outer,
        Client(outer) as client,
        pytest.raises(IncompatibleError, match="address of a router"),
    ):
        client.delete("first.txt")
    assert records(index) == before


@pytest.mark.parametrize("size_bytes", [20, CHUNK_BYTES + 20])
def test_a_lost_reply_is_asked_for_again(builder, index, tmp_path, size_bytes):
    generations = []

    def lose_first(generation):
        generations.append(generation)
        if len(generations) == 1:
            raise UnavailableError("lost.")

    with forwarder(index, builder.target, lose_first) as target, Client(target) as client:
        update = client.append(text_file(tmp_path, f"lost-{size_bytes}.txt", size_bytes))
        assert update == seqforest.Update(generation=generations[0], added=1)
        assert generations == [client.generations()[-1].number] * 2

        generations.clear()
        with (
            Client(target, retry_seconds=0) as hasty,
            pytest.raises(UnavailableError, match="mine"),
        ):
            hasty.delete(f"lost-{size_bytes}.txt", request_id=f"mine {size_bytes}")


@contextlib.contextmanager
def write_lock_held(index, folder):
    held, released = threading.Event(), threading.Event()

    def stall(progress):
        held.set()
        released.wait()
        raise seqforest.CancelledError

    with IndexWriter(index, compaction="off") as writer, ThreadPoolExecutor(1) as pool:
        pool.submit(writer.append, text_file(folder, "never.txt"), observer=stall)
        try:
            assert held.wait(600)
            yield
        finally:
            released.set()


def test_a_write_whose_caller_gives_up_changes_nothing(builder, index, tmp_path):
    def await_builder(running):
        eventually(lambda: builder.measure("seqforest_rpc_running") == running)

    async def cancel(target, write):
        async with AsyncClient(target) as client:
            task = asyncio.create_task(write(client))
            await asyncio.to_thread(await_builder, 1)
            task.cancel()
            await asyncio.wait([task])
        await_builder(0)

    before = files_of(index)["manifest.json"]
    cancelled = builder.measure(WRITES, outcome="cancelled")
    long = text_file(tmp_path, "long.txt", 2 * CHUNK_BYTES)
    with forwarder(index, builder.target) as target, write_lock_held(index, tmp_path):
        asyncio.run(cancel(target, lambda client: client.append(long)))
        asyncio.run(cancel(target, lambda client: client.delete("first.txt")))
        assert builder.measure(WRITES, outcome="cancelled") > cancelled
        with Client(target, timeout_seconds=0.2) as client, pytest.raises(DeadlineError):
            client.append(text_file(tmp_path, "late.txt"))
        await_builder(0)
    assert files_of(index)["manifest.json"] == before


@pytest.mark.parametrize(
    "options",
    [[], ["--state", "s"], ["--state", "s", "--output-root", "o", "--no-compaction"]],
)
def test_a_builder_needs_something_to_do(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["builder", "--listen", ANY_PORT, *options]) == 2
