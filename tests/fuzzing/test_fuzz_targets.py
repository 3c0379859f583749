"""The fuzz targets' checks on their seeds and a few mutations, which needs no atheris."""

import pytest

from fuzz import manifests, queries, sequences
from seqforest.errors import InputError

TARGETS = {"sequences": sequences, "queries": queries, "manifests": manifests}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("target", TARGETS.values(), ids=TARGETS)
def test_the_seeds_and_their_mutations_pass(target):
    seeds = list(target.seeds())
    mutations = [target.mutate(seeds[number % len(seeds)], number) for number in range(100)]
    assert len(set(mutations) - set(seeds)) > 50
    for data in [b"", *seeds, *mutations]:
        target.check(data)


@pytest.mark.parametrize(
    ("target", "reader"),
    [
        (sequences, "seqforest.sequences.reader.scan_records"),
        (queries, "seqforest.sequences.query_tables.choose_columns"),
        (manifests, "seqforest.index.verify._SegmentCheck.run"),
    ],
    ids=TARGETS,
)
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(IndexError(), IndexError), (InputError("bad."), AssertionError)],
    ids=["exception", "unclear message"],
)
def test_a_fault_deep_in_a_reader_is_noticed(target, reader, fault, raised, monkeypatch):
    def fail(*arguments):
        raise fault

    monkeypatch.setattr(reader, fail)
    with pytest.raises(raised):
        list(map(target.check, target.seeds()))
