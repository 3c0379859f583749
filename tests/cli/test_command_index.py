"""build, info and verify, and wrong usage of any command."""

import json
from importlib.metadata import version
from pathlib import Path

import pytest

from seqforest_cli.arguments import size_bytes
from seqforest_cli.main import COMMANDS

GENOME = ">a first\trecord\nGGCATTCCNN\n>b\nGATTACA\n"


def test_build_reports_each_phase_in_plain_lines(run):
    Path("a.fa").write_text(GENOME)
    built = run("build", "a.fa", "-o", "index", "--shards", 2, "--memory", "1G", "--threads", 1)
    lines = [line for line in built.err.splitlines() if not line.startswith("seqforest:")]
    assert [line.split(":")[0] for line in lines[:-1]] == ["ingest", "plan", "sort", "publish"]
    assert lines[-1].startswith("built index: 2 records, 17 dna symbols, 2 shards, ")
    assert run("build", "a.fa", "-o", "quiet", "--quiet") == (0, b"", "")


def test_the_metrics_file_is_written_whatever_the_outcome(run):
    Path("a.fa").write_text(GENOME)
    refused = run("build", "a.fa", "-o", "index", "--metrics-file", "absent/build.prom")
    assert "absent/build.prom" in refused.error
    for status, finished in [(0, "1.0"), (1, "0.0")]:
        assert run("build", "a.fa", "-o", "index", "--metrics-file", "build.prom").status == status
        assert f"seqforest_build_finished {finished}" in Path("build.prom").read_text()


def test_a_second_build_needs_force(run, index_of):
    index = index_of(GENOME)
    Path("c.fa").write_text(">c\nCCCATT\n")
    assert "--force" in run("build", "c.fa", "-o", index).error
    assert run("search", index, "CATT").hits == [("a", 2, 6, "+")]
    assert run("build", "c.fa", "-o", index, "--force").status == 0
    assert run("search", index, "CATT").hits == [("c", 2, 6, "+")]


def test_info(run, index_of):
    index = index_of(GENOME, "--shards", 2)
    info = json.loads(run("info", index, "--json").out)
    assert (info["records"], info["symbols"], info["suffixes"]) == (2, 17, 15)
    first, second = info["shards"]
    assert (first["low"], first["high"], second["high"]) == ("", second["low"], "")
    text = run("info", index).out.decode()
    assert "alphabet    dna\n" in text
    assert f"shard 1     [{second['low']}, ...)" in text


def test_records(run, index_of):
    index = index_of(GENOME)
    assert run("info", index, "--records").rows == [
        ["a", "10", "false", "input.fa", "first\\trecord"],
        ["b", "7", "false", "input.fa", ""],
    ]
    assert json.loads(run("info", index, "--records", "--json").out.splitlines()[0]) == {
        "sequence": "a",
        "length": 10,
        "circular": False,
        "source": "input.fa",
        "description": "first\trecord",
    }


def test_verify_names_a_damaged_file(run, index_of):
    index = index_of(GENOME)
    assert run("verify", index).out.startswith(f"{index}: OK".encode())
    largest = max(Path(index).rglob("*"), key=lambda path: path.is_file() * path.stat().st_size)
    content = bytearray(largest.read_bytes())
    content[len(content) // 2] ^= 1
    largest.write_bytes(content)
    assert largest.name in run("verify", index).error


@pytest.mark.parametrize("command", ["info", "verify", "search ACGT", "range A C", "extract a"])
def test_a_missing_index(run, command):
    name, *rest = command.split()
    assert "nowhere" in run(name, "nowhere", *rest).error


def test_messages_hold_no_terminal_controls(run):
    assert "\x1b" not in run("info", "\x1b[2J\udcff").error


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ("", "name a command"),
        ("find x", "invalid choice"),
        ("build a.fa", "--output"),
        ("build a.fa -o x --shards 0", "1 or more"),
        ("build a.fa -o x --memory lots", "512M"),
        ("build a.fa -o x --metrics-file .", "plain file"),
        ("search x", "give a PATTERN"),
        ("search x A --counts", "unrecognized"),
        ("search x A --count --longest-prefix", "drop one"),
        ("search x A --count --format bed", "tsv, csv or jsonl"),
        ("search x A --max-hits 99999999999999999999", "limit"),
        ("search x A --timeout nan", "seconds"),
        ("search x A --timeout 1", "router"),
        ("search x -f - -f -", "once"),
        ("range x A", "HIGH"),
        ("range x A C --preview 5000", "4096"),
        ("serve x --listen localhost", "HOST:PORT"),
        ("router x --listen 127.0.0.1:0", "--shard"),
        ("verify grpc://127.0.0.1:0", "index folder"),
    ],
)
def test_wrong_usage(run, argv, words):
    outcome = run(*argv.split())
    assert (outcome.status, outcome.out) == (2, b"")
    assert words in outcome.err.splitlines()[-1]


@pytest.mark.parametrize("command", COMMANDS)
def test_help(run, command):
    assert command.encode() in run("--help").out
    outcome = run(command, "--help")
    assert outcome.status == 0
    assert outcome.out.startswith(f"usage: seqforest {command}".encode())


def test_version(run):
    assert run("--version") == (0, f"seqforest {version('seqforest')}\n".encode(), "")


def test_sizes():
    sizes = [size_bytes(text) for text in ("100", "4k", "512M", "1.5G", "2GiB", "1TB")]
    assert sizes == [100, 4 << 10, 512 << 20, 3 << 29, 2 << 30, 1 << 40]


def test_info_counts_circular_records(run, index_of):
    for options, expected in [([], 0), (["--circular"], 2)]:
        index = index_of(">a\nGATTACA\n>b\nCCGG\n", *options)
        assert json.loads(run("info", index, "--json").out)["circular_records"] == expected
