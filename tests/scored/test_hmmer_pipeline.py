"""HMMER's pipeline across shards, against the hmmsearch program."""

import gc
import random
import re
import sys
import weakref

import numpy as np
import pytest

import seqforest
from forests import build_records, write_inputs
from peers import require, require_data, run
from seqforest.errors import CancelledError, InvalidQueryError
from seqforest.index.manifest import read_manifest
from seqforest.search.analysis.work import Work
from seqforest.search.call import Call
from seqforest.search.hmmer import digitised, pipeline, tasks, windows
from seqforest.sequences.profiles import as_profiles, parse_profiles, read_profiles
from seqforest_builder import IndexWriter
from seqforest_builder.budget import Tuning

AMINO_ACIDS = b"ACDEFGHIKLMNPQRSTVWY"
COMPLEMENTS = bytes.maketrans(b"ACGTRY", b"TGCAYR")
PLACE = ("query", "sequence", "start", "end", "strand", "model_start", "model_end")
STRANDS = ("forward", "reverse", "both")


def model(name):
    return require_data("hmmer-examples", f"hmmer/examples/tutorial/{name}.hmm")


def fasta_records(path):
    entries = (entry.partition(b"\n") for entry in path.read_bytes().split(b">")[1:])
    return {head.split()[0].decode(): b"".join(body.split()).upper() for head, _, body in entries}


def noise(rng, letters, length):
    return bytes(rng.choices(letters, k=length))


def turned(letters):
    return letters.translate(COMPLEMENTS)[::-1]


def consensus(name):
    return read_profiles(model(name))[0].hmm.consensus.upper().encode()


def found(path, profiles, evalue=None, min_score=None, strand="forward"):
    """Return a place and the four scores for each row."""
    with seqforest.open(path) as index:
        hits = index.hmm(profiles, evalue=evalue, min_score=min_score, strand=strand)
    listed = [hits[name].tolist() for name in (*PLACE, *tasks.FLOAT_COLUMNS)]
    return [(row[:7], row[7:]) for row in zip(*listed, strict=True)]


def hmmsearch(folder, models, records, *options):
    """Records named like "a/-" stand for the reverse strand of "a"."""
    (fasta,), table = write_inputs(folder / "peer", records, "protein"), folder / "domains"
    quiet = "--cpu", 0, "-o", folder / "output", "--domtblout", table, "--domT", -1000
    run(require("hmmsearch"), *quiet, *options, models, fasta)
    names, rows = [each.name for each in read_profiles(models)], []
    for words in (line.split() for line in table.read_text().splitlines() if line[0] != "#"):
        name, _, strand = words[0].partition("/")
        size, start, end = int(words[2]), int(words[17]) - 1, int(words[18])
        bounds = (size - end, size - start) if strand else (start, end)
        place = names.index(words[3]), name, *bounds, strand or "+"
        scores = tuple(float(words[column]) for column in (7, 6, 13, 12))
        rows.append(((*place, int(words[15]) - 1, int(words[16])), scores))
    order = [name.partition("/")[0] for name in records].index
    return sorted(rows, key=lambda row: (row[0][0], order(row[0][1]), row[0][2], row[0][4]))


def assert_as_printed(rows, printed):
    assert printed
    assert [place for place, _ in rows] == [place for place, _ in printed]
    ours, theirs = (np.array([scores for _, scores in each]) for each in (rows, printed))
    np.testing.assert_allclose(ours[:, ::2], theirs[:, ::2], atol=0.051)
    np.testing.assert_allclose(ours[:, 1::2], theirs[:, 1::2], rtol=0.051)


@pytest.fixture(scope="module")
def proteins():
    rng, tutorial = random.Random(1), model("fn3").parent
    records = fasta_records(tutorial / "globins45.fa")
    records |= {f"noise{n}": noise(rng, AMINO_ACIDS, rng.randint(1, 300)) for n in range(60)}
    titin = fasta_records(require_data("hmmer2", "hmmer2/examples/titin.fa"))
    globin = records["MYG_ESCGI"]
    odd = globin[:40] + b"XXBZJUO" + globin[47:90] + b"*" + globin[91:] + b"*"
    records |= {"empty": b"", "odd": odd, "titin": next(iter(titin.values()))[12_000:14_000]}
    return dict(rng.sample(list(records.items()), len(records)))


@pytest.fixture
def models(tmp_path):
    old = require_data("hmmer2", "hmmer2/examples/fn3.hmm")
    (tmp_path / "old.hmm").write_bytes(old.read_bytes().replace(b"NAME  fn3", b"NAME  old"))
    both = model("globins4").read_bytes() + model("fn3").read_bytes()
    (tmp_path / "new.hmm").write_bytes(both)
    return {version: tmp_path / f"{version}.hmm" for version in ("old", "new")}


@pytest.mark.parametrize(
    ("version", "threshold", "flags"),
    [
        ("new", {"evalue": 10}, ("-E", 10)),
        ("new", {"evalue": 1e-60}, ("-E", 1e-60)),
        ("new", {"min_score": 200}, ("-T", 200)),
        ("old", {"evalue": 1}, ("-E", 1)),
    ],
)
def test_proteins_agree_with_hmmsearch(tmp_path, proteins, models, version, threshold, flags):
    index = build_records(tmp_path, proteins, "protein", shards=3)
    expected = hmmsearch(tmp_path, models[version], proteins, *flags)
    assert_as_printed(found(index, models[version], **threshold), expected)


def test_no_bit_depends_on_shards_segments_or_tasks(tmp_path, monkeypatch, proteins, models):
    expected = found(build_records(tmp_path, proteins, "protein", shards=1), models["new"], 10)
    monkeypatch.setattr(pipeline, "BATCH_MODELS", 1)
    monkeypatch.setattr(windows, "_RECORDS_AT_ONCE", 7)
    monkeypatch.setattr(tasks, "_FRAME_ROWS", 2)
    monkeypatch.setattr(digitised, "CACHE_BYTES", 5000)
    for shards, symbols in (2, 1), (5, 700):
        monkeypatch.setattr(pipeline, "SHARE_SYMBOLS", symbols)
        tuning = Tuning(segment_bytes=10_000)
        index = build_records(tmp_path / str(shards), proteins, "protein", tuning, shards=shards)
        assert len(read_manifest(index).segments) > 1
        assert found(index, models["new"], 10) == expected


def test_appends_and_deletes_change_the_rows_and_the_evalues(tmp_path, proteins, models):
    names = list(proteins)
    first, rest = ({name: proteins[name] for name in part} for part in (names[:50], names[50:]))
    index = build_records(tmp_path, first, "protein", shards=2)
    assert found(index, models["new"], 1)
    IndexWriter(index).append(write_inputs(tmp_path / "more", rest, "protein"))
    IndexWriter(index).delete(names[::2])
    live = {name: proteins[name] for name in names[1::2]}
    expected = hmmsearch(tmp_path, models["new"], live, "-E", 1)
    assert_as_printed(found(index, models["new"], 1), expected)
    IndexWriter(index).delete(names[1::2])
    assert found(index, models["new"], 1) == []


@pytest.mark.parametrize("strand", STRANDS)
def test_each_strand_of_dna_is_a_sequence(tmp_path, strand):
    rng, element = random.Random(2), consensus("MADE1")
    copies = element, turned(element), element[:30] + b"NNRY" + element[34:], element[:50]
    records = {
        f"r{n}": noise(rng, b"ACGT", 200 * n) + copy + noise(rng, b"ACGT", 90)
        for n, copy in enumerate(copies)
    }
    strands = dict(records) if strand != "reverse" else {}
    if strand != "forward":
        strands |= {f"{name}/-": turned(letters) for name, letters in records.items()}
    index = build_records(tmp_path, records, shards=2)
    expected = hmmsearch(tmp_path, model("MADE1"), strands, "-E", 1)
    assert_as_printed(found(index, model("MADE1"), 1, strand=strand), expected)
    as_rna = model("MADE1").read_bytes().replace(b"ALPH  DNA", b"ALPH  RNA")
    assert_as_printed(found(index, parse_profiles(as_rna, "rna"), 1, strand=strand), expected)


def planted(rng, element, length, starts):
    letters = bytearray(noise(rng, AMINO_ACIDS, length))
    for start in starts:
        letters[start : start + len(element)] = element
    return bytes(letters)


def strong_starts(rows):
    return [(place[1], place[2], place[3] - place[2]) for place, scores in rows if scores[2] > 20]


def test_a_record_longer_than_hmmer_accepts(tmp_path):
    element = consensus("fn3")
    starts = [0, 55_990, 59_957, 63_957, 67_957, 71_990, 111_990, 127_990, 184_000 - len(element)]
    starts += [starts[-1] + 1000]
    records = {"long": planted(random.Random(3), element, starts[-1] + len(element), starts)}
    rows = found(build_records(tmp_path, records, "protein", shards=2), model("fn3"), 1e-5)
    assert strong_starts(rows) == [("long", start, len(element)) for start in starts]


def test_no_domain_is_lost_or_doubled_at_any_distance_from_a_seam(tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_SYMBOLS", 1300)
    monkeypatch.setattr(windows, "OVERLAPS", (400,))
    rng, element = random.Random(4), consensus("fn3")
    starts = {f"r{shift}": range(shift, 2900, 131) for shift in range(0, 131, 7)}
    records = {name: planted(rng, element, 3000, places) for name, places in starts.items()}
    rows = found(build_records(tmp_path, records, "protein", shards=2), model("fn3"), 1e-5)
    expected = [(name, start, len(element)) for name in starts for start in starts[name]]
    assert strong_starts(rows) == expected


@pytest.mark.parametrize("length", [400, 3000])
def test_a_domain_across_an_origin_comes_once_and_whole(tmp_path, monkeypatch, length):
    monkeypatch.setattr(windows, "WINDOW_SYMBOLS", 1300)
    monkeypatch.setattr(windows, "OVERLAPS", (400,))
    element = consensus("fn3")
    letters = planted(random.Random(5), element, length, [0, 200])
    records, expected = {"one": b"A"}, []
    for turn in 0, 1, 10, 43, 80, len(element):
        records[f"r{turn}"] = letters[turn:] + letters[:turn]
        starts = sorted((start - turn) % length for start in (0, 200))
        expected += [(f"r{turn}", start, len(element)) for start in starts]
    index = build_records(tmp_path, records, "protein", shards=2, circular=True)
    assert strong_starts(found(index, model("fn3"), 1e-5)) == expected


def test_models_that_cannot_be_searched_are_named(tmp_path, monkeypatch):
    index = build_records(tmp_path, {"a": b"ACDEF" * 20_001}, "protein")
    text = model("fn3").read_bytes()
    for changed in (
        re.sub(rb"STATS.*\n", b"", text),
        re.sub(rb"(STATS.*) \S+\n", rb"\1 nan\n", text),
    ):
        with pytest.raises(InvalidQueryError, match="'fn3' is not calibrated"):
            found(index, parse_profiles(changed, "file"), 1)
    monkeypatch.setattr(windows, "MAX_WINDOWED_STATES", 50)
    with pytest.raises(InvalidQueryError, match="'fn3' has 86 states"):
        found(index, model("fn3"), 1)


def test_a_model_without_a_consensus_is_given_one(tmp_path):
    index = build_records(tmp_path, {"a": consensus("fn3")}, "protein")
    bare = parse_profiles(model("fn3").read_bytes().replace(b"CONS  yes", b"CONS  no"), "file")
    assert found(index, bare, 1) == found(index, model("fn3"), 1) != []


def test_a_cancelled_call_stops_and_the_cache_holds_no_file(tmp_path, proteins):
    profiles, options = as_profiles(model("fn3")), {"evalue": 1, "min_score": None, "strands": [0]}
    with seqforest.open(build_records(tmp_path, proteins, "protein")) as index:
        catalog = index._engine._catalog
        assert list(pipeline.search(Work(catalog, Call(), 1, 1), profiles, **options))
        text = weakref.ref(index._shards.get(0)._open_view().segments[0].text)
        with pytest.raises(CancelledError):
            next(
                pipeline.search(Work(catalog, Call(None, lambda: False), 1, 1), profiles, **options)
            )
    del index, catalog
    gc.collect()
    assert text() is None


def test_a_shard_warms_without_pyhmmer(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhmmer", None)
    with seqforest.open(build_records(tmp_path, {"a": b"ACGT"})) as index:
        tasks.warm_shard(index._shards.get(0)._open_view().segments[0])
