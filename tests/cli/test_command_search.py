"""search and range, from the arguments to the printed rows."""

import json
from itertools import product
from pathlib import Path

import pytest

HEADER = b"query\tsequence\tstart\tend\tstrand\tdistance\n"
RING = ">ring\nTACGGGGCAT\n"


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("content", "arguments", "hits"),
    [
        (">a\nGCACACAT", ["CAC"], [("a", 1, 4, "+"), ("a", 3, 6, "+")]),
        (">a\n" + "GT" * 8, ["GTG"], [("a", at, at + 3, "+") for at in range(0, 14, 2)]),
        (">a\nGGGCAT\n>b\nTACGGG", ["CATTAC"], []),
        (">a\nCCGTNNNNNNNNGTCC", list(map("".join, product("ACGT", repeat=6))), []),
        (">a\nGGcatTCGG", ["cattc"], [("a", 2, 7, "+")]),
        (RING, ["CATTAC"], []),
        (">a\nCCGACTGCC", ["GAYTC", "--strand", "forward"], []),
        (">a\nCCGACTGCC", ["GAYTG"], [("a", 2, 7, "+")]),
        (">a\nCCTGTAATCCC", ["GATTACA"], [("a", 2, 9, "-")]),
        (">a\nCGAATTCC", ["GAATTC"], [("a", 1, 7, "+"), ("a", 1, 7, "-")]),
        (">a\nCGAATTCC", ["--strand", "reverse", "GAATTC"], [("a", 1, 7, "-")]),
    ],
)
def test_exact_hits(run, index_of, shards, content, arguments, hits):
    found = run("search", index_of(content, "--shards", shards), *arguments)
    assert found.out.startswith(HEADER)
    assert found.hits == hits


def test_counts_in_text(run, index_of):
    index = index_of("cabbage", "--alphabet", "text", name="food.txt")
    found = run("search", index, "ge", "zz", "--count", "cabbages")
    assert found.out == b"query\tcount\nge\t1\nzz\t0\ncabbages\t0\n"


def test_text_patterns_may_hold_anything(run, index_of):
    index = index_of(b"a\tb -x --count \xe9", "--alphabet", "text", name="my notes.txt")
    assert run("search", index, "a\tb", "--", "-x", "--count").rows == [
        ["a\\tb", "my notes.txt", "0", "3", "+", "0"],
        ["-x", "my notes.txt", "4", "6", "+", "0"],
        ["--count", "my notes.txt", "7", "14", "+", "0"],
    ]
    row = json.loads(run("search", index, "\udce9", "--format", "jsonl").out)
    assert (row["query"], row["start"]) == ("é", 15)


def test_a_cap_is_never_silent(run, index_of):
    index = index_of("".join(f">r{number}\nGGCATTCC\n" for number in range(5000)), "--shards", 2)
    everything = [(f"r{number}", 1, 6, "+") for number in range(5000)]
    for options in ([], ["--max-hits", 5000]):
        found = run("search", index, "GCATT", *options)
        assert found.hits == everything
        assert "warning" not in found.err
    capped = run("search", index, "AAAAA", "GCATT", "--max-hits", 3)
    assert capped.hits == everything[:3]
    assert "1 query truncated at 3 hits: GCATT." in capped.err
    assert "GCATT and 2 more." in run("search", index, *["GCATT"] * 12, "--max-hits", 1).err
    assert run("search", index, "GCATT", "--count", "--max-hits", 1).rows == [["GCATT", "5000"]]


def test_patterns_come_before_files(run, index_of):
    Path("one.fa").write_text(">one\nGGG\n")
    Path("two.fa").write_text(">two\nTTT\n")
    found = run("search", "-f", "one.fa", index_of(RING), "-f", "two.fa", "--count", "CAT")
    assert found.rows == [["CAT", "1"], ["one", "2"], ["two", "0"]]


def test_longest_prefix(run, index_of):
    index = index_of(">a\nGGCAGCACC\n")
    found = run("search", index, "--longest-prefix", "--strand", "forward", "GCAT", "TG", "ACC")
    assert found.rows == [["GCAT", "a", "1", "4", "+", "0"], ["ACC", "a", "6", "9", "+", "0"]]


@pytest.mark.parametrize(
    ("format_name", "expected"),
    [
        ("tsv", HEADER.decode() + "=a;b c\tring\t7\t13\t+\t0\n"),
        ("csv", 'query,sequence,start,end,strand,distance\n"\'=a;b c",ring,7,13,+,0\n'),
        (
            "jsonl",
            '{"query":"=a;b c","sequence":"ring","start":7,"end":13,"strand":"+","distance":0}\n',
        ),
        ("bed", "ring\t7\t10\t=a;b%20c\t0\t+\nring\t0\t3\t=a;b%20c\t0\t+\n"),
        (
            "gff",
            "##gff-version 3\n"
            "ring\tseqforest\tregion\t1\t10\t.\t.\t.\tID=ring;Is_circular=true\n"
            "ring\tseqforest\tnucleotide_match\t8\t13\t.\t+\t.\tName=%3Da%3Bb c;distance=0\n",
        ),
    ],
)
def test_a_hit_across_the_origin_in_each_format(run, index_of, format_name, expected):
    index = index_of(RING, "--circular")
    queries = b"name\tsequence\n=a;b c\tCATTAC\n"
    found = run("search", index, "-f", "-", "--format", format_name, stdin=queries)
    assert found.out.decode() == expected


@pytest.mark.parametrize("other_records", [0, 400])
def test_each_circular_record_is_declared_once_before_it_wraps(run, index_of, other_records):
    others = "".join(f">o{number}\nCCCC\n" for number in range(other_records))
    index = index_of(f"{RING}>wheel\nACGGCATT\n{others}", "--circular")
    found = run("search", index, "GCAT", "CATTAC", "ATTA", "--format", "gff")
    assert [(row[0], row[2][0], int(row[3]), int(row[4])) for row in found.rows] == [
        ("ring", "n", 7, 10),
        ("wheel", "n", 4, 7),
        ("ring", "r", 1, 10),
        ("ring", "n", 8, 13),
        ("wheel", "r", 1, 8),
        ("wheel", "n", 5, 10),
        ("ring", "n", 9, 12),
        ("wheel", "n", 6, 9),
    ]


def test_linear_records_in_bed_and_gff(run, index_of):
    index = index_of(">p#1\nMKTAYR\n", "--alphabet", "protein")
    assert run("search", index, "AYR", "--format", "bed").out == b"p#1\t3\t6\tAYR\t0\t+\n"
    assert run("search", index, "AYR", "--format", "gff").rows == [
        ["p%231", "seqforest", "protein_match", "4", "6", ".", "+", ".", "Name=AYR;distance=0"]
    ]
    assert run("search", index, "WW", "--format", "bed").out == b""


@pytest.mark.parametrize("shards", [1, 3])
def test_range(run, index_of, shards):
    index = index_of("banana", "--alphabet", "text", "--shards", shards, name="fruit")
    assert run("range", index, "ana", "na", "--preview", 4).rows == [
        ["ana..na", "fruit", "3", "6", "+", "ana"],
        ["ana..na", "fruit", "1", "6", "+", "anan"],
        ["ana..na", "fruit", "0", "6", "+", "bana"],
    ]
    for limit in (1, 3, 5, 6, 7):
        found = run("range", index, "", "", "--limit", limit)
        assert [hit[1] for hit in found.hits] == [5, 3, 1, 0, 4, 2][:limit]
        assert ("truncated" in found.err) == (limit < 6)
    assert run("range", index, "b", "c", "--format", "bed").out == b"fruit\t0\t6\tb..c\t0\t+\n"


def test_a_range_of_many_pages(run, index_of):
    found = run("range", index_of(f">a\n{'A' * 700}\n"), "A", "C", "--preview", 4096)
    assert [row[5] for row in found.rows] == ["A" * length for length in range(1, 701)]
