"""align, pwm and hmm as users run them."""

import json
import random
from pathlib import Path

import pytest

import peers
from scored_models import random_profile

PROTEINS = ">one\nMKTAYIAKQRQISFVKSHFSRQ\n>two\nGGMKTAYLAKQWRQISFGG\n"
DNA = ">d\nCCCCTGACTCATTTTTTGATTACAGGCATCCCC\n"
JASPAR = ">AP1\nA [0 0 9 0 0 0 9]\nC [0 0 0 9 0 9 0]\nG [0 9 0 0 0 0 0]\nT [9 0 0 0 9 0 0]\n"
QUERY = "MKTAYIAKQRQISF"


def test_align_in_each_format(run, index_of):
    asked = "align", index_of(PROTEINS), QUERY, "--closeness", "70%"
    assert run(*asked).out.decode().splitlines() == [
        "query\tsequence\tstart\tend\tstrand\tscore\tidentity\tmismatches\tgaps\tgap_opens\tcigar",
        f"{QUERY}\tone\t0\t14\t+\t109\t100\t0\t0\t0\t14=",
        f"{QUERY}\ttwo\t2\t17\t+\t90\t86.6667\t1\t1\t1\t5=1X3=1D5=",
    ]
    assert run(*asked, "--best", 1).hits == [("one", 0, 14, "+")]
    assert json.loads(run(*asked, "--format", "jsonl").out.splitlines()[1])["identity"] == 86.6667
    assert run(*asked, "--format", "bed").out.split()[4] == b"109"
    assert run(*asked, "--format", "gff").rows[0][3:7] == ["1", "14", "109", "+"]
    view = run(*asked, "--format", "alignment", "--matrix", "BLOSUM62").out.decode()
    assert "MKTAYIAKQ-RQISF\n            |||||+|||-|||||\n  record  2 MKTAYLAKQWRQISF 17" in view
    assert "1 query truncated at 1 hit" in run(*asked, "--max-hits", 1).err


@pytest.mark.parametrize(
    ("records", "query", "blast"),
    [
        (PROTEINS, QUERY, ("blastp", "-task", "blastp-short", "-comp_based_stats", 0)),
        (DNA, "GATGCCTGTAATCAAAAAATGAG", ("blastn", "-task", "blastn", "-dust", "no")),
    ],
    ids=["protein", "dna"],
)
def test_blasts_own_columns(run, index_of, records, query, blast):
    index = index_of(records)
    Path("q.fa").write_text(f">q\n{query}\n")
    files = "-query", "q.fa", "-subject", "input.fa", "-outfmt", 6, "-max_hsps", 1
    theirs = peers.run(peers.require(blast[0]), *blast[1:], *files).splitlines()
    ours = run(
        "align", index, "-f", "q.fa", "--closeness", 70, "--format", "blast"
    ).out.splitlines()
    assert len(ours) == len(theirs) > 0
    for own, other in zip(map(bytes.split, ours), theirs, strict=True):
        other = (other if isinstance(other, bytes) else other.encode()).split()
        assert (own[:2], own[3:10]) == (other[:2], other[3:10])
        assert [float(own[n]) for n in (2, 11)] == pytest.approx(
            [float(other[n]) for n in (2, 11)], abs=0.11
        )


def test_other_scores_get_statistics_without_gaps(run, index_of):
    """For +1 and -1 on four equal letters, lambda is ln 3."""
    options = "--match", 1, "--mismatch", -1, "--format", "blast"
    assert run("align", index_of(DNA), "TGATTACAGG", *options).out.split()[-1] == b"19.2"


def test_pwm(run, index_of):
    Path("m.jaspar").write_text(JASPAR)
    index = index_of(DNA)
    [row] = run("pwm", index, "m.jaspar", "--matched").rows
    assert row == ["AP1", "d", "4", "11", "+", "13.363", "6.10352e-05", "TGACTCA"]
    assert run("pwm", index, "m.jaspar", "--min-score", 7).hits == [("d", 4, 11, s) for s in "+-"]
    assert "too short for any site" in run("pwm", index, "m.jaspar", "--pvalue", "1e-6").err


def test_hmm_chooses_by_length(run, index_of):
    folder = peers.require_data("hmmer-examples", "hmmer/examples/tutorial/HBB_HUMAN").parent
    short = random_profile(random.Random(1), "VHLTPEEKSAVT", "protein", "short")
    Path("both.hmm").write_bytes(short.data + (folder / "globins4.hmm").read_bytes())
    index = index_of((folder / "HBB_HUMAN").read_bytes())
    first, second = map(
        json.loads, run("hmm", index, "both.hmm", "--format", "jsonl").out.splitlines()
    )
    assert (first["query"], first["start"], first["end"], first["evalue"]) == ("short", 0, 12, None)
    assert (second["query"], second["evalue"] < 1e-60) == ("globins4", True)
    assert [row[6] for row in run("hmm", index, "both.hmm", "--closeness", 20).rows] == ["NA"] * 2
    assert "not calibrated" in run("hmm", index, "both.hmm", "--evalue", 1).error


@pytest.mark.parametrize(
    "arguments",
    [
        ["align"],
        ["align", "A", "--closeness", 101],
        ["align", "A", "--min-score", 0],
        ["align", "A", "--closeness", 50, "--min-score", 5],
        ["align", "A", "--matrix", "PAM30", "--match", 1],
        ["align", "A", "--mismatch", 3],
        ["pwm", "m", "--background", "1,2"],
        ["hmm", "m", "--evalue", 1, "--overlaps"],
    ],
)
def test_wrong_usage(run, arguments):
    assert run(arguments[0], "index", *arguments[1:]).status == 2
