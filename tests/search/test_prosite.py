"""PROSITE patterns: syntax, meaning, guards, the use of the index, and the naive twin."""

import random
import re
import subprocess
import sys

import numpy as np
import pytest

import naive_prosite
import seqforest
from forests import build_records
from seqforest.errors import CancelledError, InvalidQueryError
from seqforest.index.tally import BYTES_READ
from seqforest.matching import Matching
from seqforest.search import limits, prosite, prosite_plan
from seqforest.search.call import Call
from seqforest.search.prosite_plan import Costs
from seqforest.search.prosite_shard import run_prosite
from seqforest.search.prosite_syntax import fault_in
from seqforest.search.view import Catalog
from seqforest.sequences.queries import as_queries
from seqforest_builder.budget import Tuning

AMINO_ACIDS = b"ACDEFGHIKLMNPQRSTVWY"
# Prices under which each source of candidates wins wherever it can serve.
PRICES = {
    "narrow windows": Costs(probe=1e-5, scanned_position=1e-3, record_end=1.0),
    "wide windows": Costs(probe=1e-13, scanned_position=1e-3, record_end=1.0),
    "scan": Costs(probe=1.0, record_end=1.0),
    "record ends": Costs(probe=1.0, scanned_position=1e-5),
}


def rows(hits):
    return [(hit.query, hit.sequence, hit.start, hit.end, hit.distance) for hit in hits]


def random_proteins(rng):
    letters = rng.choice([b"AKPIL", b"ACDEGIKLPRX*", b"AAAAK", b"KRP*A", AMINO_ACIDS])
    records = {}
    for number in range(rng.choice([1, 4, 12])):
        length = rng.choice([0, 1, 2, 3, 5, 9, 30, 60]) if number else 80
        body = bytearray(rng.choices(letters, k=length))
        for _ in range(rng.choice([0, 0, 1, 3]) if body else 0):
            body[rng.choice([0, -1, rng.randrange(length)])] = rng.choice(b"-.*")
        records[f"r{number}"] = bytes(body) + rng.choice([b"", b"", b"*"])
    return records


def random_pattern(rng, records):
    """Blur a piece of a record, often one at an end or across the origin."""
    record = rng.choice([body for body in records.values() if body]).decode()
    letters, size = re.sub("[-.]", "A", record * 20), rng.choice([1, 2, 3, 4, 6, 9, 15])
    place = rng.choice(["start", "end", "origin", "inside", "inside"])
    starts = {"start": 0, "end": -size - rng.randrange(2), "origin": -rng.randrange(size)}
    start = starts.get(place, rng.randrange(len(record))) % len(record)
    elements, varying = [], 0
    for letter in letters[start : start + size]:
        others = "".join(rng.sample("ACIKLPRX*", rng.randint(1, 3)))
        element = rng.choice([letter] * 4 + ["x", f"[{letter}{others}]", f"{{{others}}}"])
        if varying < 3 and rng.random() < 0.25:
            element += rng.choice(["(2)", "(0)", "(0,1)", "(0,3)", "(1,2)", "(1,4)", "(2,3)"])
            varying += 1
        elements.append(element)
    ending = rng.choice(["", ">", f"-[{letters[start + size]}>]"]) if place == "end" else ""
    opening = "<" if rng.random() < (0.6 if place == "start" else 0.03) else ""
    pattern = opening + "-".join(elements) + ending + rng.choice(["", "."])
    return rng.choice([pattern, pattern.lower()])


def accepted(index, pattern, options):
    try:
        index.count(pattern, prosite=True, **options)
    except InvalidQueryError as error:
        if not re.search("nearly everywhere|of all positions", str(error)):
            raise
        return False
    return True


@pytest.mark.parametrize("circular", [False, True], ids=["linear", "circular"])
@pytest.mark.parametrize("shards", [1, 2, 5])
@pytest.mark.parametrize("seed", range(4))
def test_every_source_agrees_with_the_naive_search(tmp_path, monkeypatch, seed, shards, circular):
    rng = random.Random(f"{seed} {shards} {circular}")
    records = random_proteins(rng)
    tuning = Tuning(page_size=rng.choice([32, 4096]), segment_bytes=rng.choice([None, 100]))
    folder = build_records(tmp_path, records, "protein", tuning, shards=shards, circular=circular)
    if rng.random() < 0.5:
        sizes = {"BATCH_QUERIES": 5, "FRAME_HITS": 20, "SORT_HITS": 50, "SLICE_CANDIDATES": 30}
        for name, size in sizes.items():
            monkeypatch.setattr(limits, name, size)
    with seqforest.open(folder) as index:
        for mismatches in (0, rng.choice([1, 1, 2, 3])):
            options = {name: rng.random() < 0.25 for name in ("i_equals_l", "tryptic", "best")}
            options["mismatches"] = mismatches
            drawn = [random_pattern(rng, records) for _ in range(25)]
            patterns = [pattern for pattern in drawn if accepted(index, pattern, options)]
            expected = [naive_prosite.locate(records, circular, p, **options) for p in patterns]
            counts = index.count(patterns, prosite=True, **options)
            assert counts.tolist() == list(map(len, expected))
            for name, prices in PRICES.items():
                with monkeypatch.context() as patch:
                    patch.setattr(prosite_plan, "COSTS", prices)
                    patch.setattr(prosite, "_BATCH_SECONDS", rng.choice([1e-3, 1e3]))
                    patch.setattr(prosite, "_SURPRISE_SECONDS", 0)
                    cap = rng.choice([None, None, None, 2])
                    hits = index.locate(patterns, prosite=True, max_hits=cap, **options)
                wanted = [(n, *hit) for n, found in enumerate(expected) for hit in found[:cap]]
                assert rows(hits) == wanted, (name, options, patterns)
                cut = [n for n, found in enumerate(expected) if found[:cap] != found]
                assert hits.truncated.tolist() == cut


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    records = {"a": b"MNKSANPSCAACACW", "b": b"MFPRL*", "c": b"FPRLGC*CXC-CIKSKL", "d": b"FPRLG"}
    with seqforest.open(build_records(tmp_path_factory.mktemp("s"), records, "protein")) as index:
        yield index


@pytest.mark.parametrize(
    ("pattern", "options", "expected"),
    [
        ("N-{P}-[ST]-{P}.", {}, "a1-5"),
        ("n{p}[st]{p}", {}, "a1-5"),
        (" N - {P} - [ST] -\n{P} . ", {}, "a1-5"),
        ("C-x(2, 4)-C", {}, "a8-12 a8-14"),
        ("x(0,1)-W", {}, "a13-15 a14-15"),
        ("C-x-C", {}, "a11-14 c7-10"),
        ("C-{A}-C", {}, "c7-10"),
        ("C-[X*]-C", {}, "c5-8 c7-10"),
        ("G-C-x-C", {"mismatches": 1}, "a10-14 c4-8 c6-10"),
        ("<F-P", {}, "c0-2 d0-2"),
        ("<-x-F", {}, "b0-2"),
        ("L>", {}, "b4-5 c16-17"),
        ("L-*->", {}, "b4-6"),
        ("P-R-L-[G>]", {}, "b2-5 c1-5 d1-5"),
        ("C-L-K", {"i_equals_l": True}, "c11-14"),
        ("C-{L}-K", {"i_equals_l": True}, ""),
        ("F-x(1,4)", {"tryptic": True}, "c0-3 d0-3 d0-5"),
        ("P-R-L-G", {"mismatches": 1, "best": True}, "c1-5 d1-5"),
        ("U-x-O", {}, ""),
    ],
)
def test_what_patterns_mean(small, pattern, options, expected):
    hits = small.locate(pattern, prosite=True, **options)
    assert " ".join(f"{hit.sequence}{hit.start}-{hit.end}" for hit in hits) == expected


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (".", "it is empty"),
        ("A-[ST", r"'\[' at position 3 is never closed"),
        ("A-[S-T]", "'-' at position 5 .* List one or more letters"),
        ("A-{}", "'}' at position 4"),
        ("A-[ST}", "'}' at position 6"),
        ("A-x(4,2)", r"position 5 runs backwards. Write \(2,4\)"),
        ("A-x(2,)", r"'\(' at position 4 .* x\(2,4\)"),
        ("A-(2)", r"'\(' at position 3"),
        ("A-x(" + "9" * 5000 + ")", r"'\(' at position 4"),
        ("A--C", "'-' at position 3 .* one hyphen"),
        ("A-C-", "'-' at position 4"),
        ("A.C", "position 2 .* Write x"),
        ("A-<C", "'<' at position 3 .* before the first"),
        ("A>-C", "'>' at position 2 .* after the last"),
        ("A-[G>]-C", "'>' at position 5 .* Only the last"),
        ("A-[G>](2)", "'>' at position 5 .* no repeat"),
        ("A-[G>]>", "'>' at position 5"),
        ("A-{G>}", r"'>' at position 5 .* \[G>\]"),
        ("<{C}*>", r"'\*' at position 5 .* \(0,100\)"),
        ("A\u2013C", r"U\+2013\) at position 2"),
        ("A-{ABCDEFGHIJKLMNOPQRSTUVWXYZ}", "excludes every letter"),
        ("x(5)", "no letter other than x"),
        ("x-A(0,3)-[G>]", "no letter other than x"),
        ("A-x(1,10000)", "span 10,001 residues, and the limit is 10,000"),
        ("A" * 1001, "more than 1,000 elements"),
    ],
    ids=lambda text: ascii(text[:14]),
)
def test_a_faulty_pattern_is_named_before_any_row(small, pattern, words):
    assert re.search(words, fault_in(pattern))
    with pytest.raises(InvalidQueryError, match=f"^query '{re.escape(pattern[:50])}.*{words}"):
        next(small.iter_locate(["C"] * 300 + [pattern], prosite=True))


@pytest.mark.parametrize(
    ("pattern", "mismatches", "words"),
    [
        ("C-x(9)-C", 2, "2 required positions .* at most 1"),
        ("{P}-{P}", 0, "about 90% of all positions. Add letters"),
        ("N-{P}-[ST]-{P}", 2, "of all positions. Allow fewer mismatches"),
        ("C(200)", 51, "at most 50 mismatches"),
    ],
)
def test_a_loose_pattern_is_refused(small, pattern, mismatches, words):
    with pytest.raises(InvalidQueryError, match=words):
        small.count(pattern, prosite=True, mismatches=mismatches)


def test_only_a_protein_index_takes_patterns(tmp_path):
    index = seqforest.open(build_records(tmp_path, {"a": b"ACGT"}))
    with index, pytest.raises(InvalidQueryError, match="protein"):
        index.count("A-C", prosite=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cigar": True}, "(?i)cigar"),
        ({"edits": 1}, "edits"),
        ({"pam": "NGG"}, "(?i)pam"),
        ({"strand": "reverse"}, "reverse strand"),
    ],
)
def test_options_that_do_not_apply_are_refused(small, options, words):
    with pytest.raises(InvalidQueryError, match=words):
        small.locate("C-x-C", prosite=True, **options)


def test_hits_carry_letters_and_are_counted_by_distance(small):
    hits = small.locate("N-{P}-[ST]-{P}", prosite=True, matched=True, flank=2, max_hits=2**70)
    assert [*hits.before, *hits.matched, *hits.after] == [b"M", b"NKSA", b"NP"]
    assert small.count_by_distance("P-R-L-G", prosite=True, mismatches=1).tolist() == [[2, 1]]


def test_the_parser_needs_no_compiler():
    code = "import sys, seqforest.search.prosite_syntax; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    rng = random.Random(1)
    records = {f"r{n}": bytes(rng.choices(AMINO_ACIDS, k=1000)) for n in range(300)}
    records["repeat"] = b"WHMC" * 8000 + b"AALSEF"
    folder = build_records(tmp_path_factory.mktemp("large"), records, "protein", shards=4)
    with seqforest.open(folder) as index:
        yield index, records


def search(index, pattern, call, **options):
    matching, catalog = Matching(prosite=True, **options), index._engine._catalog
    return prosite.find_sites(catalog, call, as_queries(pattern), matching, None, 1)


@pytest.mark.parametrize(
    ("pattern", "expression", "options"),
    [
        ("x(20)-D-E-[KR]-F", ".{20}DE[KR]F", {}),
        ("<x(3)-[DE]", "^.{3}[DE]", {}),
        ("A-A-L-S-E-Y", "AALSE.|AALS.Y|AAL.EY|AA.SEY|A.LSEY|.ALSEY", {"mismatches": 1}),
        # By its letters the first block is the rarer, but it occurs 8,000 times.
        ("W-H-M-C-x(1,2)-A-L-S", "WHMC.{1,2}ALS", {}),
    ],
)
def test_little_of_the_text_is_read(large, pattern, expression, options):
    (index, records), call = large, Call()
    found = sum(len(sites.query) for sites in search(index, pattern, call, **options))
    occurs = re.compile(f"(?={expression})".encode())
    assert found == sum(len(occurs.findall(letters)) for letters in records.values()) > 0
    assert call.io[BYTES_READ] < 40_000  # of the text's 207,500


@pytest.mark.parametrize("prices", ["scan", "narrow windows"])
def test_long_patterns_and_many_stretches_of_text(large, monkeypatch, prices):
    index, records = large
    monkeypatch.setattr(prosite_plan, "COSTS", PRICES[prices])
    expressions = {"[AC]-x(300)-{P}(20)": "[AC].{300}[^P]{20}", "{A}(999)-A": "[^A]{999}A"}
    for pattern, expression in expressions.items():
        occurs = re.compile(f"(?={expression})".encode())
        expected = [(name, m.start()) for name in records for m in occurs.finditer(records[name])]
        assert [hit[1:3] for hit in index.locate(pattern, prosite=True)] == expected != []


def test_wide_gaps_take_no_backtracking(tmp_path):
    folder = build_records(tmp_path, {"a": b"A" * 300 + b"C"}, "protein")
    with seqforest.open(folder) as index:
        hits = index.locate("A-x(0,30)-" * 40 + "C", prosite=True)
    assert [(hit.start, hit.end) for hit in hits] == [(start, 301) for start in range(261)]


def test_a_slow_pattern_is_refused(large, monkeypatch):
    monkeypatch.setattr(limits, "MAX_QUERY_SECONDS", 1)
    with pytest.raises(InvalidQueryError, match=r"x\(0,900\)'.* seconds .* Narrow its repeats"):
        search(large[0], ["C-C", "x(0,900)-[AC]-x(0,900)"], Call())


def test_cancelling_stops_a_search(large):
    active = [True]
    stream = search(large[0], "[ACDE]-x(0,30)", Call(is_active=lambda: active[0]))
    next(stream)
    active[0] = False
    with pytest.raises(CancelledError):
        list(stream)


def test_a_shard_refuses_a_malformed_task(large, monkeypatch):
    index, tasks, ask = large[0], [], Catalog.ask
    monkeypatch.setattr(Catalog, "ask", lambda *given: tasks.append(given[2:]) or ask(*given))
    list(search(index, ["D-E-x(1,2)-K-F", "<M"], Call()))
    shard, (_, frame) = next(t for t in tasks if {"ids", "windows"} <= t[1].frame.keys())
    view = index._shards.get(shard)._view
    for name, values in frame.items():
        spoilt = [values[:-1], values.astype(np.int8)]
        if name not in ("words", "lengths"):
            spoilt += [np.full_like(values, 1 << 30), ~values]
        for column in spoilt:
            with pytest.raises(InvalidQueryError, match="malformed"):
                list(run_prosite(view, {**frame, name: column}, Call()))


def test_warming_loads_every_kernel_that_a_search_uses(large):
    index = large[0]
    prosite.warm_router(index._engine._catalog)
    prosite.warm_shard(index._shards.get(0)._view.segments[0])
    index.count(["D-E-K", "<M", "{P}(30)"], prosite=True)
    for name in ("prosite_plan", "prosite_match"):
        for value in vars(sys.modules[f"seqforest.search.{name}"]).values():
            if hasattr(value, "_cache") and hasattr(value._cache, "_turn"):
                assert len(value.signatures) == 1, value
