"""Positions past 2^32, in a small index whose leading gap is stretched over a sparse file."""

import numpy as np
import pytest

import seqforest
from fixtures import plain_reader as plain
from fixtures.tampering import rewrite, write_manifest
from forests import build_records
from seqforest.index.intervals import index_cells
from seqforest.index.leaves import leaf_size_for
from seqforest_builder.budget import Tuning

RECORDS = {"long": b"N" * 63 + b"GATTACACCTGTAATCGG", "next": b"CCGATTACA"}
STRETCH = 2**32 - 64


def stretch_first_segment(folder):
    manifest = plain.read_manifest(folder)
    segment = manifest["segments"][0]
    segment["extent"] += STRETCH
    segment["symbols"] += STRETCH

    def moved(entry, *names):
        file = plain.File(folder, entry)
        return {name: [np.array(file.numbers(name)) + STRETCH] for name in names}

    columns = moved(segment["records_file"], "ends", "lengths")
    cells = index_cells(columns["ends"][0], segment["extent"])
    rewrite(folder, segment["records_file"], cells=[cells], **columns)
    columns = moved(segment["text_file"], "run_starts", "run_stops", "run_ends", "gap_ends")
    cells = index_cells(columns["run_ends"][0], segment["extent"])
    words = np.array(plain.File(folder, segment["text_file"]).numbers("words"), np.uint64)
    zeros = np.zeros(1 << 17, np.uint64)
    whole, rest = divmod(STRETCH // 32, len(zeros))
    words = [*[zeros] * whole, zeros[:rest], words]
    rewrite(folder, segment["text_file"], words=words, run_cells=[cells], **columns)
    for tree in segment["trees"]:
        leaves = np.frombuffer(plain.File(folder, tree["file"]).sections["pages"], np.uint64).copy()
        leaves[: tree["leaves"]] += STRETCH << 24
        rewrite(folder, tree["file"], pages=[leaves])
    write_manifest(folder, manifest)


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    tuning = Tuning(leaf_size=8, segment_bytes=1)
    folder = build_records(tmp_path_factory.mktemp("wide"), RECORDS, tuning=tuning, shards=2)
    stretch_first_segment(folder)
    with seqforest.open(folder) as opened:
        yield opened


def test_hits_on_both_sides_of_the_boundary_and_in_the_next_segment(index):
    assert index.info().segments == 2
    assert [hit[:5] for hit in index.locate(["GATTACA", "ACACC"])] == [
        (0, "long", 2**32 - 1, 2**32 + 6, "+"),
        (0, "long", 2**32 + 8, 2**32 + 15, "-"),
        (0, "next", 2, 9, "+"),
        (1, "long", 2**32 + 3, 2**32 + 8, "+"),
    ]


def test_range_and_extract(index):
    page = index.range("ACA", "ACC")
    assert (page.start.tolist(), page.end.tolist()) == ([6, 2**32 + 3], [9, 2**32 + 17])
    assert page.previews.decode() == ["ACA", "ACACCTGTAATCGG"]
    assert index.extract("long", 2**32 - 3, 2**32 + 6) == b"NNGATTACA"
    assert index.record("long").length == 2**32 + 17


def test_leaves_widen_when_a_position_needs_33_bits():
    assert (leaf_size_for(2**32), leaf_size_for(2**32 + 1)) == (7, 8)
