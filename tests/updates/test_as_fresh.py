"""An updated index answers every kind of query as a fresh build of its live records does."""

import random

import pytest

import seqforest
from forests import build_records
from seqforest.searcher import Searcher
from updates.histories import History, vary_limits
from updates.same_answers import KINDS, assert_same_answers

SEEDS = {"dna": 3, "protein": 2, "text": 1}


def test_every_query_method_has_an_entry():
    public = {name for name in dir(Searcher) if not name.startswith("_")}
    compared = {method for kind in KINDS.values() for method in kind.methods}
    assert public - {"close", "snapshot", "traced"} <= compared


@pytest.mark.parametrize(
    ("alphabet", "seed"), [(name, seed) for name, seeds in SEEDS.items() for seed in range(seeds)]
)
def test_a_seeded_history(tmp_path, monkeypatch, alphabet, seed):
    rng, circular, answered = random.Random(f"{alphabet} {seed}"), seed % 3 == 1, set()
    history = History(tmp_path, rng, alphabet, circular)
    for stage in range(2):
        if stage:
            history.compact()
        for _ in range(3):
            history.append(rng, circular, replace=rng.random() < 0.6)
        history.delete(rng, 0.3)
        history.reshard(rng.choice([1, 2, 5, 9]))
        history.append(rng, circular, replace=True)
        records = {name: entry.letters for name, entry in history.live.items()}
        built = build_records(history.scratch(), records, alphabet, circular=circular)
        with seqforest.open(history.index) as updated, seqforest.open(built) as fresh:
            for _ in range(2):
                vary_limits(rng, monkeypatch)
                answered |= assert_same_answers(updated, fresh, rng, history.ever)
    assert answered == {name for name, kind in KINDS.items() if alphabet in kind.alphabets}
