"""The committed indexes of format 1: every version answers from them, and the docs explain them."""

import shutil
from bisect import bisect_right
from itertools import pairwise
from pathlib import Path

import pytest
import xxhash

import seqforest
from fixtures import plain_reader as plain
from naive import NaiveIndex
from seqforest.index.verify import verify_index
from seqforest.results import Record
from seqforest.updates import Update
from seqforest_builder import IndexWriter

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
RECORDS = {
    "dna": {
        "gapped": b"GATTACANNNNRYTGTAATC-ACGT",
        "empty": b"",
        "telomere": b"TTAGGG" * 60 + b"CATC",
        "rna": b"GGUCAUUCGAUUACA",
        "last": b"CCGATTACAA",
    },
    "circular": {"ring": b"TACGGGGCAT", "broken": b"TACNNGGCAT", "pair": b"AC", "empty": b""},
    "protein": {"p": b"MKT*AY-R.", "q": b"XKGUATOBZJMKTAYIAKQRQISFVKSHFSRQ"},
}


def rows(hits):
    return [hit[1:5] for hit in hits]


def test_the_dna_index_answers():
    with seqforest.open(FORMAT_1 / "dna") as index:
        info = index.info()
        assert (info.records, info.symbols, info.suffixes) == (5, 414, 407)
        assert (info.segments, len(info.shards)) == (2, 3)
        assert rows(index.locate("GATTACA")) == [
            ("gapped", 0, 7, "+"),
            ("gapped", 13, 20, "-"),
            ("rna", 8, 15, "+"),
            ("last", 2, 9, "+"),
        ]
        assert index.count(["TTAGGG", "TTAGGG" * 50, "ACGT", "TCACG"]).tolist() == [60, 11, 2, 0]
        assert rows(index.longest_prefix("GGGCATCAA")) == [("telomere", 357, 364, "+")]
        page = index.range("ACA", "ACC")
        assert page.previews.decode() == ["ACA", "ACA", "ACAA"]
        assert page.start.tolist() == [4, 12, 6]
        assert index.record("gapped") == Record("gapped", "two kinds of gap", 25, False, "dna.fa")


def test_the_circular_index_answers():
    with seqforest.open(FORMAT_1 / "circular") as index:
        assert rows(index.locate("CATTAC")) == [("ring", 7, 13, "+"), ("broken", 7, 13, "+")]
        assert rows(index.locate("CATTACG")) == [("ring", 7, 14, "+")]
        assert index.count(["CA", "ACA"], strand="forward").tolist() == [3, 0]
        assert index.extract("broken", 7, 15) == b"CATTACNN"


def test_the_protein_index_with_wide_positions_answers():
    assert plain.read_manifest(FORMAT_1 / "protein")["segments"][0]["leaf_size"] == 8
    with seqforest.open(FORMAT_1 / "protein") as index:
        assert rows(index.locate("MKT")) == [("p", 0, 3, "+"), ("q", 10, 13, "+")]
        assert index.count(["T*A", "AYR", "GUAT", "KTAYIAKQRQISFVK"]).tolist() == [1, 0, 1, 1]


def test_the_updated_index_answers_and_goes_on(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "updated", tmp_path / "index")
    info = verify_index(folder)
    assert (info.generation, info.deleted_records, len(info.shards)) == (4, 3, 2)
    with seqforest.open(folder) as index:
        names = [record.name for record in index.iter_records()]
        assert names == ["gapped", "telomere", "last", "ring", "pair", "empty"]
        assert rows(index.locate("CATTAC")) == [("ring", 7, 13, "+")]
        assert index.count("GATTACA") == [3]
    writer = IndexWriter(folder)
    rings = FORMAT_1.parent / "circular.fa"
    repeated = writer.append(rings, circular=True, replace=True, request_id="rings")
    assert repeated == Update(generation=2, added=4, removed=1, published=False)
    writer.rollback(1)
    assert verify_index(folder).records == len(RECORDS["dna"])


@pytest.mark.parametrize("name", RECORDS)
def test_each_verifies_and_returns_its_records(name):
    assert verify_index(FORMAT_1 / name).records == len(RECORDS[name])
    with seqforest.open(FORMAT_1 / name) as index:
        found = [(record.name, index.extract(record.name)) for record in index.iter_records()]
    assert found == list(RECORDS[name].items())


def expected_cells(ends, extent):
    shift = (extent // max(2 * len(ends), min(1024, extent // 256), 1)).bit_length()
    return [bisect_right(ends, cell << shift) for cell in range((extent >> shift) + 2)]


def parse_records(folder, segment, alphabet):
    """Return each record's name, first position and letters."""
    text, table = (plain.File(folder, segment[name]) for name in ("text_file", "records_file"))
    codes = plain.read_codes(text, segment["extent"], plain.BITS[alphabet])
    letters = bytearray(plain.LETTERS[alphabet][code] for code in codes)
    gaps = map(text.numbers, ("gap_starts", "gap_ends", "gap_letters"))
    for start, end, letter in zip(*gaps, strict=True):
        assert not any(codes[start:end])
        letters[start:end] = [letter] * (end - start)
    names, ends = table.strings("name"), table.numbers("ends")
    assert table.numbers("cells") == expected_cells(ends, segment["extent"])
    assert text.numbers("run_cells") == expected_cells(text.numbers("run_ends"), segment["extent"])
    hashed = zip(table.numbers("name_hashes"), table.numbers("name_order"), strict=True)
    assert list(hashed) == sorted((xxhash.xxh64_intdigest(x), n) for n, x in enumerate(names))
    assert {table.strings("source")[n] for n in table.numbers("sources")} == {
        f"{folder.name}.fa".encode()
    }
    records = []
    for name, (start, end), length, flags in zip(
        names, pairwise([0, *ends]), table.numbers("lengths"), table.numbers("flags"), strict=True
    ):
        assert codes[start + length : end] == (codes[start : start + length][:-1] * (flags & 1))
        own = bytes(letters[start : start + length])
        records.append((name.decode(), start, own.replace(b"T", b"U") if flags & 2 else own))
    return records


def shared(left, right):
    limit = min(len(left), len(right))
    return next((i for i in range(limit) if left[i] != right[i]), limit)


def check_tree(folder, segment, tree, bits, suffixes):
    """suffixes are the codes of the tree's leaves."""
    leaves, file = plain.read_leaves(folder, segment, tree, bits), plain.File(folder, tree["file"])
    keys, per_page = [plain.key_of(x, bits) for x in suffixes], plain.leaves_per_page(segment)
    directory = file.numbers("directory")
    assert file.offsets["pages"] == file.block_size == segment["page_size"]
    assert directory == [*keys[::per_page], keys[-1]]
    assert (tree["first_key"], tree["last_key"]) == (keys[0], keys[-1])
    for rank, (leaf, suffix) in enumerate(zip(leaves, suffixes, strict=True)):
        lcp = min(shared(suffixes[rank - 1], suffix), 255) if rank else 0
        low, high = directory[rank // per_page : rank // per_page + 2]
        fingerprint = (keys[rank] - low) >> max(0, (high - low).bit_length() - (16 - bits))
        assert leaf[1:] == (lcp, fingerprint, suffix[lcp] if lcp < min(len(suffix), 255) else 0)


@pytest.mark.parametrize("name", RECORDS)
def test_the_document_is_enough_to_read_it(name):
    folder, manifest = FORMAT_1 / name, plain.read_manifest(FORMAT_1 / name)
    alphabet, all_records = manifest["alphabet"], []
    bits, letters = plain.BITS[alphabet], plain.LETTERS[alphabet]
    dividers = [bytes(map(letters.index, x.encode("latin-1"))) for x in manifest["dividers"]]
    for segment in manifest["segments"]:
        records = parse_records(folder, segment, alphabet)
        all_records += [(record, own) for record, _, own in records]
        starts = {record: start for record, start, _ in records}
        naive = NaiveIndex({r: own for r, _, own in records}, alphabet, name == "circular")
        text = plain.File(folder, segment["text_file"])
        codes, ends = plain.read_codes(text, segment["extent"], bits), text.numbers("run_ends")
        order = []
        for tree in segment["trees"]:
            positions = [leaf.position for leaf in plain.read_leaves(folder, segment, tree, bits)]
            suffixes = [codes[at : ends[bisect_right(ends, at)]] for at in positions]
            check_tree(folder, segment, tree, bits, suffixes)
            order += zip(suffixes, positions, strict=True)
        assert order == [
            (bytes(map(letters.index, suffix)), starts[record] + start)
            for suffix, record, start in naive.suffixes()
        ]
        assert segment["cuts"] == [sum(x < divider for x, _ in order) for divider in dividers]
        runs = zip(text.numbers("run_starts"), text.numbers("run_stops"), strict=True)
        assert sorted(at for _, at in order) == [at for run in runs for at in range(*run)]
        lcps = {at: shared(a, b) for (a, _), (b, at) in pairwise(order)}
        assert plain.File(folder, segment["lcps_file"]).numbers("samples") == [
            lcps[at] if lcps.get(at, 0) >= 255 else 0 for at in range(0, segment["extent"], 64)
        ]
    assert all_records == list(RECORDS[name].items())
