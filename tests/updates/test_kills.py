"""However a write is stopped, the index is the old one or the new one, and the retry lands once."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import seqforest
from fixtures.tampering import contents
from forests import build_records, write_inputs
from seqforest.index.manifest import read_manifest
from seqforest.index.verify import verify_index
from seqforest_builder import IndexWriter
from seqforest_builder.updating import homes

BEFORE = {"a": b"GATTACAGG", "b": b"CCATNNGATTACA", "d": b"TTGATTACA"}
NEW = {"e": b"ACGTGATTACAT"}


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """Two segments, a deleted record, and generations for the write to sweep away."""
    folder = tmp_path_factory.mktemp("kills")
    index = build_records(folder, {"a": BEFORE["a"], "b": BEFORE["b"], "c": b"ACCA"}, shards=2)
    writer = IndexWriter(index)
    writer.append(write_inputs(folder / "more", {"d": BEFORE["d"]}, "dna"))
    writer.delete("c")
    return index


def records_of(folder):
    with seqforest.open(folder) as index:
        records = {record.name: index.extract(record.name) for record in index.iter_records()}
        expected = sum(letters.count(b"GATTACA") for letters in records.values())
        assert index.count("GATTACA", strand="forward") == [expected]
    return records


def strays(folder):
    files = {name for name, content in contents(folder).items() if content is not None}
    return files - {"manifest.json", *(file.path for file in read_manifest(folder).files)}


@pytest.mark.parametrize(
    ("mode", "method"),
    [
        *(("kill", method) for method in ("append", "delete", "compact", "reshard", "rollback")),
        ("fail", "append"),
        ("fail", "compact"),
    ],
)
def test_a_write_stopped_at_every_file_operation(index, tmp_path, mode, method):
    (fasta,) = write_inputs(tmp_path / "input", NEW, "dna")
    arguments, after = {
        "append": ([str(fasta)], BEFORE | NEW),
        "delete": ([["d", "a"]], {"b": BEFORE["b"]}),
        "compact": ([], BEFORE),
        "reshard": ([3], BEFORE),
        "rollback": ([1], {"a": BEFORE["a"], "b": BEFORE["b"], "c": b"ACCA"}),
    }[method]
    script = Path(__file__).with_name("sabotage.py")
    command = [sys.executable, script, index, tmp_path, mode, method, json.dumps(arguments)]
    outcomes = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    untouched, seen, landed = contents(index), [], set()
    for step, outcome in enumerate(outcomes.splitlines()):
        folder = tmp_path / str(step)
        generation = read_manifest(folder).generation
        landed.add(generation)
        if outcome == "refused":
            assert contents(folder) == untouched, step
        elif outcome != "killed":
            assert generation == 4, step
        # Draft ids are random, so states are told apart by the lengths of their names.
        state = (
            generation,
            sorted((len(name), len(x or b"")) for name, x in contents(folder).items()),
        )
        if state in seen:
            continue
        seen.append(state)
        assert records_of(folder) == {3: BEFORE, 4: after}[generation], step
        writer = IndexWriter(folder, threads=1, keep=0, compaction="off")
        update = getattr(writer, method)(*arguments, request_id="the one")
        assert (update.generation, update.published) == (4, generation == 3), step
        assert records_of(folder) == after
        verify_index(folder, threads=1)
        writer.compact(keep=0)
        assert not strays(folder), step
    assert landed == {3, 4}


def test_all_is_on_disk_before_the_manifest_is_replaced(tmp_path, monkeypatch):
    """A kill leaves the page cache whole, and a power cut does not."""
    folder = build_records(tmp_path, BEFORE, shards=2)
    events, fsync, replace = [], os.fsync, os.replace

    def noted_fsync(descriptor):
        status = os.fstat(descriptor)
        events.append((status.st_ino, status.st_size))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noted_fsync)
    monkeypatch.setattr(os, "replace", lambda *paths: (events.append("commit"), replace(*paths)))
    IndexWriter(folder).append(write_inputs(tmp_path / "new", NEW, "dna"))
    segment, commit = read_manifest(folder).segments[-1], events.index("commit")
    names = [*(file.path for file in segment.files), segment.folder, "segments", "manifest.json"]
    for name in names:
        status = (folder / name).stat()
        assert (status.st_ino, status.st_size) in events[:commit], name
    assert folder.stat().st_ino in [inode for inode, _ in events[commit + 1 :]]


def test_a_repeated_write_syncs_what_its_first_attempt_could_not(tmp_path, monkeypatch):
    def fail(folder):
        raise OSError(5, "Input/output error")

    folder = build_records(tmp_path, BEFORE)
    writer, synced = IndexWriter(folder, compaction="off"), []
    monkeypatch.setattr(homes, "sync_folder", fail)
    for _ in range(2):
        with pytest.raises(seqforest.BuildError, match="2 is published, but the disk has not"):
            writer.delete("a", request_id="once")
    monkeypatch.setattr(homes, "sync_folder", synced.append)
    assert writer.delete("a", request_id="once").generation == 2
    assert synced == [folder]


def test_a_disk_that_fills_in_the_middle_of_a_file(tmp_path):
    folder = build_records(tmp_path, BEFORE)
    (fasta,) = write_inputs(tmp_path / "new", {"long": b"GATTACAC" * 4000}, "dna")
    untouched = contents(folder)
    IndexWriter(folder).warm()
    command = [sys.executable, "-m", "seqforest_cli", "append", folder, fasta]
    done = subprocess.run(["prlimit", "--fsize=100000", *command], capture_output=True, text=True)
    assert done.returncode == 1
    assert "Make room and run the same command again: nothing has changed." in done.stderr
    assert contents(folder) == untouched
