"""Awkward sequence and query files, from the file to the printed row."""

import bz2
import codecs
import gzip
import lzma
import struct
import sys
import zlib
from pathlib import Path

import pytest

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

GATTACA = ">e\n\n\n>a\nGATTACA"
TWO_RECORDS = [b">a\nGGCATTCC\n", b">b\nCATTAAAA\n"]


def bgzip(data):
    def block(part):
        body = zlib.compress(part, wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
        return header + body + struct.pack("<II", zlib.crc32(part), len(part))

    return block(data[:7]) + block(data[7:]) + block(b"")


def members(data):
    return b"".join(map(gzip.compress, [data[:12], b"", data[12:]]))


def lengths(run, index):
    return {row[0]: int(row[1]) for row in run("info", index, "--records").rows}


@pytest.mark.parametrize(
    ("content", "query", "records", "hits"),
    [
        (">a\r\nGGCA\r\nTTCC\r\n", "CATT", {"a": 8}, [("a", 2, 6)]),
        (">a\rGGCA\rTTCC\r", "CATT", {"a": 8}, [("a", 2, 6)]),
        (codecs.BOM_UTF8 + GATTACA.encode(), "TACA", {"e": 0, "a": 7}, [("a", 3, 7)]),
        (GATTACA.encode("utf-16"), "TACA", {"e": 0, "a": 7}, [("a", 3, 7)]),
        ("My plasmids\n>a\nGGCATTCC\n", "CATT", {"a": 8}, [("a", 2, 6)]),
        ("; a comment\n>a\nGGCATTCC\n", "CATT", {"a": 8}, [("a", 2, 6)]),
        (">a\n  1 GGC A\tT\n  6 TCC 8\n", "CATT", {"a": 8}, [("a", 2, 6)]),
        (">a caf\xe9\nGGCATTCC\n".encode("latin-1"), "CATT", {"a": 8}, [("a", 2, 6)]),
        (
            "@e\n\n+\n\n@a\nGGCATTCC\n+\n@IIIIIII\n@b\nCC\n+\nII\n",
            "CATT",
            {"e": 0, "a": 8, "b": 2},
            [("a", 2, 6)],
        ),
        (">n\nNNNNNN\n>b\nGGCATTCC\n", "CATT", {"n": 6, "b": 8}, [("b", 2, 6)]),
        pytest.param(
            f">t\n{'TTAGGG' * 2000}CATC\n",
            "GCATC",
            {"t": 12004},
            [("t", 11999, 12004)],
            id="repeat",
        ),
        (">m\nGGUCAUUC\n", "TCAT", {"m": 8}, [("m", 2, 6)]),
        (">m\nGGUCAUUC\n", "ucau", {"m": 8}, [("m", 2, 6)]),
        (">a\nGGCATTCC\n", "5'-gca ttc-3'", {"a": 8}, [("a", 1, 7)]),
    ],
)
def test_dna_files(run, index_of, content, query, records, hits):
    index = index_of(content)
    assert b'"alphabet": "dna"' in run("info", index, "--json").out
    assert lengths(run, index) == records
    assert run("search", index, query).hits == [(*hit, "+") for hit in hits]


@pytest.mark.parametrize(
    ("letters", "query", "hits"),
    [("MKT*AY-R.", "KTAY", []), ("XKGUATOBZJ", "GUAT", [("p", 2, 6, "+")])],
)
def test_protein_files(run, index_of, letters, query, hits):
    index = index_of(f">p\n{letters}\n")
    assert b'"alphabet": "protein"' in run("info", index, "--json").out
    assert run("search", index, query).hits == hits


@pytest.mark.parametrize(
    "pack", [members, bgzip, gzip.compress, bz2.compress, lzma.compress, zstd.compress]
)
def test_compressed_files_are_known_by_content(run, index_of, pack):
    assert lengths(run, index_of(pack(b"".join(TWO_RECORDS)))) == {"a": 8, "b": 8}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_beside_a_file(run, pack):
    Path("a.fa").write_bytes(TWO_RECORDS[0])
    assert run("build", "a.fa", "-", "-o", "index", stdin=pack(TWO_RECORDS[1])).status == 0
    found = run("search", "index", "-f", "-", stdin=pack(b">q\nCATT\n"))
    assert found.hits == [("a", 2, 6, "+"), ("b", 0, 4, "+")]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b">a\n" + b"GGCATTCC\n" * 500, mtime=0)[:-12], ["gzip"]),
        (b">c one\nACGT\n>c two\nACGT\n", [":3", "1", "'c'", "rename"]),
        (b"", ["empty"]),
        (bgzip(b"BAM\1" + bytes(40)), ["bam"]),
        (b"<!DOCTYPE html>\n<html><body>404 Not Found</body></html>\n", ["html"]),
    ],
    ids=["cut gzip", "one name twice", "empty", "bam", "html"],
)
def test_a_refused_file_is_named_and_leaves_no_index(run, content, words):
    Path("bad.fa").write_bytes(content)
    message = run("build", "bad.fa", "-o", "index").error.lower()
    assert [word for word in ["bad.fa", *words] if word not in message] == []
    assert not Path("index").exists()


def test_a_genbank_file_is_called_by_its_name(run):
    Path("a.fa").write_text("LOCUS       pX1   8 bp    DNA\nORIGIN\n        1 ggcattcc\n//\n")
    assert "GenBank" in run("build", "a.fa", "-o", "index").error


def test_a_folder_and_a_missing_file(run):
    Path("genomes").mkdir()
    assert "folder" in run("build", "genomes", "-o", "index").error
    assert "absent.fa" in run("build", "absent.fa", "-o", "index").error


def test_one_name_in_two_files(run):
    for name in ("x.fa", "y.fa"):
        Path(name).write_text(">c\nGGCATTCC\n")
    message = run("build", "x.fa", "y.fa", "-o", "index").error
    assert all(word in message for word in ("x.fa", "y.fa", "--qualify-names"))
    assert run("build", "x.fa", "y.fa", "-o", "index", "--qualify-names").status == 0
    first, second = lengths(run, "index")
    assert (first[0], second[0]) == ("x", "y")


def test_names_come_back_unchanged(run, index_of):
    names = ["lab|g7|v2", "back\\|slash", "x:1-5", "n" * 300]
    index = index_of("".join(f">{name}\tG>A\nGGCATTCC\n" for name in names))
    assert run("search", index, "CATT").rows == [["CATT", n, "2", "6", "+", "0"] for n in names]
    for name in names:
        assert run("extract", index, name).out.decode() == f">{name}\nGGCATTCC\n"


@pytest.mark.parametrize(
    "content",
    [
        b">p1\nCA\nTT\n>p2 second\nGGAA\n",
        b"@p1\nCATT\n+\n@III\n@p2\nGGAA\n+\nIIII\n",
        b"p1,CATT\np2,GGAA\n",
        b"name;sequence\r\np1;CATT\r\n;\r\np2;GGAA\r\n",
        b"Primers for March\n\np1\tCATT\np2\tGGAA",
        "Name\tSequence\r\np1\tCATT\r\n\t\r\np2\tGGAA\r\n".encode("utf-16"),
    ],
)
def test_query_files_give_the_same_rows(run, index_of, content):
    Path("queries").write_bytes(content)
    assert run("search", index_of(TWO_RECORDS[0]), "-f", "queries").rows == [
        ["p1", "a", "2", "6", "+", "0"],
        ["p2", "a", "4", "8", "-", "0"],
    ]


def test_queries_one_a_line(run, index_of):
    found = run("search", index_of(TWO_RECORDS[0]), "-f", "-", stdin=b"CATT\n\nGGAA\n")
    assert found.hits == [("a", 2, 6, "+"), ("a", 4, 8, "-")]


def test_a_query_that_cannot_be_searched(run, index_of):
    index = index_of(TWO_RECORDS[0])
    message = run("search", index, "CATT", "MKTLE").error
    assert all(word in message for word in ("MKTLE", "'L'", "4"))
    assert "empty" in run("search", index, "").error
    assert "peptide" in run("search", index, "-f", "-", stdin=b">peptide\nMKTLE\n").error
    assert "absent.fa" in run("search", index, "-f", "absent.fa").error
