"""Vectorised escaping against one-name-at-a-time twins and the standard library's parsers."""

import csv
import json
import re
from urllib.parse import quote, unquote_to_bytes

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from seqforest.arrays import Strings
from seqforest.output import escaping

FRAGMENTS = [
    *(bytes([byte]) for byte in b"a1 \t\r\n\0\x1b\x7f\\\"',;=+-@%&#>|~"),
    *(
        bytes([byte])
        for byte in b"\x80\x8f\x90\x9f\xa0\xbf\xc0\xc2\xdf\xe0\xed\xef\xf0\xf4\xf5\xff"
    ),
    *(text.encode() for text in ("é", "€", "😀", "\ud7ff", "\U0010ffff", "track", "browser")),
]
name = st.lists(st.sampled_from(FRAGMENTS), max_size=6).map(b"".join) | st.binary(max_size=6)
tables = st.lists(name, max_size=8)
quick = settings(max_examples=200, deadline=None, derandomize=True)


def as_text(raw):
    text = raw.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)


def naive_tsv(raw):
    raw = raw.replace(b"\t", b"\\t").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    return re.sub(rb"[\x00-\x1f\x7f]", lambda match: b"\\x" + match[0].hex().encode(), raw)


def naive_csv_value(raw):
    text = as_text(naive_tsv(raw))
    return text if text in ("+", "-") else re.sub(r'((?:^|;)[ "]*)([-=+@])', r"\1'\2", text)


def escaped(escape, names):
    return list(escape(Strings.of(names)))


@quick
@given(tables)
def test_tsv(names):
    assert escaped(escaping.tsv_cells, names) == [naive_tsv(name) for name in names]


@quick
@given(tables)
@example([b"=1+1", b"", b" @x", b'"-2', b"a;=b", b"a;", b"=c", b"+", b"-", b"=", b"a-b"])
def test_csv(names):
    cells = [cell.decode() for cell in escaped(escaping.csv_cells, names)]
    (row,) = csv.reader([",".join([*cells, "last"])], strict=True)
    assert row == [*map(naive_csv_value, names), "last"]


@quick
@given(tables)
@example([b"\xc3", b"\xa9", b"\xe2\x82", b"\xac", b"\xed\xa0\x80", b"\xe0\x9f\x80"])
@example([b"\xf4\x90\x80\x80", b"\xf0\x8f\x80\x80", b"\xf0\x90\x80\x80", b"\xc0\x80"])
def test_json(names):
    cells = escaped(escaping.json_strings, names)
    assert [json.loads(f'"{cell.decode()}"') for cell in cells] == list(map(as_text, names))


@quick
@given(tables)
def test_gff(names):
    seqids = [quote(name, safe=":^*$@!+?|").replace("~", "%7E") or "." for name in names]
    assert [cell.decode() for cell in escaped(escaping.gff_seqids, names)] == seqids
    for name, cell in zip(names, escaped(escaping.gff_values, names), strict=True):
        assert not re.search(r"[\x00-\x1f\x7f;=&,]|%(?![0-9A-F]{2})|^ ", cell.decode())
        assert unquote_to_bytes(cell) == (name or b".")


@quick
@given(tables)
@example([b"track", b"tracks", b"#1", b"", b"browser"])
def test_bed(names):
    def encoded(pattern, name):
        return re.sub(pattern, lambda match: b"%%%02X" % match[0][0], name) or b"."

    chrom = rb"[^!-~]|\A#|\At(?=rack\Z)|\Ab(?=rowser\Z)"
    assert escaped(escaping.bed_names, names) == [encoded(rb"[^!-~]", name) for name in names]
    assert escaped(escaping.bed_chroms, names) == [encoded(chrom, name) for name in names]


@pytest.mark.parametrize("escape", [escaping.tsv_cells, escaping.csv_cells, escaping.bed_chroms])
def test_ordinary_names_are_unchanged(escape):
    names = [b"chr1", b"lab|g7|v2", b"lab\\|g7", b"x:1-5", b"NC_000913.3", b"n" * 300]
    assert escaped(escape, names) == names


def test_a_table_longer_than_one_rewrite():
    names = [b"a\tb" * 50_000, b"", b"\n" * 200_000, b"z"]
    assert escaped(escaping.tsv_cells, names) == [naive_tsv(name) for name in names]
