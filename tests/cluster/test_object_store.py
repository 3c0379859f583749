"""Inputs and indexes on a real moto server."""

import functools
import gzip
import http.server
import json
import random
import sys
import tempfile
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

import seqforest
from fixtures.tampering import contents
from seqforest.errors import (
    BuildError,
    DamagedIndexError,
    InputError,
    NotFoundError,
    UnavailableError,
)
from seqforest.index.cache import find_index
from seqforest.index.manifest import read_manifest
from seqforest.index.object_storage import PART_BYTES, ObjectStorage
from seqforest_builder import IndexWriter, lease
from seqforest_cli.main import main
from services.service_processes import ANY_PORT, Process, eventually

PATTERNS = ["AAAC", "CGT", "TTGA", "GATTACA"]


def hits(target, **options):
    with seqforest.open(target, **options) as index:
        return list(index.locate(PATTERNS))


def cached(folder):
    (copy,) = folder.glob("*/generations/*")
    paths = [*copy.glob("*.json"), *copy.glob("segments/*/*")]
    return {path.relative_to(copy).as_posix(): path.read_bytes() for path in paths}


def flipped(content):
    return content[:100] + bytes([content[100] ^ 1]) + content[101:]


def test_from_s3_to_s3_with_an_interruption(sample, bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "seqforest-spool-killed" / "spool").mkdir(parents=True)
    (tmp_path / "seqforest-spool-killed" / "lock").touch()
    source, events = f"s3://{bucket.name}/input.fa", []
    bucket.store.pipe_file(source, gzip.compress(sample.input.read_bytes()))

    def interrupt(progress):
        if progress.phase == "sort" and progress.done > 4000:
            with pytest.raises(BuildError, match="another build is writing"):
                sample.build(bucket.index)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample.build(bucket.index, interrupt, source)
    with pytest.raises(NotFoundError, match="the index is incomplete"):
        seqforest.open(bucket.index)
    bucket.store.call_s3("create_multipart_upload", Bucket=bucket.name, Key="some/index/segments/x")
    sample.build(bucket.index, events.append, source)
    assert events[-1].bytes_written < sample.events[-1].bytes_written / 2
    assert bucket.contents() == sample.files
    assert (bucket.uploads(), list(tmp_path.iterdir())) == ([], [])
    with pytest.raises(BuildError, match="Pass --force"):
        sample.build(bucket.index)


def test_the_cache_takes_what_is_needed_and_never_mixes_indexes(sample, bucket, tmp_path):
    bucket.fill(sample.files)
    assert main(["info", bucket.index, "--cache", str(tmp_path / "info")]) == 0
    assert set(cached(tmp_path / "info")) == set(read_manifest(sample.index).router_files())
    assert hits(bucket.index) == hits(sample.index) == hits(f"file://{sample.index}") != []
    (tmp_path / "other.fa").write_text(">other\nGATTACA\n")
    sample.build(bucket.index, source=tmp_path / "other.fa", force=True, shards=1)
    assert [hit[1:4] for hit in hits(bucket.index)] == [("other", 0, 7)]
    assert len({name.split("/")[1] for name in bucket.contents() if "/" in name}) == 1


def test_many_readers_fill_one_cache_at_once(sample, bucket, tmp_path):
    bucket.fill(sample.files)
    with ThreadPoolExecutor(4) as pool:
        files = list(pool.map(find_index, [bucket.index] * 4))
        list(pool.map(lambda each: each.fetch(sample.files, "if unchanged"), files))
        list(pool.map(lambda each: each.close(), files))
    assert bucket.contents() == sample.files
    assert cached(tmp_path / "cache") == sample.files


def test_damage_in_the_cache_is_mended_and_in_the_store_is_named(sample, bucket, tmp_path, capsys):
    bucket.fill(sample.files)
    assert main(["verify", bucket.index]) == 0
    name = next(name for name in sample.files if name.endswith("text"))
    (copy,) = (tmp_path / "cache").glob(f"*/generations/*/{name}")
    copy.write_bytes(flipped(sample.files[name]))
    assert hits(bucket.index) == hits(sample.index)
    bucket.fill({name: flipped(sample.files[name])})
    assert main(["verify", bucket.index]) == 1
    assert f"{bucket.index}/{name}: the file does not match" in capsys.readouterr().err
    assert cached(tmp_path / "cache") == sample.files
    bucket.store.rm_file(f"{bucket.index}/{name}")
    with pytest.raises(DamagedIndexError, match=f"{name}: the file is missing"):
        hits(bucket.index, cache=tmp_path / "empty")


def test_each_server_fetches_only_its_own_files_and_then_only_new_ones(sample, bucket, tmp_path):
    bucket.fill(sample.files)
    (tmp_path / "new.fa").write_text(">new\nGATTACAGATTACA\n")
    manifest = read_manifest(sample.index)

    def start(command, cache, *more):
        return Process(command, bucket.index, "--listen", ANY_PORT, "--cache", cache, *more)

    with (
        start("shard-server", tmp_path / "0", "--shard", 0) as first,
        start("shard-server", tmp_path / "1", "--shard", 1) as second,
        start("router", tmp_path / "r", "--shard", first.address(), second.address()) as router,
    ):
        target = f"grpc://{router.ready().address()}"
        assert hits(target) == hits(sample.index)
        assert set(cached(tmp_path / "r")) == set(manifest.router_files())
        for shard in (0, 1):
            assert set(cached(tmp_path / str(shard))) == set(manifest.shard_files(shard))
        with (
            IndexWriter(bucket.index, compaction="off") as writer,
            seqforest.open(target) as client,
        ):
            assert writer.delete("two").removed == 1
            assert client.info().records == 1
            # From here on, any attempt to fetch an old file fails.
            for file in manifest.files:
                ObjectStorage(bucket.index).delete(file.path)
            writer.append(tmp_path / "new.fa")
            assert client.count(["GATTACAGATTACA"]).tolist() == [1]
            assert client.extract("one") == sample.records["one"]
        # What only the deleted record needed leaves every cache.
        eventually(lambda: len(list(tmp_path.glob("[01r]/*/segments/*"))) == 3 * 2)
    assert bucket.names("readers") == set()


def test_a_dead_holders_lease_is_taken_over_when_it_ends(sample, bucket):
    bucket.fill({"lock": b'{"seqforest_lease_ends": 1e11, "holder": "dead"}'})
    with pytest.raises(BuildError, match=r"its lease ends in \d+ s"):
        sample.build(bucket.index)
    bucket.fill({"lock": b'{"seqforest_lease_ends": 1, "holder": "dead"}'})
    storage = ObjectStorage(bucket.index)
    expired = storage.version("lock")
    winner = lease.Lease(storage, "lock")
    # Rivals that saw the same expired lease, or none, come too late.
    assert storage.swap("lock", expired, b"rival") is storage.swap("lock", None, b"rival") is None
    winner.release()
    assert bucket.contents() == {}


def test_a_lease_is_renewed_and_its_loser_publishes_nothing(sample, bucket, monkeypatch):
    monkeypatch.setattr(lease, "TERM_SECONDS", 1.0)
    usurper = json.dumps({"seqforest_lease_ends": 1e11, "holder": "another"}).encode()

    def usurp(progress):
        if progress.phase == "publish":
            first = bucket.store.cat_file(f"{bucket.index}/lock")
            eventually(lambda: bucket.store.cat_file(f"{bucket.index}/lock") != first)
            bucket.fill({"lock": usurper})

    with pytest.raises(BuildError, match="lost its lock"):
        sample.build(bucket.index, usurp)
    assert bucket.store.cat_file(f"{bucket.index}/lock") == usurper
    assert not bucket.store.exists(f"{bucket.index}/manifest.json")


@pytest.mark.parametrize("name", ["thesis.tex", "lock", "work/thesis.tex"])
def test_a_prefix_that_is_no_index_is_never_touched(sample, bucket, name):
    bucket.fill({name: b"mine"})
    with pytest.raises(BuildError, match="is no index"):
        sample.build(bucket.index, force=True)
    assert bucket.contents() == {name: b"mine"}


def test_a_large_file_goes_up_in_parts_or_not_at_all(bucket):
    storage, block = ObjectStorage(bucket.index), random.Random(0).randbytes(999_983)
    tracemalloc.start()
    try:
        with storage.create("large") as file:
            file.writelines([block] * 42)
        assert tracemalloc.get_traced_memory()[1] < 4 * PART_BYTES
    finally:
        tracemalloc.stop()
    with pytest.raises(KeyboardInterrupt), storage.create("unfinished"):
        raise KeyboardInterrupt
    assert storage.children() == ["large"]
    assert storage.read("large") == block * 42


def test_what_is_missing_is_named(sample, bucket, tmp_path, monkeypatch):
    with pytest.raises(
        BuildError, match=r"s3://absent/index: cannot write .*bucket does not exist"
    ):
        sample.build("s3://absent/index")
    with pytest.raises(InputError, match=r"absent\.fa: no such file"):
        sample.build(bucket.index, source=f"s3://{bucket.name}/absent.fa")
    assert bucket.contents() == {}
    with pytest.raises(NotFoundError, match="no index is there"):
        seqforest.open(bucket.index)
    with pytest.raises(BuildError, match="only to a folder or to s3://"):
        sample.build("memory://index")
    monkeypatch.setitem(sys.modules, "fsspec", None)
    with pytest.raises(UnavailableError, match=r"pip install 'seqforest\[s3\]'"):
        seqforest.open(bucket.index)


def test_http_works_and_credentials_reach_no_index_or_message(sample, store, tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=sample.index.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        try:
            signed = f"http://user:password@{host}/input.fa?Signature=signature"
            sample.build(tmp_path / "index", source=signed)
            assert hits(f"http://{host}/index", cache=tmp_path / "cache") == hits(sample.index)
        finally:
            server.shutdown()
    assert contents(tmp_path / "index") == sample.contents
    with pytest.raises(InputError, match=f"^http://{host}/input.fa: ") as caught:
        sample.build(tmp_path / "other", source=signed)
    assert "password" not in str(caught.value)
    assert "signature" not in str(caught.value)
    with pytest.raises(BuildError, match=r"^s3://bucket/index: ") as caught:
        sample.build("s3://id:pass@bucket/index")
    assert "pass@" not in str(caught.value)
