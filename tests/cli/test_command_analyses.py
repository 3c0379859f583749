"""matches, repeats, common, markers, motifs and tree: formats, plots and refusals."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

REFERENCE = ">ref\nTTGACCATGTT\n"
MATCH = "GCATGGTCGGG", "--min-length", 5


def test_formats_of_a_reverse_match(run, index_of):
    index = index_of(REFERENCE)

    def printed(form):
        return run("matches", index, *MATCH, "--format", form).out.decode()

    assert run("matches", index, *MATCH).rows == [[MATCH[0], "ref", "2", "9", "-", "1", "8", "7"]]
    assert printed("paf") == f"{MATCH[0]}\t11\t1\t8\t-\tref\t11\t2\t9\t7\t7\t255\n"
    assert printed("mummer") == f"> {MATCH[0]}\n> {MATCH[0]} Reverse\n  ref  3  8  7\n"
    assert json.loads(printed("jsonl"))["query_end"] == 8
    assert printed("bed").split("\t")[:3] == ["ref", "2", "9"]
    assert printed("gff").splitlines()[-1].split("\t")[3:5] == ["3", "9"]


def test_paf_cuts_a_match_at_the_origin(run, index_of):
    index = index_of(REFERENCE, "--circular")
    lines = run(
        "matches", index, "ATGTTTTGA", "--min-length", 9, "--format", "paf"
    ).out.splitlines()
    assert [line.split()[2:4] + line.split()[7:9] for line in lines] == [
        [b"0", b"5", b"6", b"11"],
        [b"5", b"9", b"0", b"4"],
    ]


def test_sequences_from_standard_input_and_a_cap(run, index_of):
    sequences = b">one\r\nttgac\r\ncNcatgtt\r\n>none\r\n>two\r\nGACCAT\r\n"
    asked = "-f", "-", "--min-length", 6, "--max-hits", 1
    outcome = run("matches", index_of(REFERENCE), *asked, stdin=sequences)
    assert [row[:4] for row in outcome.rows] == [["one", "ref", "0", "6"], ["two", "ref", "2", "8"]]
    assert "1 query truncated at 1 match" in outcome.err


def test_matching_statistics(run, index_of):
    outcome = run("matches", index_of(REFERENCE), "GACNA", "--statistics", "--strand", "forward")
    assert [row[2] for row in outcome.rows] == ["3", "2", "1", "0", "1"]


def test_a_plot_keeps_names_as_text(run, index_of):
    index = index_of(">$\\frac{<a&b>$\nTTGACCATGTT\n")
    assert run("matches", index, *MATCH, "--plot", "dots.svg").status == 0
    assert ElementTree.parse("dots.svg").getroot().tag.endswith("svg")
    assert "1 match" in Path("dots.svg").read_text()
    for path in ("no/dots.png", "dots.svg/dots.png"):
        assert "missing or read-only" in run("matches", index, *MATCH, "--plot", path).error


def test_two_files_of_one_name_do_not_merge_in_silence(run, index_of):
    index = index_of(REFERENCE, name="contigs.fa")
    Path("other").mkdir()
    Path("other/contigs.fa").write_text(">new\nGGGACGT\n")
    assert "one genome" in run("append", index, "other/contigs.fa").err
    assert "name one genome" in run("common", index, "contigs.fa", "other/contigs.fa").error
    assert "use --by record." in run("markers", index, "new").error


def test_mining(run, index_of):
    index = index_of(">a\nGAATTCACACACG\n>b\nTTGAATTCTT\n")
    by, forward = ("--by", "record"), ("--strand", "forward")
    assert run("repeats", index, "--min-length", 6).rows == [
        ["0", "a", "0", "6", "+", "6", "b", "2", "8", "GAATTC"],
    ]
    assert run("repeats", index, "--kind", "tandem", "--min-length", 6).hits == [("a", 5, 12, "+")]
    assert run("common", index, *by, *forward).hits == [("a", 0, 6, "+"), ("b", 2, 8, "+")]
    assert run("markers", index, "a", *by, "--min-length", 4).hits == [("a", 4, 13, "+")]
    unique = run("markers", index, "b", *by, *forward, "--shortest-unique").out
    assert unique.startswith(b"b\t0\t1\t3\nb\t1\t2\t2\nb\t2\t3\t7\n")
    assert run("motifs", index, "--length", 3, "--top", 1).rows == [["CAC", "3"]]
    assert run("motifs", index, "--length", 6, "--spectrum").rows == [["1", "11"], ["2", "1"]]
    assert run("motifs", index, "--length", 6, "--min-records", 2).rows == [["GAATTC", "2", "2"]]
    assert "truncated at 1 row" in run("repeats", index, "--min-length", 2, "--max-hits", 1).err


def test_drawings_of_the_tree(run, index_of):
    index = index_of('a"\x1ba"b', "--alphabet", "text", name="words.txt")
    assert run("tree", index, "a", "--format", "drawing").out.decode().splitlines() == [
        'a"  (depth 2, 2 leaves)',
        '├─ \\x1ba"b  (depth 6, 1 leaf)',
        "└─ b  (depth 3, 1 leaf)",
    ]
    assert rb'n0 -> n1 [label="\\x1ba\"b"];' in run("tree", index, "a", "--format", "dot").out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("matches", "give a SEQUENCE"),
        ("matches ACGT --statistics --unique", "does not apply to --statistics"),
        ("matches ACGT --plot dots.pdf", ".png or .svg"),
        ("repeats --max-gap 3", "--max-gap applies only to palindromes"),
        ("markers", "at least one target"),
        ("motifs --length 8 --mismatches 1", "need --min-records"),
    ],
)
def test_usage_errors(run, words, cause):
    name, *options = words.split()
    outcome = run(name, "index", *options)
    assert outcome.status == 2
    assert cause in outcome.err
