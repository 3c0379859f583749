"""What each write does, refuses and leaves on disk."""

import gzip
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import seqforest
from fixtures.tampering import contents
from forests import build_records, random_records, write_inputs
from seqforest import BuildError, DamagedIndexError, InputError, NotFoundError, Record
from seqforest.index.manifest import read_manifest
from seqforest.index.verify import verify_index
from seqforest.updates import Update
from seqforest_builder import IndexWriter
from seqforest_builder.budget import Budget, Tuning
from seqforest_builder.updating import receipts, unpacking
from services.service_processes import eventually

FIRST = {"a": b"GATTACAGG", "b": b"CCATNNGATTACA", "c": b"ACCA"}


@pytest.fixture
def index(tmp_path):
    return build_records(tmp_path, FIRST, shards=2)


@pytest.fixture
def fasta(tmp_path):
    def write(**records):
        return write_inputs(tmp_path / "-".join(records), records, "dna")

    return write


def names(index, **options):
    with seqforest.open(index, **options) as opened:
        return [record.name for record in opened.iter_records()]


def folders(index):
    return {path.name for path in (index / "segments").iterdir()}


def test_append_replace_and_delete_each_publish_one_generation(index, fasta):
    writer = IndexWriter(index, compaction="off")
    assert writer.append(fasta(d=b"TTGATTACA")) == Update(generation=2, added=1)
    update = writer.append(fasta(e=b"A", a=b"CC"), replace=True)
    assert update == Update(generation=3, added=2, removed=1)
    assert names(index) == ["b", "c", "d", "e", "a"]
    assert writer.delete(["d", "c", "c"]) == Update(generation=4, removed=2)
    info = verify_index(index)
    assert (info.records, info.symbols, info.segments) == (3, 16, 2)
    assert (info.deleted_records, info.deleted_symbols) == (2, 13)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b">d\nAC\n>b x\nACGT\n", {}, "new.fa:3: the index already has a record named 'b'"),
        (b">d\nAC\n>d\nACGT\n", {"replace": True}, "new.fa:3: the name 'd' already appears"),
        (b">p\nMKLEFIPQW\n", {}, "new.fa looks like protein, but the index holds DNA"),
        (b">p\nACGT\n", {"alphabet": "protein"}, "the index holds DNA"),
        (b">d\nAC?GT\n", {}, "new.fa:2"),
        (b"", {}, "new.fa: the file is empty"),
        (gzip.compress(b">d\n" + b"ACGT" * 100, mtime=0)[:-9], {}, "new.fa"),
    ],
)
def test_a_refused_append_changes_nothing(index, tmp_path, content, options, message):
    (tmp_path / "new.fa").write_bytes(content)
    before = contents(index)
    with pytest.raises(InputError, match=message):
        IndexWriter(index).append(tmp_path / "new.fa", **options)
    assert contents(index) == before


def test_the_index_s_alphabet_has_the_benefit_of_the_doubt(tmp_path):
    writer = IndexWriter(build_records(tmp_path / "p", {"p": b"MKLEF"}, "protein"))
    assert writer.append(write_inputs(tmp_path / "1", {"q": b"MKKAAGT"}, "protein")).added == 1
    gene = write_inputs(tmp_path / "2", {"gene": b"GATTACA" * 20}, "dna")
    with pytest.raises(InputError, match=r"looks like DNA, .* or pass --alphabet protein"):
        writer.append(gene)
    assert writer.append(gene, alphabet="protein").added == 1

    writer = IndexWriter(text := build_records(tmp_path / "t", {"t": b"a line"}, "text"))
    writer.append(write_inputs(tmp_path / "3", {"word": b"GATTACA\n" * 20}, "text"))
    with pytest.raises(InputError, match="looks like DNA, but the index holds plain text"):
        writer.append(gene)
    with seqforest.open(text) as opened:
        assert opened.extract("word") == b"GATTACA\n" * 20


def test_a_missing_name_fails_the_whole_delete(index):
    writer, before = IndexWriter(index, compaction="off"), contents(index)
    with pytest.raises(NotFoundError, match="'x' is not the name of a record, nor are 1 more"):
        writer.delete(["a", "x", "y"])
    assert writer.delete("x", missing_ok=True) == Update(generation=1, published=False)
    assert contents(index) == before
    assert writer.delete(["a", "x"], missing_ok=True).removed == 1
    with pytest.raises(NotFoundError):
        writer.delete("a")


def test_a_request_id_takes_effect_once(index, fasta, monkeypatch):
    monkeypatch.setattr(receipts, "KEPT_RECEIPTS", 2)
    new, writer = fasta(d=b"TTGA"), IndexWriter(index, compaction="off")
    assert writer.append(new, request_id="one").published
    writer.delete("d", request_id="two")
    writer.rollback(1)
    again = IndexWriter(index).append(new, request_id="one")
    assert again == Update(generation=2, added=1, published=False)
    assert names(index) == list(FIRST)
    with pytest.raises(InputError, match="'one' belongs to another write, that of generation 2"):
        writer.append(fasta(d=b"TTGC"), request_id="one")
    with pytest.raises(InputError, match="at most 200 characters"):
        writer.delete("a", request_id="x" * 201)
    writer.delete("a", request_id="three")
    assert len(read_manifest(index).receipts) == 2


@pytest.mark.parametrize("seed", range(18))
def test_a_compaction_writes_the_bytes_of_a_fresh_build(tmp_path, monkeypatch, seed):
    rng, alphabet = random.Random(seed), ("dna", "protein")[seed % 3 // 2]
    monkeypatch.setattr(unpacking, "PIECE_POSITIONS", rng.choice([7, 100, 10_000]))
    monkeypatch.setattr(unpacking, "PIECE_RECORDS", rng.choice([1, 3, 100]))
    tuning = Tuning(page_size=64, partition_leaves=rng.choice([150, 10**6]), period=16)
    records, circular = random_records(rng, alphabet), seed % 2 == 1
    more = {f"m{name}": letters for name, letters in random_records(rng, alphabet).items()}
    index = build_records(
        tmp_path, {"gone": b"ACCA", **records}, alphabet, tuning, circular=circular
    )
    writer = IndexWriter(index, compaction="off")
    writer.tuning = tuning
    writer.append(write_inputs(tmp_path, more, alphabet), circular=circular, alphabet=alphabet)
    doomed = ["gone", *rng.sample([*records, *more][1:], (len(records) + len(more)) // 3)]
    writer.delete(doomed)
    writer.compact()
    live = {name: letters for name, letters in (records | more).items() if name not in doomed}
    fresh = build_records(tmp_path / "fresh", live, alphabet, tuning, circular=circular)
    (ours,), (theirs,) = (read_manifest(folder).segments for folder in (index, fresh))
    for file, expected in zip(ours.files, theirs.files, strict=True):
        # Two input files of one name stay two in a record table.
        assert file.digest == expected.digest or file is ours.records_file


def test_a_compaction_keeps_all_that_is_known_of_a_record(index, tmp_path):
    (tmp_path / "rna.fa").write_text(">r a ring\nGGUCAUUCGN\n>empty nothing\n")
    (tmp_path / "mixed.fa").write_text(">m\nGGUT\n")
    writer = IndexWriter(index, compaction="off")
    writer.append(tmp_path / "rna.fa", circular=True)
    writer.append(tmp_path / "mixed.fa")
    writer.delete(["a", "b"])
    assert writer.compact().published
    assert not writer.compact().published
    info = verify_index(index)
    assert (info.segments, info.circular_records, info.deleted_records) == (1, 2, 0)
    with seqforest.open(index) as opened:
        assert list(opened.iter_records()) == [
            Record("c", "", 4, False, "input.fa"),
            Record("r", "a ring", 10, True, "rna.fa"),
            Record("empty", "nothing", 0, True, "rna.fa"),
            Record("m", "", 4, False, "mixed.fa"),
        ]
        assert [opened.extract(name) for name in "rm"] == [b"GGUCAUUCGN", b"GGTT"]


def test_a_compaction_makes_no_segment_beyond_the_budget(tmp_path):
    records = {f"r{n}": bytes(random.Random(n).choices(b"ACGT", k=2000)) for n in range(6)}
    writer = IndexWriter(build_records(tmp_path, records, tuning=Tuning(segment_bytes=1)))
    writer.tuning = Tuning(segment_bytes=2500)
    writer.compact()
    assert [part.records for part in read_manifest(tmp_path / "index").segments] == [2, 2, 2]
    assert not writer.compact().published


def meanwhile(action):
    """Return an observer that does something once, while its write sorts."""
    waiting = [action]
    return lambda progress: progress.phase == "sort" and waiting and waiting.pop()()


def test_writes_go_on_during_a_compaction_and_survive_it(index, fasta):
    writer, other = (IndexWriter(index, keep=0, compaction="off", wait_seconds=0) for _ in "12")
    writer.append(fasta(d=b"TTGATTACA"))
    writer.append(fasta(e=b"GGGG"))
    writer.delete("a")

    def write():
        other.append(fasta(c=b"CATCAT"), replace=True)
        other.delete("d")
        other.reshard(3)
        with pytest.raises(BuildError, match="another compaction is at work"):
            other.compact()

    assert writer.compact(observer=meanwhile(write)).generation == 8
    info = verify_index(index)
    assert (info.segments, len(info.shards), info.deleted_records) == (2, 3, 2)
    assert names(index) == ["b", "e", "c"]
    assert len(folders(index)) == 2


def test_a_rollback_during_a_compaction_wins(index):
    writer = IndexWriter(index, compaction="off")
    writer.delete("a")
    with pytest.raises(BuildError, match="rolled back or built anew during the compaction"):
        writer.compact(observer=meanwhile(lambda: writer.rollback(1)))
    assert names(index) == list(FIRST)
    assert sorted(path.name for path in index.iterdir()) == [
        "generations",
        "manifest.json",
        "segments",
    ]
    assert len(folders(index)) == 1


def test_a_build_during_a_compaction_is_not_taken_for_damage(index, tmp_path):
    writer = IndexWriter(index, compaction="off")
    writer.delete("a")
    build = meanwhile(lambda: build_records(tmp_path, {"z": b"ACGT"}, force=True))
    with pytest.raises(BuildError, match="built anew during the compaction"):
        writer.compact(observer=build)
    assert names(index) == ["z"]


def test_a_compaction_first_removes_what_a_killed_one_left(index):
    writer = IndexWriter(index, compaction="off")
    writer.delete("a")
    left = [index / "work" / ("f" * 16), index / "segments" / f"{'f' * 16}-0"]
    for folder in left:
        folder.mkdir(parents=True)
    seen = []
    writer.compact(observer=meanwhile(lambda: seen.extend(map(Path.exists, left))))
    assert seen == [False, False]


def test_a_second_writer_is_refused_or_waits(index, fasta, tmp_path):
    began = threading.Event()
    with ThreadPoolExecutor(1) as pool:

        def intrude():
            with pytest.raises(BuildError, match="another writer is at work"):
                IndexWriter(index, wait_seconds=0).delete("a")
            with pytest.raises(BuildError, match="is writing there"):
                build_records(tmp_path, FIRST, force=True)
            waiting.append(pool.submit(IndexWriter(index).checking(began.set).delete, "d"))
            began.wait()

        waiting = []
        IndexWriter(index).append(fasta(d=b"TTGA"), observer=meanwhile(intrude))
        assert waiting[0].result() == Update(generation=3, removed=1)


def test_an_observer_that_raises_cancels_the_write(index, fasta):
    before = contents(index)
    with pytest.raises(ZeroDivisionError):
        IndexWriter(index).append(fasta(d=b"TTGA"), observer=meanwhile(lambda: 1 / 0))
    assert contents(index) == before


def test_old_files_stay_while_they_are_kept_or_read(index, fasta):
    writer, first = IndexWriter(index, keep=1, compaction="off"), folders(index)
    with seqforest.open(index):
        writer.delete("a")
        writer.compact()
        writer.append(fasta(d=b"TTGA"))
        assert [each.number for each in writer.generations()] == [1, 3, 4]
        assert names(index, generation=1) == list(FIRST)
    writer.delete("b")
    assert [(each.number, each.change, each.records) for each in writer.generations()] == [
        (4, "append", 3),
        (5, "delete", 2),
    ]
    assert not first & folders(index)
    with pytest.raises(NotFoundError, match="has no generation 1"):
        writer.rollback(1)


def test_compact_frees_what_the_history_holds(index):
    writer = IndexWriter(index, compaction="off")
    writer.delete("a")
    size_bytes = verify_index(index).size_bytes
    writer.compact()
    assert [each.own_bytes for each in writer.generations()[:-1]] == [0, size_bytes]
    assert writer.compact(keep=0).generation == 4
    assert len(folders(index)) == len(writer.generations()) == 1


def test_a_rollback_is_a_new_generation_and_needs_its_files(index, fasta):
    writer, (first,) = IndexWriter(index), folders(index)
    writer.delete(list(FIRST))
    assert verify_index(index).segments == 0
    assert writer.rollback(1) == Update(generation=3)
    assert names(index) == list(FIRST)
    assert writer.rollback(2).generation == 4
    (index / "segments" / first / "lcps").unlink()
    with pytest.raises(DamagedIndexError, match="lcps: generation 3 needs this file"):
        writer.rollback(3)


def test_resharding_balances_and_writes_only_a_manifest(tmp_path):
    rng = random.Random(1)
    index = build_records(tmp_path, {"a": bytes(rng.choices(b"ACGT", k=30_000))}, shards=4)
    writer = IndexWriter(index, compaction="off")
    writer.append(write_inputs(tmp_path, {"b": bytes(rng.choices(b"AAAAT", k=40_000))}, "dna"))
    before = contents(index / "segments")
    for shards, count in ((None, 4), (7, 7), (1, 1)):
        assert writer.reshard(shards).published
        sizes = [shard.suffixes for shard in verify_index(index).shards]
        assert sizes == pytest.approx([70_000 / count] * count, rel=0.1)
    assert not writer.reshard().published
    assert contents(index / "segments") == before
    with pytest.raises(BuildError, match="from 1 to 512 shards"):
        writer.reshard(0)


def test_the_policy_runs_in_the_background(index, fasta):
    with IndexWriter(index, keep=0, compaction="background") as writer:
        for name in "defghijk":
            writer.append(fasta(**{name: b"GATTACA"}))
        eventually(lambda: len(folders(index)) < 4 and writer.compactions["succeeded"])
    assert names(index) == list("abcdefghijk")


def test_a_new_build_counts_on_and_drops_the_history(index, tmp_path):
    IndexWriter(index, compaction="off").delete("a")
    build_records(tmp_path, {"z": b"ACGT"}, force=True)
    assert [(each.number, each.records) for each in IndexWriter(index).generations()] == [(3, 1)]
    assert len(folders(index)) == 1


def test_a_writer_stays_with_its_index_when_the_working_folder_changes(index, monkeypatch):
    monkeypatch.chdir(index.parent)
    writer = IndexWriter(index.name)
    monkeypatch.chdir(index)
    writer.delete("a")
    assert names(index) == ["b", "c"]


def test_a_place_that_cannot_be_updated(tmp_path):
    with pytest.raises(NotFoundError, match="no index is there"):
        IndexWriter(tmp_path / "absent")
    with pytest.raises(BuildError, match="only an index in a folder or at s3"):
        IndexWriter("memory://index")
    assert not list(tmp_path.iterdir())


def test_compaction_ends_although_merges_fit_less_than_foreseen(index, fasta, monkeypatch):
    monkeypatch.setattr(Budget, "share", lambda *arguments: 0.0)
    writer = IndexWriter(index, compaction="off")
    for name in "defg":
        writer.append(fasta(**{name: b"GATTACA"}))
    # Each record then fills a segment.
    writer.tuning = Tuning(segment_bytes=1)

    def at_most_one_merge():
        assert read_manifest(index).generation <= 6

    assert writer.checking(at_most_one_merge).maintain().generation == 6
    assert names(index) == list("abcdefg")
