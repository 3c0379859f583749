"""The HD-tree as a dictionary, against Python's own, and through crashes."""

import os
import random
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from seqforest.errors import (
    BuildError,
    DamagedIndexError,
    InvalidQueryError,
    NotFoundError,
    UnavailableError,
)
from seqforest.structures.hdtree import trie
from seqforest.structures.hdtree.dictionary import Dictionary

SHAPES = {
    "binary": (b"\0\xff", [0, 1, 5, 12, 14, 30]),
    "words": (b"aaaabbcde", [2, 4, 7, 9]),
    "bytes": (bytes(range(256)), [1, 2, 3, 40]),
    "long": (b"a" * 60 + b"b", [100, 254, 255]),
}


def random_pairs(rng, shape, count):
    letters, lengths = SHAPES[shape]
    keys = (bytes(rng.choices(letters, k=rng.choice(lengths))) for _ in range(count))
    return [(key, rng.randbytes(rng.choice([0, 4, 4, 60, 255]))) for key in keys]


def compare(tree, twin, rng, shape):
    items = sorted(twin.items())
    assert list(tree.range()) == items
    assert len(tree) == len(twin)
    keys = [key for key, _ in random_pairs(rng, shape, 60) + items[::7]]
    assert tree.get_many(keys) == [twin.get(key) for key in keys]
    for key, other in zip(rng.sample(keys, 5), keys, strict=False):
        start, most = key[: rng.randrange(len(key) + 1)], rng.randrange(3)
        assert list(tree.prefix(start)) == [item for item in items if item[0].startswith(start)]
        assert list(tree.range(start, other)) == [x for x in items if start <= x[0] < other]
        alike = [item for item in items if len(item[0]) == len(key)]
        near = [item for item in alike if sum(map(int.__ne__, item[0], key)) <= most]
        assert list(tree.near(key, most)) == near


@pytest.mark.parametrize("limit", [None, 4096])
@pytest.mark.parametrize("loaded", [0, 2500])
@pytest.mark.parametrize("shape", SHAPES)
def test_changes_agree_with_a_dict(tmp_path, shape, loaded, limit):
    rng, count = random.Random(f"{shape} {loaded} {limit}"), 300 if shape == "long" else 1500
    pairs = random_pairs(rng, shape, min(loaded, 2 * count))
    twin = dict(pairs)
    with Dictionary.create(tmp_path, pairs, ram_limit_bytes=limit, memory_bytes=1 << 19) as tree:
        compare(tree, twin, rng, shape)
        for _ in range(2):
            pairs = random_pairs(rng, shape, count)
            assert tree.put_many(pairs) == len(dict(pairs).keys() - twin.keys())
            twin.update(pairs)
            gone = rng.sample(sorted(twin), len(twin) // 3)
            assert tree.delete_many(gone * 2) == len(gone)
            twin = {key: twin[key] for key in twin.keys() - set(gone)}
            compare(tree, twin, rng, shape)
            assert tree.figures()["ram bytes"] <= (limit or 1 << 30)
    with Dictionary(tmp_path, writable=True) as tree:
        tree.verify()
        assert dict(tree.range()) == twin
        tree.delete_many(twin)
        figures = tree.figures()
        assert (figures["leaf blocks"], figures["leaf use"], figures["ram bytes"]) == (0, 0, 8)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_past_the_ram_limit_leaves_are_linked(tmp_path, is_loaded):
    rng = random.Random(1)
    pairs = [(bytes(rng.choices(b"abc", k=14)), rng.randbytes(255)) for _ in range(9000)]
    with Dictionary.create(tmp_path, pairs * is_loaded, ram_limit_bytes=4096) as tree:
        tree.put_many(pairs[-500:] if is_loaded else pairs)
        figures, twin = tree.figures(), dict(pairs)
        assert 2000 < figures["ram bytes"] <= 4096 < 8 * figures["leaf blocks"]
        compare(tree, twin, rng, "words")
        assert tree.delete_many(twin) == len(twin)
        assert tree.figures()["leaf blocks"] == 0


def test_the_prefix_sets_of_the_papers_examples():
    """Nodes 7 and 10 of its figure 3.1: leaf 9 has d and e, and leaf 12 has a, b and d."""
    for pointers, leaf, expected in (
        ({"b": trie.MULTI, "c": trie.INNER, "e": trie.MULTI}, "e", "de"),
        ({"c": trie.SINGLE, "d": trie.MULTI}, "d", "abd"),
    ):
        tree = trie.with_spare_rows(trie.empty_trie())
        add, around = interpreted(trie.add_pointer), interpreted(trie.pointers_around)
        rows = {x: add(tree, 0, ord(x), int(kind), 0) for x, kind in pointers.items()}
        owners = {letter: around(tree.rows, 0, ord(letter)) for letter in "abcde"}
        held = [x for x, (own, _, right) in owners.items() if (own or right) == rows[leaf]]
        assert "".join(held) == expected


def interpreted(routine):
    """Only kernels can call a compiled routine, so run its source."""
    plain = {}
    for name, value in routine.py_func.__globals__.items():
        source = getattr(value, "py_func", None)
        plain[name] = value if source is None else type(source)(source.__code__, plain)
    return plain[routine.__name__]


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_miss_reads_at_most_one_block(tmp_path, is_loaded):
    rng = random.Random(2)
    pairs = random_pairs(rng, "words", 5000)
    with Dictionary.create(tmp_path, pairs * is_loaded) as tree:
        tree.put_many(pairs * (not is_loaded))
        reads = set()
        for key, _ in pairs[:150]:
            for search in (tree.get, lambda start: list(tree.prefix(start))):
                before = tree.figures()["block reads"]
                assert not search(key[: rng.randrange(9)] + rng.choice([b"A", b"z"]))
                reads.add(tree.figures()["block reads"] - before)
        assert reads == {0, 1}
        assert tree.figures()["leaf use"] > (0.85 if is_loaded else 0.5)


def test_single_keys_and_refusals(tmp_path):
    with pytest.raises(NotFoundError, match="no dictionary"):
        Dictionary(tmp_path)
    with Dictionary.create(tmp_path, word_length=3) as tree:
        assert [tree.insert("cat", "1"), tree.insert("cat", "2")] == [True, False]
        assert [tree.update("dog", "3"), tree.get("cat")] == [False, b"1"]
        assert [tree.update("cat", "4"), tree.get("cat"), "dog" in tree] == [True, b"4", False]
        with pytest.raises(InvalidQueryError, match="words of 3"):
            tree.put_many([("cow", ""), ("goat", "")])
        with pytest.raises(InvalidQueryError, match="256 bytes"):
            tree.insert("cow", bytes(256))
        with pytest.raises(RuntimeError, match="changed during"):
            [tree.update(key, "5") for key in tree]
        for writable in (False, True):
            with pytest.raises(UnavailableError, match="open elsewhere"):
                Dictionary(tmp_path, writable=writable)
    with Dictionary(tmp_path) as tree, Dictionary(tmp_path) as other:
        assert list(tree) == list(other) == [b"cat"]
        with pytest.raises(InvalidQueryError, match="writable=True"):
            tree.delete("cat")
    with pytest.raises(BuildError, match="already holds a dictionary"):
        Dictionary.create(tmp_path)


def test_a_failed_transaction_leaves_nothing(tmp_path):
    def fail(tree, is_caught):
        with tree.transaction():
            tree.put_many(random_pairs(random.Random(3), "words", 900))
            assert tree.delete("kept")
            if not is_caught:
                raise BuildError("given up")
            with pytest.raises(InvalidQueryError):
                tree.insert(bytes(300))
            tree.insert("later")

    with Dictionary.create(tmp_path, [("kept", "1")]) as tree:
        for is_caught in (False, True):
            with pytest.raises(BuildError):
                fail(tree, is_caught)
            assert list(tree.range()) == [(b"kept", b"1")]


def test_damage_is_named(tmp_path):
    pairs = random_pairs(random.Random(4), "words", 900)
    Dictionary.create(tmp_path, pairs).close()
    for name in ("root", "leaves"):
        whole = (tmp_path / name).read_bytes()
        for content in (whole[:-9], whole[:99] + bytes([whole[99] ^ 1]) + whole[100:], b""):
            (tmp_path / name).write_bytes(content)
            with pytest.raises(DamagedIndexError, match=f"/{name}: "), Dictionary(tmp_path) as tree:
                list(tree.range())
        (tmp_path / name).write_bytes(whole)


def test_a_power_cut_keeps_the_old_state_or_the_new(tmp_path, monkeypatch):
    """At each sync, any sector written since the sync before may be lost, and so may the rename."""
    rng, folder, images = random.Random(5), tmp_path / "live", []
    twin, real_sync = dict(random_pairs(rng, "words", 900)), os.fsync
    tree = Dictionary.create(folder, twin.items())
    synced = {name: (folder / name).read_bytes() for name in ("leaves", "root")}

    def cut_power():
        written = np.fromfile(folder / "leaves", np.uint8).reshape(-1, 512)
        old = np.frombuffer(synced["leaves"].ljust(written.size, b"?"), np.uint8).reshape(-1, 512)
        is_lost = np.array([[rng.random() < 0.5] for _ in written])
        leaves = np.where(is_lost, old, written).tobytes()
        return [(root, leaves) for root in (synced["root"], (folder / "root").read_bytes())]

    def sync(descriptor):
        images.extend(cut_power())
        real_sync(descriptor)
        for name, path in (("leaves", folder / "leaves"), ("root", folder)):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                synced[name] = (folder / name).read_bytes()

    def state_of(root, leaves):
        (tmp_path / "root").write_bytes(root)
        (tmp_path / "leaves").write_bytes(leaves)
        with Dictionary(tmp_path) as survivor:
            return dict(survivor.range())

    monkeypatch.setattr(os, "fsync", sync)
    with tree:
        for _ in range(4):
            before, added = dict(twin), random_pairs(rng, "words", 200)
            gone = rng.sample(sorted(twin), 150)
            with tree.transaction():
                tree.delete_many(gone)
                tree.put_many(added)
            twin = {key: twin[key] for key in twin.keys() - set(gone)} | dict(added)
            states = [state_of(*image) for image in images]
            assert {(before, twin).index(state) for state in states} == {0, 1}
            assert [state_of(*image) for image in cut_power()] == [twin, twin]
            images.clear()


WRITER = """
import itertools, sys
from seqforest.structures.hdtree.dictionary import Dictionary
tree = Dictionary(sys.argv[1], writable=True)
for turn in itertools.count(int(tree.get("turn")) + 1):
    with tree.transaction():
        tree.delete_many(f"{n} {turn - 1}" for n in range(2000))
        tree.put_many((f"{n} {turn}", "x" * 40) for n in range(2000))
        tree.update("turn", str(turn))
    print(turn, flush=True)
"""


def test_a_killed_writer_loses_nothing_that_it_reported(tmp_path):
    with Dictionary.create(tmp_path) as tree:
        tree.insert("turn", "0")
    for delay in (0.004, 0.013, 0.03):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            reported = writer.stdout.readline()
            time.sleep(delay)
            writer.kill()
            last = int((reported + writer.stdout.read()).split()[-1])
        with Dictionary(tmp_path, writable=True) as tree:
            turn = int(tree.get("turn"))
            assert turn in (last, last + 1)
            assert set(tree) == {b"turn", *(b"%d %d" % (n, turn) for n in range(2000))}


def test_the_example_in_the_docs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/hdtree.md").read_text()
    code, output = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.S).groups()
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out == output
