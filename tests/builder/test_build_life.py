"""Refused, repeated, interrupted and resumed builds, and what each leaves on disk."""

import random
import re
import signal
import subprocess
import sys
from dataclasses import replace
from itertools import groupby

import pytest

import seqforest
from fixtures.tampering import contents
from forests import build_records
from seqforest.errors import BuildError, InputError, NotFoundError
from seqforest.index.manifest import read_manifest
from seqforest.index.verify import verify_index
from seqforest_builder import BuildOptions, build
from seqforest_builder.budget import Tuning

OLD = {"old": b"CCGATTACA"}
NEW = {name: bytes(random.Random(name).choices(b"ACGT", k=4000)) for name in ("one", "two")}
IN_PARTS = Tuning(partition_leaves=1500, segment_bytes=1)

FAILING_BUILD = """
import os, resource, signal, sys
from seqforest.errors import BuildError
from seqforest_builder import BuildOptions, build

source, output, fault, when = sys.argv[1:]

def observe(progress):
    if progress.phase == when and (progress.done or when == "publish"):
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

try:
    build([source], output, BuildOptions(force=True, shards=2, memory_bytes=1 << 30), observe)
except BuildError as error:
    sys.exit(str(error))
"""


def as_generation(folder, number):
    manifest = replace(read_manifest(folder), generation=number)
    return {**contents(folder), "manifest.json": manifest.encode()}


def names_in(folder):
    verify_index(folder)
    with seqforest.open(folder) as index:
        return [record.name for record in index.iter_records()]


def assert_old_index_answers(folder):
    assert names_in(folder) == ["old"]
    with seqforest.open(folder) as index:
        assert [hit[1:4] for hit in index.locate("GATTACA")] == [("old", 2, 9)]


def test_a_second_build_is_refused_without_force(tmp_path):
    before = contents(index := build_records(tmp_path, OLD))
    with pytest.raises(BuildError, match=r"already there\. Pass --force"):
        build_records(tmp_path, NEW)
    assert contents(index) == before


def test_force_replaces_the_whole_index_and_spares_its_readers(tmp_path):
    index = build_records(tmp_path, OLD, shards=3)
    (index / "notes.txt").write_text("mine")
    with seqforest.open(index) as reader:
        build_records(tmp_path, NEW, force=True)
        assert reader.extract("old") == OLD["old"]
    fresh = build_records(tmp_path / "fresh", NEW)
    assert contents(index) == {**as_generation(fresh, 2), "notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["manifest.json", "text", "tree-0"])
@pytest.mark.parametrize("missing", [False, True])
def test_force_repairs_a_damaged_index_as_its_error_says(tmp_path, name, missing):
    sound = contents(index := build_records(tmp_path, OLD))
    (path,) = index.rglob(name)
    path.write_bytes(bytes(path.stat().st_size))
    if missing:
        path.unlink()
    with pytest.raises(BuildError, match="Pass --force"):
        build_records(tmp_path, OLD)
    build_records(tmp_path, OLD, force=True)
    assert contents(index) == sound


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize(
    "files",
    [
        ["thesis.tex"],
        ["work/thesis.tex"],
        ["segments/intro.ts"],
        ["manifest.json"],
        ["manifest.json", "segments/intro.ts"],
        ["lock", "work/thesis.tex"],
        ["lock", "segments/intro.ts"],
        ["lock"],
    ],
    ids="+".join,
)
def test_a_folder_that_is_no_index_is_never_touched(tmp_path, files, force):
    for name in files:
        (tmp_path / "index" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "index" / name).write_text("mine")
    before = contents(tmp_path / "index")
    with pytest.raises(BuildError, match="is no index"):
        build_records(tmp_path, OLD, force=force)
    assert contents(tmp_path / "index") == before


def test_a_file_in_the_way_is_kept(tmp_path):
    (tmp_path / "index").write_text("mine")
    with pytest.raises(BuildError, match="a file is in the way"):
        build_records(tmp_path, OLD, force=True)
    assert (tmp_path / "index").read_text() == "mine"


def test_two_builds_cannot_share_a_folder(tmp_path):
    def intrude(progress):
        if not progress.done:
            with pytest.raises(BuildError, match="another build is writing"):
                build([tmp_path / "inputs" / "input.fa"], tmp_path / "index")

    assert_old_index_answers(build_records(tmp_path, OLD, observer=intrude))


@pytest.mark.parametrize("content", [None, b"", b">a\nACGT\n>a\nAC\n", b"\x1f\x8b\x08\0broken"])
def test_bad_input_leaves_nothing_and_spares_an_earlier_index(tmp_path, content):
    if content is not None:
        (tmp_path / "bad.fa").write_bytes(content)
    index, before = build_records(tmp_path, OLD), contents(tmp_path)
    for output in (tmp_path / "new", index):
        with pytest.raises(InputError, match=r"bad\.fa"):
            build([tmp_path / "bad.fa"], output, BuildOptions(force=True))
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shards": 0}, "from 1 to 512 shards"),
        ({"shards": 513}, "from 1 to 512 shards"),
        ({"threads": 0}, "at least one thread"),
        ({"memory_bytes": 1 << 20}, "Pass --memory 256M or more"),
    ],
)
def test_bad_options_leave_nothing(tmp_path, options, cause):
    with pytest.raises(BuildError, match=cause):
        build_records(tmp_path, OLD, **options)
    assert not (tmp_path / "index").exists()


def test_a_name_used_twice_is_refused_with_both_places(tmp_path):
    first, second, both = (tmp_path / name for name in ("a.fa", "b.fa", "both.fa"))
    first.write_text(">c one\nACGT\n")
    second.write_text(">d\nAC\n>c two\nGG\n")
    both.write_text(first.read_text() + second.read_text())
    with pytest.raises(InputError, match=r"both\.fa:5: the name 'c' already appears on line 1\."):
        build([both], tmp_path / "index")
    places = re.escape(f"{second}:3: the name 'c' already appears at {first}:1.")
    with pytest.raises(InputError, match=f"{places}.*--qualify-names"):
        build([first, second], tmp_path / "index")
    build([first, second], tmp_path / "index", BuildOptions(qualify_names=True))
    assert len(set(names_in(tmp_path / "index"))) == 3


def test_the_bytes_do_not_depend_on_the_threads(tmp_path):
    one, three = (build_records(tmp_path / str(n), NEW, tuning=IN_PARTS, threads=n) for n in (1, 3))
    assert contents(one) == contents(three)


def test_each_phase_reports_from_nothing_to_its_total(tmp_path):
    events = []
    build_records(tmp_path, NEW, tuning=IN_PARTS, observer=events.append)
    phases = [list(group) for _, group in groupby(events, lambda event: event.phase)]
    assert [phase[0].phase for phase in phases] == ["ingest", "plan", "sort", "publish"]
    assert [phase[-1].total for phase in phases[:3]] == [8000] * 3
    for phase in phases:
        done = [event.done for event in phase]
        assert (done[0], done[-1], done) == (0, phase[-1].total, sorted(done))


def interrupt(folder, records, step, **options):
    remaining = iter(range(step))

    def observe(progress):
        if next(remaining, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_records(folder, records, tuning=IN_PARTS, observer=observe, **options)


def test_a_build_interrupted_at_any_step_resumes_to_the_same_bytes(tmp_path):
    events = []
    whole = as_generation(build_records(tmp_path, NEW, tuning=IN_PARTS, observer=events.append), 2)
    for step in range(len(events) - 1):
        index = build_records(tmp_path / str(step), OLD)
        interrupt(index.parent, NEW, step, force=True)
        assert_old_index_answers(index)
        trees = {path: path.stat().st_ino for path in index.rglob("tree-*")}
        build_records(index.parent, NEW, tuning=IN_PARTS, force=True)
        assert contents(index) == whole
        assert all(path.stat().st_ino == inode for path, inode in trees.items() if path.exists())


def test_another_input_discards_an_interrupted_build(tmp_path):
    interrupt(tmp_path, NEW, 14)
    assert list(tmp_path.rglob("tree-*"))
    fresh = build_records(tmp_path / "fresh", OLD)
    assert contents(build_records(tmp_path, OLD)) == contents(fresh)


@pytest.mark.parametrize(
    ("fault", "when", "earlier"),
    [
        ("kill", "ingest", False),
        ("kill", "sort", False),
        ("kill", "publish", True),
        ("full", "sort", False),
        ("full", "sort", True),
    ],
)
def test_a_killed_build_or_a_full_disk(tmp_path, fault, when, earlier):
    whole = as_generation(build_records(tmp_path / "whole", NEW, shards=2), 1 + earlier)
    index = tmp_path / "index"
    if earlier:
        build_records(tmp_path, OLD)
    command = [sys.executable, "-B", "-c", FAILING_BUILD, "inputs/input.fa", index, fault, when]
    done = subprocess.run(command, cwd=tmp_path / "whole", capture_output=True, text=True)
    if fault == "kill":
        assert done.returncode == -signal.SIGKILL
    else:
        assert re.search(r"cannot write the index \(.*\)\. Make room", done.stderr)
        assert "Traceback" not in done.stderr
    if earlier:
        assert_old_index_answers(index)
    else:
        with pytest.raises(NotFoundError, match="the index is incomplete"):
            seqforest.open(index)
    assert contents(build_records(tmp_path, NEW, shards=2, force=earlier)) == whole
