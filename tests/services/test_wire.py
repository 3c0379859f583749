"""What is written for the wire reads back the same, and stays within a message."""

import shutil
import subprocess
import sys
import sysconfig
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from seqforest import Hits, IncompatibleError, Queries, Record, UnavailableError
from seqforest.arrays import Strings, offsets_of
from seqforest.matching import Matching, Reaction
from seqforest.rpc.address import Address
from seqforest.rpc.blocks import HITS, PRODUCTS, BlockReader, write_blocks
from seqforest.rpc.columns import MAX_MESSAGE_BYTES, read_column, write_column
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.hits import HitList
from seqforest.rpc.listings import read_record, write_record
from seqforest.rpc.options import (
    MAX_TABLE_COUNTS,
    read_matching,
    read_reaction,
    write_matching,
    write_reaction,
)
from seqforest.rpc.queries import read_pairs, read_queries, write_batches, write_pair_batches
from seqforest.search.limits import FRAME_HITS
from seqforest.sequences.queries import PrimerPairs
from seqforest.v1 import search_pb2, shard_pb2
from services.agreement import plain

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


def some_rows(layout, count, lengths):
    """Rows whose numbers need wide columns, with strings of those lengths."""
    random = np.random.default_rng(2)
    start = random.integers(0, 2**40, count)

    def strings():
        offsets = offsets_of(np.resize(lengths, count))
        return Strings(random.integers(65, 91, offsets[-1], np.uint8), offsets)

    return layout.rows(
        query=np.sort(random.integers(0, 1 << 16, count)),
        record=random.integers(0, 70_000, count, np.int32),
        start=start,
        end=start + random.integers(1, 1 << 20, count),
        reverse=random.random(count) < 0.5,
        names=Strings.of(b"%d" % number for number in range(70_000)),
        truncated=np.arange(0, 1 << 16, 3),
        **{name: random.integers(0, 1 << 19, count, np.int32) for name in layout.numbers},
        **{name: strings() for name in layout.optional_strings},
    )


@pytest.mark.parametrize("layout", [HITS, PRODUCTS], ids=["hits", "products"])
@pytest.mark.parametrize(
    ("count", "lengths"),
    [(0, [0]), (3, [0]), (FRAME_HITS, [70_000] + [3] * 50_000), (9, [800_000, 1, 900_000])],
    ids=["none", "blank", "many", "long"],
)
def test_rows_with_strings_read_back_from_messages_that_fit(layout, count, lengths):
    rows = some_rows(layout, count, lengths)
    reader, parts = BlockReader(layout, 0), []
    for message in write_blocks(layout, rows, 1):
        sent = message.SerializeToString()
        assert len(sent) <= MAX_MESSAGE_BYTES
        parts.append(reader.read(layout.response.FromString(sent)))
    read = layout.rows.concatenate([part for part in parts if part is not None])
    same = plain(read) == plain(rows)
    assert same


def test_a_block_with_too_few_strings_is_refused():
    *_, message = write_blocks(HITS, some_rows(HITS, 3, [0]), 1)
    message.block.ClearField("names")
    message.block.record.Clear()
    message.block.names.count = 1
    assert len(BlockReader(HITS, 0).read(message)) == 3
    message.block.cigar.count = 2
    with pytest.raises(IncompatibleError, match="columns disagree"):
        BlockReader(HITS, 0).read(message)


@pytest.mark.parametrize("length", [1, 200, 300_000])
@pytest.mark.parametrize("layout", [HITS, PRODUCTS], ids=["hits", "products"])
def test_a_list_of_rows_with_strings_stops_when_the_reply_is_full(layout, length):
    rows = some_rows(layout, 5_000_000 // (length + 70), [length])
    reply = search_pb2.SearchResponse() if layout is HITS else search_pb2.PcrResponse()
    listed = reply.hits if layout is HITS else reply.products
    HitList(listed.add).fill(reply, [rows], 1 << 16)
    assert reply.full
    assert MAX_MESSAGE_BYTES // 3 < reply.ByteSize() <= MAX_MESSAGE_BYTES
    assert set(reply.truncated_queries) >= set(rows.query[len(listed) :].tolist())


def test_the_largest_table_of_counts_fits_in_a_message():
    reply = search_pb2.CountByDistanceResponse(counts=[2**49 - 1] * MAX_TABLE_COUNTS)
    assert reply.ByteSize() < MAX_MESSAGE_BYTES


def test_every_option_reads_back():
    changed = {"pam": "NGG", "pam_side": 5, "max_length": 9}
    for field in fields(Matching):
        matching = Matching(**{field.name: changed.get(field.name, np.int64(1))})
        request = search_pb2.CountRequest(matching=write_matching(matching))
        assert read_matching(request) == matching != Matching()
    for field in fields(Reaction):
        reaction = Reaction(**{field.name: changed.get(field.name, True)})
        assert read_reaction(write_reaction(reaction)) == reaction != Reaction()
    assert read_reaction(search_pb2.Reaction()) == Reaction()


def test_batches_of_pairs_fit_in_messages():
    forward = [b"A" * 2**20] * 3 + [b"ACGT"] * 40_000
    reverse = [b"C" * 2**20] * 3 + [b"TTG"] * 40_000
    names = [b"n" * 5_000_000] + [b""] * (len(forward) - 1)
    sent = []
    for first, message in write_pair_batches(
        PrimerPairs(*map(Strings.of, (forward, reverse, names)))
    ):
        assert first == len(sent)
        assert message.ByteSize() < MAX_MESSAGE_BYTES
        pairs = read_pairs(message)
        sent += zip(pairs.forward, pairs.reverse, strict=True)
    assert sent == list(zip(forward, reverse, strict=True))
    assert pairs.names[-1] == b"pair 40003"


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
