"""What a search with edits promises, whichever of several overlapping alignments it reports.

edlib gives the distances. The twin must keep the promises too, which checks its recurrence.
"""

import random
import re

import edlib
import pytest

import seqforest
from forests import random_case
from naive import IUPAC, MATCHABLE
from naive_approximate import LETTER_COMPLEMENT, NaiveSearch, Row
from near_queries import random_query
from seqforest.search import limits

CASES = [
    (seed, alphabet, shards)
    for alphabet, seeds in (("dna", (20, 22)), ("protein", (20,)))
    for seed in seeds
    for shards in (1, 4)
]
CODES = [(chr(code), chr(base)) for code, bases in IUPAC.items() for base in bases]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: "-".join(map(str, case)))
def case(request, tmp_path_factory):
    built = random_case(tmp_path_factory.mktemp("case"), *request.param)
    naive = NaiveSearch(built.records, built.naive.alphabet, built.naive.circular)
    return request.param, built.index, naive


def distance(naive, pattern, letters, most, mode="NW"):
    """Return the edit distance, or -1 above most. Mode SHW takes the best prefix of letters."""
    equal = CODES if naive.alphabet == "dna" else None
    return edlib.align(pattern, letters, mode, "distance", most, equal)["editDistance"]


def alignments(naive, pattern, most):
    """Yield (name, start, end, distance) for every interval within most edits."""
    run = re.compile(b"[%s]*" % re.escape(MATCHABLE[naive.alphabet]))
    for name, letters in naive.records.items():
        text, reach = letters * (1 + naive.circular), min(len(letters), len(pattern) + most)
        for start in range(len(letters)):
            ahead = run.match(text, start, start + reach).group()
            if ahead and distance(naive, pattern, ahead, most, "SHW") >= 0:
                for length in range(len(pattern) - most, len(ahead) + 1):
                    if (found := distance(naive, pattern, ahead[:length], most)) >= 0:
                        yield name, start, start + length, found


def check_promises(naive, query, most, rows, exact_rows):
    assert [row for row in rows if row.distance == 0] == exact_rows
    patterns = {"+": query}
    if naive.alphabet == "dna":
        patterns["-"] = query[::-1].translate(LETTER_COMPLEMENT)
    for sign, pattern in patterns.items():
        every = {tuple(place): found for *place, found in alignments(naive, pattern, most)}
        # For each position, the least distance of a reported hit that covers it.
        least = {name: [most + 1] * len(letters) for name, letters in naive.records.items()}
        for row in rows:
            if row.strand == sign:
                assert row.distance == every[row.name, row.start, row.end], row
                covered = least[row.name]
                for at in range(row.start, row.end):
                    covered[at % len(covered)] = min(covered[at % len(covered)], row.distance)
        twice = {name: covered * 2 for name, covered in least.items()}
        for (name, start, end), found in every.items():
            assert min(twice[name][start:end]) <= found, (query, sign, name, start, end)


@pytest.mark.parametrize("searcher", ["index", "twin"])
def test_distances_are_true_and_no_alignment_is_lost(case, searcher, monkeypatch):
    name, folder, naive = case
    rng = random.Random(str(name))
    for most in (1, 2, 3, 6):
        monkeypatch.setattr(limits, "LOOKUP_NANOSECONDS", rng.choice([0.01, 400]))
        drawn = (random_query(rng, naive, {"edits": most}).upper() for _ in range(2))
        for query in (x.replace(b"U", b"T") for x in drawn if not naive.too_loose(x, edits=most)):
            if searcher == "twin":
                rows, exact_rows = naive.locate(query, edits=most), naive.locate(query)
            else:
                with seqforest.open(folder) as index:
                    both = index.locate([query], edits=most), index.locate([query])
                rows, exact_rows = ([Row(*hit[1:]) for hit in hits] for hits in both)
            check_promises(naive, query, most, rows, exact_rows)
