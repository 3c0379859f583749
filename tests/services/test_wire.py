"""What is written for the wire reads back the same, and stays within a message."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from seqforest import Hits, Queries, Record, UnavailableError
from seqforest.arrays import Strings
from seqforest.rpc.address import Address
from seqforest.rpc.blocks import HITS, BlockReader, write_blocks
from seqforest.rpc.columns import MAX_MESSAGE_BYTES, read_column, write_column
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.listings import read_record, write_record
from seqforest.rpc.queries import read_queries, write_batches
from seqforest.search.limits import FRAME_HITS
from seqforest.v1 import search_pb2, shard_pb2

PROTOS = Path(__file__).parents[2] / "protos"
seeded = settings(derandomize=True, deadline=None, max_examples=80)
edges = st.sampled_from([0, 255, 256, 65535, 65536, 2**32 - 1, 2**32, 2**62])


@seeded
@given(base=edges, steps=st.lists(edges.filter(lambda n: n < 2**62) | st.integers(0, 3)))
def test_a_column_reads_as_the_proto_describes_it(base, steps):
    values = [base + step for step in steps]
    column = search_pb2.Column()
    write_column(column, np.array(values, np.int64))
    width = column.width
    cells = [column.data[i * width : (i + 1) * width] for i in range(len(values))]
    assert [column.base + int.from_bytes(cell, "little") for cell in cells] == values
    assert read_column(column, len(values)).tolist() == values
    spread = max(values, default=0) - min(values, default=0)
    assert width == min(size for size in (0, 1, 2, 4, 8) if spread < 256**size)


@seeded
@given(
    values=arrays.arrays(st.sampled_from(list("?bBhHiIlL")), st.integers(0, 5)),
    repeats=st.sampled_from([1, 3000]),
)
def test_a_frame_keeps_its_values_and_types(values, repeats):
    values = np.tile(values, repeats)
    message = shard_pb2.Frame()
    write_frame(message, {"x": values})
    column = read_frame(message)["x"]
    assert (column.dtype, column.tolist()) == (values.dtype, values.tolist())


@pytest.mark.parametrize("name_bytes", [2, 70])
def test_the_widest_block_fits_in_messages(name_bytes):
    random = np.random.default_rng(1)
    start = random.integers(0, 2**40, FRAME_HITS)
    hits = Hits(
        query=np.sort(random.integers(0, 1 << 16, FRAME_HITS)),
        record=np.arange(FRAME_HITS, dtype=np.int32),
        start=start,
        end=start + random.integers(1, 1 << 20, FRAME_HITS),
        reverse=random.random(FRAME_HITS) < 0.5,
        distance=random.integers(0, 1 << 20, FRAME_HITS, np.int32),
        names=Strings.of(b"n" * (name_bytes - row % 2) for row in range(FRAME_HITS)),
        truncated=np.arange(1 << 16),
    )
    messages = list(write_blocks(HITS, hits, 1))
    assert max(message.ByteSize() for message in messages) <= MAX_MESSAGE_BYTES
    *nothing, read = map(BlockReader(HITS, 0).read, messages)
    assert nothing == [None] * len(nothing)
    for field in ("query", "record", "start", "end", "reverse", "distance", "truncated"):
        np.testing.assert_array_equal(getattr(read, field), getattr(hits, field), strict=True)
    assert list(read.names) == list(hits.names)


def test_batches_fit_in_messages_whatever_the_names():
    patterns = [b"A" * 900_000] * 6 + [b"ACGT"] * 40_000
    names = [b"n" * 5_000_000] + [b"n" * 400] * (len(patterns) - 1)
    sent = []
    for first, message in write_batches(Queries(Strings.of(patterns), Strings.of(names))):
        assert first == len(sent)
        assert message.ByteSize() < MAX_MESSAGE_BYTES
        sent += read_queries(message).patterns
    assert sent == patterns


def test_a_name_that_is_not_utf8_comes_in_both_forms():
    record = Record("caf\udce9", "café", 5, False, "a.fa")
    message = write_record(record)
    assert (message.name, message.name_bytes) == ("caf?", b"caf\xe9")
    assert (message.description, message.description_bytes) == ("café", b"")
    assert read_record(message) == record


def test_an_address_without_a_host_is_on_loopback():
    assert Address.parse("80") == Address.parse(":80") == ("127.0.0.1", 80)
    assert str(Address.parse("[::1]:0")) == "[::1]:0"
    with pytest.raises(UnavailableError, match="not HOST:PORT"):
        Address.parse("localhost")


def test_the_protos_pass_buf_lint():
    buf = Path(sysconfig.get_path("scripts"), "buf")
    done = subprocess.run([buf, "lint", PROTOS], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_stale_stubs_are_noticed(tmp_path):
    shutil.copytree(PROTOS, tmp_path / "protos")
    shutil.copytree(PROTOS.parent / "core/seqforest/v1", tmp_path / "core/seqforest/v1")
    check = [sys.executable, tmp_path / "protos/generate.py", "--check"]
    assert subprocess.run(check).returncode == 0
    with (tmp_path / "protos/seqforest/v1/shard.proto").open("a") as proto:
        proto.write("message Added {}\n")
    done = subprocess.run(check, capture_output=True, text=True)
    assert done.returncode == 1
    assert "shard_pb2.py" in done.stderr
