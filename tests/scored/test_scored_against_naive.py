"""Every method of scored search against full dynamic programming, on indexes with tiny parts."""

import itertools
import math
import random
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import naive_scored as naive
import seqforest
from forests import build_records, random_records
from scored_models import RESIDUES, random_profile, random_weights
from seqforest.search import limits
from seqforest.search.scored import finding
from seqforest_builder.budget import Tuning

# The price of a scan, and the longest piece.
METHODS = {
    "chosen": (limits.LANE_NANOSECONDS, 48),
    "scan": (-1, 48),
    "walk": (1e4, 48),
    "pieces": (1e4, 4),
}


class Case:
    def __init__(self, folder, seed, alphabet, monkeypatch):
        self.rng = rng = random.Random(f"{seed} {alphabet}")
        self.alphabet, self.circular, self.monkeypatch = alphabet, seed % 3 == 1, monkeypatch
        self.records = dict(list(random_records(rng, alphabet, 130).items())[:5])
        self.records["plain"] = "".join(rng.choices(RESIDUES[alphabet], k=150)).encode()
        self.records["tiny"] = self.records["plain"][:9]
        tuning = Tuning(
            page_size=rng.choice([32, 64, 4096]),
            partition_leaves=rng.choice([150, 10**6]),
            segment_bytes=rng.choice([None, 1000]),
        )
        options = {"shards": [1, 2, 3, 7][seed % 4], "circular": self.circular}
        self.index = seqforest.open(
            build_records(folder, self.records, alphabet, tuning, **options)
        )
        monkeypatch.setattr(limits, "BLOCK_ROWS", rng.choice([7, 64, 1 << 16]))
        monkeypatch.setattr(limits, "MAX_QUERY_SECONDS", 1e9)
        self.strands = "+-" if alphabet == "dna" else "+"

    def near(self, length):
        """Return a stretch of some record, across its origin too, with a few changes."""
        rng, letters = self.rng, RESIDUES[self.alphabet]
        source = (rng.choice([each for each in self.records.values() if each]) * 60).decode()
        piece = [each for each in source[rng.randrange(len(source) // 60) :] if each in letters]
        piece = piece[:length] or [letters[0]]
        for _ in range(rng.randint(0, 1 + length // 8)):
            at = rng.randrange(len(piece))
            piece[at : at + rng.choice([0, 1, 1, 3])] = rng.choices(
                letters, k=rng.choice([1, 1, 2])
            )
        return "".join(piece)

    def expected(self, searches, least):
        searches = dict(zip(self.strands, searches, strict=False))
        return naive.hits_of(self.records, self.alphabet, self.circular, searches, least)

    def each_method(self):
        for name, (price, nodes) in METHODS.items():
            self.monkeypatch.setattr(limits, "LANE_NANOSECONDS", price)
            self.monkeypatch.setattr(limits, "PIECE_NODES", nodes)
            yield name


def rows_of(found, query, unit=1):
    places = (row for row in found if row.query == query)
    return [(r.sequence, r.start, r.end, r.strand, round(r.score * unit)) for r in places]


@pytest.fixture(params=itertools.product(range(6), ["dna", "protein"]), ids=str)
def case(request, tmp_path, monkeypatch):
    made = Case(tmp_path, *request.param, monkeypatch)
    yield made
    made.index.close()


def test_alignments(case):
    rng = case.rng
    if case.alphabet == "dna":
        match, mismatch = rng.choice([(2, -3), (1, -1), (5, -40), (300, -400)])
        options, score = {"match": match, "mismatch": mismatch}, naive.by_pair(match, mismatch)
    else:
        options = {"matrix": rng.choice(["PAM30", "BLOSUM62", "PAM250"])}
        score = naive.by_matrix(options["matrix"])
    gaps = rng.choice([(9, 1), (0, 2), (3, 1), (2, 7)])
    closeness = rng.choice([25, 40, 62.5, 80, 100])
    options |= {"gap_open": gaps[0], "gap_extend": gaps[1], "closeness": closeness}
    queries = [case.near(length) for length in (1, 6, 13, rng.choice([20, 55]))]
    queries[2] += "N" if case.alphabet == "dna" else "X"
    expected = []
    for query in queries:
        own = len(query) * match if case.alphabet == "dna" else sum(map(score, query, query))
        least = max(1, math.ceil(own * Fraction(closeness) / 100))
        costs = {"score": score, "gap_open": gaps[0], "gap_extend": gaps[1]}
        strands = query, naive.reverse_complement(query)
        expected.append(case.expected([partial(naive.gotoh, q, **costs) for q in strands], least))
    assert any(expected)
    for method in case.each_method():
        found = case.index.align(queries, overlaps=True, matched=True, **options)
        assert [rows_of(found, query) for query in range(4)] == expected, method
    for row in found:
        query, text = queries[row.query], row.matched
        if row.strand == "-":
            query, text = naive.reverse_complement(query), naive.reverse_complement(text)
        assert text.encode() == (case.records[row.sequence] * 2)[row.start : row.end]
        total, operations = naive.rescored(query, text, row.cigar, score, *gaps)
        assert total == row.score
        assert row.identity == pytest.approx(100 * operations.count("=") / len(operations))
        assert (row.mismatches, row.gaps) == (
            operations.count("X"),
            len(operations.translate({61: "", 88: ""})),
        )
    apart = list(map(naive.collapsed, expected))
    found = case.index.align(queries, **options)
    assert [rows_of(found, query) for query in range(4)] == apart
    found = case.index.align(queries, best=5, max_hits=3, **options)
    tops = [sorted(sorted(hits, key=lambda hit: -hit[4])[:5], key=hits.index) for hits in apart]
    assert [rows_of(found, query) for query in range(4)] == [top[:3] for top in tops]
    assert found.truncated.tolist() == [query for query in range(4) if len(tops[query]) > 3]


def _backwards(emit, moves):
    """Return the profile of the reverse complement: its paths, each read from its other end."""
    other = bytes.maketrans(b"ACGT", b"TGCA")
    turned = [{name: row[name[::-1]] for name in row} for row in moves[::-1]]
    return [table[list(other)] for table in emit[::-1]], turned


def test_viterbi(case):
    rng, letters = case.rng, RESIDUES[case.alphabet]
    profiles = [
        random_profile(rng, case.near(n), case.alphabet) for n in (2, 9, rng.choice([14, 36]))
    ]
    closeness, expected = rng.choice([20, 50, 80]), []
    for profile in profiles:
        emit, moves = naive.profile_scores(profile.hmm, letters)
        # The best that any text can score: that of one whose every letter suits every node.
        ideal = [np.full(256, table.max()) for table in emit]
        best = int(naive.viterbi(ideal, moves, np.ones((1, 2 * len(emit)), np.uint8))[0][0])
        searches = [
            partial(naive.viterbi, emit, moves),
            partial(naive.viterbi, *_backwards(emit, moves)),
        ]
        expected.append(case.expected(searches, math.ceil(Fraction(best * closeness, 100))))
    assert any(expected)
    for method in case.each_method():
        found = case.index.hmm(profiles, closeness=closeness, overlaps=True)
        assert [rows_of(found, query, 1000) for query in range(3)] == expected, method
    found = case.index.hmm(profiles, closeness=closeness)
    assert [rows_of(found, query, 1000) for query in range(3)] == list(
        map(naive.collapsed, expected)
    )


def _summed(tables, rows):
    if rows.shape[1] < len(tables):
        return np.full(len(rows), naive.NONE), None
    return sum(table[rows[:, at]] for at, table in enumerate(tables)), np.full(
        len(rows), len(tables)
    )


def test_weight_matrices(case):
    rng, letters = case.rng, RESIDUES[case.alphabet]
    matrix = random_weights(
        rng, case.records["tiny"][: 7 if len(letters) == 4 else 3].decode(), case.alphabet
    )
    background = [0.35, 0.15, 0.15, 0.35] if len(letters) == 4 else [0.05] * 20
    tables = [np.full(256, naive.NONE) for _ in matrix.counts]
    for table, counts in zip(tables, matrix.counts, strict=True):
        for letter, count, share in zip(letters, counts, background, strict=True):
            table[ord(letter)] = naive.millibits((count + 2 * share) / (sum(counts) + 2) / share)
    words = np.array(list(itertools.product(range(len(letters)), repeat=len(tables))))
    scores = _summed(tables, np.array(list(letters.encode()))[words])[0]
    chances = np.array(background)[words].prod(axis=1)
    pvalue, other = rng.choice([0.003, 0.02, 0.1]), list(bytes.maketrans(b"ACGT", b"TGCA"))
    order = np.argsort(-scores)
    least = scores[order][chances[order].cumsum() > pvalue][0] + 1
    searches = [partial(_summed, each) for each in (tables, [t[other] for t in tables[::-1]])]
    expected, options = case.expected(searches, least), {"background": background, "pseudocount": 2}
    assert expected
    for method in case.each_method():
        found = case.index.pwm(matrix, pvalue=pvalue, **options)
        assert rows_of(found, 0, 1000) == expected, method
    assert found["pvalue"] == pytest.approx([chances[scores >= hit[4]].sum() for hit in expected])
    found = case.index.pwm(matrix, min_score=least / 1000, **options)
    assert rows_of(found, 0, 1000) == expected


def test_each_method_is_the_one_that_runs(tmp_path, monkeypatch):
    case, make_plan, cuts = Case(tmp_path, 0, "protein", monkeypatch), finding.make_plan, {}

    def noting(*arguments):
        cuts[method] = (plan := make_plan(*arguments)).cuts.tolist()
        return plan

    monkeypatch.setattr(finding, "make_plan", noting)
    for method in case.each_method():  # noqa: B007
        case.index.align("MKVLWAHGICQE", closeness=90)
    assert (cuts["scan"], cuts["walk"], cuts["pieces"]) == ([0], [1], [3])
