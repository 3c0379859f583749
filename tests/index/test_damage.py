"""A damaged index gives the right answer or names the file, and verify always names it."""

import os
import random
import re
import shutil

import numpy as np
import pytest

import seqforest
from fixtures import plain_reader as plain
from fixtures.tampering import rewrite, write_manifest
from forests import build_records
from seqforest.errors import DamagedIndexError, IncompatibleError, NotFoundError
from seqforest.index.container import Container
from seqforest.index.leaves import encode_pages, geometry
from seqforest.index.manifest import FORMAT_VERSION, read_manifest
from seqforest.index.text import TextFile
from seqforest.index.verify import verify_index
from seqforest.search import engine, limits
from seqforest_builder.budget import Tuning

BASES = bytes(random.Random(5).choices(b"ACGT", k=330))
RECORDS = {"a": BASES + b"NNRGATTACA", "empty": b"", "b": b"C" + BASES + b"TT"}
PATTERNS = ["A", "T", "GATTACA", "GGGGGGGGG", BASES[7:300], BASES[100:132], BASES[200:209]]
QUESTIONS = [
    lambda index: index.count(PATTERNS).tolist(),
    lambda index: list(index.locate(PATTERNS)),
    lambda index: list(index.longest_prefix([BASES[50:70] + b"AAAA"])),
    lambda index: index.range("", "").previews.decode(),
    lambda index: [index.extract(name) for name in RECORDS],
    lambda index: list(index.iter_records()),
]
KINDS = ["manifest.json", "text", "records", "lcps", "tree-0", "tree-1"]


def build(folder, **options):
    return build_records(folder, RECORDS, tuning=Tuning(page_size=128), shards=2, **options)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return build(tmp_path_factory.mktemp("sound"))


@pytest.fixture(scope="module")
def answers(sound):
    with seqforest.open(sound) as index:
        return [ask(index) for ask in QUESTIONS]


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "index")


@pytest.fixture(params=KINDS)
def path(request, folder):
    (found,) = folder.rglob(request.param)
    return found


def refusals(index, answers):
    messages = []
    for ask, answer in zip(QUESTIONS, answers, strict=True):
        try:
            assert ask(index) == answer
        except DamagedIndexError as error:
            messages.append(str(error))
    return messages


def assert_named(folder, path, answers):
    with pytest.raises(DamagedIndexError, match=re.escape(f"{path}: ")):
        verify_index(folder, threads=1)
    try:
        with seqforest.open(folder) as index:
            messages = refusals(index, answers)
    except DamagedIndexError as error:
        messages = [str(error)]
    assert all(message.startswith(f"{path}: ") for message in messages)


def test_a_missing_file(folder, path, answers):
    path.unlink()
    assert_named(folder, path, answers)


def test_a_file_of_another_length(folder, path, answers):
    content = path.read_bytes()
    for changed in (content[:-1], content[: len(content) // 2], b"", content + b"\0"):
        path.write_bytes(changed)
        assert_named(folder, path, answers)


def test_a_flipped_bit_in_each_block_and_each_field_of_the_trailer(folder, path, answers):
    content, rng = path.read_bytes(), random.Random(path.name)
    offsets = [rng.randrange(at, at + 64) for at in range(0, len(content) - 64, 64)]
    for offset in [0, *offsets, *range(len(content) - 32, len(content), 4), len(content) - 1]:
        changed = bytearray(content)
        changed[offset] ^= 1 << rng.randrange(8)
        path.write_bytes(changed)
        assert_named(folder, path, answers)


@pytest.mark.parametrize("path", KINDS[1:], indirect=True)
@pytest.mark.parametrize("used", [False, True])
def test_a_file_shortened_while_open(folder, path, answers, used):
    with seqforest.open(folder) as index:
        if used:
            assert not refusals(index, answers)
        os.truncate(path, 0)
        messages = refusals(index, answers)
    assert all(message.startswith(f"{path}: holds 0 bytes") for message in messages)
    assert bool(messages) == (path.name != "lcps")


@pytest.mark.parametrize(
    ("path", "stream"),
    [
        ("text", lambda index: index.iter_extract("a")),
        ("tree-0", lambda index: index.iter_locate(["AA", "AC", "AG", "AT"], strand="forward")),
        ("records", lambda index: index.iter_locate("A", strand="forward")),
        ("records", lambda index: index.iter_records()),
    ],
    indirect=["path"],
)
def test_a_file_shortened_between_two_parts_of_a_stream(folder, path, stream, monkeypatch):
    monkeypatch.setattr(limits, "EXTRACT_BYTES", 16)
    monkeypatch.setattr(limits, "FRAME_HITS", 16)
    monkeypatch.setattr(engine, "_RECORDS_AT_ONCE", 1)
    with seqforest.open(folder) as index:
        parts = stream(index)
        next(parts)
        os.truncate(path, 0)
        with pytest.raises(DamagedIndexError, match=re.escape(f"{path}: holds 0 bytes")):
            list(parts)


def test_two_pages_that_changed_places(folder, answers):
    (path,) = folder.rglob("tree-0")
    old = path.read_bytes()
    path.write_bytes(old[:128] + old[256:384] + old[128:256] + old[384:])
    assert_named(folder, path, answers)


def test_a_sound_file_of_another_index(folder, answers, tmp_path):
    records = {**RECORDS, "a": RECORDS["a"].replace(b"GATTACA", b"GATCACA")}
    other = build_records(tmp_path / "other", records, tuning=Tuning(page_size=128))
    (path,), (foreign,) = folder.rglob("text"), other.rglob("text")
    assert path.stat().st_size == foreign.stat().st_size
    shutil.copy(foreign, path)
    assert_named(folder, path, answers)


def change_positions(folder, change):
    """Give the first tree other positions, with the LCPs, keys and checksums that suit them."""
    manifest, parsed = plain.read_manifest(folder), read_manifest(folder)
    segment, entry = manifest["segments"][0], parsed.segments[0]
    tree = segment["trees"][0]
    positions = [leaf.position for leaf in plain.read_leaves(folder, segment, tree, 2)]
    change(positions)
    text = TextFile(Container(folder, entry.text_file), parsed.alphabet, entry.extent).load()
    old = plain.File(folder, tree["file"])
    pages = np.zeros(len(old.sections["pages"]), np.uint8)
    keys = np.empty(len(old.numbers("directory")), np.uint64)
    shape = geometry(entry.page_size, entry.leaf_size, 2)
    encode_pages(text.packed, shape, np.array(positions, np.uint64), 0, len(positions), pages, keys)
    rewrite(folder, tree["file"], pages=[pages], directory=[keys])
    tree.update(first_key=int(keys[0]), last_key=int(keys[-1]))
    write_manifest(folder, manifest)


def test_rewriting_alone_does_no_damage(folder):
    change_positions(folder, lambda positions: None)
    assert verify_index(folder).records == 3


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.parametrize("fault", ["swapped", "duplicated"])
def test_verify_finds_misplaced_leaves_behind_right_checksums(tmp_path, circular, fault):
    sound = build(tmp_path, circular=circular)
    segment = plain.read_manifest(sound)["segments"][0]
    leaves = plain.read_leaves(sound, segment, segment["trees"][0], 2)
    # Neighbours beyond the LCP cap, and a circular record's last symbol, are the hard cases.
    capped = [rank for rank, leaf in enumerate(leaves) if leaf.lcp == 255]
    last = [leaf.position for leaf in leaves].index(len(RECORDS["a"]) - 1)
    for rank in {1, len(leaves) - 1, capped[0], capped[-1], max(last, 1), last + 1}:

        def change(positions, rank=rank):
            left, right = positions[rank - 1 : rank + 1]
            positions[rank - 1 : rank + 1] = right, left if fault == "swapped" else right

        folder = shutil.copytree(sound, tmp_path / str(rank))
        change_positions(folder, change)
        with pytest.raises(DamagedIndexError, match=r"out of order|suffixes once"):
            verify_index(folder)


@pytest.mark.parametrize(
    ("byte", "cause"),
    [(0, "disagree"), (1, "disagree"), (2, "disagree"), (6, "no suffix")],
    ids=["branch", "fingerprint", "lcp", "position"],
)
def test_verify_finds_a_wrong_field_behind_right_checksums(folder, byte, cause):
    manifest = plain.read_manifest(folder)
    segment = manifest["segments"][0]
    entry = segment["trees"][1]["file"]
    pages = np.array(plain.File(folder, entry).numbers("pages"), np.uint8)
    pages[plain.leaf_offset(segment, 40) + byte] ^= 1
    rewrite(folder, entry, pages=[pages])
    write_manifest(folder, manifest)
    with pytest.raises(DamagedIndexError, match=f"{entry['path']}: .*{cause}"):
        verify_index(folder)


def test_verify_finds_a_wrong_lcp_sample(folder):
    manifest = plain.read_manifest(folder)
    entry = manifest["segments"][0]["lcps_file"]
    samples = np.array(plain.File(folder, entry).numbers("samples"), np.uint32)
    samples[samples.argmax()] += 1
    rewrite(folder, entry, samples=[samples])
    write_manifest(folder, manifest)
    with pytest.raises(DamagedIndexError, match="lcps: the sampled LCPs disagree"):
        verify_index(folder)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda manifest: manifest["segments"][0]["trees"].pop(), "suffixes once"),
        (lambda manifest: manifest["segments"][0]["trees"][0].update(last_key=0), "its keys are"),
        (lambda manifest: manifest["segments"][0].update(cuts=[10**6]), "cuts must be"),
        (lambda manifest: manifest["segments"][0].update(deleted=[[2, 4]]), "deleted must be"),
        (lambda manifest: manifest["segments"][0].update(deleted=[[0, 1]]), "than it counts"),
        (lambda manifest: manifest.update(dividers=["AAC"]), "is not cut at the dividers"),
        (lambda manifest: manifest.pop("alphabet"), "not a valid manifest"),
    ],
)
def test_verify_finds_a_wrong_manifest_behind_its_checksum(folder, change, cause):
    manifest = plain.read_manifest(folder)
    change(manifest)
    write_manifest(folder, manifest)
    with pytest.raises(DamagedIndexError, match=cause):
        verify_index(folder)


@pytest.mark.parametrize("action", [seqforest.open, verify_index])
def test_a_newer_format_is_refused_with_both_numbers(folder, action):
    write_manifest(folder, {"format_version": 99})
    with pytest.raises(IncompatibleError, match=f"format 99, .* up to {FORMAT_VERSION}. Upgrade"):
        action(folder)


def test_another_structure_is_refused_rather_than_searched(folder):
    write_manifest(folder, {**plain.read_manifest(folder), "structure": "hedge"})
    with pytest.raises(IncompatibleError, match="a structure that this seqforest does not know"):
        seqforest.open(folder)


def test_a_path_that_is_no_index(tmp_path):
    (tmp_path / "genome.fa").write_text(">a\nACGT\n")
    with pytest.raises(NotFoundError, match="is a file, not an index folder"):
        seqforest.open(tmp_path / "genome.fa")
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(NotFoundError, match="no index is there"):
            seqforest.open(path)
