"""The memory budget, the free disk and the threads: what they refuse, and what they leave alone."""

import os
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import seqforest
from fixtures.tampering import contents
from forests import build_records, write_inputs
from naive import COMPLEMENT, NaiveIndex
from seqforest.errors import BuildError
from seqforest.index.verify import verify_index
from seqforest_builder import BuildOptions, budget, build

MIB, GIB = 1 << 20, 1 << 30


def random_bases(count):
    return np.random.default_rng(count).choice(np.frombuffer(b"ACGT", np.uint8), count).tobytes()


def test_one_two_and_five_threads_write_the_same_bytes(tmp_path):
    """Large enough that every thread has a part in each step, tied groups included."""
    strain = random_bases(300_000)
    records = {"a": strain, "b": strain[1000:] + b"N" + b"A" * 200_000, "c": strain[:171] * 1500}
    inputs = write_inputs(tmp_path, records, "dna")
    for threads in (1, 2, 5):
        options = BuildOptions(threads=threads, shards=2, memory_bytes=512 * MIB)
        build(inputs, tmp_path / str(threads), options)
    assert contents(tmp_path / "1") == contents(tmp_path / "2") == contents(tmp_path / "5")
    verify_index(tmp_path / "5")


def test_many_short_and_duplicate_reads_give_the_same_answers_at_any_budget(tmp_path):
    rng, source = random.Random(2), random_bases(20_000)
    starts = rng.choices(range(len(source)), k=280_000)
    records = {f"r{number}": source[start : start + 7] for number, start in enumerate(starts)}
    patterns = [source[100:107], source[5000:5006], source[300:308]]
    strands = {patterns[0], patterns[0].translate(COMPLEMENT)[::-1]}
    matching = {name: letters for name, letters in records.items() if letters in strands}
    expected = NaiveIndex(matching).locate(patterns[0])
    inputs, answers, segments = write_inputs(tmp_path, records, "dna"), [], []
    for memory_bytes in (budget.LEAST_BYTES, GIB):
        folder = tmp_path / str(memory_bytes)
        build(inputs, folder, BuildOptions(memory_bytes=memory_bytes, shards=3))
        segments.append(verify_index(folder).segments)
        with seqforest.open(folder) as index:
            assert [hit[1:5] for hit in index.locate(patterns[0])] == expected
            suffixes = [
                (names[record], start)
                for page in index.iter_range("GATT", "GATTC")
                for names in [page.names.decode()]
                for record, start in zip(page.record, page.start, strict=True)
            ]
            found = (index.locate(patterns, max_hits=50), index.longest_prefix(patterns))
            answers.append([suffixes, *map(list, found), index.count(patterns).tolist()])
    assert segments[0] > segments[1] == 1
    assert answers[0] == answers[1]
    assert all(answers[0])


def test_too_small_a_budget_is_refused_before_sorting_with_one_that_works(tmp_path):
    # Gaps cost far more memory than bases, so a short record can be too large.
    records, events = {"small": b"GATTACA", "gappy": b"ACGN" * 500_000}, []
    with pytest.raises(BuildError, match="256M is too small for record 'gappy'") as refusal:
        build_records(tmp_path, records, observer=events.append, memory_bytes=256 * MIB)
    assert {event.phase for event in events} == {"ingest"}
    assert not (tmp_path / "index").exists()
    needed = int(re.search(r"--memory (\d+)M", str(refusal.value))[1]) * MIB
    with pytest.raises(BuildError, match="too small"):
        build_records(tmp_path, records, memory_bytes=needed - 4 * MIB)
    assert verify_index(build_records(tmp_path, records, memory_bytes=needed)).records == 2


def test_too_little_disk_is_refused_before_sorting_with_the_amount(tmp_path, monkeypatch):
    def report_free(size_bytes):
        blocks = size_bytes // 4096
        facts = os.statvfs_result((4096, 4096, 1 << 30, blocks, blocks, 999, 999, 999, 0, 255))
        monkeypatch.setattr(os, "statvfs", lambda path: facts)

    def used_bytes():
        return sum(path.stat().st_size for path in (tmp_path / "index").rglob("*"))

    records, events = {"one": random_bases(2_000_000)}, []
    report_free(5 * MIB)
    with pytest.raises(BuildError, match=r"needs \d+M of free disk, and there is 5M") as refusal:
        build_records(tmp_path, records, observer=events.append)
    assert "sort" not in {event.phase for event in events}
    needed = int(re.search(r"needs (\d+)M", str(refusal.value))[1]) * MIB
    report_free(needed)
    before, used = used_bytes(), []

    def observe(progress):
        if progress.phase == "publish":
            used.append(used_bytes())

    verify_index(build_records(tmp_path, records, observer=observe))
    assert 0.8 * needed < max(used) - before <= needed


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        pytest.param("0::/", {"memory.max": 4 * GIB}, 2 * GIB, id="container"),
        pytest.param("0::/a/b", {"a/b/memory.max": 2 * GIB}, GIB, id="own"),
        pytest.param(
            "0::/a/b", {"a/memory.max": 2 * GIB, "a/b/memory.max": 8 * GIB}, GIB, id="parent"
        ),
        pytest.param("0::/a", {"a/memory.max": "max", "b/memory.max": GIB}, 8 * GIB, id="none"),
        pytest.param("0::/", {"memory.max": 64 * GIB}, 8 * GIB, id="above-the-machine"),
        pytest.param("0::/", {"memory.max": 300 * MIB}, budget.LEAST_BYTES, id="tiny"),
        pytest.param(
            "5:cpu,cpuacct:/b\n4:memory:/a:1",
            {"memory/a:1/memory.limit_in_bytes": 2 * GIB, "memory/b/memory.limit_in_bytes": GIB},
            GIB,
            id="version-1",
        ),
        pytest.param(None, {}, 8 * GIB, id="no-cgroups"),
    ],
)
def test_the_default_budget_is_half_of_the_tightest_limit(
    tmp_path, monkeypatch, groups, limits, expected
):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, value in {**files, **({"proc/self/cgroup": groups} if groups else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    # Absolute paths lead into the tree above, on a machine of 16 GiB.
    monkeypatch.setattr(budget, "Path", lambda name: Path(re.sub("^/", f"{tmp_path}/", name)))
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4096, "SC_PHYS_PAGES": 4 * MIB}.get)
    assert budget.default_memory_bytes() == expected


def test_the_least_budget_holds_when_one_prefix_has_most_suffixes(tmp_path):
    """The suffixes alone would take 160 MiB beside the program's own 125 and more."""
    inputs = write_inputs(tmp_path, {"a": b"A" * 20_000_000 + random_bases(1_000_000)}, "dna")
    script = (
        "import sys, seqforest_builder as b;"
        f"b.build(sys.argv[1:2], sys.argv[2], b.BuildOptions(memory_bytes={budget.LEAST_BYTES}));"
        "print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", script, *inputs, tmp_path / "index"])
    assert int(re.search(rb"VmHWM:\s*(\d+) kB", status)[1]) << 10 <= budget.LEAST_BYTES
    with seqforest.open(tmp_path / "index") as index:
        assert index.count("A" * 1000, strand="forward")[0] >= 20_000_000 - 999


@pytest.mark.parametrize("folder", ["work", "segments"])
def test_a_users_file_inside_an_index_is_never_cleared_out(tmp_path, folder):
    index = build_records(tmp_path, {"a": b"GATTACA"})
    (index / folder).mkdir(exist_ok=True)
    (index / folder / "mine.fa").write_text(">b\nGGCATTCC\n")
    before = contents(index)
    with pytest.raises(BuildError, match=f"{folder}/mine.fa is not part of an index"):
        build([index / folder / "mine.fa"], index, BuildOptions(force=True))
    assert contents(index) == before


def test_a_linked_work_folder_is_refused(tmp_path):
    index = build_records(tmp_path, {"a": b"GATTACA"})
    (index / "work").symlink_to(tmp_path / "inputs")
    with pytest.raises(BuildError, match="work is a link"):
        build_records(tmp_path, {"a": b"GATTACA"}, force=True)
    assert (tmp_path / "inputs" / "input.fa").exists()
