"""Mismatches and edits against the naive twin, over alphabets, shard counts and plans."""

import random
from collections import Counter

import pytest

import seqforest
from forests import build_records, random_case
from naive_approximate import NaiveSearch, Row, cigar_cost
from near_queries import mutated, random_options, random_query, reverse_complement
from seqforest.search import limits
from seqforest_builder.budget import Tuning

CASES = [
    (seed, alphabet, shards)
    for alphabet, seeds in (("dna", 4), ("protein", 2), ("text", 1))
    for seed in range(seeds)
    for shards in (1, 2, 3, 7)
]
ROUNDS = 2
# A small text is cheapest to scan. Free look-ups make the planner take seeds instead.
LOOKUP_NANOSECONDS = [0.01, 0.01, 5, 400, 1e6]
TINY = {
    "BATCH_QUERIES": 3,
    "FRAME_HITS": 50,
    "SORT_HITS": 120,
    "SLICE_PROBES": 40,
    "SLICE_CANDIDATES": 70,
}


def vary_plans(rng, monkeypatch, errors):
    monkeypatch.undo()
    chosen = {name: size for name, size in TINY.items() if rng.random() < 0.4}
    chosen["LOOKUP_NANOSECONDS"] = rng.choice(LOOKUP_NANOSECONDS)
    if errors > 3:
        # Their seeds have so many variants that tiny slices of them take seconds.
        chosen.pop("SLICE_PROBES", None)
    chosen["REPLAN_FACTOR"] = rng.choice([0, limits.REPLAN_FACTOR])
    for name, value in chosen.items():
        monkeypatch.setattr(limits, name, value)
    return chosen


def without_strand(options):
    return {name: value for name, value in options.items() if name != "strand"}


def rows_by_query(hits, queries):
    numbers = hits.query.tolist()
    assert numbers == sorted(numbers)
    rows = [[] for _ in queries]
    for hit in hits:
        rows[hit.query].append(Row(*hit[1:]))
    return rows


def check_rows(index, naive, queries, options):
    """Check locate and both counts. Return the rows of each query."""
    expected = [naive.locate(query, **options) for query in queries]
    found = rows_by_query(index.locate(queries, **options), queries)
    for query, ours, theirs in zip(queries, found, expected, strict=True):
        assert ours == theirs, query
    assert index.count(queries, **options).tolist() == list(map(len, expected))
    distances = range(options.get("mismatches", options.get("edits")) + 1)
    tallies = [Counter(row.distance for row in rows) for rows in expected]
    assert index.count_by_distance(queries, **options).tolist() == [
        [tally[distance] for distance in distances] for tally in tallies
    ]
    return expected


def check_capped_details(index, naive, queries, options, expected, cap, flank):
    hits = index.locate(queries, max_hits=cap, cigar=True, matched=True, flank=flank, **options)
    assert rows_by_query(hits, queries) == [rows[:cap] for rows in expected]
    assert hits.truncated.tolist() == [n for n, rows in enumerate(expected) if len(rows) > cap]
    patterns = {
        (number, sign): naive.pattern(query, sign, **without_strand(options))
        for number, query in enumerate(queries)
        for sign in "+-"
    }
    columns = (hits, hits.cigar.decode(), hits.before, hits.matched, hits.after)
    for hit, cigar, *context in zip(*columns, strict=True):
        row = Row(*hit[1:])
        assert (
            cigar_cost(cigar, patterns[hit.query, row.strand], naive.letters(row)) == row.distance
        )
        assert options.get("edits") or not {"I", "D"} & set(cigar)
        assert context == naive.context(row, flank), row


@pytest.fixture(scope="module", params=CASES, ids=lambda case: "-".join(map(str, case)))
def case(request, tmp_path_factory):
    built = random_case(tmp_path_factory.mktemp("case"), *request.param)
    naive = NaiveSearch(built.records, built.naive.alphabet, built.naive.circular)
    return request.param, built.index, naive


@pytest.mark.parametrize("kind", ["mismatches", "edits"])
def test_random_searches(case, kind, monkeypatch):
    name, folder, naive = case
    rng = random.Random(f"{name} {kind}")
    for _ in range(ROUNDS):
        options = random_options(rng, naive.alphabet, kind)
        chosen = vary_plans(rng, monkeypatch, options[kind])
        drawn = [random_query(rng, naive, options) for _ in range(7)]
        loose = [query for query in drawn if naive.too_loose(query, **without_strand(options))]
        queries = [query for query in drawn if query not in loose]
        print(f"{folder} {chosen}\n{options} {queries}")
        with seqforest.open(folder) as index:
            for query in loose:
                with pytest.raises(seqforest.InvalidQueryError):
                    next(index.iter_locate([*queries, query], **options))
            expected = check_rows(index, naive, queries, options)
            cap, flank = rng.choice([1, 3, 60]), rng.choice([1, 4, 500])
            check_capped_details(index, naive, queries, options, expected, cap, flank)


def repetitive_genome(rng):
    """Return 200,000 bases: unique stretches, a family of diverged repeats, satellites and gaps."""
    family, pieces = bytes(rng.choices(b"ACGT", k=300)), []
    while sum(map(len, pieces)) < 200_000:
        copy = mutated(rng, family, rng.choice([0, 3, 15, 45]), b"ACGT", indels=rng.random() < 0.3)
        unit = bytes(rng.choices(b"ACGT", k=rng.choice([1, 2, 5, 17])))
        pieces += [
            bytes(rng.choices(b"ACGT", [3, 2, 2, 3], k=rng.randint(100, 1200))),
            rng.choice([copy, reverse_complement(copy)]),
            rng.choice([b"", b"", b"N" * 5, mutated(rng, unit * 40, 2, b"ACGT", indels=True)]),
        ]
    genome = b"".join(pieces)
    return {"a": genome[:120_000], "b": genome[120_000:120_090], "c": genome[120_090:]}


@pytest.fixture(scope="module", params=[(1, False), (5, True)], ids=["whole", "shards-circles"])
def genome(request, tmp_path_factory):
    shards, circular = request.param
    records, folder = repetitive_genome(random.Random(shards)), tmp_path_factory.mktemp("genome")
    tuning = Tuning(page_size=256 if circular else 4096)
    index = build_records(folder, records, "dna", tuning, shards=shards, circular=circular)
    return index, NaiveSearch(records, "dna", circular)


@pytest.mark.parametrize(
    ("length", "options"),
    [
        (20, {"mismatches": 5}),
        (20, {"mismatches": 4, "pam": "NGG"}),
        (22, {"mismatches": 3, "exact_end": 5, "best": True}),
        (28, {"mismatches": 1}),
        (100, {"mismatches": 3}),
        (100, {"mismatches": 25}),
        (400, {"mismatches": 100}),
        (20, {"edits": 3}),
        (23, {"edits": 2, "pam": "TTTV", "pam_side": 5}),
        (100, {"edits": 3}),
    ],
    ids=str,
)
def test_a_genome_with_repeats(genome, length, options, monkeypatch):
    """Here seeds are worth their cost, and their counts differ by orders of magnitude."""
    folder, naive = genome
    rng, text = random.Random(f"{length} {options}"), naive.records["a"].replace(b"N", b"")
    errors, indels = options.get("mismatches") or options["edits"], "edits" in options
    starts = rng.sample(range(len(text) - length), 2 if indels else 8)
    queries = [
        mutated(rng, text[start : start + length], errors, b"ACGT", indels=indels)
        for start in starts
    ]
    queries += [b"NNNNNR" + queries[0][6:], reverse_complement(queries[1]), b"A" * length]
    with seqforest.open(folder) as index:
        expected = check_rows(index, naive, queries, options)
        monkeypatch.setattr(limits, "LOOKUP_NANOSECONDS", 5)
        monkeypatch.setattr(limits, "REPLAN_FACTOR", 0)
        assert rows_by_query(index.locate(queries, **options), queries) == expected
        check_capped_details(index, naive, queries, options, expected, 20, 3)
    assert any(expected) or "pam" in options
