import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from builder_service.builder_process import FASTA, Builder, random_fasta
from seqforest import UnavailableError
from seqforest.index.verify import verify_index
from seqforest_builder.service.database import open_database
from seqforest_builder.service.store import JobStore
from services.service_processes import eventually


def test_a_job_outlives_a_kill_and_keeps_its_partitions(tmp_path):
    (tmp_path / "genome.fa").write_bytes(random_fasta(8_000_000))
    with ThreadPoolExecutor(1) as pool, Builder(tmp_path) as first:
        client, output = first.client, first.outputs / "genome"
        job = client.submit(client.upload_files([tmp_path / "genome.fa"]), "genome", shards=16)
        queued = client.submit(client.upload_files([tmp_path / "genome.fa"]), "later")
        watcher = pool.submit(client.wait, job.id)
        with pytest.raises(UnavailableError, match="another builder"), open_database(first.state):
            pass
        eventually(lambda: list(output.rglob("partition-0.json")), 600)
        first.popen.kill()
        # The child shares the service's standard error, so this also waits for the child.
        first.wait()
        assert not (output / "manifest.json").exists()
        (tree,) = output.rglob("tree-0")
        written = tree.stat().st_mtime_ns
        with Builder(tmp_path, listen=first.listen) as second:
            assert second.client.cancel(queued.id).attempts == 0
            assert watcher.result() == verify_index(output)
            assert second.client.job(job.id).attempts == 2
    assert tree.stat().st_mtime_ns == written


def test_a_stop_costs_no_attempt_and_a_published_job_succeeds(tmp_path):
    with Builder(tmp_path) as first:
        (first.inputs / "small.fa").write_bytes(FASTA)
        job = first.client.submit(["small.fa"], "small")
        info = first.client.wait(job.id)
        stopped = first.client.submit(["small.fa"], "stopped")
        first.freeze(stopped)
    assert first.wait() == 0
    with open_database(first.state) as database:
        store = JobStore(database)
        assert (store.job(stopped.id).state, store.recovery(stopped.id).stalls) == ("running", 0)
        # As a kill just after the manifest's write leaves things, with a cancel that came too late.
        store.update(job.id, state="running", index=None, ended_seconds=None, cancelling=True)
    (first.outputs / "small/work" / info.index_id).mkdir(parents=True)
    (first.inputs / "small.fa").unlink()
    with Builder(tmp_path) as second:
        *_, ended = second.client.watch(job.id)
    assert (ended.state, ended.attempts, ended.index) == ("succeeded", 1, info)
    assert sorted(os.listdir(first.outputs / "small")) == ["manifest.json", "segments"]
