"""The command against servers that the command itself starts."""

import random
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from seqforest_cli.main import main
from services.service_processes import ANY_PORT, COMMAND, scrape, serve


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    work = tmp_path_factory.mktemp("cluster")
    genome = bytes(random.Random(1).choices(b"ACGT", k=150_000))
    (work / "a.fa").write_bytes(
        b">long one\n%s\n>caf\xe9|1\nTACGGGGCAT\n>x:1-5\nGGNNCATTAC\n" % genome
    )
    queries = (b">q%d\n%s\n" % (at, genome[at : at + 9]) for at in range(20_000))
    (work / "queries.fa").write_bytes(b"".join(queries))
    argv = ["build", str(work / "a.fa"), "-o", str(work / "index"), "--shards", "3", "--circular"]
    assert main([*argv, "--quiet"]) == 0
    with serve(work / "index", "--writable") as process:
        yield work, f"grpc://{process.ready().address()}"


@pytest.mark.parametrize(
    "command",
    [
        *(f"search CATTAC -f q --format {name}" for name in ("tsv", "csv", "jsonl", "bed", "gff")),
        "search R",
        "search -f q --format sam --unmapped",
        "search CATTAC GATTACAGATTY --mismatches 1 --cigar --matched --flank 4 --format gff",
        "search GATTACAGATTY GATTACAGATTA --edits 2 --pam NGG --format sam",
        "search GATTACAGATTY --edits 2 --best --flank 3 --format alignment",
        "search GATTACAGATTY GATTACA --mismatches 2 --by-distance",
        "pcr GATTACA CATTAC --mismatches 1 --sequences --max-products 50",
        "pcr GGCAT CCGTA --max-length 40 --format fasta",
        "search -f q --count --strand reverse",
        "search -f q --max-hits 2",
        "search -f q --longest-prefix",
        "search CATTACGGGGTTTTTTTT MKLE",
        "range AC T --preview 5",
        "range CAT CC --limit 300 --format gff",
        "extract long x:1-5 {x:1-5}:8-13",
        "extract absent",
        "info",
        "info --json",
        "info --records",
    ],
)
def test_a_folder_and_a_router_print_the_same(run, cluster, command):
    work, target = cluster
    Path("q").symlink_to(work / "queries.fa")
    name, *rest = command.split()
    routed, local = run(name, target, *rest), run(name, work / "index", *rest)
    assert (routed.status, routed.out) == (local.status, local.out)
    if command.endswith(("MKLE", "absent")):
        assert routed.error == local.error
    else:
        assert (routed.status, bool(routed.out)) == (0, True)
        assert ("truncated" in routed.err) == ("truncated" in local.err)


@pytest.mark.parametrize(
    "command",
    ["search GATTACA NNNNNNNN", "search GATTACA --edits 5 --format sam", "pcr GATTACA NNNNNNNN"],
)
def test_a_folder_and_a_router_refuse_the_same(run, cluster, command):
    work, target = cluster
    name, *rest = command.split()
    assert run(name, target, *rest).error == run(name, work / "index", *rest).error


def test_a_router_that_is_not_there(run):
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{refusing.getsockname()[1]}"
        assert address in run("search", f"grpc://{address}", "ACGT").error
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "deadline" in run("search", f"grpc://{address}", "A", "--timeout", 0.2).error.lower()


def test_a_build_serves_metrics_while_it_runs(tmp_path):
    argv = [*COMMAND, "build", "-", "-o", tmp_path / "index", "--metrics", ANY_PORT]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        assert "seqforest_build_finished 0.0" in scrape(child.stderr.readline().split()[-1])
        child.communicate(">a\nGATTACA\n")
    assert child.returncode == 0


def test_a_folder_and_a_router_write_the_same(run, cluster):
    work, target = cluster
    shutil.copytree(work / "index", "copy")
    Path("new.fa").write_text(">long\nGATTACATTAC\n>new\nCATTACG\n")
    Path("names").write_text(">x:1-5 of old\nabsent\n")
    # The two copies keep in step only while neither has anything to compact by itself.
    for command in (
        "append new.fa",
        "append new.fa --qualify-names --circular --request-id x",
        "append new.fa --qualify-names --circular --request-id x",
        "delete -f names",
        "delete -f names --missing-ok",
        "info",
        "info --records --generation 1",
        "info --records --generation 99",
        "rollback",
        "compact --keep 5",
        "rollback 1",
        "info --records --min-generation 6",
    ):
        name, *rest = command.split()
        routed, local = (run(name, place, *rest, "--json") for place in (target, "copy"))
        assert routed[:2] == local[:2], command
        assert routed.status == (command.endswith(("new.fa", "names", "99"))), routed.err
    routed, local = (run("history", place).rows for place in (target, "copy"))
    assert [row[:2] + row[3:] for row in routed] == [row[:2] + row[3:] for row in local]


def test_a_command_stays_on_its_generation(run, cluster):
    argv = [*COMMAND, "search", cluster[1], "TACGGGGCATTAC", "--count", "-f", "-"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline() == b"query\tcount\n"
        pattern = "GATTACA" * 5
        assert run("append", cluster[1], "-", stdin=f">late\n{pattern}\n".encode()).status == 0
        assert run("search", cluster[1], pattern, "--count").rows == [[pattern, "1"]]
        child.stdin.write(pattern.encode())
        child.stdin.close()
        assert child.stdout.read().endswith(f"{pattern}\t0\n".encode())
    assert run("rollback", cluster[1]).status == 0
