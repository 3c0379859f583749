"""Builds on a real Dask scheduler and workers."""

import contextlib
import socket
import sys
from itertools import groupby

import pytest

import seqforest
from fixtures.tampering import contents
from seqforest.errors import BuildError
from seqforest_builder import IndexWriter
from seqforest_builder.budget import Tuning
from seqforest_cli.main import main
from services.service_processes import eventually

IS_CLEAR = "from seqforest_builder.dask_worker import DESK; result = DESK.is_clear"


@contextlib.contextmanager
def before_encoding(cluster, statements, workers):
    """Make workers run statements while they have a tree's file open."""
    cluster.execute(
        "import os, pathlib, time\n"
        "from seqforest_builder import tasks\n"
        "tasks.plain = tasks.encode_pages\n"
        f"def encode(*arguments):\n {statements}\n return tasks.plain(*arguments)\n"
        "tasks.encode_pages = encode",
        workers,
    )
    try:
        yield
    finally:
        if alive := [worker for worker in workers if worker in cluster.client.nthreads()]:
            cluster.execute("import seqforest_builder.tasks as t; t.encode_pages = t.plain", alive)


def test_no_workers(cluster, sample, tmp_path, monkeypatch):
    cluster.client.retire_workers(list(cluster.client.nthreads()))
    monkeypatch.setenv("SEQFOREST_WORKER_WAIT_SECONDS", "0.1")
    with pytest.raises(BuildError, match=r"no workers for 0\.1 s, .* Start some with dask worker"):
        sample.build(tmp_path / "index", scheduler=cluster.address)


def test_no_scheduler(sample, tmp_path, monkeypatch):
    monkeypatch.setattr("seqforest_builder.dask_runner._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(BuildError, match="cannot reach a Dask scheduler"):
            sample.build(tmp_path / "index", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(BuildError, match=r"pip install 'seqforest\[dask\]'"):
            sample.build(tmp_path / "index", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "index").exists()


def test_workers_write_what_threads_do_and_free_their_memory(cluster, sample, tmp_path):
    workers, events = cluster.staff(2), []
    with contextlib.chdir(tmp_path):
        sample.build("index", events.append, scheduler=cluster.address)
    assert contents(tmp_path / "index") == sample.contents
    assert cluster.execute(IS_CLEAR) == [True, True]
    counts = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(counts[worker] for worker in workers)

    def ends(events):
        phases = (list(group)[-1] for _, group in groupby(events, lambda event: event.phase))
        return [(last.phase, last.done, last.total, last.bytes_written) for last in phases]

    assert ends(events) == ends(sample.events)
    assert len({event.done for event in events if event.phase == "sort"}) > 4


def test_workers_write_to_s3(cluster, sample, bucket):
    cluster.staff(2)
    sample.build(bucket.index, scheduler=cluster.address)
    assert bucket.contents() == sample.files


def test_workers_sort_an_append_to_s3(cluster, sample, bucket, tmp_path):
    def executed():
        counts = cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)
        return sum(counts.values())

    cluster.staff(2)
    bucket.fill(sample.files)
    (tmp_path / "new.fa").write_bytes(b">new\n" + sample.records["one"][::-1])
    before = executed()
    with IndexWriter(bucket.index, scheduler=cluster.address, compaction="off") as writer:
        writer.tuning = Tuning(shared_leaves=0)
        writer.append(tmp_path / "new.fa")
    assert executed() > before
    assert main(["verify", bucket.index]) == 0
    with seqforest.open(bucket.index) as index:
        (hit,) = index.locate([sample.records["one"][::-1][100:140]])
    assert hit[1:4] == ("new", 100, 140)


def test_a_worker_of_another_revision_is_refused(cluster, sample, tmp_path):
    change = (
        "from seqforest_builder import tasks; tasks.REVISION += {}; tasks.revision.cache_clear()"
    )
    odd = cluster.staff(2)[0]
    cluster.execute(change.format(1000), [odd])
    try:
        with pytest.raises(BuildError, match=f"worker {odd} runs seqforest .* Install the same"):
            sample.build(tmp_path / "index", scheduler=cluster.address)
    finally:
        cluster.execute(change.format(-1000), [odd])


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_folder(cluster, sample, tmp_path):
    cluster.staff(2)
    # This path leads elsewhere in each process, as one on a local disk does on each machine.
    with contextlib.chdir(tmp_path), pytest.raises(BuildError, match=r"worker \S+ cannot see"):
        sample.build("/proc/self/cwd/index", scheduler=cluster.address)


def test_an_interrupted_driver_leaves_no_task_that_could_touch_a_later_index(
    cluster, sample, tmp_path
):
    index, stalled, gate = tmp_path / "index", tmp_path / "stalled", tmp_path / "gate"
    stall = f"open('{stalled}', 'w').close()\n while not os.path.exists('{gate}'): time.sleep(0.01)"

    def interrupt(progress):
        if progress.phase == "sort" and progress.done and stalled.exists():
            raise KeyboardInterrupt

    with before_encoding(cluster, stall, cluster.staff(2)[:1]):
        try:
            with pytest.raises(KeyboardInterrupt):
                sample.build(index, interrupt, scheduler=cluster.address)
            trees = {path: path.stat().st_ino for path in index.rglob("tree-?")}
            sample.build(index)
            assert any(path.stat().st_ino == inode for path, inode in trees.items())
            assert contents(index) == sample.contents
            sample.build(index, shards=1, force=True)
            later = sorted(index.rglob("*")), contents(index)
        finally:
            gate.touch()
        eventually(lambda: all(cluster.execute(IS_CLEAR)))
    assert (sorted(index.rglob("*")), contents(index)) == later
    assert not any(cluster.client.processing().values())


def test_a_killed_worker_costs_only_its_task(cluster, sample, tmp_path, caplog):
    index, partial = tmp_path / "index", set()
    doomed, spared = cluster.staff(2)

    def executed():
        return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)[spared]

    def observe(progress):
        if progress.phase == "publish":
            partial.update(index.rglob("*.partial"))

    before = executed()
    with before_encoding(cluster, "os.kill(os.getpid(), 9)", [doomed]):
        sample.build(index, observe, scheduler=cluster.address)
    assert f"worker {doomed} has gone" in caplog.text
    assert len(partial) == 1
    assert contents(index) == sample.contents
    # Every tree and LCP file, and the plan of one of the two segments.
    assert (
        executed() - before == sum("tree" in name or "lcps" in name for name in sample.contents) + 1
    )
