"""SAM from made-up hits, against a writer that takes one row at a time."""

import io
import random
import re
import tempfile
from itertools import groupby, pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from seqforest import Hits, InvalidQueryError, Queries, Record
from seqforest.arrays import Strings
from seqforest.matching import Matching
from seqforest.output.escaping import sam_queries, sam_references
from seqforest.output.sam import SamWriter

COMPLEMENT = str.maketrans("ACGTRYN", "TGCAYRN")
BASES = {"A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "N": "ACGT"}
RECORDS = ["chr1", "lab|g7|v2"]


def searcher_of(*records):
    return SimpleNamespace(
        iter_records=lambda: (Record(name, "", *rest, "") for name, *rest in records)
    )


def turned(bases):
    return bases.translate(COMPLEMENT)[::-1]


def random_row(rng, query, pattern, gaps):
    """Return a hit, and its SEQ as worked out letter by letter."""
    reverse = rng.random() < 0.5
    operations = letters = bases = ""
    for code in turned(pattern) if reverse else pattern:
        if gaps and rng.random() < 0.1:
            operations, letters = operations + "D", letters + rng.choice("ACGT")
        base = rng.choice(BASES[code] * 9 + "ACGT")
        operation = "I" if gaps and rng.random() < 0.1 else "=X"[base not in BASES[code]]
        operations += operation
        letters += base * (operation != "I")
        bases += base if operation == "=" else code
    start = rng.randrange(1000)
    return SimpleNamespace(
        query=query,
        record=rng.randrange(2),
        start=start,
        end=start + len(letters),
        reverse=reverse,
        distance=rng.choice([0, 1, 2, 2, 3, 3, 3, 3, 12]),
        cigar="".join(f"{len(list(run))}{kind}" for kind, run in groupby(operations)),
        matched=(turned(letters) if reverse else letters).replace("T", rng.choice("TU")),
        bases=bases,
    )


def hits_of(rows, with_cigar, with_matched):
    def column(name, kind=np.int64):
        return np.array([getattr(row, name) for row in rows], kind)

    return Hits(
        *(column("query"), column("record", np.int32), column("start"), column("end")),
        *(column("reverse", np.bool_), column("distance", np.int32), Strings.of(RECORDS)),
        cigar=Strings.of(row.cigar for row in rows) if with_cigar else None,
        matched=Strings.of(row.matched for row in rows) if with_matched else None,
    )


def plain_lines(name, pattern, rows, with_cigar, unmapped):
    if unmapped and not rows:
        yield f"{name}\t4\t*\t0\t0\t*\t*\t0\t0\t{pattern}\t*"
    primary = min(rows, key=lambda row: row.distance, default=None)
    for row in rows:
        flag = 16 * row.reverse + 256 * (row is not primary)
        cigar = row.cigar if with_cigar else f"{len(pattern)}M"
        place = f"{RECORDS[row.record]}\t{row.start + 1}\t255\t{cigar}"
        yield f"{name}\t{flag}\t{place}\t*\t0\t0\t{row.bases}\t*\tNM:i:{row.distance}"


@pytest.mark.parametrize("seed", range(60))
def test_rows_do_not_depend_on_where_the_stream_is_cut(seed):
    rng = random.Random(seed)
    gaps, unmapped, codes = (rng.random() < 0.5 for _ in range(3))
    pam, side = rng.choice(["", "nGG" if codes else "tgg"]), rng.choice([3, 5])
    out, expected = io.BytesIO(), []
    writer = SamWriter(
        out.write,
        searcher_of(*((name, 2000, False) for name in RECORDS)),
        Matching(mismatches=12, pam=pam, pam_side=side),
        unmapped=unmapped,
        spool_bytes=rng.choice([0, 200, 1 << 20]),
    )
    for block in range(3):
        letters = "ACGTURYN" if codes else "ACGTU"
        typed = [
            "".join(rng.choices(letters, k=rng.randint(1, 14))) for _ in range(rng.randint(1, 9))
        ]
        names = [f"q{block}.{number}" for number in range(len(typed))]
        queries, rows = Queries(Strings.of(typed), Strings.of(names)), []
        for number, query in enumerate(typed):
            pattern = (query + pam if side == 3 else pam + query).upper().replace("U", "T")
            count = rng.choices([0, 1, 2, 9, 300], [8, 4, 4, 4, 1])[0]
            own = [random_row(rng, number, pattern, gaps) for _ in range(count)]
            expected += plain_lines(names[number], pattern, own, gaps, unmapped)
            rows += own
        cuts = sorted(rng.choices(range(len(rows) + 1), k=rng.choice([0, 3, 40])))
        for start, stop in pairwise([0, *cuts, len(rows)]):
            writer.write(hits_of(rows[start:stop], gaps, codes), queries)
        writer.end_queries(queries)
    writer.finish()
    assert out.getvalue().decode().splitlines()[4:] == expected


def header_of(*records):
    out = io.BytesIO()
    SamWriter(out.write, searcher_of(*records), Matching()).finish()
    return out.getvalue().decode().splitlines()


def test_the_header(caplog):
    assert header_of(("a", 5, False), ("empty", 0, False), ("p(1)", 7, True)) == [
        "@HD\tVN:1.6\tSO:unsorted\tGO:query",
        "@SQ\tSN:a\tLN:5",
        "@SQ\tSN:p%281%29\tLN:7\tTP:circular",
        "@PG\tID:seqforest\tPN:seqforest",
    ]
    assert "'p(1)' is written as 'p%281%29'" in caplog.text
    assert len(header_of(*((f"r{number}", 1, False) for number in range(5000)))) == 5002
    with pytest.raises(InvalidQueryError, match="'a,b' and 'a%2Cb' would have the same name"):
        header_of(("a,b", 1, False), ("a%2Cb", 1, False))


def test_any_name_becomes_one_that_the_specification_allows():
    names = [b"", b"n" * 254, b"n" * 255, b"n" * 256, b"@" * 100]
    names += [bytes([byte]) + ending for byte in range(256) for ending in (b"", b"x")]
    names += [b"x" + bytes([byte]) for byte in range(256) if byte != ord("x")]
    query = re.compile(rb"(?!\*$)[!-?A-~]{1,254}")
    reference = re.compile(rb"[0-9A-Za-z!#$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*")
    for escape, allowed in ((sam_queries, query), (sam_references, reference)):
        written = list(escape(Strings.of(names)))
        assert len(set(written[1:])) == len(names) - 1
        for name, result in zip(names, written, strict=True):
            assert allowed.fullmatch(result)
            assert result == name or not allowed.fullmatch(name)


def test_a_spool_without_room_names_the_remedy(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    rows = [random_row(random.Random(1), 0, "ACGT", False) for _ in range(2)]
    rows[0].distance = rows[1].distance = 1
    writer = SamWriter(len, searcher_of(), Matching(mismatches=1), spool_bytes=0)
    with pytest.raises(OSError, match="Point TMPDIR"):
        writer.write(hits_of(rows, False, False), Queries(*[Strings.of(["ACGT"])] * 2))
