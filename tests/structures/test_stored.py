"""The committed indexes of each structure, from which every version must answer."""

import shutil
from pathlib import Path

import pytest

import seqforest
from seqforest.index.manifest import read_manifest
from seqforest.structures import Dictionary
from seqforest.structures.kinds import KINDS
from seqforest.structures.opening import verify

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.mark.parametrize("name", KINDS)
def test_the_index_answers(name):
    assert verify(FORMAT_1 / name, read_manifest(FORMAT_1 / name), None).suffixes == 407
    with seqforest.open(FORMAT_1 / name) as index:
        assert [hit[1:5] for hit in index.locate("GATTACA")] == [
            ("gapped", 0, 7, "+"),
            ("gapped", 13, 20, "-"),
            ("rna", 8, 15, "+"),
            ("last", 2, 9, "+"),
        ]
        assert index.count(["TTAGGG", "TTAGGG" * 50, "ACGT", "TCACG"]).tolist() == [60, 11, 2, 0]


def test_the_dictionary_answers_and_takes_a_change(tmp_path):
    with Dictionary(
        shutil.copytree(FORMAT_1 / "dictionary", tmp_path / "d"), writable=True
    ) as words:
        words.verify()
        assert words.insert("strip", "4")
        assert list(words.prefix("str")) == [(b"strict", b"2"), (b"string", b"1"), (b"strip", b"4")]
