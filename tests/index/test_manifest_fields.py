"""A manifest with a right checksum and wrong fields, as a faulty writer would leave it."""

import re
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

import seqforest
from fixtures import plain_reader as plain
from fixtures.tampering import write_manifest
from seqforest.errors import DamagedIndexError
from seqforest.index import verify
from seqforest.index.manifest import decode_manifest, read_manifest
from seqforest.index.verify import verify_index

FIXTURES = Path(__file__).parent.parent / "fixtures" / "format-1"
FIRST = "segments/0fa8db583bdda336-0"


def changed(tmp_path, fixture, changes):
    """Copy a fixture, and set fields that are named as messages name them."""
    folder = shutil.copytree(FIXTURES / fixture, tmp_path / "index", dirs_exist_ok=True)
    manifest = plain.read_manifest(folder)
    for field, value in changes.items():
        *way, last = (int(key) if key.isdigit() else key for key in re.findall(r"\w+", field))
        reduce(getitem, way, manifest)[last] = value
    write_manifest(folder, manifest)
    return folder


def fields_below(value, way=""):
    if isinstance(value, dict):
        for name, inner in value.items():
            yield f"{way}.{name}".lstrip(".")
            yield from fields_below(inner, f"{way}.{name}")
    elif isinstance(value, list) and value:
        yield from fields_below(value[0], f"{way}[0]")


@pytest.mark.parametrize("value", [None, True, 1.0, -1, 2**64, "\ud800", {}, [None], [[0.5, 1]]])
def test_every_field_is_held_to_its_type(tmp_path, value):
    fields = set(fields_below(plain.read_manifest(FIXTURES / "protein")))
    assert "segments[0].trees[0].file.digest" in fields
    for field in fields - {"checksum", "structure"}:
        with pytest.raises(DamagedIndexError, match=rf"manifest.json: .*: {re.escape(field)}"):
            read_manifest(changed(tmp_path, "protein", {field: value}))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("index_id", "../elsewhere"),
        ("generation", 0),
        ("oldest_kept", 5),
        ("published_seconds", 2**40),
        ("receipts", ["1c6eee3301db840d7969a9c1a1410e99 x"]),
        *[("dividers", [divider]) for divider in ("", "N", "g", "CA", "T" * 33, "\u20ac")],
        ("dividers", ["T", "G"]),
        ("segments[0].records", 0),
        ("segments[0].extent", 2**40),
        ("segments[0].circular_records", 3),
        ("segments[2].shortest_circular", 0),
        ("segments[0].page_size", 0),
        ("segments[0].page_size", 100),
        ("segments[0].leaf_size", 0),
        ("segments[0].trees[0].leaves", 0),
        ("segments[0].trees[0].leaves", 2**31),
        ("segments[0].trees[1].first_key", 0),
        ("segments[0].deleted", [[0]]),
        ("segments[0].deleted_symbols", 26),
        ("segments[0].text_file.size_bytes", 0),
        ("segments[0].text_file.path", "segments/../text"),
        ("segments[0].text_file.path", f"/{FIRST}/text"),
        ("segments[0].text_file.path", f"{FIRST}/text\0"),
        ("segments[0].text_file.path", f"{FIRST}/records"),
        ("segments[0].trees[1].file.path", f"{FIRST}/tree-0"),
        ("segments[1].text_file.path", f"{FIRST}/text"),
        ("segments[1].records_file.path", f"{FIRST}/records"),
    ],
)
def test_a_value_that_no_index_has_is_refused_by_name(tmp_path, field, value):
    with pytest.raises(DamagedIndexError, match=rf"{re.escape(field)} must be .*\. Restore"):
        read_manifest(changed(tmp_path, "updated", {field: value}))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (b'"a": ' + b"[" * 100_000, "nested too deeply"),
        (b'"a": ' + b"1" * 5000 + b"}", "thousands of digits"),
        (b'"a": "\xff' + b"x" * 5000, "byte 39 is not UTF-8"),
        (b'"a": 1,\n"b" 2}', "line 3, column 5"),
    ],
    ids=["nesting", "digits", "encoding", "syntax"],
)
def test_what_is_not_json_gets_a_short_message(rest, cause):
    with pytest.raises(DamagedIndexError, match=rf"^m: .{{,80}}{cause}\. Restore"):
        decode_manifest(plain.checksum_line(rest) + b"\n" + rest, "m")


def search(folder):
    with seqforest.open(folder, threads=1) as index:
        list(index.iter_records())
        index.locate(["A", "C", "G", "T"], flank=2)


@pytest.mark.parametrize("action", [search, verify_index])
@pytest.mark.parametrize(
    ("fixture", "changes", "file"),
    [
        ("dna", {"alphabet": "text"}, "text"),
        ("dna", {"segments[1].records": 2}, "records"),
        ("dna", {"segments[1].records": 2**40}, "records"),
        ("dna", {"segments[1].extent": 2**31, "segments[1].symbols": 2**31}, "(text|records)"),
        ("circular", {"segments[0].extent": 42}, "records"),
        ("dna", {"segments[1].page_size": 4096}, "tree-."),
        ("dna", {"segments[0].leaf_size": 8}, "tree-."),
        ("protein", {"segments[0].leaf_size": 7}, "tree-."),
        ("dna", {"segments[0].trees[2].leaves": 1}, "(tree-2|text)"),
    ],
)
def test_a_field_that_its_file_contradicts(tmp_path, action, fixture, changes, file):
    with pytest.raises(DamagedIndexError, match=rf"/{file}: .*the manifest gives the wrong"):
        action(changed(tmp_path, fixture, changes))


@pytest.mark.parametrize(
    ("field", "value"), [("symbols", 23), ("circular_records", 3), ("shortest_circular", 3)]
)
def test_verify_counts_the_records_again(tmp_path, field, value):
    with pytest.raises(DamagedIndexError, match="other symbols or circular records"):
        verify_index(changed(tmp_path, "circular", {f"segments[0].{field}": value}))


@pytest.mark.parametrize("names_at_once", [1, 1000])
def test_verify_finds_a_name_that_is_live_in_two_segments(tmp_path, names_at_once, monkeypatch):
    monkeypatch.setattr(verify, "_NAMES_AT_ONCE", names_at_once)
    shutil.copytree(FIXTURES / "circular", tmp_path / "index")
    (twin,) = plain.read_manifest(FIXTURES / "circular")["segments"]
    # Both segments have the same four records. This one holds only the second.
    last = plain.read_manifest(FIXTURES / "updated")["segments"][2]
    twin.update(cuts=last["cuts"], deleted=[[0, 1], [2, 4]], deleted_circular_records=3)
    twin["deleted_symbols"] = twin["symbols"] - last["deleted_symbols"]
    assert verify_index(changed(tmp_path, "updated", {"segments": [twin, last]})).records == 4
    last.update(deleted=[], deleted_symbols=0, deleted_circular_records=0)
    with pytest.raises(DamagedIndexError, match=r"manifest.json: 2 live records are named 'brok"):
        verify_index(changed(tmp_path, "updated", {"segments": [twin, last]}))
