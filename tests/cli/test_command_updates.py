"""The commands that change an index, and the reading of one generation."""

import gzip
import json
import random
from pathlib import Path

import pytest

from seqforest import BuildError
from seqforest_builder import IndexWriter

FIRST = ">a one\nGATTACAGG\n>b;size=2;\nTTGATTACA\n>café\nCCCCGATTACA\n"


@pytest.fixture
def index(index_of):
    Path("new.fa").write_text(">d\nAAGATTACA\n")
    return index_of(FIRST, "--shards", 2)


def names(run, index, *options):
    return [row[0] for row in run("info", index, "--records", *options).rows]


def written(run, *argv, **options):
    outcome = run(*argv, "--json", **options)
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def changes(run, index):
    return [row[1] for row in run("history", index).rows]


def test_an_updated_index_prints_what_a_fresh_build_does(run, index, index_of):
    appended = run("append", index, "new.fa", "--no-compaction")
    assert (appended.status, appended.out) == (0, b"")
    assert "appended 1 record" in appended.err
    assert "generation 2" in appended.err
    replacing = ("append", index, "-", "--replace", "--no-compaction")
    assert written(run, *replacing, stdin=b">a\nTGTAATC\n") == (
        {"generation": 3, "added": 1, "removed": 1, "published": True}
    )
    assert run("delete", index, "café", "--no-compaction", "-q") == (0, b"", "")
    assert "2 records of 20 symbols" in run("info", index).out.decode()
    fresh = index_of(">b;size=2;\nTTGATTACA\n>d\nAAGATTACA\n>a\nTGTAATC\n")
    expected = run("search", fresh, "GATTACA").rows
    assert run("search", index, "GATTACA").rows == expected
    for command in (["reshard", "--shards", 3], ["compact"]):
        assert run(*command, index).status == 0
        assert run("search", index, "GATTACA").rows == expected
    info = written(run, "info", index)
    assert (info["segments"], len(info["shards"]), info["deleted_records"]) == (1, 3, 0)


def test_append_passes_its_options_on(run, index, index_of):
    assert run("append", index, "new.fa", "--circular", "--qualify-names").status == 0
    assert run("search", index, "ACAAAG").hits == [("new.fa:d", 6, 12, "+")]
    proteins = index_of(">p\nMKLVEEQ\n")
    assert "protein" in run("append", proteins, "new.fa", "-q").error
    assert run("append", proteins, "new.fa", "--alphabet", "protein").status == 0


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("append input.fa", "--replace"),
        ("append new.fa absent.fa", "absent.fa: no such file"),
        ("delete a absent", "'absent'"),
        ("delete a -f absent.txt", "absent.txt: no such file"),
        ("rollback", "no change to undo"),
        ("rollback 7", "no generation 7"),
        ("search GATTACA --generation 7", "no generation 7"),
        ("search GATTACA --min-generation 2", "not yet at 2"),
    ],
)
def test_a_failure_says_why_and_changes_nothing(run, index, command, words):
    name, *rest = command.split()
    assert words in run(name, index, *rest).error
    assert changes(run, index) == ["build"]


@pytest.mark.parametrize("command", ["append new.fa", "delete a", "compact", "rollback", "history"])
def test_a_write_makes_no_index_where_there_is_none(run, index, command):
    name, *rest = command.split()
    assert "no index is there" in run(name, "absent", *rest).error
    assert not Path("absent").exists()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("delete index", "give a NAME"),
        ("delete index -f - -f -", "only once"),
        ("delete index a --timeout 5", "applies to a router"),
        ("rollback index --request-id x", "needs a GENERATION"),
        ("compact index --no-compaction", "unrecognized"),
        ("info index --generation 1 --min-generation 1", "not allowed with"),
        *(
            (f"append grpc://127.0.0.1:0 a.fa {option}", f"{option.split()[0]} applies to a folder")
            for option in ("--memory 1G", "--threads 1", "--keep 0", "--wait 0", "--no-compaction")
        ),
    ],
)
def test_wrong_usage(run, command, words):
    outcome = run(*command.split())
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_a_repeated_request_takes_effect_once(run, index):
    argv = ("append", index, "new.fa", "--request-id", "x", "--no-compaction")
    first, again = written(run, *argv), written(run, *argv)
    assert (first["published"], again["published"], again["generation"]) == (True, False, 2)
    assert changes(run, index) == ["build", "append"]


def test_missing_names_are_counted(run, index):
    assert "2 of 3 names matched no record" in run("delete", index, *"axya", "--missing-ok").err
    assert not written(run, "delete", index, "a", "--missing-ok")["published"]


@pytest.mark.parametrize(
    "content",
    [
        "b;size=2;\ncafé".encode(),
        "\ufeff\r\n b;size=2; \r\n\r\n# a note\r\ncafé\r\ncafé\r\n".encode(),
        "b;size=2;\r\ncafé\r\n".encode("utf-16"),
        "b;size=2;\rcafé\r".encode("cp1252"),
        gzip.compress(">b;size=2; the second\n> café\tthe third\n".encode(), mtime=0),
        '"b;size=2;"\n"café noir"\n,,\n'.encode(),
        'sep=;\na\nWhy;Name\nold;"b;size=2;"\nbad, too;café\n'.encode(),
        "sequence\tlength\nb;size=2;\t9\ncafé\t11\n".encode(),
    ],
)
def test_names_as_people_save_them(run, index, content):
    assert (
        written(run, "delete", index, "-f", "-", "--no-compaction", stdin=content)["removed"] == 2
    )
    assert names(run, index) == ["a"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b">a\n" + b"GATTACA" * 9, "standard input:2: this looks like a sequence"),
        (b"name,why\na,old\n,bad\n", "standard input:3: column 1 holds no name"),
        (b"PK\x03\x04....xl/workbook.xml", "Excel"),
    ],
)
def test_other_files_are_not_taken_for_names(run, index, content, words):
    assert words in run("delete", index, "-f", "-", "--missing-ok", stdin=content).error


def test_the_name_of_a_text_may_hold_spaces(run, index_of):
    index = index_of("to be", "--alphabet", "text", name="act")
    Path("act 2.txt").write_text("or not")
    assert run("append", index, "act 2.txt").status == 0
    assert run("delete", index, "-f", "-", stdin=b"act 2.txt\r\n").status == 0
    assert names(run, index) == ["act"]


def test_rollback_undoes_the_latest_change_of_records(run, index):
    for command in ("append new.fa --no-compaction", "delete a --no-compaction", "compact"):
        name, *rest = command.split()
        assert run(name, index, *rest).status == 0
    assert changes(run, index) == ["build", "append", "delete", "compact"]
    assert "generation 2" in run("rollback", index).err
    assert names(run, index) == ["a", "b;size=2;", "café", "d"]
    assert run("rollback", index).status == 0
    assert names(run, index) == ["b;size=2;", "café", "d"]
    assert run("reshard", index, "--shards", 3).status == 0
    assert "has 2 shards again" in run("rollback", index, 1).err
    assert names(run, index) == ["a", "b;size=2;", "café"]
    assert names(run, index, "--generation", 3) == ["b;size=2;", "café", "d"]


def test_compact_says_what_earlier_generations_cost(run, index):
    assert run("delete", index, "a", "--no-compaction").status == 0
    assert "for 2 earlier generations; compact --keep 0 frees it" in run("compact", index).err
    first, deleted, current = written(run, "history", index)
    assert (first["own_bytes"], deleted["own_bytes"] > 0, current["generation"]) == (0, True, 3)
    assert "earlier" not in run("compact", index, "--keep", 0).err
    assert changes(run, index) == ["compact"]
    assert "no longer keeps" in run("rollback", index).error


def test_appends_are_merged_unless_that_is_turned_off(run, index_of):
    segments = []
    for options in ([], ["--no-compaction"]):
        index, letters = index_of(FIRST), random.Random(1)
        for number in range(4):
            record = b">r%d\n%s\n" % (number, bytes(letters.choices(b"ACGT", k=50)))
            assert run("append", index, "-", *options, stdin=record).status == 0
        segments.append(written(run, "info", index)["segments"])
    assert segments[0] < segments[1] == 5


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), BuildError("the disk is full.")])
def test_trouble_in_the_compaction_does_not_fail_the_write(run, index, monkeypatch, trouble):
    def maintain(*_):
        raise trouble

    monkeypatch.setattr(IndexWriter, "maintain", maintain)
    outcome = run("append", index, "new.fa", "--json")
    assert (outcome.status, json.loads(outcome.out)["generation"]) == (0, 2)
    assert "warning: the write is done" in outcome.err
