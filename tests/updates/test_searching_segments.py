"""What searches cost and refuse on an updated index, and the corners of its layout."""

import random
from dataclasses import replace

import pytest

import seqforest
from forests import build_records, write_inputs
from seqforest import DamagedIndexError, InvalidQueryError
from seqforest.errors import CancelledError
from seqforest.index.container import Container
from seqforest.index.manifest import read_manifest
from seqforest.index.tally import BYTES_READ, PAGE_READS
from seqforest.matching import Matching
from seqforest.search import limits, prosite_plan
from seqforest.search.call import Call
from seqforest.search.engine import Engine
from seqforest.search.shard import Shard
from seqforest.search.suffix_range import token_generation
from seqforest.sequences.queries import as_queries
from seqforest_builder import IndexWriter
from updates.same_answers import KINDS, Source, outcome

RNG = random.Random(5)
LARGE, DEAD, SMALL = (bytes(RNG.choices(b"ACGT", k=size)) for size in (3000, 30_000, 2000))


def engine_of(folder, manifest=None):
    manifest = manifest or read_manifest(folder)
    shards = [Shard(folder, manifest, number) for number in range(manifest.shard_count)]
    for shard in shards:
        shard.warm()
    engine = Engine(folder, manifest, shards, threads=1)
    engine.warm()
    return engine


@pytest.fixture
def folder(tmp_path):
    index = build_records(tmp_path, {"large": LARGE, "dead": DEAD}, shards=3)
    writer = IndexWriter(index, compaction="off")
    writer.append(write_inputs(tmp_path / "more", {"small": SMALL}, "dna"))
    writer.delete("dead")
    return index


def test_a_small_segment_is_spared_the_probes_that_it_lacks(folder):
    patterns = [text[at : at + 32] for text in (LARGE, SMALL[:131]) for at in range(len(text) - 31)]
    counts = engine_of(folder).count(call := Call(), as_queries(patterns), "forward")
    assert counts.tolist() == [1] * len(patterns)
    # One visit finds a hit, and in the segment with a deleted record another reads its position.
    assert call.io[PAGE_READS] < 2.2 * len(patterns)


def test_a_screen_is_not_filled_from_a_damaged_text(folder):
    file = Container(folder, read_manifest(folder).segments[1].text_file)
    path, content = file.path, bytearray(file.path.read_bytes())
    # Every probe below would then be screened out.
    start = file.section("words").offset
    content[start : start + 400] = bytes(400)
    path.write_bytes(content)
    with seqforest.open(folder) as index, pytest.raises(DamagedIndexError, match=str(path)):
        index.count(SMALL[:32])


@pytest.mark.parametrize("method", ["count", "locate", "record"])
def test_a_small_segment_that_was_cut_short_is_named(folder, method):
    path = folder / read_manifest(folder).segments[1].records_file.path
    with seqforest.open(folder) as index:
        index.count([SMALL[:32]] * 100)
        path.write_bytes(b"")
        with pytest.raises(DamagedIndexError, match=str(path)):
            getattr(index, method)("small" if method == "record" else SMALL[:32])


def test_passing_many_deleted_leaves_can_be_cancelled(folder, monkeypatch):
    monkeypatch.setattr(limits, "FRAME_HITS", 100)
    engine = engine_of(folder)
    for work in (
        lambda call: engine.count(call, as_queries("A"), "forward"),
        lambda call: engine.range(call, b"", b"", 500, 0, b""),
    ):
        call = Call()
        call.is_active = lambda call=call: call.io[BYTES_READ] < 7 * 1000
        with pytest.raises(CancelledError):
            work(call)
        assert call.io[BYTES_READ] < 7 * 2000


def test_a_page_token_names_its_generation(folder):
    with seqforest.open(folder, generation=2) as earlier, seqforest.open(folder) as latest:
        token = earlier.range("A", "C", limit=5).next_token
        with pytest.raises(InvalidQueryError, match="generation 2, and this is generation 3"):
            latest.range("A", "C", token=token)
        assert len(earlier.range("A", "C", limit=5, token=token)) == 5
    spoilt = [b"", token[:9], b"\7" + token[1:], bytes(range(60))]
    assert list(map(token_generation, [token, *spoilt])) == [2, 0, 0, 0, 0]


def test_small_segments_do_not_get_a_query_refused(folder, monkeypatch):
    """The limit is a few times what the large segment alone would take."""
    manifest, query = read_manifest(folder), as_queries(LARGE[:40])
    many = replace(manifest, segments=(manifest.segments[0], *[manifest.segments[1]] * 8))
    monkeypatch.setattr(limits, "MAX_QUERY_SECONDS", 4 * 3 * limits.LOOKUP_NANOSECONDS / 1e9)
    count = engine_of(folder, many).count(Call(), query, "forward", Matching(mismatches=2))
    assert count.tolist() == [1]


@pytest.mark.parametrize("alphabet", ["dna", "protein", "text"])
def test_an_index_without_records_answers_as_one_without_symbols(tmp_path, alphabet):
    emptied = build_records(tmp_path, {"a": b"GATTACA"}, alphabet, shards=3)
    IndexWriter(emptied).delete("a")
    engine_of(emptied)
    blank = build_records(tmp_path / "blank", {"blank": b""}, alphabet)
    source = Source(random.Random(1), alphabet, [("a", b"GATTACA")])
    with seqforest.open(emptied) as ours, seqforest.open(blank) as theirs:
        assert (ours.info().segments, list(ours.iter_records())) == (0, [])
        # These four tell the number of records.
        for name in [name for name in KINDS if name not in ("info", "records", "common", "motifs")]:
            question = KINDS[name].draw(source)
            assert outcome(question, ours) == outcome(question, theirs), name


def test_one_residue_is_a_peptide_unless_its_record_is_circular(tmp_path):
    index = build_records(tmp_path, {"line": b"W"}, "protein")
    writer, inputs = IndexWriter(index), write_inputs(tmp_path / "more", {"ring": b"W"}, "protein")
    writer.append(inputs, circular=True, alphabet="protein")
    writer.compact()
    with seqforest.open(index) as opened:
        assert opened.info().segments == 1
        assert [hit.sequence for hit in opened.locate("W", tryptic=True)] == ["line"]


@pytest.mark.parametrize("probe_seconds", [1e-13, 1.0], ids=["windows", "scan"])
def test_a_motif_is_not_found_in_a_deleted_neighbour(tmp_path, monkeypatch, probe_seconds):
    """The H that begins the live record suggests the start of the hit just before it."""
    monkeypatch.setattr(prosite_plan, "COSTS", prosite_plan.Costs(probe=probe_seconds))
    index = build_records(tmp_path, {"dead": b"AH", "live": b"HKKAH" + b"A" * 50}, "protein")
    IndexWriter(index, compaction="off").delete("dead")
    with seqforest.open(index) as opened:
        hits = opened.locate("A-x(0,1)-H", prosite=True)
        assert [hit[1:4] for hit in hits] == [("live", 3, 5)]
