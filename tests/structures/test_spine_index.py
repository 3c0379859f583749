"""A stored spine: its comparisons, its search with errors, its file and its proof."""

import random

import numpy as np
import pytest

import naive_spine
import seqforest
from forests import build_records, random_records
from naive import COMPLEMENT, MATCHABLE
from naive_approximate import NaiveSearch
from seqforest import DamagedIndexError, InvalidQueryError
from seqforest.index.container import Container, ContainerWriter
from seqforest.index.manifest import read_manifest
from seqforest.index.opened import OpenFiles
from seqforest.search import limits
from seqforest.structures.shard import open_plot
from seqforest.structures.spine import near, storing, sweep, symbols

CASES = [("dna", seed) for seed in range(4)] + [("protein", 1), ("text", 0)]


@pytest.fixture
def tiny_parts(monkeypatch):
    monkeypatch.setattr(limits, "WINDOW_SYMBOLS", 128)
    monkeypatch.setattr(limits, "BLOCK_ROWS", 256)
    monkeypatch.setattr(symbols, "SLICE_SYMBOLS", 50)
    monkeypatch.setattr(sweep, "_SLICE_NODES", 333)
    monkeypatch.setattr(near, "_PASS_STRINGS", 40)


def spine_index(folder, records, alphabet="dna", **options):
    return build_records(folder, records, alphabet, structure="spine", **options)


def plot_at(folder):
    return open_plot(folder, read_manifest(folder), 0, OpenFiles())


def bases(length):
    return bytes(random.Random(length).choices(b"ACGT", k=length))


def mutated_pieces(rng, records, alphabet, lengths):
    """Some go round their record, and in DNA some are of the other strand."""
    letters = MATCHABLE[alphabet]
    bodies = [bytes(x for x in body if x in letters) or letters for body in records.values()]
    for length in lengths:
        body = rng.choice(bodies)
        piece = bytearray((body * (length // len(body) + 2))[rng.randrange(len(body)) :][:length])
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(piece))
            piece[at : at + rng.randrange(2)] = rng.choices(letters, k=rng.randrange(2))
        is_turned = alphabet == "dna" and rng.random() < 0.3
        yield bytes(piece[::-1].translate(COMPLEMENT) if is_turned else piece)


@pytest.mark.usefixtures("tiny_parts")
@pytest.mark.parametrize(("alphabet", "seed"), CASES)
def test_comparisons_give_the_forests_rows(tmp_path, alphabet, seed):
    rng, circular = random.Random(f"{alphabet} {seed}"), seed % 2 == 1
    records = random_records(rng, alphabet, 150)
    queries = [*mutated_pieces(rng, records, alphabet, [4, 30, 60, 200]), records["r0"]]
    strands = ["both", "forward", "reverse"] if alphabet == "dna" else ["forward"]
    options = [{}, {"unique": "index"}, {"unique": "both"}, {"max_occurrences": 3}]
    options += [{"super_maximal": True}, {"max_hits": 2}]
    with (
        seqforest.open(spine_index(tmp_path / "a", records, alphabet, circular=circular)) as ours,
        seqforest.open(build_records(tmp_path, records, alphabet, circular=circular)) as forest,
    ):
        for chosen in options:
            asked = {
                "min_length": rng.choice([2, 7, 15, 40]),
                "strand": rng.choice(strands),
            } | chosen
            found, expected = (each.matches(queries, **asked) for each in (ours, forest))
            assert list(found) == list(expected), asked
        for strand in strands:
            found, expected = (
                x.matching_statistics(queries, strand=strand) for x in (ours, forest)
            )
            assert list(found) == list(expected), strand


@pytest.mark.usefixtures("tiny_parts")
@pytest.mark.parametrize(("alphabet", "seed"), CASES)
def test_errors_give_the_rows_of_naive_search(tmp_path, alphabet, seed):
    rng, circular = random.Random(f"near {alphabet} {seed}"), seed % 2 == 1
    records = random_records(rng, alphabet, 120)
    naive = NaiveSearch(records, alphabet, circular)
    with seqforest.open(spine_index(tmp_path, records, alphabet, circular=circular)) as index:
        for options in ({"edits": 1}, {"edits": 2}, {"edits": 4}, {"mismatches": 2}):
            pieces = mutated_pieces(rng, records, alphabet, [4, 6, 7, 11, 11, 40])
            queries = [piece for piece in pieces if not naive.too_loose(piece, **options)]
            found = [
                (hit.query, hit.sequence, hit.start, hit.end, hit.strand, hit.distance)
                for hit in index.locate(queries, **options)
            ]
            rows = [naive.locate(query, **options) for query in queries]
            assert found == [(n, *row) for n, own in enumerate(rows) for row in own], options


def test_a_run_of_one_letter_takes_linear_time(tmp_path):
    with seqforest.open(spine_index(tmp_path, {"r": b"A" * 200_000})) as index:
        query = b"A" * 100_000
        assert len(index.matches([query], min_length=20)) == 300_000 - 2 * 20 + 1
        lengths = index.matching_statistics([query])["length"]
        assert (lengths == np.arange(100_000, 0, -1)).all()
        assert index.count([query], edits=1).tolist() == [100_001]


def test_too_many_errors_are_refused(tmp_path):
    with (
        seqforest.open(spine_index(tmp_path, {"r": bases(100_000)})) as index,
        pytest.raises(InvalidQueryError, match=r"Allow fewer.*--structure forest"),
    ):
        index.locate(bases(5000), edits=1000)


def test_size_and_figures(tmp_path):
    folder = spine_index(tmp_path, {"r": bases(200_000)})
    assert sum(file.size_bytes for file in read_manifest(folder).files) < 12 * 200_000
    # The paper finds 34% for random bases.
    assert plot_at(folder).reader.figures()["share of nodes with ribs"] == pytest.approx(0.34, 0.05)


def records_of(stream, count, widths):
    number = int.from_bytes(stream, "little")
    for _ in range(count):
        fields = []
        for width in widths:
            number, field = divmod(number, 1 << width)
            fields.append(field)
        yield fields
    assert number == 0


def test_the_file_is_as_documented(tmp_path):
    text = bases(150).decode()
    [file] = plot_at(spine_index(tmp_path, {"r": text.encode()})).part_files
    extent, count, _, _, _, *shared, head_bits, tail_bits = file.read("shape", np.int64).tolist()
    edges = list(records_of(file.read("edges", np.uint8), count, [*shared, tail_bits]))
    nodes = records_of(file.read("nodes", np.uint8), extent + 1, [*shared, head_bits])
    for node, (label, symbol, target, head) in enumerate(nodes):
        assert (target, label) == naive_spine.link(text, node)
        assert ["", *"ACGT"][symbol] == text[node : node + 1]
        at, tail, ribs = int(file.read("bases", np.uint32)[node // 16]) + head - 1, head, []
        while tail:
            (label, symbol, target, tail), at = edges[at], at + 1
            ribs.append((b"ACGT"[symbol - 1 : symbol], target, label))
        assert ribs == [rib[:3] for rib in naive_spine.ribs(text, node)]


def test_verify_sees_any_changed_bit_under_good_checksums(tmp_path):
    plot = plot_at(spine_index(tmp_path, {"a": b"NAACCACAACA", "b": b"CANGACCA"}))
    kinds = {"edges": np.uint8, "nodes": np.uint8, "bases": np.uint32, "shape": np.int64}
    sections = {name: plot.part_files[0].read(name, kind) for name, kind in kinds.items()}
    text = list(symbols.of_text(plot.text.load(), 19))
    counts, widths = sections["shape"][:5], storing.Widths(*sections["shape"][5:])

    def prove(changed):
        with (tmp_path / "part").open("wb") as file:
            writer = ContainerWriter(file, 256)
            for name, array in (sections | changed).items():
                writer.add(name, array)
            entry = writer.finish("part")
        storing.SpineFile(Container(tmp_path, entry), 19, 3).prove(text)

    prove({})
    for name, bits in {"edges": counts[1] * widths.edge, "nodes": 20 * widths.node}.items():
        for bit in range(bits):
            array = sections[name].copy()
            array[bit >> 3] ^= 1 << (bit & 7)
            with pytest.raises(DamagedIndexError, match="part"):
                prove({name: array})
    for item in range(len(sections["shape"])):
        with pytest.raises(DamagedIndexError, match="part"):
            prove({"shape": sections["shape"] + (np.arange(10) == item)})
