"""Files that nobody means to pass get a short answer, in time that grows with their size."""

import gzip
import time
from functools import partial
from pathlib import Path

import pytest

from seqforest.errors import InputError
from seqforest.search.prosite_syntax import fault_in
from seqforest.sequences import query_files, query_lines
from seqforest.sequences.alphabet import DNA, PROTEIN, TEXT
from seqforest.sequences.primer_files import read_pairs
from seqforest.sequences.prosite_files import read_patterns
from seqforest.sequences.reader import SequenceReader

A, B = "GGCATTCCAGTACCGATTGA", "TTGACCATGGATCCATGCAA"
RUN = 60_000


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(query_files, "KERNEL_BYTES", 1 << 60)


def queries(alphabet=DNA):
    return sum(map(len, query_files.read_queries("q", alphabet)))


def pairs():
    return len(read_pairs("q"))


def patterns():
    return len(read_patterns("q", fault_in))


@pytest.mark.parametrize(
    ("header", "name", "description"),
    [
        ('">a b"é"', "a", 'b"é'),
        ('">a"é b"', 'a"é', "b"),
        ('">a"b"', 'a"b', ""),
        ('">a""b """" c"', 'a"b', '"" c'),
    ],
)
def test_a_lone_quote_in_a_quoted_header_swallows_nothing(header, name, description):
    Path("q").write_bytes(f"{header}\n{A}\n".encode())
    (piece,) = SequenceReader(["q"])
    assert (piece.names.decode(), piece.descriptions.decode()) == ([name], [description])


@pytest.mark.parametrize("row", ["\x1c", "\x1f,\x1d", '"\x1e"'])
def test_a_row_of_separator_characters_among_patterns_is_empty(row):
    Path("q").write_text(f"pattern\n{row}\nN-{{P}}-[ST]\n{row}\nC-x(2)-C\n")
    assert patterns() == 2


LONG_RUNS = {
    "blank lines above patterns": (patterns, "\n" * 28 + "N-{P}-[ST]\n", 1),
    "blanks beside a pattern": (patterns, f"site{' ' * 2 * RUN}N-{{P}}-[ST]\n", 1),
    "a genome as a pattern": (patterns, ">chr\n?" + f"{A * 3}\n" * RUN, "q:1: query 'chr'"),
    "blanks in what may be PIR": (queries, f">P1;a\n{' ' * 30_000}\n{A * 1500}\n", 1),
    "blanks after an end mark": (queries, f"5'{' ' * RUN}!\n", "q:1: "),
    "words of one letter": (queries, f"{'x ' * RUN}{A}\n", 1),
    "dashes in a primer's name": (pairs, f">a{'-' * 20_000}x\n{A}\n>b\n{B}\n", 1),
    "a row of primers": (queries, f"{A},{B}," * 10_000, 20_000),
}


@pytest.mark.parametrize(("read", "text", "expected"), LONG_RUNS.values(), ids=LONG_RUNS)
def test_a_long_run_is_read_quickly(read, text, expected):
    Path("q").write_text(text)
    start = time.thread_time()
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read()
    else:
        assert read() == expected
    assert time.thread_time() - start < 3


@pytest.mark.parametrize("read", [partial(queries, PROTEIN), pairs], ids=["queries", "pairs"])
def test_a_message_names_only_the_first_of_many_columns(read):
    Path("q").write_text(f"{A}," * 500)
    with pytest.raises(InputError, match="q:1: columns 1, 2, 3, 4, 5, 6 and 494 more "):
        read()


@pytest.mark.parametrize(
    ("alphabet", "above", "unit"),
    [(TEXT, "a\n\n", "A"), (DNA, f"{A}\n\n", "A"), (DNA, f">a\n{A}\n>b\n", "A\n")],
    ids=["text", "list", "fasta"],
)
def test_a_query_may_not_fill_the_memory(alphabet, above, unit, monkeypatch):
    monkeypatch.setattr(query_lines, "MAX_QUERY_BYTES", 100)
    monkeypatch.setattr(query_files, "CHUNK_BYTES", 16)
    Path("q").write_bytes(gzip.compress((above + unit * 100 + "\n").encode()))
    assert queries(alphabet) == 2
    Path("q").write_bytes(gzip.compress((above + unit * 101 + "\n").encode()))
    with pytest.raises(InputError, match=r"q:3: .* limit of 100 bytes\. Check"):
        queries(alphabet)
