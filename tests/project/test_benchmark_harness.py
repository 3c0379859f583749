"""The benchmarks notice a wrong answer, and measure the process they are given."""

import sys

import numpy as np
import pytest

from benchmarks import answers
from benchmarks.processes import Command
from benchmarks.report import BenchmarkError, Target, WrongAnswerError, print_targets

NAMES = [b"b", b"a"]
HEADER = "query\tsequence\tstart\tend\tstrand\tdistance\n"
ROWS = ["q2\tb\t5\t9\t+\t0\n", "q2\ta\t1\t5\t-\t0\n", "q10\tb\t7\t11\t+\t0\n"]
BOWTIE = "q10\t+\tb\t7\nq2\t-\ta\t1\nq2\t+\tb\t5\n"
VMATCH = "# args\n 4 0 5 D 4 2 0 0 1e-3\n 4 0 7 D 4 10 0 0 1e-3\n 4 1 1 P 4 2 0 0 1e-3\n"


@pytest.fixture(params=["Bowtie", "Vmatch"])
def compare(request, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    if request.param == "Bowtie":
        theirs.write_text(BOWTIE)
        expected = answers.read_bowtie(theirs, NAMES, 4)
    else:
        theirs.write_text(VMATCH)
        expected = answers.read_vmatch(theirs)

    def compare(rows):
        ours.write_text(HEADER + "".join(rows))
        hits = answers.read_seqforest(ours, NAMES)
        answers.check_same(hits, expected, request.param)
        return hits.tolist()

    return compare


def test_the_same_hits_pass(compare):
    assert compare(ROWS) == [[2, 0, 5, 0, 9], [2, 1, 1, 1, 5], [10, 0, 7, 0, 11]]


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(ROWS[:2], id="missing"),
        pytest.param([*ROWS, ROWS[2]], id="repeated"),
        pytest.param(ROWS[::-1], id="out-of-order"),
        pytest.param([*ROWS[:2], "q10\tb\t7\t11\t-\t0\n"], id="strand"),
        pytest.param([*ROWS[:2], "q10\tb\t7\t12\t+\t0\n"], id="end"),
        pytest.param([*ROWS[:2], "q10\ta\t7\t11\t+\t0\n"], id="record"),
        pytest.param([*ROWS[:2], "q10\tbbb\t7\t11\t+\t0\n"], id="unknown-record"),
    ],
)
def test_other_hits_are_a_wrong_answer(compare, rows):
    with pytest.raises(WrongAnswerError):
        compare(rows)


def test_every_peer_gives_its_distances(tmp_path):
    bowtie, vmatch, pepmatch = (tmp_path / name for name in ("bowtie", "vmatch", "pepmatch"))
    bowtie.write_text("q2\t+\ta\t5\tACGT\tIIII\t0\t0:C>A,3:G>T\nq1\t+\tb\t0\tACGT\tIIII\t0\t\n")
    vmatch.write_text(" 4 1 5 D 4 2 0 2 1e-3\n 4 0 0 D 4 1 0 0 1e-3\n")
    pepmatch.write_text(
        "Query ID\tProtein ID\tGene\tMismatches\tIndex start\tIndex end\n"
        "q2\ta\t\t2\t6\t9\nq1\tb\t#1\t0\t1\t4\n"
    )
    expected = [[1, 0, 0, 0, 4, 0], [2, 1, 5, 0, 9, 2]]
    assert answers.read_bowtie(bowtie, NAMES, 4, distances=True).tolist() == expected
    assert answers.read_vmatch(vmatch, distances=True).tolist() == expected
    assert answers.read_pepmatch(pepmatch, [b"sp|b|B", b"tr|a|A"]).tolist() == expected


@pytest.mark.parametrize(
    ("column", "value"),
    [("query", 1), ("record", 1), ("start", 20), ("reverse", 1), ("end", 10), ("distance", 3)],
)
def test_an_alignment_needs_an_overlapping_hit_that_is_as_close(column, value):
    alignments, hits = np.array([[0, 0, 10, 0, 20, 2]]), np.array([[0, 0, 9, 0, 21, 2]])
    answers.check_covered(alignments, hits, "Vmatch", "seqforest")
    hits[0, answers.COLUMNS.index(column)] = value
    with pytest.raises(WrongAnswerError):
        answers.check_covered(alignments, hits, "Vmatch", "seqforest")


def test_a_capped_command_is_stopped_and_a_failure_still_counts():
    endless = [sys.executable, "-S", "-c", "import signal; signal.pause()"]
    assert Command(endless, cap_seconds=0.1).run().seconds >= 0.1
    with pytest.raises(BenchmarkError):
        Command(["false"], cap_seconds=60).run()


def test_the_peak_is_the_commands_own():
    ballast = b"x" * (128 << 20)
    peak_bytes = Command([sys.executable, "-S", "-c", "b'x' * (48 << 20)"]).run().peak_bytes
    assert 48 << 20 < peak_bytes < len(ballast)


def test_a_failed_command_gives_no_time():
    with pytest.raises(BenchmarkError, match="out of luck"):
        Command([sys.executable, "-c", "raise SystemExit('out of' + ' luck')"]).run()


def test_targets_are_printed_as_met_or_missed(capsys):
    targets = [Target("a", 4, "at least", 4), Target("b", 3, "under", 3)]
    print_targets(targets, judged=True)
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()[-2:]] == [
        "met",
        "MISSED",
    ]
