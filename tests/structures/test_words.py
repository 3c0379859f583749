"""The ACGT-Words tree against its paper's examples, and against words cut by hand."""

import itertools
import random

import numpy as np
import pytest

import seqforest
from forests import build_records
from naive import NaiveIndex
from seqforest.index.container import Container
from seqforest.index.manifest import read_manifest
from seqforest.search import limits


def built(folder, text):
    return build_records(folder, {"r": text.encode()}, structure="acgt-words")


def stored_words(folder):
    """Read the file as docs/acgt-words.md describes it. Every node is listed, in preorder."""
    file = Container(folder, read_manifest(folder).parts[0].file)
    nodes, positions = (
        file.read("nodes", np.uint32).reshape(-1, 8),
        file.read("positions", np.uint32),
    )
    bits = "".join(f"{word:064b}" for word in file.read("labels", np.uint64).tolist())
    labels = "".join("ACGT"[int(bits[at : at + 2], 2)] for at in range(0, len(bits), 2))

    def below(node, above):
        *children, label, length, first, _ = nodes[node].tolist()
        word = above + labels[label : label + length]
        yield word, positions[first : nodes[node + 1, 6]].tolist()
        for child in filter(None, children):
            yield from below(child, word)

    return dict(below(0, ""))


def test_agagact(tmp_path):
    assert stored_words(built(tmp_path, "AGAGACT")) == {
        "": [],
        "A": [],
        "ACT": [4],
        "AG": [0, 2],
        "CT": [5],
        "GA": [1],
        "GACT": [3],
        "T": [6],
    }


def test_atacacgat(tmp_path):
    words = stored_words(folder := built(tmp_path, "ATACACGAT"))
    assert {word: own for word, own in words.items() if own} == {
        "AC": [2],
        "ACG": [4],
        "AT": [0, 7],
        "CA": [3],
        "CGAT": [5],
        "GAT": [6],
        "T": [8],
        "TACACGA": [1],
    }
    with seqforest.open(folder) as index:
        assert index.locate("ATAC", strand="forward").start.tolist() == [0]
        assert index.locate("AC", strand="forward").start.tolist() == [2, 4]


@pytest.mark.parametrize("seed", range(4))
def test_random_texts_and_every_short_pattern(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    text = "".join(rng.choices("ACGT", [1, 5, 30, 9][seed:] + [1] * seed, k=700))
    expected = {}
    for at, base in enumerate(text):
        expected.setdefault(text[at : (text + base).index(base, at + 1)], []).append(at)
    words = stored_words(folder := built(tmp_path, text))
    assert {word: own for word, own in words.items() if own} == expected
    assert list(words) == sorted(words)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 5)
    patterns = [bytes(each) for n in range(1, 6) for each in itertools.product(b"ACGT", repeat=n)]
    naive, trace = NaiveIndex({"r": text.encode()}), seqforest.Trace()
    with seqforest.open(folder) as index:
        found = index.traced(trace).locate(patterns, strand="forward")
    hits = [(n, hit[1]) for n, each in enumerate(patterns) for hit in naive.locate(each, "forward")]
    assert [(hit.query, hit.start) for hit in found] == hits
    assert trace.cost.text_reads == 0
