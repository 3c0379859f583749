"""Writes through a router, and the generations that its clients see."""

import asyncio
import gzip
import os
import random
import shutil
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import grpc
import pytest

import seqforest
from seqforest import IncompatibleError, InputError, NotFoundError, SeqforestError, Update
from seqforest.async_client import AsyncClient
from seqforest.client import Client
from seqforest.rpc.channel import open_channel
from seqforest.rpc.local_files import CHUNK_BYTES
from seqforest.rpc.requests import BATCHES_IN_FLIGHT
from seqforest.search.limits import BATCH_QUERIES
from seqforest.v1 import admin_pb2 as pb
from seqforest.v1.admin_pb2_grpc import AdminServiceStub
from seqforest_builder import IndexWriter, build
from services.service_processes import COMMAND, Process, eventually, serve


def bases(seed, length=60):
    return "".join(random.Random(seed).choices("ACGT", k=length))


def fasta(folder, name, length=60):
    (path := folder / f"{name}.fa").write_text(f">{name}\n{bases(name, length)}\n")
    return path


@dataclass
class Writable:
    folder: Path
    process: Process
    target: str


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    work = tmp_path_factory.mktemp("writable")
    build([fasta(work, "first", 2000)], work / "index")
    with serve(work / "index", "--writable", "--keep", 1) as process:
        yield Writable(work / "index", process, f"grpc://{process.ready().address()}")


@pytest.fixture
def client(served):
    with Client(served.target, retry_seconds=300) as client:
        # Leaves the background nothing to do, so that only the test makes generations.
        client.compact()
        yield client


@pytest.fixture
def twin(served, client, tmp_path):
    """A writer of a copy of the index."""
    # The builder may still be removing files of earlier generations.
    with suppress(shutil.Error):
        shutil.copytree(served.folder, tmp_path / "twin")
    with IndexWriter(tmp_path / "twin", compaction="off") as writer:
        yield writer


def test_each_write_is_seen_by_the_next_query(served, client, tmp_path):
    pattern = bases("seen")
    added = client.append(fasta(tmp_path, "seen"))
    assert added == Update(generation=added.generation, added=1)
    assert client.min_generation == added.generation
    assert client.count(pattern).tolist() == [1]

    assert client.delete("seen") == Update(generation=added.generation + 1, removed=1)
    assert client.count(pattern).tolist() == [0]
    assert [each.change for each in client.generations()[-2:]] == ["append", "delete"]

    assert client.rollback(added.generation).generation == added.generation + 2
    assert client.count(pattern).tolist() == [1]

    replaced = client.append(tmp_path / "seen.fa", replace=True, circular=True)
    assert (replaced.added, replaced.removed, client.record("seen").circular) == (1, 1, True)

    phases = []
    client.compact(observer=lambda progress: phases.append(progress.phase))
    assert "sort" in phases
    assert client.info().segments == 1
    assert client.reshard() == Update(generation=client.min_generation, published=False)
    assert served.process.metric("builder", "seqforest_builder_generation") == client.min_generation


def test_a_client_waits_for_the_generation_that_it_is_given(served):
    with (
        Client(served.target, min_generation=10**6, timeout_seconds=0.3) as ahead,
        pytest.raises((seqforest.UnavailableError, seqforest.DeadlineError)),
    ):
        ahead.count("ACGT")


def test_files_keep_their_callers_names(client, twin, tmp_path, monkeypatch, caplog):
    paths = ["x.fa", "a/x.fa", "../b/a/x.fa", os.fsdecode(b"caf\xe9 1.fa.gz"), "bare.txt"]
    (tmp_path / "here/a").mkdir(parents=True)
    (tmp_path / "b/a").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "here")
    for number, path in enumerate(paths):
        content = f"{bases(0) if 'bare' in path else '>r'}\n{bases(number)}\n".encode()
        Path(path).write_bytes(gzip.compress(content) if path.endswith(".gz") else content)

    twin.append(paths, qualify_names=True)
    local_warnings = caplog.messages
    assert any("bare.txt" in warning for warning in local_warnings)
    caplog.clear()
    client.append(paths, qualify_names=True)
    assert caplog.messages == local_warnings
    with seqforest.open(tmp_path / "twin") as local:
        assert list(client.iter_records()) == list(local.iter_records())


PADDING = "\n" * 2 * CHUNK_BYTES
REFUSED = {
    "taken": lambda updater: updater.append("taken.fa"),
    "taken, in a stream": lambda updater: updater.append(["bare.txt", "long.fa"]),
    "after a warning": lambda updater: updater.append(["bare.txt", "taken.fa"]),
    "protein": lambda updater: updater.append("protein.fa"),
    "named alphabet": lambda updater: updater.append("protein.fa", alphabet="protein"),
    "truncated": lambda updater: updater.append("cut.fa.gz"),
    "missing file": lambda updater: updater.append("missing.fa"),
    "no file": lambda updater: updater.append([]),
    "long id": lambda updater: updater.append("bare.txt", request_id="x" * 201),
    "missing name": lambda updater: updater.delete(["first", "caf\udce9"]),
    "no shards": lambda updater: updater.reshard(0),
    "negative keep": lambda updater: updater.compact(keep=-1),
}


def test_a_refusal_reads_as_a_local_one_and_changes_nothing(
    client, twin, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    Path("taken.fa").write_text(">new\nACGT\n>first\nACGT\n")
    Path("long.fa").write_text(f">new\nACGT{PADDING}>first\nACGT\n")
    Path("bare.txt").write_text(f"{bases(0)}\n{bases(1)}\n")
    Path("protein.fa").write_text(">p\n" + "MKWLEFPQRSTVHILE" * 20)
    Path("cut.fa.gz").write_bytes(gzip.compress(f">c\n{bases(1, 999)}".encode())[:-20])
    before = client.info()

    def refusal(write, updater):
        caplog.clear()
        with pytest.raises(SeqforestError) as caught:
            write(updater)
        return caught.type, str(caught.value), caplog.messages

    for case, write in REFUSED.items():
        assert refusal(write, client) == refusal(write, twin), case
    assert "bare.txt" in refusal(REFUSED["after a warning"], client)[2][0]
    assert client.info() == before


def test_standard_input_and_pipes_are_uploaded(served, client, tmp_path):
    reader, writer = os.pipe()
    os.write(writer, f">piped\n{bases('piped')}\n".encode())
    os.close(writer)
    command = [*COMMAND, "append", served.target, "-", f"/dev/fd/{reader}"]
    content = f">typed\n{PADDING}{bases('typed')}\n".encode()
    subprocess.run(command, input=content, pass_fds=[reader], check=True)
    os.close(reader)
    assert [client.record(name).source for name in ("typed", "piped")] == ["stdin", str(reader)]
    assert client.extract("typed") == bases("typed").encode()


def test_a_delete_takes_more_names_than_fit_in_a_message(client, tmp_path):
    client.append([fasta(tmp_path, "head"), fasta(tmp_path, "tail")])
    names = ["head", *(f"{number:0100}\udcff" for number in range(50_000)), "tail"]
    with pytest.raises(NotFoundError, match="49,999 more"):
        client.delete(names)
    assert client.delete(iter(names), missing_ok=True).removed == 2


def test_a_request_id_outlives_the_builder_and_an_upload_does_not(served, client, tmp_path):
    path = fasta(tmp_path, "once")
    first = client.append(path, request_id="once")
    again = Update(generation=first.generation, added=1, published=False)
    assert client.append(path, request_id="once") == again
    pid = served.process.pid("builder")

    def spooling():
        with suppress(FileNotFoundError):
            links = [os.readlink(link) for link in Path(f"/proc/{pid}/fd").iterdir()]
            return any(link.startswith(f"{served.folder}/#") for link in links)

    def requests():
        yield pb.BulkAppendRequest(part={"files": [{"name": "cut.fa", "data": b">cut\n"}]})
        more = {"files": [{"continued": True, "data": b"upload" * 500_000}]}
        yield from [pb.BulkAppendRequest(part=more)] * 2
        eventually(spooling)
        os.kill(pid, signal.SIGKILL)

    with open_channel(served.target) as channel, pytest.raises(grpc.RpcError) as caught:
        list(AdminServiceStub(channel).BulkAppend(requests()))
    assert caught.value.code() is grpc.StatusCode.UNAVAILABLE

    assert client.append(path, request_id="once") == again
    for file in filter(Path.is_file, served.folder.rglob("*")):
        # The new builder may be sweeping old generations away.
        with suppress(FileNotFoundError):
            assert b"uploadupload" not in file.read_bytes()
    path.write_text(">once\nACGT\n")
    with pytest.raises(InputError, match="belongs to another write"):
        client.append(path, request_id="once", replace=True)
    assert client.info().generation == first.generation


MANY = BATCH_QUERIES * (BATCHES_IN_FLIGHT + 1) + 1


def delete_and_forget(client, name, folder):
    """Write often enough that only a reader's hold keeps the generation that had the record."""
    client.delete(name)
    client.append(fasta(folder, f"after-{name}"))
    client.compact()


def test_a_call_of_many_batches_sees_one_generation(client, tmp_path):
    client.append(fasta(tmp_path, "doomed"))
    parts = client.iter_locate([bases("doomed")[:20]] * MANY)
    found = len(next(parts))
    delete_and_forget(client, "doomed", tmp_path)
    assert found + sum(map(len, parts)) == MANY
    assert not client.count([bases("doomed")[:20]] * MANY).any()


def test_a_snapshot_stays_on_its_generation(served, client, tmp_path):
    generation = client.append(fasta(tmp_path, "pinned")).generation
    with client.snapshot() as pinned, seqforest.open(served.folder) as local:
        page = client.range("", "", limit=5)
        delete_and_forget(client, "pinned", tmp_path)
        assert len(client.range("", "", limit=5, token=page.next_token)) == 5
        with local.snapshot() as same:
            assert same.info() == pinned.info()
        with (
            seqforest.open(served.target, generation=generation) as remote,
            seqforest.open(served.folder, generation=generation) as reopened,
        ):
            for searcher in (pinned, local, remote, reopened):
                assert searcher.info().generation == generation
                assert searcher.count(bases("pinned")).tolist() == [1]
                assert searcher.extract("pinned") == bases("pinned").encode()
    assert client.count(bases("pinned")).tolist() == [0]
    for target in (served.target, served.folder):
        for gone in (0, 10**6):
            with pytest.raises(NotFoundError), seqforest.open(target, generation=gone) as searcher:
                searcher.info()


def test_the_asyncio_client_writes_and_pins(served, client, tmp_path):
    pattern = bases("awaited")[:20]

    async def use():
        async with AsyncClient(served.target) as index:
            added = await index.append(fasta(tmp_path, "awaited"))
            assert index.min_generation == added.generation
            async with await index.snapshot() as pinned:
                parts = index.iter_locate([pattern] * MANY)
                found = len(await anext(parts))
                assert (await index.delete("awaited")).removed == 1
                assert found + sum([len(part) async for part in parts]) == MANY
                assert (await pinned.count(pattern)).tolist() == [1]
            assert (await index.count(pattern)).tolist() == [0]
            await index.rollback(added.generation)
            await index.compact()
            assert not (await index.reshard()).published
            assert (await index.generations())[-1].change == "compact"
            assert (await index.count(pattern)).tolist() == [1]

    asyncio.run(use())


def test_writes_are_off_by_default(dna, tmp_path):
    (long := tmp_path / "long.fa").write_text(f">long\nACGT{PADDING}")
    for write in (
        lambda: dna.client.append(fasta(tmp_path, "short")),
        lambda: dna.client.append(long),
        lambda: dna.client.delete("ring"),
        dna.client.compact,
        dna.client.reshard,
        lambda: dna.client.rollback(1),
    ):
        with pytest.raises(IncompatibleError, match=r"serve --writable.*router --builder"):
            write()
    assert dna.client.info().generation == 1
