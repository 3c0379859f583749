"""Worked examples, the thesis's own among them, and the edges of scored search."""

import random

import numpy as np
import pytest

import naive_scored as naive
import seqforest
from forests import build_records
from scored_models import RESIDUES, random_profile
from seqforest import InvalidQueryError, SubstitutionMatrix, WeightMatrix
from seqforest.scoring import Align, Pwm
from seqforest.search import limits
from seqforest.search.call import Call, Task
from seqforest.search.scored import finding

# Figure 6.8 of Xue's thesis. Its gaps cost 10 and then 2 a symbol.
FIGURE = SubstitutionMatrix(
    "abcde",
    [
        [10, 9, -5, -5, -5],
        [9, 15, -5, 1, -5],
        [-5, -5, 10, -5, -5],
        [-5, 1, -5, 10, -5],
        [-5, -5, -5, -5, 10],
    ],
)


@pytest.fixture
def index_of(tmp_path):
    def index_of(records, alphabet="protein", **options):
        records = {name: letters.encode() for name, letters in records.items()}
        return seqforest.open(build_records(tmp_path, records, alphabet, **options))

    return index_of


@pytest.fixture
def walking(monkeypatch):
    monkeypatch.setattr(limits, "LANE_NANOSECONDS", 1e6)


def noise(seed, alphabet, length):
    return "".join(random.Random(seed).choices(RESIDUES[alphabet], k=length))


@pytest.mark.usefixtures("walking")
def test_the_thesis_figure(index_of):
    words = ["BBEE", "ABEE", "BAEE", "AAEE", "DBEE", "BBEC", "BBCEE", "BBCCEE", "CEEB"]
    index = index_of({word: f"C{word}C" for word in words}, shards=3)
    found = index.align("bbee", matrix=FIGURE, gap_open=8, gap_extend=2, closeness=80)
    assert [(row.sequence, row.score, row.cigar) for row in found] == [
        ("BBEE", 50, "4="),
        ("ABEE", 44, "1X3="),
        ("BAEE", 44, "1=1X2="),
        ("BBCEE", 40, "2=1D2="),
    ]


def test_the_self_score_and_rounding_up(index_of):
    index = index_of({"same": "ADEGBC", "38": "SDEGBC", "35": "ADEDBC"})
    assert index.align("ADEGBC", closeness=100)["score"].tolist() == [44]
    # 80% of 44 is 35.2.
    assert index.align("ADEGBC")["score"].tolist() == [44, 38]
    assert index.align("ADEGBC", min_score=34.1)["score"].tolist() == [44, 38, 35]
    # In floats, 7% of 100 is a little over 7.
    assert finding.share_of(np.array([100, 101]), 7.0).tolist() == [7, 8]


def thesis_reaches(query, text, score, least):
    """The thesis's walk down one suffix, which bounds a column by its highest cell alone."""
    column = [0, *(-9 - length for length in range(1, len(query) + 1))]
    across = [naive.NONE] * len(column)
    for letter in text:
        before, column, down = column, [naive.NONE], naive.NONE
        for row, own in enumerate(query, start=1):
            across[row], down = max(across[row], before[row] - 9) - 1, max(down, column[-1] - 9) - 1
            column.append(max(before[row - 1] + score(own, letter), across[row], down))
        rest = query[int(np.argmax(column)) :]
        if column[-1] >= least or max(column) + sum(map(score, rest, rest)) < least:
            break
    return column[-1] >= least


@pytest.mark.usefixtures("walking")
def test_a_hit_that_the_thesis_loses(index_of):
    """After W, skipping to the query's W scores highest, but only the mismatch leads on."""
    query, text, score = "YWCH", "WWCH", naive.by_matrix("PAM30")
    assert thesis_reaches(query, query, score, 27)
    assert not thesis_reaches(query, text, score, 27)
    [row] = index_of({"p": text}).align(query, min_score=27)
    assert (row.start, row.score, row.cigar) == (0, 27, "1X3=")


@pytest.mark.parametrize(("alphabet", "length"), [("dna", 3000), ("protein", 1200)])
@pytest.mark.parametrize("closeness", [45, 90])
def test_a_long_query(index_of, alphabet, length, closeness):
    query, third = noise(1, alphabet, length), length // 3
    copy = query[:third] + query[third + 5 : 2 * third] + query[:7] + query[2 * third :]
    flank = noise(2, alphabet, 40_000)
    index = index_of({"other": flank[::-1], "host": flank + copy + flank}, alphabet, shards=3)
    [row] = index.align(query, closeness=closeness)
    score, gaps = (
        (naive.by_pair(2, -3), (5, 2)) if alphabet == "dna" else (naive.by_matrix("PAM30"), (9, 1))
    )
    kept = query[:third] + query[third + 5 :]
    assert row.score == sum(map(score, kept, kept)) - 2 * gaps[0] - 12 * gaps[1]
    assert (row.start, row.end, row.gap_opens) == (40_000, 40_000 + len(copy), 2)
    assert naive.rescored(query, copy, row.cigar, score, *gaps)[0] == row.score


def test_a_selective_query_reads_little_of_the_index(index_of):
    text = noise(3, "dna", 400_000)
    index, trace = index_of({"r": text}, "dna", shards=2), seqforest.Trace()
    assert index.traced(trace).align(text[500:700], closeness=95)["start"].tolist() == [500]
    assert 0 < trace.cost.page_reads < 100


def test_ties_in_a_run_tile_it_from_the_left(index_of, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_ROWS", 16)
    found = index_of({"r": "C" + "A" * 103}, "dna").align("A" * 10, closeness=100)
    assert found["start"].tolist() == list(range(1, 95, 10))


@pytest.mark.usefixtures("walking")
def test_the_pieces_of_a_repeat_settle_it_once(index_of, monkeypatch):
    index, call = index_of({"r": "A" * 3000}, "dna"), Call()
    monkeypatch.setattr(limits, "BLOCK_ROWS", 256)
    [found] = index._engine.analyse(call, Align("A" * 200, closeness=100, best=1))
    assert found["start"].tolist() == [0]
    assert (call.queries, call.hits) == (1, 1)
    assert call.reads()[1] < 60


def test_pvalues_keep_to_the_deadline(index_of):
    checks = iter([True] * 3)
    call, matrices = Call(is_active=lambda: next(checks, False)), [WeightMatrix("m", np.eye(4))] * 9
    with pytest.raises(seqforest.CancelledError) as caught:
        list(index_of({"r": "ACGT"}, "dna")._engine.analyse(call, Pwm(matrices)))
    assert caught.traceback[-2].name == "pvalues"


def test_rna_and_iupac_codes(index_of):
    index = index_of({"r": "GGGAUUACAGGG"}, "dna")
    [row] = index.align("uguaRuc", matched=True)
    assert (row.start, row.strand, row.score, row.cigar, row.matched) == (
        2,
        "-",
        14,
        "7=",
        "UGUAAUC",
    )
    assert index.align("GATTRCA", matrix="NUC.4.4")["score"].tolist() == [31]
    assert len(index.align("TGTAATC", strand="forward")) == 0
    assert len(index.align("TGTAATC", strand="reverse")) == 1


def test_no_rows_have_the_types_of_some(index_of):
    index = index_of({"r": "MKWV"})
    for found in (index.align([]), index.align("CCCCCC")):
        assert (found["score"].dtype, found["identity"].dtype) == (np.int64, np.float64)
    assert index.pwm([])["score"].dtype == index.hmm([])["evalue"].dtype == np.float64


@pytest.mark.parametrize(
    ("method", "subject", "options", "message"),
    [
        ("align", "N" * 12, {}, "nearly everywhere. Ask for a higher score"),
        ("align", "N" * 200, {}, "nearly everywhere"),
        ("align", ["ACGT", "AC-T"], {}, "'-' at position 3"),
        ("align", "", {}, "it has 0 symbols"),
        ("align", "A" * 10_001, {}, "1 to 10,000"),
        ("align", "ACGT", {"matrix": "PAM30"}, "not one for dna"),
        ("align", "ACGT", {"matrix": "PAM31"}, "no matrix 'PAM31'"),
        ("align", "ACGT", {"matrix": "PAM30", "match": 1}, "not both"),
        ("align", "ACGT", {"closeness": 50, "min_score": 3}, "one threshold"),
        ("align", "ACGT", {"closeness": float("nan")}, "closeness must be"),
        ("align", "ACGT", {"min_score": 0}, "above 0"),
        ("align", "ACGT", {"gap_extend": 0}, "gap_extend must be"),
        ("pwm", WeightMatrix("m", np.eye(4)), {"pvalue": 1}, "nearly everywhere"),
        ("pwm", WeightMatrix("m", np.eye(20)), {}, "'m': it is for protein"),
        ("pwm", WeightMatrix("m", np.eye(4)), {"background": [1] * 20}, "other letters"),
        ("hmm", random_profile(random.Random(0), "MKW", "protein"), {}, "it is for protein"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals(index_of, monkeypatch, method, subject, options, message):
    monkeypatch.setattr(limits, "MAX_LOOSE_HITS", 100)
    with pytest.raises(InvalidQueryError, match=message):
        getattr(index_of({"r": noise(4, "dna", 1000)}, "dna"), method)(subject, **options)


def test_text_is_refused(index_of):
    with pytest.raises(InvalidQueryError, match="needs DNA or protein"):
        index_of({"r": "words"}, "text").align("word")


@pytest.mark.parametrize("price", [-1, 1e6])
def test_a_shard_survives_altered_tasks(index_of, monkeypatch, price):
    index, rng, tasks = index_of({"r": noise(5, "dna", 3000)}, "dna"), random.Random(0), []
    catalog = index._engine._catalog
    start = catalog._links[0].start
    monkeypatch.setattr(limits, "LANE_NANOSECONDS", price)
    monkeypatch.setattr(catalog._links[0], "start", lambda *a: tasks.append(a[0]) or start(*a))
    index.align(noise(6, "dna", 60))
    (kind, frame), refusals = tasks[0], 0
    for _ in range(150):
        altered = frame[name := rng.choice(list(frame))].copy()
        altered[rng.randrange(len(altered))] = rng.choice([-1, 0, 1, 3, 70, 5000, 2**31 - 1])
        try:
            list(start(Task(kind, frame | {name: altered}), Call()))
        except InvalidQueryError:
            refusals += 1
    assert 0 < refusals < 150
