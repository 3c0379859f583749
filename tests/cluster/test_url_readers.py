"""Generations at a URL: the cache that they share, and the leases that hold them."""

import functools
import http.server
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

import seqforest
from seqforest.errors import DamagedIndexError, NotFoundError, UnavailableError
from seqforest.index import leases
from seqforest.index.cache import find_index
from seqforest.index.container import Container
from seqforest.index.leases import await_routers, held_generations
from seqforest.index.manifest import read_manifest
from seqforest.index.object_storage import ObjectStorage
from services.service_processes import eventually


class History:
    """Publishes generations made of the sample's two segments, and removes nothing."""

    def __init__(self, sample, bucket):
        self._bucket, self.storage = bucket, ObjectStorage(bucket.index)
        self.manifest = read_manifest(sample.index)
        self.segments = self.manifest.segments
        bucket.fill(sample.files)

    def publish(self, *segments):
        old = self.manifest
        self.manifest = replace(old, generation=old.generation + 1, segments=segments)
        self._bucket.fill({f"generations/{old.generation}.json": old.encode()})
        self._bucket.fill({"manifest.json": self.manifest.encode()})


@pytest.fixture
def history(sample, bucket):
    return History(sample, bucket)


def fetched(url):
    files = find_index(url)
    files.fetch([file.path for file in files.manifest.files], "if intact")
    return files


def cached_bytes(cache):
    return sum(path.stat().st_size for path in cache.glob("*/segments/*/*"))


def size_bytes(*segments):
    return sum(file.size_bytes for segment in segments for file in segment.files)


def test_a_new_generation_fetches_and_checks_only_its_new_files(history, bucket, monkeypatch):
    first, second = history.segments
    history.publish(first)
    with closing(fetched(bucket.index)) as old:
        seen, checked, check_all = len(bucket.requests()), [], Container.check_all
        assert old.is_current()
        assert [asked for asked in bucket.requests()[seen:] if "readers" not in asked[1]] == [
            ("GET", "manifest.json")
        ]
        history.publish(first, second)
        assert not old.is_current()
        monkeypatch.setattr(
            Container, "check_all", lambda file: (checked.append(file), check_all(file))
        )
        fetched(bucket.index).close()
    asked = {name for _, name in bucket.requests()[seen:] if name.startswith("segments")}
    assert asked == {file.path for file in second.files}
    assert len(checked) == len(second.files)


def test_files_of_one_name_and_other_contents_never_mix(history, bucket, sample):
    first, second = history.segments
    history.publish(first)
    with seqforest.open(bucket.index) as old:
        assert b"".join(old.iter_extract("one")) == sample.records["one"]
        history.publish(second)
        moved = history.manifest.encode().replace(second.folder.encode(), first.folder.encode())
        segment = type(second).from_json(json.loads(moved)["segments"][0])
        pairs = zip(segment.files, second.files, strict=True)
        bucket.fill({file.path: sample.files[source.path] for file, source in pairs})
        history.publish(segment)
        with seqforest.open(bucket.index) as new:
            assert b"".join(new.iter_extract("two")) == sample.records["two"]
        with closing(find_index(bucket.index, generation=2)) as files:
            name = first.text_file.path
            assert (files.folder / name).read_bytes() == sample.files[name]


def test_a_retained_generation_is_searched_and_another_is_named(history, bucket):
    history.publish(history.segments[1])
    for generation, names in {1: ["one", "two"], 2: ["two"], None: ["two"]}.items():
        with seqforest.open(bucket.index, generation=generation) as index:
            assert [record.name for record in index.iter_records()] == names
    with pytest.raises(NotFoundError, match=f"{bucket.index} has no generation 3"):
        find_index(bucket.index, generation=3)
    assert bucket.names("readers") == set()


def test_the_cache_keeps_what_any_process_uses_and_no_more(history, bucket, tmp_path):
    first, second = history.segments
    fetched(bucket.index).close()
    assert cached_bytes(tmp_path / "cache") == size_bytes(first, second)
    holder = (
        "import sys; from seqforest.index.cache import find_index\n"
        "files = find_index(sys.argv[1]); print(flush=True); sys.stdin.read()"
    )
    command, pipe = [sys.executable, "-c", holder, bucket.index], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        history.publish(second)
        files = fetched(bucket.index)
        assert cached_bytes(tmp_path / "cache") == size_bytes(first, second)
        assert held_generations(history.storage) == {1, 2}
    # It has ended without closing anything.
    assert held_generations(history.storage) == {2}
    files.close()
    assert cached_bytes(tmp_path / "cache") == size_bytes(second)
    assert len(list(tmp_path.glob("cache/*/generations/*"))) == 1


def test_one_lease_lists_what_a_process_holds_and_is_renewed(history, bucket, monkeypatch):
    monkeypatch.setattr(leases, "_RENEWALS_PER_TERM", 1200)
    old, twin = find_index(bucket.index), find_index(bucket.index)
    history.publish()
    new = find_index(bucket.index)
    (name,) = bucket.names("readers")
    first = history.storage.read(name)
    eventually(lambda: history.storage.read(name) != first)
    old.close()
    assert held_generations(history.storage) == {1, 2}
    del twin
    eventually(lambda: held_generations(history.storage) == {2})
    new.close()
    eventually(lambda: not bucket.names("readers"))


def test_an_expired_lease_is_removed_and_other_objects_are_not(history, bucket):
    def lease(ends, generation):
        fields = {"seqforest_lease_ends": ends, "generations": [generation], "serving": generation}
        return json.dumps(fields).encode()

    kept = {
        f"readers/{'a' * 32}.json": lease(1e11, 7),
        f"readers/{'b' * 32}.json": b"",
        f"readers/{'c' * 32}.json": b"[]",
        "readers/notes.json": lease(1, 3),
    }
    bucket.fill({**kept, f"readers/{'d' * 32}.json": lease(1, 4)})
    assert held_generations(history.storage) == {7}
    assert bucket.names("readers") == set(kept)


@pytest.mark.parametrize("asked", [None, 1])
def test_a_generation_retired_before_the_lease_arrives_is_not_used(
    history, bucket, monkeypatch, asked
):
    write = ObjectStorage.write

    def overtaken(storage, name, content):
        monkeypatch.setattr(ObjectStorage, "write", write)
        history.publish(history.segments[1])
        storage.delete("generations/1.json")
        write(storage, name, content)

    monkeypatch.setattr(ObjectStorage, "write", overtaken)
    if asked:
        with pytest.raises(NotFoundError, match="has no generation 1"):
            find_index(bucket.index, generation=asked)
    else:
        with closing(find_index(bucket.index)) as files:
            assert (files.manifest.generation, held_generations(history.storage)) == (2, {2})
    assert bucket.names("readers") == set()


def test_a_writer_waits_for_routers_alone_and_not_for_ever(history, bucket, monkeypatch, caplog):
    with closing(find_index(bucket.index)) as old, ThreadPoolExecutor(1) as pool:
        history.publish()
        await_routers(history.storage, 2)
        old.announce()
        with monkeypatch.context() as patch:
            patch.setattr(leases, "ROUTER_WAIT_SECONDS", 0)
            await_routers(history.storage, 2)
        with closing(find_index(bucket.index)) as new:
            seen = len(bucket.requests())
            waiting = pool.submit(await_routers, history.storage, 2)
            eventually(lambda: len(bucket.requests()) > seen + 1)
            assert not waiting.done()
            new.announce()
            waiting.result()
    (warning,) = caplog.messages
    assert "generation 2 is published, but a router still answers from generation 1" in warning


def test_a_reader_that_may_not_write_goes_without_a_lease(history, bucket, monkeypatch, caplog):
    def refuse(storage, name, content):
        raise OSError(13, "Access Denied", storage.url)

    monkeypatch.setattr(ObjectStorage, "write", refuse)
    with closing(find_index(bucket.index)) as files:
        assert caplog.messages == []
        files.announce()
        files.announce()
        name = files.manifest.files[0].path
        history.storage.delete(name)
        with pytest.raises(DamagedIndexError, match="If the index has just been updated"):
            files.fetch([name], "if intact")
    (warning,) = caplog.messages
    assert "cannot write a lease (Access Denied)" in warning


def test_a_store_that_has_gone_is_not_taken_for_a_new_generation(sample, store, tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=sample.index)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            files = find_index(f"http://127.0.0.1:{server.server_port}", tmp_path)
            assert files.is_current()
        finally:
            server.shutdown()
    with closing(files), pytest.raises(UnavailableError, match=r"manifest\.json: cannot be read"):
        files.is_current()
