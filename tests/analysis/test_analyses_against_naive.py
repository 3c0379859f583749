"""Every analysis against its twin, on indexes with appends and deletes, cut into tiny parts."""

import random
from collections import Counter
from itertools import product
from types import SimpleNamespace

import pytest

import seqforest
from forests import GAPS, random_records
from naive import NaiveIndex
from naive_analyses import NaiveAnalyses, turned, walk
from seqforest.arrays import Labels
from seqforest.search import limits
from seqforest_builder import BuildOptions, IndexWriter
from seqforest_builder.budget import Tuning
from seqforest_builder.pipeline import tuned_build

TINY = {
    "WINDOW_SYMBOLS": 64,
    "BLOCK_ROWS": 48,
    "SORT_ROWS": 100,
    "COMPARED_SYMBOLS": 100,
    "BATCH_QUERIES": 64,
    "GROUPED_LEAVES": 1,
    "MOTIF_SYMBOLS": 300,
    "MARKER_WORD_SYMBOLS": 10,
}
CASES = [("dna", seed) for seed in range(14)]
CASES += [(alphabet, seed) for alphabet in ("protein", "text") for seed in range(4)]


def rows(found, *names):
    columns = [found[name] for name in names or found.columns if names or name != "preview"]
    return list(zip(*(column.tolist() for column in columns), strict=True))


def raw(labels: Labels):
    return [labels.table[index] for index in labels.index.tolist()]


def mutated(rng, letters, alphabet):
    start = rng.randrange(len(letters) // 4 + 1)
    copy = bytearray(letters[start:] + letters[: start * rng.randrange(2)])
    for _ in range(rng.randrange(4) if copy else 0):
        copy[rng.randrange(len(copy))] = rng.choice(letters + GAPS[alphabet][:1])
    return turned(bytes(copy)) if alphabet == "dna" and rng.random() < 0.5 else bytes(copy)


def write_genomes(folder, records, alphabet, rng):
    """Return the genome of each record. In text, a file is one record."""
    files, number = {}, 0
    for name, letters in records.items():
        number += rng.random() < 0.7
        files[name] = name if alphabet == "text" else f"g{number}.fa"
        with open(folder / files[name], "ab") as file:
            file.write(letters if alphabet == "text" else b">%s\n%s\n" % (name.encode(), letters))
    return files


@pytest.fixture(scope="module", params=CASES, ids=str)
def built(request, tmp_path_factory):
    (alphabet, seed), folder = request.param, tmp_path_factory.mktemp("analysis")
    rng = random.Random(f"{alphabet} {seed}")
    drawn = random_records(rng, alphabet, rng.choice([50, 90]))
    records = {name: letters for name, letters in list(drawn.items())[:5] if letters}
    for number in range(3):
        records[f"m{number}"] = mutated(rng, rng.choice(list(records.values())), alphabet)
    files, circular = write_genomes(folder, records, alphabet, rng), seed % 3 == 2
    paths = [folder / name for name in dict.fromkeys(files.values())]
    first = len(paths) if seed % 2 else rng.randint(1, len(paths))
    options = BuildOptions(alphabet=alphabet, shards=rng.choice([1, 2, 3, 7]), circular=circular)
    tuning = Tuning(page_size=rng.choice([32, 256]), partition_leaves=rng.choice([150, 10**6]))
    tuned_build(paths[:first], folder / "index", options, None, tuning)
    if seed % 2 == 0:
        with IndexWriter(folder / "index", compaction="off") as writer:
            for path in paths[first:]:
                writer.append(path, circular=circular, alphabet=alphabet)
            writer.delete(gone := rng.choice(list(records)))
        del records[gone], files[gone]
    with seqforest.open(folder / "index", threads=2) as index:
        yield SimpleNamespace(
            index=index,
            seed=seed,
            alphabet=alphabet,
            circular=circular,
            records=records,
            files=files,
        )


@pytest.fixture
def case(built, monkeypatch, request):
    for name, value in TINY.items() if built.seed % 4 != 3 else ():
        monkeypatch.setattr(limits, name, value)
    naive = NaiveAnalyses(built.records, built.alphabet, built.circular, built.files)
    return SimpleNamespace(**vars(built), naive=naive, rng=random.Random(request.node.name))


def queries_of(case):
    texts, rng = list(case.records.values()), case.rng
    parts = [mutated(rng, rng.choice(texts), case.alphabet) for _ in range(4)]
    return [parts[0] + parts[1], b"", parts[2][:9], parts[3] + parts[3][:30]]


def strands(case):
    return ["both", "forward"] if case.alphabet == "dna" else ["both"]


def test_matches(case):
    queries, naive = queries_of(case), case.naive
    for length in (1, 6, 19):
        strand = case.rng.choice(
            ["both", "both", "forward", "reverse"][: 3 + (case.alphabet == "dna")]
        )
        expected = [
            (n, *row) for n, q in enumerate(queries) for row in naive.matches(q, length, strand)
        ]
        assert rows(case.index.matches(queries, min_length=length, strand=strand)) == expected
    capped, seen = case.index.matches(queries, min_length=6, max_hits=3), Counter()
    whole = rows(case.index.matches(queries, min_length=6))
    assert rows(capped) == [row for row in whole if seen.update(row[:1]) or seen[row[0]] <= 3]
    assert capped.truncated.tolist() == [query for query, count in seen.items() if count > 3]


@pytest.mark.parametrize(
    "options",
    [
        {"unique": "index"},
        {"unique": "both"},
        {"super_maximal": True},
        {"max_occurrences": 3},
        {"max_occurrences": 2, "super_maximal": True},
    ],
    ids=str,
)
def test_chosen_matches(case, options):
    naive, length = case.naive, case.rng.choice([4, 9])
    # Letters that go round a circle more than once have no hit to count.
    queries = [
        query
        for query in queries_of(case)
        if all(
            n <= len(case.records[name])
            for name, _, _, n, _ in naive.whole_matches(query, 1, "both")
        )
    ]
    asked = options.get("unique"), "super_maximal" in options, options.get("max_occurrences")
    expected = [
        (n, *row) for n, q in enumerate(queries) for row in naive.matches(q, length, "both", *asked)
    ]
    assert rows(case.index.matches(queries, min_length=length, **options)) == expected


def test_matching_statistics(case):
    queries, strand = queries_of(case), case.rng.choice(strands(case))
    expected = [
        (number, *row)
        for number, query in enumerate(queries)
        for row in enumerate(case.naive.statistics(query, strand))
    ]
    assert rows(case.index.matching_statistics(queries, strand=strand)) == expected


def test_shortest_unique(case):
    strand, genome = case.rng.choice(strands(case)), case.rng.choice(list(case.files.values()))
    assert rows(case.index.shortest_unique(strand=strand)) == case.naive.shortest_unique(
        case.records, strand
    )
    own = [name for name in case.records if case.files[name] == genome]
    assert rows(case.index.shortest_unique(genome)) == case.naive.shortest_unique(own, "both")


def test_maximal_pairs(case):
    strand, length = case.rng.choice(strands(case)), case.rng.choice([5, 12])
    found = case.index.repeats(min_length=length, strand=strand, preview=7)
    assert rows(found) == [(n, *row) for n, row in enumerate(case.naive.pairs(length, strand))]
    assert raw(found["preview"]) == [
        case.records[name][start:end][:7]
        for name, start, end in rows(found, "sequence", "start", "end")
    ]


def test_supermaximal_repeats(case):
    for strand, length in product(strands(case), (case.rng.choice([1, 4, 13]), 32)):
        found = case.index.repeats(kind="supermaximal", min_length=length, strand=strand)
        assert rows(found) == case.naive.supermaximal(length, strand)


def test_tandem_repeats(case):
    for length, period in ((1, None), (9, None), (30, 4)):
        found = case.index.repeats(kind="tandem", min_length=length, max_period=period)
        expected = case.naive.tandems(length, period)
        assert rows(found, "sequence", "start", "end", "period", "copies") == expected


def test_palindromes(case):
    for arm, gap in ((1, 0), (3, 5), (7, 70)):
        found = case.index.repeats(kind="palindrome", min_length=arm, max_gap=gap)
        assert rows(found, "sequence", "start", "end", "arm", "gap") == case.naive.palindromes(
            arm, gap
        )


def grouped(case):
    """Choose what a genome is, and return that with the genomes."""
    by = "file" if case.seed % 5 and len(set(case.files.values())) > 1 else "record"
    case.naive.files = case.files if by == "file" else {name: name for name in case.records}
    return by, list(dict.fromkeys(case.naive.files.values()))


@pytest.mark.parametrize("length", [None, 2, 8])
def test_common(case, length):
    (by, genomes), strand = grouped(case), case.rng.choice(strands(case))
    chosen = case.rng.sample(genomes, case.rng.randint(2, len(genomes)))
    quorum = case.rng.choice([2, 2, len(chosen)])
    options = {"min_length": length, "min_genomes": quorum, "by": by, "strand": strand}
    assert rows(case.index.common(chosen, **options)) == case.naive.common(
        chosen, quorum, length, strand
    )


@pytest.mark.parametrize("count", [1, 2])
def test_markers(case, count):
    (by, genomes), strand = grouped(case), case.rng.choice(strands(case))
    for length in (2, 4, 9, 11, 35):
        targets = case.rng.sample(genomes, count)
        found = case.index.markers(targets, min_length=length, by=by, strand=strand)
        assert rows(found, "sequence", "start", "end") == case.naive.markers(
            targets, length, strand
        )


def test_words(case):
    for length in (1, 2, 7, 33):
        strand, top = case.rng.choice(strands(case)), case.rng.choice([1, 5, 1000])
        counts = case.naive.counts(length, strand)
        spectrum = sorted(Counter(counts.values()).items())
        assert rows(case.index.spectrum(length, strand=strand)) == spectrum
        found = case.index.frequent_words(length, top=top, strand=strand)
        best = sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:top]
        assert list(zip(raw(found["word"]), found["count"].tolist(), strict=True)) == best


def test_motifs(case):
    tries = {
        "dna": [(1, 0), (5, 2), (8, 1), (40, 0)],
        "protein": [(3, 1), (14, 0)],
        "text": [(4, 0)],
    }
    for length, mismatches in tries[case.alphabet]:
        strand, quorum = case.rng.choice(strands(case)), case.rng.randint(1, 3)
        found = case.index.motifs(length, min_records=quorum, mismatches=mismatches, strand=strand)
        counts = (found[name].tolist() for name in ("records", "count"))
        expected = case.naive.motifs(length, mismatches, quorum, strand)
        assert list(zip(raw(found["word"]), *counts, strict=True)) == expected


def test_tree(case):
    suffixes = [
        each for each, *_ in NaiveIndex(case.records, case.alphabet, case.circular).suffixes()
    ]
    for prefix, levels in ((b"", 3), (case.rng.choice(suffixes)[:2], 1000), (suffixes[-1][:9], 0)):
        found = case.index.tree(prefix, levels=levels, preview=1000)
        numbers = (found[name].tolist() for name in ("depth", "leaves"))
        expected = walk([each for each in suffixes if each.startswith(prefix)], levels)
        assert (
            list(zip(found["level"].tolist(), raw(found["label"]), *numbers, strict=True))
            == expected
        )
    assert not len(case.index.tree(suffixes[-1] + suffixes[-1][:1]))
