"""search with errors, from the arguments to the printed rows."""

import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from seqforest_cli.arguments import with_flags

TWO_SITES = ">a\nCCGATTACAGGGATCACACC\n"
PROTEIN = ("--alphabet", "protein")


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("content", "arguments", "rows"),
    [
        (">a\nCCGACTGCC", "GAYTC --strand forward --mismatches 1", ["a 2 7 + 1"]),
        (">a\nCCGACTGCC", "GAYTC --strand forward --mismatches 1 --exact-end 1", []),
        (">a\nGGGCAT\n>b\nTACGGG", "CATTAC --mismatches 1", []),
        (">a\nGGGCAT\n>b\nTACGGG", "CATTAC --edits 1", []),
        (">a\nCCGATNACACC", "GATTACA --mismatches 1", []),
        (TWO_SITES, "GATTACA --mismatches 1", ["a 2 9 + 0", "a 11 18 + 1"]),
        (TWO_SITES, "GATTACA --mismatches 1 --best", ["a 2 9 + 0"]),
        (TWO_SITES, "GATTACA --mismatches 1 --pam NGG --matched", ["a 2 12 + 0 GATTACAGGG"]),
        (TWO_SITES, "GATTACA --mismatches 1 --pam GG --pam-side 5", ["a 9 18 + 1"]),
        (TWO_SITES, "GTGATCC --cigar --matched --flank 3", ["a 10 17 - 0 7= GTGATCC GGT CTG"]),
        (">a\nCCGATTGACACC", "GATTACA --edits 1", ["a 2 10 + 1 4=1D3="]),
        (">p\nMKLLILLR", "KIIIIIR --i-equals-l", ["p 1 8 + 0"]),
        (">p\nMKLLILLR", "KXL --x-wildcard", ["p 1 4 + 0"]),
        (">p\nMKLLRPLLRE", "LLR --tryptic", []),
        (">p\nMKLLREPLLRE", "LLR --tryptic", ["p 2 5 + 0"]),
        (">p\nMNPSANGTEK", "N-{P}-[ST]-{P}. --prosite --matched", ["p 5 9 + 0 NGTE"]),
    ],
)
def test_hits_with_errors(run, index_of, shards, content, arguments, rows):
    index = index_of(content, "--shards", shards, *(PROTEIN if content[1] == "p" else ()))
    assert [" ".join(row[1:]) for row in run("search", index, *arguments.split()).rows] == rows


def test_an_exact_hit_stays_whatever_the_edits(run, index_of):
    index = index_of(">a\nCCTGTAATCCC\n")
    for edits in range(4):
        found = run("search", index, "GATTACA", "--edits", edits)
        assert found.out.startswith(b"query\tsequence\tstart\tend\tstrand\tdistance\tcigar\n")
        assert ["GATTACA", "a", "2", "9", "-", "0", "7="] in found.rows


def test_details_in_each_format(run, index_of):
    search = ["search", index_of(TWO_SITES), "GACCACA", "--mismatches", 1]
    detailed = [*search, "--cigar", "--matched", "--flank", 3, "--format"]
    assert run(*detailed, "csv").out == (
        b"query,sequence,start,end,strand,distance,cigar,matched,before,after\n"
        b"GACCACA,a,11,18,+,1,2=1X4=,GATCACA,AGG,CC\n"
    )
    details = {"cigar": "2=1X4=", "matched": "GATCACA", "before": "AGG", "after": "CC"}
    assert json.loads(run(*detailed, "jsonl").out).items() >= details.items()
    assert run(*detailed, "gff").rows[0][8] == (
        "Name=GACCACA;distance=1;cigar=2%3D1X4%3D;matched=GATCACA;before=AGG;after=CC"
    )
    assert run(*search, "--format", "bed").out == b"a\t11\t18\tGACCACA\t1\t+\n"


def test_counts_by_distance(run, index_of):
    search = ["search", index_of(TWO_SITES), "GATTACA", "TTTTTTT", "--mismatches", 1]
    assert run(*search, "--count").rows == [["GATTACA", "2"], ["TTTTTTT", "0"]]
    assert run(*search, "--by-distance").out == (
        b"query\tcount\tcount_0\tcount_1\nGATTACA\t2\t1\t1\nTTTTTTT\t0\t0\t0\n"
    )
    assert run(*search, "--by-distance", "--count", "--best").rows[0] == ["GATTACA", "1", "1", "0"]
    assert json.loads(run(*search[:3], "--by-distance", "--format", "jsonl").out) == {
        "query": "GATTACA",
        "count": 1,
        "count_0": 1,
    }


def test_prosite_patterns_from_a_file(run, index_of):
    search = ["search", index_of(">p\nMNPSANGTEK\n", *PROTEIN), "--prosite", "-f", "-"]
    found = run(*search, stdin=b"name,pattern\nsugar,N-{P}-[ST]\ngap,<M-x(1,3)-S\n")
    assert [(row[0], row[2], row[3]) for row in found.rows] == [
        ("sugar", "5", "8"),
        ("gap", "0", "4"),
    ]
    assert run(*search, stdin=b"N-G\nbad\tN-[ST\n").error.startswith("standard input:2: ")


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--mismatches 0 --edits 1", "not both"),
        ("--edits 1001", "limit of 1000"),
        ("--pam NGX", "such as NGG"),
        ("--pam=", "such as NGG"),
        ("--pam-side 5", "--pam TTTV"),
        ("--pam NGG --pam-side 4", "choose from 3, 5"),
        ("--pam NGG --tryptic", "drop one"),
        ("--prosite --edits 0", "use --mismatches"),
        ("--prosite --exact-end 2", "exact end"),
        ("--prosite --cigar", "use --matched"),
        ("--exact-end 9999999", "--exact-end must be"),
        ("--unmapped", "--format sam"),
        ("--by-distance --format sam", "use tsv"),
        ("--count --format alignment", "use tsv"),
        ("--count --flank 2", "drop one"),
        ("--longest-prefix --count", "drop one"),
        ("--longest-prefix --mismatches 1", "drop one"),
        ("--longest-prefix --edits 0", "drop one"),
        ("--longest-prefix --format sam", "use tsv"),
        ("--cigar --format bed", "use tsv"),
        ("--flank 3 --format sam", "use tsv"),
        ("--i-equals-l --format sam", "another --format"),
    ],
)
def test_options_that_do_not_go_together(run, arguments, remedy):
    outcome = run("search", "absent", "GATTACA", *arguments.split())
    assert (outcome.status, outcome.out) == (2, b"")
    assert remedy in outcome.err.partition("error: ")[2]


@pytest.mark.parametrize("format_name", ["tsv", "sam", "alignment"])
def test_a_loose_query_is_refused_before_any_row(run, index_of, format_name):
    search = ["search", index_of(TWO_SITES), "--format", format_name, "CCGATTACAGGGATCACACC"]
    for query, *options in (
        ["NNNNNNNN"],
        ["NNNNNNNN", "--mismatches", 1],
        ["GATTACA", "--mismatches", 6],
        ["GATTACA", "--edits", 6],
    ):
        message = run(*search, query, *options).error
        assert query in message
        assert "_" not in message


def test_options_for_another_alphabet(run, index_of):
    dna, protein = index_of(TWO_SITES), index_of(">p\nMKLLILLR\n", *PROTEIN)
    assert "--i-equals-l" in run("search", dna, "GATTACA", "--i-equals-l").error
    assert "protein index" in run("search", dna, "G-x-T", "--prosite").error
    assert "--pam needs" in run("search", protein, "KLL", "--pam", "NGG").error
    assert "SAM holds only DNA" in run("search", protein, "KLL", "--format", "sam").error


def test_keywords_become_flags_outside_quotes():
    said = "query 'max_hits': a query's 3' end needs exact_end=4, edits=1 or i_equals_l=True."
    assert with_flags(said) == (
        "query 'max_hits': a query's 3' end needs --exact-end 4, --edits 1 or --i-equals-l."
    )
    assert with_flags("too many mismatches for pam_side") == "too many mismatches for --pam-side"


def test_the_alignment_view(run, index_of):
    arguments = [
        "TGTGTTC",
        "--mismatches",
        1,
        "--pam",
        "NCT",
        "--flank",
        2,
        "--format",
        "alignment",
    ]
    assert run("search", index_of(TWO_SITES), *arguments).out.decode() == (
        "TGTGTTC  a [8, 18) -  distance 1\n"
        "  query        TGTGTTC NCT\n"
        "               ||||x|| :||\n"
        "  record 18 gg TGTGATC CCT gt 8\n\n"
    )


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_colour_unless_it_is_declined(index_of, no_color):
    index = index_of(TWO_SITES)
    argv = [sys.executable, "-m", "seqforest_cli", "search", index, "GATTACA", "--format=alignment"]
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    shown = b""
    with subprocess.Popen(argv, stdout=terminal, env=environment) as child:
        os.close(terminal)
        # Linux reports the closing of the other side as an error.
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
    assert (child.returncode, b"|||||||" in shown, b"\x1b[" in shown) == (0, True, not no_color)
