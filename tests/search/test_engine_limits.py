"""Where queries go, what they touch, and how bad queries and bad tasks are refused."""

import random
import time

import numpy as np
import pytest

import seqforest
from forests import build_records
from seqforest.errors import CancelledError, DeadlineError, InvalidQueryError, NotFoundError
from seqforest.index import tally
from seqforest.index.manifest import read_manifest
from seqforest.search import limits
from seqforest.search.call import Call, Task
from seqforest.search.engine import Engine
from seqforest.search.shard import Shard
from seqforest.sequences.queries import as_queries

GENOME = bytes(random.Random(8).choices(b"ACGT", k=30_000))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return build_records(tmp_path_factory.mktemp("limits"), {"g": GENOME}, shards=7)


@pytest.fixture
def manifest(folder):
    return read_manifest(folder)


@pytest.fixture
def engine(folder, manifest):
    return Engine(folder, manifest, [Shard(folder, manifest, n) for n in range(7)], threads=2)


@pytest.fixture
def index(folder):
    with seqforest.open(folder) as opened:
        yield opened


def counted(engine, patterns):
    engine.count(call := Call(), as_queries(patterns), "forward")
    return call


def test_a_query_goes_only_to_the_shards_it_touches(engine, manifest):
    shards = manifest.info().shards
    patterns = [b"A", b"C", b"G", b"T", GENOME[:32], b"T" * 40]
    for shard in shards[1:]:
        patterns += [shard.low, shard.low[:-1] or b"A", shard.low + b"A" * 40]
    for pattern in patterns:
        assert counted(engine, pattern).shards_asked == {
            number
            for number, shard in enumerate(shards)
            if shard.low <= pattern + b"T" * 32 and (not shard.high or pattern < shard.high)
        }
    assert len(counted(engine, "A").shards_asked) == 2


def test_a_range_asks_no_shard_outside_it(engine, manifest):
    shard = manifest.info().shards[3]
    engine.range(call := Call(), shard.low, shard.low + b"T", 10**4, 8, b"")
    assert call.shards_asked == {3}


def test_a_look_up_reads_about_one_page_and_a_miss_seldom_the_text(engine):
    present = [GENOME[start : start + 32] for start in range(0, 29_000, 29)]
    call = counted(engine, present)
    assert call.io[tally.TEXT_READS] == 1000
    assert 1000 <= call.io[tally.PAGE_READS] < 1050
    assert call.io[tally.BYTES_READ] >= 1000 * (7 + 8)
    call = counted(engine, [pattern[::-1] for pattern in present])
    assert call.hits == 0
    assert call.io[tally.TEXT_READS] < 200


def test_a_block_is_checked_once(engine):
    assert counted(engine, GENOME[100:132]).io[tally.BYTES_CHECKED] == 2 * 4096
    assert counted(engine, GENOME[100:132]).io[tally.BYTES_CHECKED] == 0


def test_batches_on_threads_add_up_to_one_tally(engine, monkeypatch):
    patterns = [GENOME[start : start + 20] for start in range(200)]
    whole = counted(engine, patterns)
    monkeypatch.setattr(limits, "BATCH_QUERIES", 16)
    split = counted(engine, patterns)
    assert split.io[tally.TEXT_READS] == whole.io[tally.TEXT_READS] == 200
    assert split.shards_asked == whole.shards_asked


def test_spilled_hits_are_counted_and_come_back_in_order(engine, monkeypatch):
    monkeypatch.setattr(limits, "FRAME_HITS", 100)
    monkeypatch.setattr(limits, "SORT_HITS", 300)
    parts = list(engine.iter_locate(call := Call(), as_queries("A"), "forward", None))
    starts = [start for hits in parts for start in hits.start.tolist()]
    assert starts == [at for at, letter in enumerate(GENOME) if letter == ord("A")]
    assert max(map(len, parts)) <= 100
    assert call.io[tally.BYTES_WRITTEN] == 8 * len(starts)


def test_a_late_or_abandoned_call_stops(engine):
    with pytest.raises(DeadlineError):
        engine.count(Call(deadline=time.monotonic() - 1), as_queries("ACGT"), "both")
    with pytest.raises(CancelledError):
        engine.count(Call(is_active=lambda: False), as_queries("ACGT"), "both")


@pytest.mark.parametrize("method", ["count", "locate", "longest_prefix"])
@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("", "query number 2: it is empty"),
        ("MKLV", "query 'MKLV': 'L' at position 3 is not in this index's alphabet, dna"),
        ("AC-G", "'-' at position 3"),
        ("ACé", "'é' at position 3"),
        ("A" * (limits.MAX_QUERY_SYMBOLS + 1), "the limit is 1048576"),
    ],
    ids=lambda value: value[:12],
)
def test_an_invalid_query_is_named(index, method, pattern, message):
    with pytest.raises(InvalidQueryError, match=message):
        getattr(index, method)(["ACGT", pattern])


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("N" * 7, "more than 4096 patterns"), ("N" * 6 + "A" * 1000, "bases in all")],
    ids=["many", "long"],
)
def test_longest_prefix_expands_codes_up_to_a_limit(index, pattern, message):
    with pytest.raises(InvalidQueryError, match=message):
        index.longest_prefix(pattern)


def test_an_invalid_query_is_refused_before_any_hit(index, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_QUERIES", 2)
    with pytest.raises(InvalidQueryError):
        next(index.iter_locate(["ACGT"] * 9 + ["E"]))


def test_queries_at_the_limits_are_answered(index):
    patterns = ["NNNRNN", "A" * limits.MAX_QUERY_SYMBOLS, GENOME, GENOME + b"A"]
    purines = sum(base in b"AG" for base in GENOME[3:-2])
    pyrimidines = sum(base in b"CT" for base in GENOME[2:-3])
    assert index.count(patterns).tolist() == [purines + pyrimidines, 0, 1, 0]
    assert len(index.locate(GENOME[:40], max_hits=10**30)) == 1
    assert len(index.count([])) == len(index.locate([])) == len(index.longest_prefix([])) == 0
    assert len(index.range("T", "A")) == len(index.range("C", "C")) == 0


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda index: index.count("A", strand="up"), "strand must be one of"),
        (lambda index: index.locate("A", max_hits=0), "max_hits must be at least 1"),
        (lambda index: index.range("A", "C", limit=0), "limit must be at least 1"),
        (lambda index: index.range("A", "C", preview=-1), "preview from 0 to 4096"),
        (lambda index: index.range("A", "CN"), "the high bound: 'N' at position 2"),
        (lambda index: index.range("A", "C", token=b"junk"), "page token"),
        (
            lambda index: index.range("A", "G", token=index.range("A", "C", limit=1).next_token),
            "page token belongs to other bounds",
        ),
        (lambda index: index.extract("g", -1, 5), "does not lie in 'g'"),
        (lambda index: index.extract("g", 6, 5), "does not lie in 'g'"),
        (lambda index: index.extract("g", 5, 30_001), "which has 30000 symbols"),
    ],
)
def test_invalid_options(index, ask, message):
    with pytest.raises(InvalidQueryError, match=message):
        ask(index)


def test_an_unknown_record_and_a_closed_index(index):
    with pytest.raises(NotFoundError, match="no record is named 'G'"):
        index.extract("G")
    index.close()
    with pytest.raises(ValueError, match="closed"):
        index.count("A")


def test_protein_has_no_reverse_strand(tmp_path):
    with seqforest.open(build_records(tmp_path, {"p": b"MKLV"}, "protein")) as index:
        assert len(index.longest_prefix("WW")) == 0
        with pytest.raises(InvalidQueryError, match="no reverse strand"):
            index.count("KL", strand="reverse")


def u32(*values):
    return np.array(values, np.uint32)


def u64(*values):
    return np.array(values, np.uint64)


PROBES = {"ids": u32(0, 2), "lengths": u32(3, 33), "words": u64(0, 0, 0)}
RANGE = {"skip": u64(0), "sizes": u64(5, 5)}


@pytest.mark.parametrize(
    ("kind", "frame"),
    [
        ("unknown", PROBES),
        ("count", {}),
        ("count", {"ids": u32(), "lengths": u32(), "words": u64()}),
        ("count", {**PROBES, "ids": u64(0, 2)}),
        ("count", {**PROBES, "ids": u32(2, 0)}),
        ("count", {**PROBES, "ids": u32(0, 1 << 17)}),
        ("count", {**PROBES, "lengths": u32(3)}),
        ("count", {**PROBES, "lengths": u32(0, 96)}),
        ("count", {**PROBES, "lengths": u32(3, 2**32 - 1)}),
        ("count", {**PROBES, "words": u64(0, 0)}),
        ("locate", PROBES),
        ("locate", {**PROBES, "keep": u64()}),
        ("range", {**RANGE, "skip": u64(0, 0)}),
        ("range", {**RANGE, "sizes": u64(2**40, 1)}),
        ("range", {**RANGE, "sizes": u64(0, 2**64 - 1)}),
        ("range", {**RANGE, "low_ids": u32(0)}),
        ("extract", {"span": u64(1, 0, 1)}),
        ("extract", {"span": u64(0, 2, 1)}),
        ("extract", {"span": u64(0, 0, 30_001)}),
    ],
)
def test_a_malformed_task_is_refused(folder, manifest, kind, frame):
    with pytest.raises(InvalidQueryError, match="task"):
        list(Shard(folder, manifest, 0).start(Task(kind, frame), Call()))


def test_the_tasks_that_those_depart_from_are_answered(folder, manifest):
    shard = Shard(folder, manifest, 0)
    (reply,) = shard.start(Task("count", PROBES), Call())
    assert reply["counts"].tolist() == [sum(GENOME.startswith(b"AAA", i) for i in range(30_000)), 0]
    (reply,) = shard.start(Task("range", RANGE), Call())
    assert len(reply["positions"]) == 5
