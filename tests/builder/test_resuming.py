"""What a build keeps, and what it makes again, after a kill or a full disk."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from fixtures.tampering import contents
from forests import write_inputs
from seqforest_builder import BuildOptions
from seqforest_builder.budget import Tuning
from seqforest_builder.pipeline import tuned_build

STEM = bytes(random.Random(1).choices(b"ACGT", k=1500))
# Long repeats, so that the kept ranks and LCP pairs matter to the bytes.
RECORDS = {"one": STEM * 2 + b"NN" + b"A" * 900, "two": STEM[700:] + b"AC" * 600 + STEM}
TUNING = Tuning(partition_leaves=1500, segment_bytes=1, period=64)

# Build into 0, 1, 2 and so on, each time with the fault five renames later, until one build ends
# before it. A partition renames three files into place, so the faults fall on each kind.
FAULTY_BUILDS = f"""
import itertools, os, resource, signal, sys
from seqforest.errors import BuildError
from seqforest_builder import BuildOptions
from seqforest_builder.budget import Tuning
from seqforest_builder.pipeline import tuned_build

def build(output):
    options = BuildOptions(shards=2, threads=2, memory_bytes=1 << 30)
    tuned_build(["input.fa"], output, options, None, {TUNING!r})

def fail_at(step):
    renames = itertools.count()
    def audit(event, arguments):
        finishing = event == "os.rename" and "manifest" not in str(arguments[1])
        if finishing and next(renames) == 5 * step + (sys.argv[1] == "kill"):
            if sys.argv[1] == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))
    sys.addaudithook(audit)

build("whole")
for step in itertools.count():
    if not (child := os.fork()):
        fail_at(step)
        try:
            build(str(step))
        except BuildError as error:
            os._exit(28 if "Make room" in str(error) else 1)
        os._exit(0)
    if not (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])):
        break
    print(status)
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(Path(), RECORDS, "dna")


def build(output, observer=None, **options):
    chosen = BuildOptions(**{"shards": 2, "memory_bytes": 1 << 30, **options})
    tuned_build(["input.fa"], output, chosen, observer, TUNING)
    return contents(Path(output))


def trees(output):
    """Tell each finished tree from one that is written again."""
    return {
        path: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in Path(output).glob("segments/*/tree-*")
        if not path.suffix
    }


def interrupt(output):
    """Stop within the first segment, with two or more of its partitions finished."""

    def observe(progress):
        if len(trees(output)) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build(output, observe)


@pytest.mark.parametrize(("fault", "status"), [("kill", -signal.SIGKILL), ("full", 28)])
def test_a_fault_costs_one_partition_at_most_and_changes_no_byte(fault, status):
    command = [sys.executable, "-B", "-c", FAULTY_BUILDS, fault]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    statuses, whole = list(map(int, done.stdout.split())), contents(Path("whole"))
    assert set(statuses) == {status}
    kept = set()
    for step in range(len(statuses)):
        before = trees(str(step))
        assert build(str(step), threads=(1, 2, 5)[step % 3]) == whole
        same = before.items() & trees(str(step)).items()
        assert len(same) >= len(before) - 1
        kept.add(len(same))
    assert len(kept) > 3


def test_one_changed_base_is_noticed_whatever_the_size_and_time_of_the_file():
    interrupt("index")
    earlier, before = build("earlier"), os.stat("input.fa")
    write_inputs(Path(), {**RECORDS, "one": RECORDS["one"][:-1] + b"C"}, "dna")
    os.utime("input.fa", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert build("index") == build("fresh") != earlier


@pytest.mark.parametrize("options", [{"shards": 3}, {"circular": True}, {"memory_bytes": 1 << 29}])
def test_other_options_take_nothing_from_an_interrupted_build(options):
    interrupt("index")
    assert build("index", **options) == build("fresh", **options)


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 0xFF
    path.write_bytes(data)


def halve(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("tree-1", flip_a_byte),
        ("tree-0", halve),
        ("pairs-0", Path.unlink),
        ("ranks", flip_a_byte),
        ("text", flip_a_byte),
        ("partition-1.json", halve),
    ],
)
def test_a_damaged_file_of_an_interrupted_build_is_made_again(name, damage):
    interrupt("index")
    damage(min(Path("index").rglob(name)))
    assert build("index") == build("fresh")


def test_a_manifest_that_a_kill_left_unfinished_is_removed():
    interrupt("index")
    Path("index/manifest.json.0123abcd.partial").write_text('{"checksum": "')
    assert build("index") == build("fresh")


def test_a_note_that_is_altered_but_still_json_is_not_believed():
    interrupt("index")
    (path,) = Path("index").rglob("partition-0.json")
    path.write_text(path.read_text().replace('"leaves": ', '"leaves": 1'))
    assert build("index") == build("fresh")


def test_another_process_cannot_force_its_way_into_a_running_build():
    Path("other.fa").write_text(">other\nGATTACA\n")
    command = [sys.executable, "-m", "seqforest_cli", "build", "other.fa", "-o", "index", "--force"]
    attempts = []

    def intrude(progress):
        if trees("index") and not attempts:
            attempts.append(subprocess.run(command, capture_output=True, text=True))

    assert build("index", intrude) == build("alone")
    assert attempts[0].returncode == 1
    assert "another build" in attempts[0].stderr
