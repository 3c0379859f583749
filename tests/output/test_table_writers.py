"""TSV, CSV, JSON Lines and FASTA, read back by other parsers."""

import codecs
import csv
import io
import json
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from seqforest import Hits
from seqforest.arrays import Strings
from seqforest.output.columns import COUNT_COLUMNS, HIT_COLUMNS, count_table, hit_table
from seqforest.output.fasta import write_fasta
from seqforest.output.tables import CsvWriter, JsonLinesWriter, TsvWriter

QUERIES = ["q1", "a, b", 'say "x"', "größe", "n" * 40]
RECORDS = ["chr1", "lab|g7|v2", "back\\slash"]
PARSERS = {
    TsvWriter: lambda text: csv.DictReader(io.StringIO(text), delimiter="\t"),
    CsvWriter: lambda text: csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))),
    JsonLinesWriter: lambda text: map(json.loads, text.splitlines()),
}


def random_hits(rows):
    random = np.random.default_rng(rows)
    start = random.integers(0, 2**34, rows) >> random.integers(0, 34, rows)
    return Hits(
        query=np.sort(random.integers(0, len(QUERIES), rows)),
        record=random.integers(0, len(RECORDS), rows, np.int32),
        start=start,
        end=start + 20,
        reverse=random.random(rows) < 0.5,
        distance=random.integers(0, 3, rows, np.int32),
        names=Strings.of(RECORDS),
    )


def written(kind, columns, tables, **options):
    out = io.BytesIO()
    writer = kind(columns, out.write, **options)
    for table in tables:
        writer.write(table)
    writer.finish()
    return out.getvalue()


@pytest.mark.parametrize("kind", PARSERS)
@pytest.mark.parametrize("rows", [0, 5, 700])
def test_rows_read_back_and_do_not_depend_on_the_cuts(kind, rows):
    hits = random_hits(rows)
    table = hit_table(hits, Strings.of(QUERIES))
    whole = written(kind, HIT_COLUMNS, [table])
    expected = [hit._replace(query=QUERIES[hit.query])._asdict() for hit in hits]
    if kind is not JsonLinesWriter:
        expected = [{name: str(value) for name, value in row.items()} for row in expected]
    assert list(PARSERS[kind](whole.decode())) == expected
    cuts = [slice(0, 0), slice(0, 1), slice(1, 400), slice(400, None)]
    pieces = [{name: column[cut] for name, column in table.items()} for cut in cuts]
    assert written(kind, HIT_COLUMNS, pieces) == whole


def test_the_header_waits_for_a_row_or_the_end():
    out = io.BytesIO()
    writer = TsvWriter(HIT_COLUMNS, out.write)
    writer.write(hit_table(random_hits(0), Strings.of(QUERIES)))
    assert out.getvalue() == b""
    writer.finish()
    assert out.getvalue() == b"query\tsequence\tstart\tend\tstrand\tdistance\n"


@pytest.mark.parametrize("lookahead_bytes", [5, 20, 21, 1000])
def test_csv_is_marked_as_utf8_only_when_it_needs_to_be(lookahead_bytes):
    def as_csv(*batches):
        tables = [count_table(np.ones(len(names), int), Strings.of(names)) for names in batches]
        return written(CsvWriter, COUNT_COLUMNS, tables, lookahead_bytes=lookahead_bytes)

    assert as_csv(["a", "b"], ["c"]) == b"query,count\na,1\nb,1\nc,1\n"
    mark = codecs.BOM_UTF8 if lookahead_bytes > 20 else b""
    expected = mark + "query,count\na,1\nb,1\né,1\n".encode()
    assert as_csv("a", "b", "é") == as_csv("abé") == expected


@pytest.mark.parametrize("length", [0, 1, 59, 60, 61, 120, 500])
@pytest.mark.parametrize("chunk", [1, 60, 77])
def test_fasta_lines(length, chunk):
    letters = ("GATTACA" * 100)[:length]
    out = io.BytesIO()
    write_fasta("a:1-2", (part.encode() for part in textwrap.wrap(letters, chunk)), out.write)
    assert out.getvalue().decode().split("\n") == [">a:1-2", *textwrap.wrap(letters, 60), ""]


def test_a_few_rows_do_not_load_numba():
    script = """
        import sys, numpy
        from seqforest.arrays import Strings
        from seqforest.output import columns, formats
        writer = formats.TABLE_WRITERS["tsv"](columns.COUNT_COLUMNS, sys.stdout.buffer.write)
        writer.write(columns.count_table(numpy.arange(2), Strings.of("ab")))
        sys.exit("numba" in sys.modules)
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)])
    assert output == b"query\tcount\na\t0\nb\t1\n"
