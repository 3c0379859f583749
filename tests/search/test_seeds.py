"""What a search by seeds touches, what it refuses, and the variants that a seed stands for."""

import itertools
import random
import tracemalloc
from dataclasses import replace

import edlib
import numpy as np
import pytest

import seqforest
from forests import build_records
from naive import IUPAC
from seqforest.arrays import Strings
from seqforest.errors import CancelledError, InvalidQueryError
from seqforest.index import tally
from seqforest.index.manifest import read_manifest
from seqforest.matching import EXACT, Details, Matching
from seqforest.search import limits
from seqforest.search.approximate.patterns import encode, scheme_of
from seqforest.search.approximate.seeds import Plan, seeds_of
from seqforest.search.approximate.variants import variants
from seqforest.search.call import Call, Task
from seqforest.search.engine import Engine
from seqforest.search.shard import Shard
from seqforest.sequences.alphabet import DNA
from seqforest.sequences.queries import as_queries

RANDOM = random.Random(21)
UNIQUE = bytes(RANDOM.choices(b"ACGT", k=200_000))
RECORDS = {"unique": UNIQUE, "tail": b"A" * 100_000 + UNIQUE[:70]}
SHARDS = 7


class Recorder:
    """A link that keeps the tasks it passes on."""

    def __init__(self, shard, tasks):
        self.shard, self.tasks = shard, tasks

    def is_up(self):
        return True

    def start(self, task, call):
        self.tasks.append((self.shard, task))
        return self.shard.start(task, call)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return build_records(tmp_path_factory.mktemp("seeds"), RECORDS, shards=SHARDS)


@pytest.fixture
def tasks():
    return []


@pytest.fixture
def engine(folder, tasks):
    manifest = read_manifest(folder)
    shards = [Shard(folder, manifest, n) for n in range(manifest.shard_count)]
    return Engine(folder, manifest, [Recorder(shard, tasks) for shard in shards], threads=2)


def counted(engine, patterns, **options):
    """Return the call's tallies. In one process, its hits would count the shards' too."""
    counts = engine.count(call := Call(), as_queries(patterns), "forward", Matching(**options))
    return replace(call, hits=counts.sum())


@pytest.mark.parametrize("kind", ["mismatches", "edits"])
def test_a_repeat_does_not_swamp_a_query(engine, monkeypatch, kind):
    monkeypatch.setattr(limits, "REPLAN_FACTOR", 1)
    query = b"A" * 30 + UNIQUE[:70]
    replanned = counted(engine, query, **{kind: 3})
    monkeypatch.setattr(limits, "REPLAN_FACTOR", 1e9)
    as_modelled = counted(engine, query, **{kind: 3})
    assert replanned.hits == as_modelled.hits == 1
    assert replanned.io[tally.TEXT_READS] < 500 < 99_000 < as_modelled.io[tally.TEXT_READS]


@pytest.mark.parametrize("options", [{}, {"mismatches": 2}, {"edits": 2}])
def test_wildcards_force_neither_a_scan_nor_their_combinations(engine, options):
    query = bytearray(b"N" * 40 + UNIQUE[5040:5100] + b"N" * 10)
    query[43:100:9] = b"N" * len(query[43:100:9])
    call = counted(engine, bytes(query), **options)
    assert call.hits >= 1
    assert call.io[tally.PAGE_READS] < 100
    assert call.io[tally.TEXT_READS] < 200


def test_seeds_go_only_to_their_own_shards(engine):
    for start in range(0, 5000, 100):
        call = counted(engine, UNIQUE[start : start + 60], mismatches=1)
        assert call.hits >= 1
        assert len(call.shards_asked) <= 2


def test_an_exact_end_is_the_only_seed_when_it_is_long_enough(engine):
    call = counted(engine, UNIQUE[900:920], mismatches=5, exact_end=12)
    assert call.hits == len(call.shards_asked) == 1
    assert call.io[tally.PAGE_READS] < 8


@pytest.mark.parametrize("length", [20, 1000, 100_000])
def test_a_quarter_of_any_length_may_differ(folder, length):
    query = bytearray(UNIQUE[777 : 777 + length])
    for place in random.Random(length).sample(range(length), length // 4):
        query[place] = b"CGTA"[b"ACGT".index(query[place])]
    with seqforest.open(folder) as index:
        hits = index.locate(bytes(query), mismatches=length // 4, cigar=True)
    row = list(hits).index((0, "unique", 777, 777 + length, "+", length // 4))
    assert hits.cigar[row].count(b"X") > length // 8


@pytest.mark.parametrize(
    ("query", "options", "message"),
    [
        ("N", {}, "only wildcards"),
        ("N" * 30, {"mismatches": 1}, "only wildcards"),
        ("ACGT" * 5, {"mismatches": 15}, "15 mismatches in 20 symbols.*at most 14"),
        ("ACGT" * 5, {"edits": 10}, "10 edits in 20 symbols.*at most 9"),
        ("ACGTNNNN", {"edits": 2}, "in 4 symbols that are no wildcards.*at most 1"),
        ("ACGT" * 5, {"tryptic": True}, "tryptic needs a protein index"),
        (UNIQUE[:2001], {"edits": 1000}, "seconds of processor time"),
        ("ACXT", {"mismatches": 1}, "'X' at position 3"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_comes_before_any_work(engine, tasks, query, options, message):
    queries = as_queries([UNIQUE[:3000], query][options.get("edits", 0) > 100 :])
    with pytest.raises(InvalidQueryError, match=message):
        engine.iter_locate(Call(), queries, "both", None, Matching(**options))
    assert not tasks


def test_many_hits_pass_through_bounded_memory(engine, monkeypatch):
    for name in ("FRAME_HITS", "SORT_HITS", "SLICE_CANDIDATES", "SLICE_PROBES"):
        monkeypatch.setattr(limits, name, 1 << 12 if name == "SORT_HITS" else 1 << 8)
    queries, matching = as_queries("ACGTACGT"), Matching(mismatches=5)
    expected = engine.count(Call(), queries, "both", matching)[0]
    tracemalloc.start()
    parts = engine.iter_locate(call := Call(), queries, "both", None, matching)
    rows = sum(map(len, parts))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == expected > 100_000
    assert call.io[tally.BYTES_WRITTEN] > 4 * rows > peak_bytes / 2


@pytest.mark.parametrize("kind", ["mismatches", "edits"])
def test_a_cancelled_search_stops_in_mid_task(engine, monkeypatch, kind):
    monkeypatch.setattr(limits, "SLICE_CANDIDATES", 1000)
    call = Call()
    call.is_active = lambda: call.io[tally.TEXT_READS] < 5000
    with pytest.raises(CancelledError):
        engine.count(call, as_queries("A" * 40), "forward", Matching(**{kind: 2}))
    assert call.io[tally.TEXT_READS] <= 7000


def test_many_edits_in_a_repeat_are_cancelled_within_a_few_candidates(engine):
    call = Call()
    call.is_active = lambda: call.io[tally.BYTES_READ] < 1 << 20
    with pytest.raises(CancelledError):
        engine.count(call, as_queries("A" * 2000), "forward", Matching(edits=300))
    assert call.io[tally.BYTES_READ] < 2 << 20


def test_planning_can_be_cancelled_and_goes_on_where_it_paused(engine, tasks):
    repeats = [b"R" + b"A" * 40 + UNIQUE[:70]] * 200
    queries = as_queries([*repeats, *(b"N" + UNIQUE[at : at + 99] for at in range(100, 300))])
    matching, checks = Matching(mismatches=3), itertools.count()
    with pytest.raises(CancelledError):
        engine.iter_locate(
            Call(is_active=lambda: next(checks) < 3), queries, "both", None, matching
        )
    assert not tasks
    assert engine.count(Call(), queries, "both", matching).tolist() == [1] * 400


def test_options_may_be_numpy_integers(engine):
    query = as_queries(UNIQUE[1000:2000])
    assert engine.count(Call(), query, "both", Matching(edits=np.int64(2))).tolist() == [1]
    counts = engine.count_by_distance(Call(), query, "both", Matching(mismatches=np.int8(127)))
    assert counts.tolist() == [[1] + [0] * 127]


def test_a_task_with_a_bad_column_is_refused_or_harmless(engine, tasks):
    """Kernels check no bounds, so the runners must. make test-bounds gives this its teeth."""
    query = as_queries(b"NR" + UNIQUE[100:130])
    for matching in (Matching(edits=2, exact_end=3), Matching(mismatches=2)):
        list(engine.iter_locate(Call(), query, "both", 5, matching, Details(cigar=True)))
    assert {task.kind for _, task in tasks} == {"count_seeds", "verify_seeds", "cigars"}
    refused = 0
    for shard, (kind, frame) in tasks:
        for name, values in frame.items():
            without = {other: frame[other] for other in frame if other != name}
            with pytest.raises(InvalidQueryError, match="task"):
                list(shard.start(Task(kind, without), Call()))
            numbers = (-1, 1, 2**40) if values.dtype == np.int64 else ()
            for bad in (values[1:], *(np.full_like(values, number) for number in numbers)):
                try:
                    list(shard.start(Task(kind, {**frame, name: bad}), Call()))
                except InvalidQueryError:
                    refused += 1
    assert refused > 15 * len(tasks)


def listed(seed, errors, indels, keys):
    patterns = encode(Strings.of([seed]), scheme_of(DNA, "forward", EXACT), DNA.bits)
    seeds = seeds_of(patterns, Plan(*np.array([[0], [0], [len(seed)], [errors]])))
    return [
        bytes(b"ACGT"[int(probes.words[at]) >> (62 - 2 * i) & 3] for i in range(length))
        for probes in variants(patterns.symbols, seeds, np.arange(1), keys, 4, indels)
        for at, length in zip(probes.offsets, probes.lengths, strict=False)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_variants_are_the_strings_near_a_seed(monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(limits, "SLICE_PROBES", rng.choice([1, 7, 1000]))
    letters, errors = bytes(rng.choices(b"AACGTRN", k=5)), rng.randint(0, 2)
    strings = [bytes(s) for size in range(1, 8) for s in itertools.product(b"ACGT", repeat=size)]
    near = [
        string
        for string in strings
        if len(string) == 5
        and sum(base not in IUPAC[code] for base, code in zip(string, letters, strict=True))
        <= errors
    ]
    assert listed(letters, errors, False, (0, 2**64 - 1)) == near
    middle = [string for string in near if string[:1] in b"CG"]
    assert listed(letters, errors, False, (1 << 62, (3 << 62) - 1)) == (
        middle if errors or set(letters) & set(b"RN") else near
    )

    equal = [(chr(code), chr(base)) for code in b"RN" for base in IUPAC[code]]

    def distance(one, other):
        return edlib.align(one.decode(), other.decode(), additionalEqualities=equal)["editDistance"]

    found = listed(letters, errors, True, (0, 2**64 - 1))
    assert found == sorted(set(found))
    assert all(distance(letters, string) <= errors for string in found)
    assert not any(later.startswith(one) for one, later in itertools.pairwise(found))
    # A string that opens with a spare symbol is found from its next position.
    for string in rng.sample(strings, 2000):
        if distance(letters, string) <= min(errors, distance(letters, string[1:] or b"-")):
            assert string.startswith(tuple(found))
