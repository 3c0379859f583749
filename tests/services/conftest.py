"""One served index per alphabet, shared by the tests that leave it as it is."""

import os
import random
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import grpc
import pytest

import seqforest
from seqforest.rpc.channel import open_channel
from seqforest.v1.search_pb2_grpc import SearchServiceStub
from seqforest_builder import build
from seqforest_builder.options import BuildOptions
from services.service_processes import Process, serve


@dataclass
class Served:
    folder: Path
    records: dict[bytes, bytes]
    process: Process
    local: seqforest.Searcher
    client: seqforest.Searcher
    # With gRPC's default limits.
    channel: grpc.Channel

    @property
    def target(self):
        return f"grpc://{self.process.address()}"

    @property
    def shard_addresses(self):
        return [self.process.address(f"shard {n}") for n in range(len(self.local.info().shards))]

    @property
    def stub(self):
        return SearchServiceStub(self.channel)


@contextmanager
def served(work, records, **options):
    if options["alphabet"] == "text":
        files = {work / os.fsdecode(name): content for name, content in records.items()}
    else:
        entries = (b">%s about it\n%s\n" % entry for entry in records.items())
        files = {work / "input.fa": b"".join(entries)}
    for path, content in files.items():
        path.write_bytes(content)
    folder = work / "index"
    build(list(files), folder, BuildOptions(**options))
    with (
        serve(folder) as process,
        seqforest.open(folder) as local,
        seqforest.open(f"grpc://{process.ready().address()}") as client,
        open_channel(process.address()) as channel,
    ):
        yield Served(folder, records, process, local, client, channel)


def letters(seed, alphabet, length):
    return bytes(random.Random(seed).choices(alphabet, k=length))


@pytest.fixture(scope="session")
def dna(tmp_path_factory):
    records = {
        b"long": letters(1, b"ACGT", 1_200_000),
        b"gapped|1": letters(2, b"ACGT" * 8 + b"NR", 3000),
        b"empty": b"",
        b"ring": b"TACGGGGCAT",
        "naïve".encode(): b"TTAGGG" * 400,
    }
    work = tmp_path_factory.mktemp("dna")
    with served(work, records, alphabet="dna", shards=3, circular=True) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def protein(tmp_path_factory):
    """Its last names are so long that a few of them fill a message."""
    records = {b"p%d" % n: letters(n, b"ACDEFGHIKLMNPQRSTVY*X", 300) for n in range(20)}
    records |= {b"%d" % n + b"n" * 900_000: b"MKWWWWHAT" for n in range(7)}
    work = tmp_path_factory.mktemp("protein")
    with served(work, records, alphabet="protein", shards=2) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def text(tmp_path_factory):
    records = {
        b"words.txt": b"cabbage " * 30,
        b"binary": letters(3, b"\x00\x01\xfe\xffab", 4000),
        b"caf\xc3\xa9": b"a bag",
    }
    with served(tmp_path_factory.mktemp("text"), records, alphabet="text", shards=2) as cluster:
        yield cluster


@pytest.fixture(params=["dna", "protein", "text"])
def cluster(request):
    return request.getfixturevalue(request.param)
