"""Substitution and weight matrices, as programs write them and as people save them."""

import gzip

import numpy as np
import pytest

from seqforest import InputError, read_weight_matrices
from seqforest.sequences.substitution import as_matrix

COUNTS = [[8, 0, 1, 1], [0, 10, 0, 0], [2.5, 2.5, 0, 5]]
JASPAR = ">MA1.1\tFirst\nA  [ 8 0 2.5 ]\nC  [ 0 10 2.5 ]\nG  [ 1 0 0 ]\nT  [ 1 0 5 ]\n"
MEME = """MEME version 4

ALPHABET= ACGT

strands: + -

Background letter frequencies (from a file):
A 0.3 C 0.2
G 0.2 T 0.3

MOTIF MA1.1 First
log-odds matrix: alength= 4 w= 1
 1 -2 -3 4
letter-probability matrix: alength= 4 w= 3 nsites= 10 E= 0
 0.8 0 0.1 0.1
 0 1 0 0
 0.25 0.25 0 .5
URL somewhere
"""
NCBI = "# A comment\n   A  R\nA  4 -1\nR -2  5\n"


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (path := tmp_path / "MA1.pfm").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return saved


@pytest.mark.parametrize(
    "content",
    [
        JASPAR,
        MEME,
        JASPAR.replace("\n", "\r\n").encode("utf-8-sig"),
        MEME.encode("utf-16"),
        gzip.compress(JASPAR.encode(), mtime=0),
        "8 0 2.5\n0 10 2.5\n1 0 0\n1 0 5",
        ">MA1.1;;;\nA;8;0;2,5\nC;0;10;2,5\nG;1;0;0\nT;1;0;5\n;;;\n",
        ">MA1.1\nu | 1 0 5\ng | 1 0 0\nc | 0 10 2.5\na | 8 0 2.5\n",
        ">MA1.1 x\n08 00 2.5\n0 10 2.5\n1 0 0\n1 0 5\n",
        "A:,8,0,2.5\nC:,0,10,2.5\nG:,1,0,0\nT:,1,0,5\n",
    ],
    ids=range(10),
)
def test_forms_of_one_weight_matrix(saved, content):
    [matrix] = read_weight_matrices(saved(content))
    assert matrix.name in ("MA1.1", "MA1")
    assert matrix.counts.tolist() == COUNTS


def test_bare_counts_are_not_quality_scores(saved):
    [matrix] = read_weight_matrices(saved(">m Arnt\n" + "4 19 0 0 0 10\n" * 3 + "1 1 1 1 1 1\n"))
    assert matrix.counts[:, 0].tolist() == [4, 19, 0, 0, 0, 10]


def test_many_to_a_file_and_the_background(saved):
    names = [
        each.name for each in read_weight_matrices(saved(JASPAR + JASPAR.replace("MA1", "MA2")))
    ]
    assert names == ["MA1.1", "MA2.1"]
    more = "MOTIF two\nletter-probability matrix:\n1 0 0 0\n"
    first, second = read_weight_matrices(saved(MEME + more))
    assert first.background == pytest.approx([0.3, 0.2, 0.2, 0.3])
    assert second.counts.tolist() == [[20, 0, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no matrix"),
        (JASPAR.replace("10 ", ""), ":3: the row has 2 counts and the first has 3"),
        (JASPAR.replace("10", "ten"), ":3: 'ten' is not a number"),
        (JASPAR.replace("10", "-1"), ":1: .* not log-odds"),
        (JASPAR.replace("10", "0"), ":1: .* position 2 has only zeros"),
        (JASPAR.replace("G ", "A "), ":4: a JASPAR matrix is"),
        (JASPAR[: JASPAR.index("T ")], ":1: matrix 'MA1.1' has 3 rows"),
        (">chr1\nACGTACGT\n", ":2: a JASPAR matrix is"),
        (MEME.replace(" 0 1 0 0\n", ""), ":14: it announces 3 rows, and 2 follow"),
        (MEME.replace("0 1 0 0", "0 9 0 0"), ":16: a row needs a probability"),
        (MEME.replace("= ACGT", ' "Methyl" DNA-LIKE'), ":3: only MEME's alphabets"),
        (MEME[: MEME.index("MOTIF")], "has no MOTIF"),
        (MEME.replace("T 0.3", "T 0.3 x"), ":7: the next lines must give"),
        (JASPAR.replace("10", "1,000"), ":3: a comma before three digits"),
    ],
    ids=range(14),
)
def test_faulty_weight_matrices(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_weight_matrices(saved(content))


@pytest.mark.parametrize(
    "content",
    [NCBI, ",a,r\nr,\u22122,5\na,4,-1\n", "A R\n4 -1\n-2 5.0\n", NCBI.replace("\n", "\r")],
    ids=range(4),
)
def test_forms_of_one_substitution_matrix(saved, content):
    matrix = as_matrix(saved(content))
    assert (matrix.letters, matrix.scores.tolist()) == ("AR", [[4, -1], [-2, 5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NCBI.replace("4 -1", "4"), ":3: a row must be"),
        (NCBI.replace("R -2  5\n", ""), ":2: the letter R has no row"),
        (NCBI.replace("5", "5.5"), "whole numbers"),
        ("My matrix\n" + NCBI, ":1: a matrix in NCBI's format starts"),
    ],
    ids=range(4),
)
def test_faulty_substitution_matrices(saved, content, message):
    with pytest.raises(InputError, match=message):
        as_matrix(saved(content))


def test_a_published_name_in_any_case():
    matrix = as_matrix("blosum62")
    assert np.diag(matrix.scores)[matrix.letters.index("W")] == 11
