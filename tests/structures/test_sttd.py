"""STTD64 and STDF64: the paper's example, and a naive suffix tree laid out in both orders."""

import doctest
import os
import random
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import seqforest
from forests import build_records, random_records
from naive import NaiveIndex
from seqforest import BuildError, DamagedIndexError, InvalidQueryError
from seqforest.index.container import ContainerWriter
from seqforest.index.manifest import read_manifest
from seqforest.index.opened import OpenFiles
from seqforest.search.call import Call, Task
from seqforest.structures.opening import open_shard, verify
from seqforest.structures.protocol import STAMP, stamp_of
from seqforest.structures.shard import open_plot
from seqforest.structures.sttd import building
from seqforest.structures.sttd.nodes import count_leaves, section_name
from seqforest.structures.sttd.suffix_tree import SuffixTree
from seqforest_builder.budget import Tuning

# Left pointer, then L for a leaf and R for a rightmost node, then pointer or depth.
PAPER = {
    "sttd64": "0:5 1:9 6:L0 7:13 9:LR0 2:7 6:LR2 4:L4 6:LR4 2:11 6:LR1 4:L3 6:LR3 8:L1 9:LR1",
    "stdf64": "0:5 2:4 4:L4 6:LR4 6:LR2 1:10 2:9 4:L3 6:LR3 6:LR1 6:L0 7:14 8:L1 9:LR1 9:LR0",
}


@pytest.fixture(params=list(PAPER))
def name(request):
    return request.param


def shown(words):
    return " ".join(
        f"{word >> 32}:{'L' * (word >> 31 & 1)}{'R' * (word >> 30 & 1)}{word % 2**30}"
        for word in map(int, words)
    )


def bases(length, seed=0):
    return bytes(random.Random(seed).choices(b"ACGT", k=length))


@dataclass(eq=False)
class Naive:
    label: bytes
    above: int
    positions: list
    children: list

    @property
    def first(self):
        return self.children[0].first if self.children else self.positions[0]


def naive_children(suffixes, depth):
    groups = {}
    for letters, position in suffixes:
        groups.setdefault(letters[depth : depth + 1] or position, []).append((letters, position))
    nodes = []
    for group in groups.values():
        path = os.path.commonprefix([letters for letters, _ in group])  # noqa: RUF071
        below = naive_children(group, len(path)) if len(group) > 1 else []
        nodes.append(Naive(path[depth:], depth, sorted(position for _, position in group), below))
    return sorted(nodes, key=lambda node: (not node.label, node.first))


def naive_order(siblings, name):
    order = list(siblings) if name == "sttd64" else []
    for node in siblings:
        order += [node] * (name == "stdf64") + naive_order(node.children, name)
    return order


def naive_words(top, name):
    order = naive_order(top, name)
    index = {node: number for number, node in enumerate(order)}
    rightmost = {top[-1], *(node.children[-1] for node in order if node.children)}

    def after(node):
        return after(node.children[-1]) if node.children else index[node] + 1

    def payload(node):
        if not node.children:
            return 1 << 31 | node.above
        return index[node.children[0]] if name == "sttd64" else after(node)

    return [(n.first + n.above) << 32 | (n in rightmost) << 30 | payload(n) for n in order]


def naive_suffixes(records, alphabet="dna", circular=False):
    starts, extent = {}, 0
    for record, letters in records.items():
        starts[record] = extent
        extent += len(letters) + circular * len(letters[:-1])
    suffixes = NaiveIndex(records, alphabet, circular).suffixes()
    return [(letters, starts[record] + start) for letters, record, start in suffixes]


def test_the_papers_example_node_for_node(tmp_path, name):
    folder = build_records(tmp_path, {"r": b"AGAGAGCTT$"}, "text", structure=name)
    with SuffixTree(folder) as tree:
        assert shown(tree.array(0)) == PAPER[name]
        assert tree.figures()["nodes a symbol"] == 1.5
        assert tree.figures()["bytes a symbol"] == next(folder.rglob("part-0")).stat().st_size / 10


def test_the_example_as_dna_lacks_only_the_leaf_of_the_empty_suffix(tmp_path, name):
    expected = {
        "sttd64": "0:4 1:8 6:L0 7:R12 2:6 6:LR2 4:L4 6:LR4 2:10 6:LR1 4:L3 6:LR3 8:L1 9:LR1",
        "stdf64": PAPER["stdf64"].removesuffix(" 9:LR0").replace("7:14", "7:R14"),
    }
    with SuffixTree(build_records(tmp_path, {"r": b"AGAGAGCTT"}, structure=name)) as tree:
        assert shown(tree.array(0)) == expected[name]


def test_the_manuals_example(tmp_path, monkeypatch, name):
    build_records(tmp_path, {"seq": b"AGAGAGCTT"}, structure=name).rename(tmp_path / "example.idx")
    monkeypatch.chdir(tmp_path)
    page = Path(__file__).parents[2] / "docs/sttd.md"
    assert doctest.testfile(str(page), module_relative=False) == (0, 2)


@pytest.mark.parametrize("seed", range(6))
def test_nodes_agree_with_a_naive_tree(tmp_path, name, seed):
    rng, alphabet = random.Random(seed), ("dna", "protein", "text")[seed % 3]
    records, circular = random_records(rng, alphabet, 150), seed % 4 == 1
    tuning = Tuning(page_size=64, partition_leaves=rng.choice([23, 200, None]))
    options = {"shards": rng.choice([1, 3]), "circular": circular}
    folder = build_records(tmp_path / "own", records, alphabet, tuning, structure=name, **options)
    suffixes = left = naive_suffixes(records, alphabet, circular)
    with SuffixTree(folder) as tree:
        for root in tree.roots():
            top, left = naive_children(left[: root.leaves], 0), left[root.leaves :]
            words = tree.array(root.partition)
            assert shown(words) == shown(naive_words(top, name))
            pending = list(zip(tree.children(root), top, strict=True))
            for node, twin in pending:
                assert (tree.label(node), tree.label(node, 2)) == (twin.label, twin.label[:2])
                assert (node.depth, node.is_leaf) == (
                    twin.above + len(twin.label),
                    not twin.children,
                )
                assert tree.positions(node).tolist() == twin.positions
                assert node.leaves == len(twin.positions)
                assert words[node.index] >> 32 == twin.first + twin.above
                pending += zip(tree.children(node), twin.children, strict=True)
    assert not left
    forest = build_records(tmp_path / "forest", records, alphabet, circular=circular)
    prefixes = [b"", *(rng.choice(suffixes)[0][:size] for size in (1, 3, 40))]
    with seqforest.open(folder) as index, seqforest.open(forest) as other:
        for prefix in prefixes:
            assert list(index.tree(prefix, levels=12)) == list(other.tree(prefix, levels=12))


def test_long_paths_agree_with_a_naive_tree(tmp_path, name):
    """Their depths come from sampled LCPs."""
    unit = bases(700)
    records = {"a": unit + b"N" + unit[5:], "b": unit[:400] + b"T" + unit[400:], "c": unit[90:]}
    for circular in (False, True):
        folder = build_records(tmp_path / str(circular), records, structure=name, circular=circular)
        top = naive_children(naive_suffixes(records, "dna", circular), 0)
        with SuffixTree(folder) as tree:
            assert tree.array(0).tolist() == naive_words(top, name)


def test_a_search_does_not_pass_over_the_ends_of_many_records(tmp_path, name):
    records = {f"r{number}": b"CA" for number in range(600)} | {"last": b"CAG"}
    with SuffixTree(build_records(tmp_path, records, structure=name)) as tree:
        assert tree.jump_histogram("CAT").sum() < 6
        [node] = [each for each in tree.children(tree.roots()[0]) if tree.label(each) == b"CA"]
        assert [tree.label(each) for each in tree.children(node)] == [b"G"] + [b""] * 600
        assert tree.place(tree.positions(node)[-1]) == ("last", 0)


def naive_reads(top, pattern, name):
    """Return the nodes that a search reads, in order."""
    index = {node: number for number, node in enumerate(naive_order(top, name))}
    reads, siblings = [], top
    while True:
        for node in siblings:
            reads.append(index[node])
            if node.label[:1] in (b"", pattern[:1]):
                break
        if node.label[:1] != pattern[:1]:
            return reads
        if node.children:
            for later in siblings[siblings.index(node) + 1 :] * (name == "sttd64"):
                reads.append(index[later])
                if later.children or not later.label:
                    break
            reads.append(index[node.children[0]])
        if node.label.startswith(pattern):
            return reads + [index[below] for below in naive_order(node.children, name)]
        if not (pattern.startswith(node.label) and node.children):
            return reads
        pattern, siblings = pattern[len(node.label) :], node.children


def test_jumps_and_pages_agree_with_a_naive_search(tmp_path, name):
    records = {"r": bases(3000)}
    top = naive_children(naive_suffixes(records), 0)
    patterns = [bases(length, seed) for length in (1, 2, 4, 7, 11) for seed in range(6)]
    reads = [np.array(naive_reads(top, pattern, name)) for pattern in patterns]
    jumps = np.concatenate([abs(np.diff(each)) for each in reads])
    expected = np.bincount((10 ** np.arange(1, 8)).searchsorted(jumps[jumps > 0]), minlength=8)
    folder, trace = build_records(tmp_path, records, structure=name), seqforest.Trace()
    with SuffixTree(folder) as tree:
        assert tree.jump_histogram(patterns).tolist() == expected.tolist()
    assert expected[:4].all()
    with seqforest.open(folder) as index:
        index.traced(trace).count(patterns, strand="forward")
    assert trace.cost.page_reads == sum(1 + np.count_nonzero(np.diff(r // 512)) for r in reads)


def forged(folder, name, words, number=0):
    """Return the manifest with other nodes in a partition, under good checksums."""
    manifest = read_manifest(folder)
    parts = list(manifest.parts)
    with (folder / "forged").open("wb") as file:
        writer = ContainerWriter(file, 4096)
        writer.add_chunks(section_name(name == "stdf64"), 8, [words], on_block=True)
        writer.add("leaf_counts", count_leaves(words))
        writer.add(STAMP, np.frombuffer(stamp_of(name, manifest.key_range(0)), np.uint8))
        parts[number] = replace(parts[number], file=writer.finish("forged"))
    return replace(manifest, parts=tuple(parts))


def test_verify_sees_a_change_to_any_field_of_a_node(tmp_path, name):
    folder = build_records(tmp_path, {"a": b"AGAGAGCTTNAG", "b": b"CTT"}, structure=name)
    with SuffixTree(folder) as tree:
        words = tree.array(0).copy()
    assert verify(folder, forged(folder, name, words), None).suffixes == 14
    for node in range(len(words)):
        for bit in (0, 29, 30, 31, 32, 63):
            changed = words.copy()
            changed[node] ^= np.uint64(1 << bit)
            with pytest.raises(DamagedIndexError, match="forged"):
                verify(folder, forged(folder, name, changed), None)


def test_verify_sees_a_suffix_that_two_partitions_hold(tmp_path, name):
    tuning = Tuning(partition_leaves=1)
    folder = build_records(tmp_path, {"a": b"C", "b": b"C"}, "dna", tuning, structure=name)
    with SuffixTree(folder) as tree:
        manifest = forged(folder, name, tree.array(0), 1)
    with pytest.raises(DamagedIndexError, match="forged: it holds a suffix that an earlier"):
        verify(folder, manifest, None)


def test_verify_sees_a_wrong_long_path(tmp_path, name):
    """Each leaf passes alone, and the two copies differ only beyond the reach of a key."""
    unit = b"\0" + bytes(random.Random(0).choices(range(1, 256), k=5000))
    ours = {"a": unit + b"ab", "b": unit[:4500] + bytes([unit[4500] ^ 1]) + unit[4501:] + b"cd"}
    folder = build_records(tmp_path, ours, "text", structure=name)
    size, leaf, last = len(unit), 1 << 31, 1 << 30
    pointer = 1 if name == "sttd64" else 3
    words = [last | pointer, size << 32 | leaf | size, (2 * size + 2) << 32 | leaf | last | size]
    manifest = forged(folder, name, np.array(words, np.uint64))
    manifest = replace(manifest, parts=(replace(manifest.parts[0], suffixes=2),))
    with pytest.raises(DamagedIndexError, match="forged: a long path disagrees"):
        open_plot(folder, manifest, 0, OpenFiles()).reader.verify()


def test_a_walk_names_a_damaged_file(tmp_path, name):
    folder = build_records(tmp_path, {"r": bases(1000)}, structure=name)
    content = bytearray((file := next(folder.rglob("part-0"))).read_bytes())
    content[4100] ^= 1
    file.write_bytes(content)
    with SuffixTree(folder) as tree:
        for read in (tree.roots, lambda: tree.array(0), lambda: tree.jump_histogram("A")):
            with pytest.raises(DamagedIndexError, match="part-0: the block at byte 4096"):
                read()
    with pytest.raises(ValueError, match="closed"):
        tree.roots()


def test_what_is_refused(tmp_path, name):
    with pytest.raises(InvalidQueryError, match="forest, has no explicit nodes"):
        SuffixTree(build_records(tmp_path / "forest", {"r": b"ACGT"}))
    folder = build_records(tmp_path, {"r": b"ACGT"}, structure=name)
    with SuffixTree(folder) as tree, pytest.raises(InvalidQueryError, match="from 0 to 3"):
        tree.place(4)
    shard = open_shard(folder, read_manifest(folder), 0, OpenFiles())
    shard.warm()
    for stretch in ([0, 1, 0, 4, 0], [0, 0, 4, 4, 0], [0, 0, 0, 5, 0], [0, 0, 0, -1, 0]):
        with pytest.raises(InvalidQueryError, match="nodes that the shard lacks"):
            list(shard.start(Task("branches", {"stretches": np.array(stretch)}), Call()))


def test_a_budget_without_room_for_a_partition(tmp_path, monkeypatch, name):
    monkeypatch.setattr(building, "_LEAST_SUFFIXES", 1 << 24)
    with pytest.raises(BuildError, match=f"too small to build {name}.*Pass --memory"):
        build_records(tmp_path, {"r": b"ACGT"}, structure=name)
