"""Every query kind against the naive index, over alphabets, shard counts and tiny layouts."""

import pytest

import seqforest
from forests import LETTERS, random_case
from naive import MATCHABLE
from seqforest.index.verify import verify_index
from seqforest.search import limits

CASES = [
    (seed, alphabet, shards)
    for alphabet, seeds in (("dna", 6), ("protein", 2), ("text", 2))
    for seed in range(seeds)
    for shards in (1, 2, 3, 7)
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: "-".join(map(str, case)))
def case(request, tmp_path_factory):
    return random_case(tmp_path_factory.mktemp("case"), *request.param)


@pytest.fixture
def index(case, monkeypatch):
    if case.rng.random() < 0.6:
        for name, size in (("BATCH_QUERIES", 17), ("FRAME_HITS", 50), ("SORT_HITS", 120)):
            monkeypatch.setattr(limits, name, size)
        monkeypatch.setattr(limits, "EXTRACT_BYTES", 13)
    with seqforest.open(case.index) as opened:
        yield opened


def patterns_for(case, index, count):
    """Pieces of the records, near misses, joins of two records, and strings round each divider."""
    rng, alphabet = case.rng, case.naive.alphabet
    letters, joined = MATCHABLE[alphabet], b"".join(x + x[:9] for x in case.naive.records.values())
    joined = bytes(letter for letter in joined if letter in letters) or letters
    patterns = []
    for shard in index.info().shards[1:]:
        low = shard.low
        patterns += [low, low[:-1] or low, low + letters[:1], low[:-1] + letters[-1:] * 3]
    for _ in range(count):
        start = rng.randrange(len(joined))
        pattern = bytearray(
            joined[start : start + rng.choice([1, 2, 3, 8, 13, 32, 33, 70, 255, 256, 390])]
        )
        if rng.random() < 0.3:
            pattern[rng.choice([-1, rng.randrange(len(pattern))])] = rng.choice(
                rng.choice(LETTERS[alphabet])
            )
        if rng.random() < 0.2:
            pattern += letters[:1] * rng.randint(1, 4)
        if alphabet == "dna" and rng.random() < 0.2:
            codes = b"RYSWKMBDHVu" + b"Nn" * (len(pattern) > 1)
            pattern[rng.randrange(len(pattern))] = rng.choice(codes)
        patterns.append(bytes(pattern))
    return patterns


def strand_for(case):
    return (
        case.rng.choice(["both", "both", "forward", "reverse"])
        if case.naive.alphabet == "dna"
        else "both"
    )


def rows(hits):
    return [hit[:5] for hit in hits]


def test_the_index_verifies(case):
    assert verify_index(case.index).suffixes == len(case.naive.suffixes())


def test_locate_and_count(case, index):
    patterns, strand = patterns_for(case, index, 60), strand_for(case)
    expected = [case.naive.locate(pattern, strand) for pattern in patterns]
    assert index.count(patterns, strand=strand).tolist() == list(map(len, expected))
    for cap in (None, 1, 3, 130):
        hits = index.locate(patterns, strand=strand, max_hits=cap)
        assert rows(hits) == [(n, *hit) for n, found in enumerate(expected) for hit in found[:cap]]
        assert hits.truncated.tolist() == [
            n for n, found in enumerate(expected) if found[:cap] != found
        ]


def test_longest_prefix(case, index):
    patterns, strand = [pattern[:40] for pattern in patterns_for(case, index, 15)], strand_for(case)
    expected = enumerate(case.naive.longest_prefix(pattern, strand) for pattern in patterns)
    assert rows(index.longest_prefix(patterns, strand=strand)) == [
        (n, *hit) for n, hit in expected if hit
    ]


def test_range(case, index):
    letters, suffixes = set(MATCHABLE[case.naive.alphabet]), case.naive.suffixes()
    bounds = [pattern for pattern in patterns_for(case, index, 10) if set(pattern) <= letters]
    for low, high in [(b"", b""), *(case.rng.choices([b"", *bounds], k=2) for _ in range(6))]:
        found, token = [], b""
        while True:
            page = index.range(
                low, high, limit=case.rng.choice([1, 60, 700]), preview=9, token=token
            )
            names = page.names.decode()
            found += zip(
                page.previews, (names[n] for n in page.record), page.start, page.end, strict=True
            )
            if not (token := page.next_token):
                break
        assert found == [
            (suffix[:9], name, start, start + len(suffix))
            for suffix, name, start in suffixes
            if low <= suffix and (not high or suffix < high)
        ]


def test_extract_and_records(case, index):
    listed = [(record.name, record.length, record.circular) for record in index.iter_records()]
    assert listed == [(name, len(x), case.naive.circular) for name, x in case.records.items()]
    for name, letters in case.records.items():
        assert index.extract(name) == letters
        start = case.rng.randrange(len(letters) or 1)
        end = case.rng.randint(start, len(letters) + start * case.naive.circular)
        assert index.extract(name, start, end) == (letters * 2)[start:end]
