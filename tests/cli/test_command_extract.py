"""extract and its regions."""

import pytest

RECORDS = ">x\nGATTACAGNRcc\n>x:1-5\nTTTTGGGG\n>y\nACGTACGTAC\n>empty\n"


@pytest.fixture
def index(index_of):
    return index_of(RECORDS)


@pytest.mark.parametrize(
    ("region", "title", "letters", "warning"),
    [
        ("x", "x", "GATTACAGNRCC", None),
        ("x:3-6", "x:3-6", "TTAC", None),
        ("x:3-3", "x:3-3", "T", None),
        ("x:9", "x:9", "NRCC", None),
        ("x:9-", "x:9-", "NRCC", None),
        ("x:-2", "x:-2", "GA", None),
        ("x:1,1-1,2", "x:1,1-1,2", "CC", None),
        ("y:9-99", "y:9-10", "AC", "truncated at 10"),
        ("x:1-5", "x:1-5", "TTTTGGGG", "{x}:1-5"),
        ("{x}:1-5", "x:1-5", "GATTA", None),
        ("{x:1-5}", "x:1-5", "TTTTGGGG", None),
        ("{x:1-5}:4-5", "x:1-5:4-5", "TG", None),
        ("x:1-5:4-5", "x:1-5:4-5", "TG", None),
    ],
)
def test_regions(run, index, region, title, letters, warning):
    found = run("extract", index, region)
    assert (found.status, found.out.decode()) == (0, f">{title}\n{letters}\n")
    assert warning in found.err if warning else "warning" not in found.err


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ("x:0-4", "one-based"),
        ("x:13-14", "12 symbols"),
        ("x:5-4", "ends before it starts"),
        ("z", "'z'"),
        ("z:1-2", "'z'"),
        ("x:one", "'x:one'"),
    ],
)
def test_a_bad_region_prints_nothing(run, index, region, words):
    assert words in run("extract", index, "y", region).error


def test_several_regions(run, index):
    assert run("extract", index, "empty", "y:1-2").out == b">empty\n>y:1-2\nAC\n"
    assert run("extract", index, "y:1-2", "--raw", "empty", "x:-3").out == b"AC\n\nGAT\n"


def test_across_the_origin(run, index_of):
    index = index_of(">ring\nTACGGGGCAT\n", "--circular")
    assert run("extract", index, "ring:8-13").out == b">ring:8-13\nCATTAC\n"
    assert run("extract", index, "ring:8-99").out == b">ring:8-17\nCATTACGGGG\n"
    assert "origin" in run("extract", index, "ring:8-3").error


def test_text_comes_back_byte_for_byte(run, index_of):
    content = bytes(range(256)) * 2
    index = index_of(content, "--alphabet", "text", name="all.bin")
    assert run("extract", index, "all.bin").out == content
    assert run("extract", index, "all.bin:10-12").out == b"\t\n\x0b"


def test_the_help_says_how_regions_count(run):
    assert b"one-based" in run("extract", "--help").out
