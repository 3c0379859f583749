"""The benchmarks notice a wrong answer, and measure the process they are given."""

import sys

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
