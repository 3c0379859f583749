"""What every structure must do, the forest included, against naive search."""

import random
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import seqforest
from forests import build_records, random_records
from naive import MATCHABLE, NaiveIndex
from seqforest import BuildError, DamagedIndexError, InvalidQueryError
from seqforest.index.manifest import read_manifest
from seqforest.results import STRUCTURES
from seqforest.structures.kinds import KINDS, Kind
from seqforest.structures.opening import verify
from seqforest_builder import IndexWriter
from seqforest_builder.budget import Tuning

ABILITIES = ("mismatches", "edits", "matches", "matching_statistics", "range", "tree")
ALL = {"forest": Kind("", True, ("dna", "protein", "text"), ABILITIES), **KINDS}
CASES = [
    (name, alphabet, seed)
    for name, kind in ALL.items()
    for alphabet in kind.alphabets
    for seed in range(6 if alphabet == "dna" else 2)
]


def built(folder, name, records, alphabet="dna", shards=3, tuning=None, **options):
    shards = shards if ALL[name].is_ranged else 1
    return build_records(
        folder, records, alphabet, tuning, structure=name, shards=shards, **options
    )


def places(hits, queries):
    found = [[] for _ in queries]
    for hit in hits:
        found[hit.query].append((hit.sequence, hit.start, hit.end, hit.strand))
    return found


def drawn(rng, records, alphabet, lengths):
    """Pieces of the records, some across their ends, and some with one symbol changed."""
    letters = MATCHABLE[alphabet]
    text = bytes(x for body in records.values() for x in body * 2 if x in letters) or letters
    queries = []
    for length in lengths:
        piece = bytearray(text[(start := rng.randrange(len(text))) : start + length])
        if rng.random() < 0.3:
            piece[rng.randrange(len(piece))] = rng.choice(text)
        queries.append(bytes(piece))
    return queries


def test_the_table_of_kinds_is_whole():
    assert tuple(ALL) == STRUCTURES


@pytest.mark.parametrize(("name", "alphabet", "seed"), CASES)
def test_every_answer(tmp_path, name, alphabet, seed):
    rng, circular = random.Random(f"{alphabet} {seed}"), seed % 3 == 1
    records = random_records(rng, alphabet)
    tuning = Tuning(page_size=rng.choice([256, 4096]), partition_leaves=rng.choice([60, None]))
    shards = [1, 2, 5][seed % 3]
    folder = built(tmp_path / "own", name, records, alphabet, shards, tuning, circular=circular)
    naive = NaiveIndex(records, alphabet, circular)
    queries = drawn(rng, records, alphabet, [1, 2, 3, 5, 8, 13, 21, 31, 32, 33, 70, 300] * 4)
    queries += [b"ANT", b"RYSWA"] * (alphabet == "dna")
    expected = [naive.locate(query) for query in queries]
    assert verify(folder, read_manifest(folder), None).suffixes == len(naive.suffixes())
    with seqforest.open(folder) as index:
        assert index.info().structure == name
        assert places(index.locate(queries), queries) == expected
        assert index.count(queries).tolist() == list(map(len, expected))
        capped = index.locate(queries, max_hits=2, cigar=True, flank=1)
        assert places(capped, queries) == [hits[:2] for hits in expected]
        assert capped.truncated.tolist() == [n for n, hits in enumerate(expected) if len(hits) > 2]
        longest = [[hit] if (hit := naive.longest_prefix(query)) else [] for query in queries[:12]]
        assert places(index.longest_prefix(queries[:12]), queries[:12]) == longest
        assert index.extract("r0") == naive.records["r0"]
        if name != "forest":
            forest = built(tmp_path / "forest", "forest", records, alphabet, circular=circular)
            with seqforest.open(forest) as other:
                compare_abilities(index, other, name, rng, records, alphabet)


def compare_abilities(index, forest, name, rng, records, alphabet):
    """The forest's own tests hold these answers to naive ones."""
    near = [query for query in drawn(rng, records, alphabet, [7, 12, 25, 45] * 3) if len(query) > 6]
    long = drawn(rng, records, alphabet, [30, 200, 700])
    low, high = sorted(drawn(rng, records, alphabet, [2, 40]))
    asked = {
        "mismatches": [
            lambda each, k=k: list(each.locate(near, mismatches=k, best=k == 2)) for k in (1, 2, 3)
        ],
        "edits": [lambda each, k=k: list(each.locate(near, edits=k)) for k in (1, 3)],
        "matches": [
            lambda each, options=options: list(each.matches(long, min_length=12, **options))
            for options in ({}, {"unique": "both"}, {"super_maximal": True}, {"max_hits": 3})
        ],
        "matching_statistics": [lambda each: list(each.matching_statistics(long))],
        "range": [
            lambda each, bounds=bounds: [
                (page.names[record], *place)
                for page in each.iter_range(*bounds)
                for record, *place in zip(page.record, page.start, page.end, strict=True)
            ]
            for bounds in ((b"", b""), (low, high))
        ],
        "tree": [lambda each, p=p: list(each.tree(p, levels=4)) for p in (b"", low[:2], high)],
    }
    for ability, questions in asked.items():
        if ability in ALL[name].abilities:
            for question in questions:
                assert question(index) == question(forest), ability
        else:
            with pytest.raises(InvalidQueryError, match=f"not offer {ability}.*--structure forest"):
                questions[0](index)


@pytest.fixture(params=list(ALL))
def name(request):
    return request.param


def plain_bases(length):
    return {"r": bytes(random.Random(length).choices(b"ACGT", k=length))}


def test_a_text_without_suffixes(tmp_path, name):
    folder = built(tmp_path, name, {"gap": b"NNN", "empty": b""})
    assert verify(folder, read_manifest(folder), None).records == 2
    with seqforest.open(folder) as index:
        assert index.count(["A"]).tolist() == [0]


@pytest.mark.parametrize("unit", [b"A", b"AC", plain_bases(50_000)["r"]], ids=len)
def test_long_repeats(tmp_path, name, unit):
    text = b"GGT" + unit * (200_000 // len(unit)) + b"TTG"
    folder, queries = built(tmp_path, name, {"r": text}), [text[:5000], text[3:40], text[-900:]]
    verify(folder, read_manifest(folder), None)
    with seqforest.open(folder) as index:
        counts = index.count(queries, strand="forward").tolist()
    assert counts == [1, (200_000 - 37) // len(unit) + 1, 1]


def test_threads_do_not_change_the_bytes(tmp_path, name):
    manifests = []
    for threads in (1, 2):
        tuning = Tuning(partition_leaves=5000)
        folder = built(
            tmp_path, name, plain_bases(30_000), "dna", 2, tuning, threads=threads, force=True
        )
        manifests.append(read_manifest(folder))
    assert manifests[0] == manifests[1]


def test_queries_are_tallied(tmp_path, name):
    records, trace = plain_bases(30_000), seqforest.Trace()
    with seqforest.open(built(tmp_path, name, records)) as index:
        assert len(index.traced(trace).locate(records["r"][100:130], strand="forward")) == 1
    assert trace.cost.page_reads > 0


def test_damage_gives_the_right_answer_or_names_the_file(tmp_path, name):
    records, rng = plain_bases(3000), random.Random(0)
    whole = built(tmp_path, name, records, tuning=Tuning(page_size=256))
    queries, caught = drawn(rng, records, "dna", [2, 6, 40] * 30), 0
    expected = [NaiveIndex(records).locate(query) for query in queries]
    for file in read_manifest(whole).files * 2:
        folder = Path(shutil.copytree(whole, tmp_path / "copy", dirs_exist_ok=True))
        content = bytearray((folder / file.path).read_bytes())
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
        (folder / file.path).write_bytes(content)
        with pytest.raises(DamagedIndexError, match=file.path):
            verify(folder, read_manifest(folder), None)
        try:
            with seqforest.open(folder) as index:
                outcome = places(index.locate(queries), queries)
        except DamagedIndexError as error:
            outcome, caught = str(error), caught + 1
        assert outcome == expected or file.path in outcome
    assert caught


def test_verify_sees_the_files_of_another_text(tmp_path, name):
    """Their checksums are good, so only the structure's own proof can tell."""
    one = plain_bases(2000)
    other = {
        "r": one["r"][:900]
        + bytes([one["r"][900] ^ 2 if one["r"][900] in b"AC" else 65])
        + one["r"][901:]
    }
    folders = [
        built(tmp_path / str(n), name, each, shards=1) for n, each in enumerate((one, other))
    ]
    ours, theirs = map(read_manifest, folders)
    own, foreign = ours.segments[0].text_file, theirs.segments[0].text_file
    shutil.copyfile(folders[1] / foreign.path, folders[0] / own.path)
    segment = replace(ours.segments[0], text_file=replace(foreign, path=own.path))
    (folders[0] / "manifest.json").write_bytes(replace(ours, segments=(segment,)).encode())
    with pytest.raises(DamagedIndexError):
        verify(folders[0], read_manifest(folders[0]), None)


@pytest.mark.parametrize("name", KINDS)
def test_a_manifest_cannot_pass_off_one_structure_as_another(tmp_path, name):
    folder = built(tmp_path, name, plain_bases(500), shards=1)
    other = replace(read_manifest(folder), structure="stdf64" if name == "sttd64" else "sttd64")
    (folder / "manifest.json").write_bytes(other.encode())
    with seqforest.open(folder) as index, pytest.raises(DamagedIndexError, match="wrong structure"):
        index.count("ACG")


@pytest.mark.parametrize("name", KINDS)
def test_what_only_the_forest_does(tmp_path, name):
    folder = built(tmp_path, name, plain_bases(500))
    with seqforest.open(folder) as index:
        for ability, ask in {
            "pam": lambda: index.locate("ACGTAC", pam="NGG"),
            "pcr": lambda: index.pcr([("ACGTAC", "ACGTAC")]),
            "align": lambda: index.align("ACGTAC"),
            "repeats": index.repeats,
        }.items():
            with pytest.raises(InvalidQueryError, match=f"{name}, does not offer {ability}"):
                ask()
        for ask in (index.count, index.locate):
            with pytest.raises(InvalidQueryError, match="only wildcards"):
                ask("NNNNN")
            with pytest.raises(InvalidQueryError, match=r"'ANNNNNNNA': .* --structure forest"):
                ask(["ACG", "ANNNNNNNA"])
    with pytest.raises(BuildError, match="only a forest"), IndexWriter(folder) as writer:
        writer.delete("r")
    assert read_manifest(folder).generation == 1
