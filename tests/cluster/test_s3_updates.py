"""Writes to an index on a real moto server, and what goes wrong between a writer and a store."""

import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import forests
from seqforest.errors import BuildError
from seqforest.index.manifest import decode_manifest
from seqforest.index.object_storage import ObjectStorage
from seqforest.local import LocalIndex
from seqforest_builder import IndexWriter
from seqforest_builder.lease import Lease, LeaseHeldError
from seqforest_cli.main import main
from updates.same_answers import assert_same_answers


def letters(name):
    return bytes(random.Random(name).choices(b"ACGT", k=500))


@pytest.fixture
def fasta(tmp_path):
    return lambda name: forests.write_inputs(tmp_path / name, {name: letters(name)}, "dna")


@pytest.fixture
def filled(sample, bucket):
    bucket.fill(sample.files)
    return bucket


def open_writer(bucket, **options):
    return IndexWriter(bucket.index, memory_bytes=1 << 30, compaction="off", **options)


def names(bucket):
    """Return the names of the records, having checked that every file is in the store."""
    manifest = decode_manifest(ObjectStorage(bucket.index).read("manifest.json"), "manifest")
    assert {file.path for file in manifest.files} <= bucket.names("segments")
    with LocalIndex(bucket.index) as index:
        return [record.name for record in index.iter_records()]


def at_the_manifests_put(monkeypatch, act):
    """Call act in place of the next put of the manifest, with a function that sends it."""
    call = ObjectStorage._call

    def intercepted(storage, method, **arguments):
        if method != "put_object" or not arguments["Key"].endswith("/manifest.json"):
            return call(storage, method, **arguments)
        monkeypatch.setattr(ObjectStorage, "_call", call)
        return act(lambda: call(storage, method, **arguments))

    monkeypatch.setattr(ObjectStorage, "_call", intercepted)


def test_every_kind_of_write_gives_what_a_fresh_build_gives(sample, filled, fasta, tmp_path):
    everything = {**sample.records, "three": letters("three"), "four": letters("four")}
    with open_writer(filled) as writer:
        writer.append(fasta("three") + fasta("four"))
        wanted = writer.delete(["one", "three"]).generation
        writer.reshard(3)
        writer.compact()
        with LocalIndex(filled.index) as compacted:
            writer.rollback(wanted)
            changes = [generation.change for generation in writer.generations()]
            assert changes == ["build", "append", "delete", "reshard", "compact", "rollback"]
            assert (compacted.info().segments, len(compacted.info().shards)) == (1, 3)
            left = {name: everything[name] for name in ("two", "four")}
            with (
                LocalIndex(forests.build_records(tmp_path / "fresh", left)) as fresh,
                LocalIndex(filled.index) as rolled_back,
            ):
                for index in (compacted, rolled_back):
                    assert_same_answers(index, fresh, random.Random(0), everything.items())
    assert main(["verify", filled.index]) == 0
    assert ObjectStorage(filled.index).children() == ["generations", "manifest.json", "segments"]


def test_a_second_writer_waits_or_is_refused(filled, fasta):
    first, second = open_writer(filled), open_writer(filled)
    waits, later = threading.Event(), []

    def meanwhile(progress):
        if progress.phase == "publish" and not later:
            with pytest.raises(BuildError, match="another writer is at work"):
                open_writer(filled, wait_seconds=0).delete("one")
            later.append(pool.submit(second.checking(waits.set).delete, "three"))
            assert waits.wait(60)

    with ThreadPoolExecutor(1) as pool:
        assert first.append(fasta("three"), observer=meanwhile).generation == 2
    assert later[0].result().generation == 3
    assert names(filled) == ["one", "two"]


def test_a_write_goes_on_during_a_compaction_and_takes_none_of_its_files(filled):
    other, done = open_writer(filled, keep=0, wait_seconds=0), []

    def meanwhile(progress):
        if not done:
            done.append(other.delete("two"))
            with pytest.raises(BuildError, match="another compaction is at work"):
                other.compact()

    assert open_writer(filled).compact(observer=meanwhile).generation == 3
    assert names(filled) == ["one"]


def test_a_compaction_whose_files_a_build_has_removed_publishes_nothing(sample, filled, fasta):
    def interrupted_build(progress):
        if progress.phase == "publish":
            with pytest.raises(ZeroDivisionError):
                sample.build(filled.index, lambda step: step.phase == "sort" and 1 / 0, force=True)

    writer = open_writer(filled)
    writer.append(fasta("three"))
    with pytest.raises(BuildError, match="built anew during the compaction"):
        writer.compact(observer=interrupted_build)
    assert names(filled) == ["one", "two", "three"]


def test_a_writer_that_has_lost_its_lease_publishes_nothing(sample, filled, fasta):
    usurper = json.dumps({"seqforest_lease_ends": 1e11, "holder": "another"}).encode()

    def usurp(progress):
        if progress.phase == "publish":
            filled.fill({"lock": usurper})

    with pytest.raises(BuildError, match="lost its lock"):
        open_writer(filled).append(fasta("three"), observer=usurp)
    assert filled.contents() == {**sample.files, "lock": usurper}


@pytest.mark.parametrize("rival", ["one", "absent"])
def test_a_writer_that_stalls_past_its_lease_cannot_break_the_index(
    filled, fasta, monkeypatch, rival
):
    def stall(send):
        filled.fill({"lock": b'{"seqforest_lease_ends": 1, "holder": "stalled"}'})
        open_writer(filled).delete(rival, missing_ok=True)
        return send()

    at_the_manifests_put(monkeypatch, stall)
    if rival == "one":
        with pytest.raises(BuildError, match="lost its lock"):
            open_writer(filled).append(fasta("three"))
        assert names(filled) == ["two"]
    else:
        open_writer(filled).append(fasta("three"))
        assert names(filled) == ["one", "two", "three"]


def test_a_lost_reply_to_the_manifests_put_is_a_success(filled, monkeypatch):
    def lose_reply(send):
        send()
        raise OSError(5, "Read timeout", filled.index)

    at_the_manifests_put(monkeypatch, lose_reply)
    assert open_writer(filled).delete("one").generation == 2
    assert names(filled) == ["two"]


def test_a_put_that_arrives_after_its_writer_gave_up_takes_effect_once(filled, fasta, monkeypatch):
    writer, delayed = open_writer(filled), []

    def delay(send):
        delayed.append(send)
        raise OSError(5, "Read timeout", filled.index)

    at_the_manifests_put(monkeypatch, delay)
    with pytest.raises(BuildError, match="did not confirm generation 2"):
        writer.append(fasta("three"), request_id="once")
    assert not writer.delete("absent", missing_ok=True).published
    delayed[0]()
    update = writer.append(fasta("three"), request_id="once")
    assert (update.generation, update.published) == (2, False)
    assert names(filled) == ["one", "two", "three"]


def test_the_files_of_a_put_that_never_arrives_go_at_the_next_commit(filled, fasta, monkeypatch):
    def interrupt(send):
        raise KeyboardInterrupt

    writer, before = open_writer(filled), filled.names("segments")
    at_the_manifests_put(monkeypatch, interrupt)
    with pytest.raises(BuildError, match="interrupted"):
        writer.append(fasta("three"))
    assert filled.names("segments") > before
    writer.delete("one")
    assert (filled.names("segments"), filled.names("work")) == (before, set())


def test_a_leased_generation_outlives_keep_0_until_it_is_closed(sample, filled):
    writer = open_writer(filled, keep=0)
    with LocalIndex(filled.index) as reader:
        writer.delete("one")
        assert filled.names("generations") == {"generations/1.json"}
        # The text has not been fetched yet.
        assert reader.extract("one") == sample.records["one"]
    writer.delete("two")
    assert filled.names() == {"manifest.json"}


@pytest.mark.parametrize("listing", ["succeeds", "fails"])
def test_a_lease_that_arrives_while_its_generation_is_retired_holds_it(
    sample, filled, monkeypatch, listing
):
    writer, readers = open_writer(filled, keep=0), []
    delete, sizes = ObjectStorage.delete, ObjectStorage.sizes

    def fail(storage, folder):
        monkeypatch.setattr(ObjectStorage, "sizes", sizes)
        raise OSError(5, "Service Unavailable", filled.index)

    def overtaken(storage, name):
        if name == "generations/1.json" and not readers:
            readers.append(LocalIndex(filled.index, generation=1))
            if listing == "fails":
                monkeypatch.setattr(ObjectStorage, "sizes", fail)
        delete(storage, name)

    monkeypatch.setattr(ObjectStorage, "delete", overtaken)
    writer.delete("one")
    writer.delete("two")
    with readers[0] as reader:
        assert reader.extract("one") == sample.records["one"]


def test_a_lock_whose_rival_comes_and_goes_during_the_put_is_still_taken(bucket, monkeypatch):
    storage, call = ObjectStorage(bucket.index), ObjectStorage._call

    def crossed(storage, method, **arguments):
        if method != "put_object":
            return call(storage, method, **arguments)
        monkeypatch.setattr(ObjectStorage, "_call", call)
        rival = Lease(storage, "lock")
        try:
            return call(storage, method, **arguments)
        finally:
            rival.release()

    monkeypatch.setattr(ObjectStorage, "_call", crossed)
    lease = Lease(storage, "lock")
    with pytest.raises(LeaseHeldError):
        Lease(storage, "lock")
    lease.release()
    assert bucket.names() == set()
