"""Primer files and typed primers."""

import gzip
from pathlib import Path

import pytest

from seqforest.errors import InputError, InvalidQueryError
from seqforest.sequences.primer_files import read_pairs, typed_pair

A, B = "GGCATTCCAGTACCGATTGA", "TTGACCRYGGATCCATGCAA"
C, D = "ACCGGTTAACCGGTTAAGCA", "CATGCATGGTACGTACAGTC"
PROBE = "TGCCATGACCTAGGATCAGGCATT"
PAIRS = [("ACTB", A, B), ("CAT", C, D)]
TABLE = f"name,forward,reverse\nACTB,{A},{B}\nCAT,{C},{D}\n"
ROWS = TABLE.partition("\n")[2]


def listed(pairs):
    columns = (pairs.names, pairs.forward, pairs.reverse)
    return list(zip(*(strings.decode() for strings in columns), strict=True))


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(data):
        Path("p").write_bytes(data.encode() if isinstance(data, str) else data)
        return listed(read_pairs("p"))

    return read


NAMED = {
    "commas": TABLE,
    "semicolons": TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "blanks": TABLE.replace(",", "   "),
    "no header": ROWS,
    "blanks, no header": ROWS.replace(",", " "),
    "utf-16": TABLE.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(TABLE.encode()),
    "title and empty rows": f"Primers for the cat study,,\n,,\n{TABLE}\n,,\n# the end\n",
    "title without header": f"My primers\n\n{ROWS}",
    "title over blanks": "Primers for a cat\n" + TABLE.replace(",", " "),
    "header as a comment": "#" + TABLE.replace(",", "\t"),
    "header twice": TABLE.replace("\nCAT", "\nname,forward,reverse\nCAT"),
    "foreign header": "Gen;Vorwärts;Rückwärts\n" + ROWS.replace(",", ";"),
    "numbered headings": "ID,Primer 1,Primer 2\n" + ROWS,
    "long headings": f"Gene  Reverse primer  Forward primer\nACTB {B} {A}\nCAT {D} {C}\n",
    "reverse first": f"Gene,Rev (5'-3'),Fwd (5'-3')\nACTB,{B},{A}\nCAT,{D},{C}\n",
    "initials": f"id,RP,FP\nACTB,{B},{A}\nCAT,{D},{C}\n",
    "name last": f"{A}\t{B}\tACTB\n{C}\t{D}\tCAT\n",
    "decorated": f"ACTB,5'-{A.lower()}-3',\"5\u2032 {B[:9]} {B[9:]} 3\u2032\"\nCAT,{C},{D}",
    "decorated, blanks": f"ACTB 5'-{A[:9]} {A[9:]}-3' 5'-{B}-3'\nCAT: {C} {D}",
    "e-PCR": f"ACTB\t{A}\t{B}\t120-130\tD1S23\t1\t-\tHomo sapiens\nCAT\t{C}\t{D}\t98\tX\t-\tG0\n",
    "e-PCR, blanks": f"ACTB {A} {B} 120-130 a marker\nCAT {C} {D} 98\n",
    "temperatures": (
        f"No,Gene,Forward Tm,Forward primer,Reverse Tm,Reverse primer,Size\n"
        f'1,ACTB,"60,1",{A},59,{B},120\n2,CAT,58,{C},61,{D},98\n'
    ),
    "probe": f"Assay,Forward,Probe,Reverse\nACTB,{A},{PROBE},{B}\nCAT,{C},{PROBE},{D}\n",
    "amplicon": f"Name,Primer 1,Primer 2,Amplicon\nACTB,{A},{B},{PROBE}\nCAT,{C},{D},{PROBE}\n",
    "own names": (
        f"Forward name,Forward sequence,Reverse name,Reverse sequence\n"
        f"ACTB_F,{A},ACTB_R,{B}\nCAT_F,{C},CAT_R,{D}\n"
    ),
    "one a row": f"name,sequence\nACTB_F,{A}\nACTB_R,{B}\nCAT_F,{C}\nCAT_R,{D}\n",
    "one a row, any order": f"ACTB-rev\t{B}\nCAT.Fwd\t{C}\nACTB-for\t{A}\nCAT.Rev\t{D}\n",
    "one a row, blanks": f"ACTB forward {A}\nACTB reverse {B}\nF_CAT {C}\nR_CAT {D}\n",
    "one a row, same name": f"ACTB,{A}\nACTB,{B}\nCAT,{C}\nCAT,{D}\n",
    "column of sides": f"Gene,Direction,Sequence\nACTB,R,{B}\nACTB,F,{A}\nCAT,F,{C}\nCAT,R,{D}\n",
    "merged cells": f"Gene,Direction,Sequence\nACTB,F,{A}\n,R,{B}\nCAT,F,{C}\n,R,{D}\n",
    "fasta": f">ACTB_F x\n{A[:9]}\n{A[9:]}\n>ACTB_R\n{B}\n>CAT_RIGHT\n{D}\n>CAT_LEFT\n{C}\n",
}


@pytest.mark.parametrize("form", NAMED)
def test_every_form_gives_the_same_pairs(read, form):
    assert read(NAMED[form]) == PAIRS


@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
@pytest.mark.parametrize(("forward", "reverse"), [(A, B), ("GACCT", "CTGCA")])
def test_pairs_with_and_without_names(read, delimiter, forward, reverse):
    row = f"{forward}{delimiter}{reverse}\n"
    unnamed = [(f"{forward}/{reverse}", forward, reverse)]
    assert read(row) == read(f"forward{delimiter}reverse\n{row}") == unnamed
    assert read(f"{forward}\n{reverse}\n") == unnamed
    for name in ("p1", "a", "17", "CAT", "ACTA", "#2", "Actin", "pair_F"):
        assert read(f"{name}{delimiter}{row}") == [(name, forward, reverse)]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("27F", "1492R", ("27F/1492R", A, B)),
        ("1492R", "27F", ("27F/1492R", B, A)),
        ("ITS1", "ITS4", ("ITS1/ITS4", A, B)),
        ("EGFR", "VEGF", ("EGFR/VEGF", A, B)),
        ("IGF1R", "IGF1R", ("IGF1R", A, B)),
        ("F2_R", "F2_F", ("F2", B, A)),
        ("actbR2", "actbF2", ("actb_2", B, A)),
        ("cov_7_LEFT_1", "cov_7_RIGHT_1", ("cov_7_1", A, B)),
        ("forward", "reverse", ("forward/reverse", A, B)),
    ],
)
def test_neighbours_make_a_pair(read, first, second, expected):
    assert read(f">{first}\n{A}\n>{second}\n{B}\n") == [expected]


def test_a_guess_is_told(read, caplog):
    read(f">a\n{A}\n>b\n{B}\n")
    read(f"27F,{A}\n1492R,{B}\n")
    assert caplog.text == ""
    assert read(f"a,{A}\nb,{B}\n") == [("a/b", A, B)]
    assert "p:1: paired 'a' with 'b'" in caplog.text
    assert read(f"a_F,{A}\na_R,{B}\nb_F,{C}\nc_R,{D}\n") == [("a", A, B), ("b_F/c_R", C, D)]
    assert "p:3: paired 'b_F' with 'c_R'" in caplog.text


def test_rows_below_the_sample_are_read_and_checked(read):
    assert read(TABLE + ROWS * 300) == PAIRS * 301
    with pytest.raises(InputError, match="p:604: the reverse primer of 'z' is empty"):
        read(TABLE + ROWS * 300 + f"z,{A}\n")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "p: the file holds no primers"),
        ("name,forward,reverse\n", "p: the file holds no primers"),
        (TABLE.replace(C, "ACCGGTTAXCC"), "p:3: the forward primer of 'CAT' has 'X' at position 9"),
        (ROWS.replace(B, "[FAM]" + B), "p:1: the reverse primer of 'ACTB' has '\\['"),
        (f"a,{A},/56-FAM/{C}\nb,{C},/56-FAM/{A}\n", "p:1: the reverse primer of 'a' has '/'"),
        (TABLE + "Total,,,2\n", "p:4: the row 'Total +2' holds no primers"),
        (TABLE.replace(B, ""), "p:2: the reverse primer of 'ACTB' is empty"),
        (f"name,forward,reverse\np1,{A},\np2,{C},\n", "p:2: the reverse primer of 'p1' is empty"),
        (f"p1 {A} {B}\np2 {C}\n", "p:2: the reverse primer of 'p2' is empty"),
        (f"p1,{A},{PROBE},{B}\n", "p:1: columns 2, 3 and 4 hold sequences.*headings"),
        (f"{ROWS}{ROWS}p3,,,{A},{B}\n", "p:5: "),
        (f"p1 {' '.join(['GGC'] * 12)}\n", "p:1: cannot tell where the primers"),
        (TABLE.replace("reverse", "reverse (3'-5')"), "p:1: the heading .* from 3' to 5'"),
        (TABLE.replace(B, f"3'-{B}-5'"), "p:2: .* is written from 3' to 5'"),
        (f">a_F\n{A}\n>a_R\n{B}\n>b_F\n{C}\n", "p:5: primer 'b_F' has no partner"),
        (f"a_F,{A}\nb_F,{C}\n", "p:1: primer 'a_F' has no partner"),
        (f"p1,{A}\n", "p:1: primer 'p1' has no partner"),
        (f">a\n{A}\n>b\nMKLE\n", "p:4: primer 'b' has 'L' at position 3"),
        ("p1,12,13\np2,14,15\n", "p:1: no column holds primers"),
        (b"PK\x03\x04 xl/workbook", "p: this is an Excel workbook"),
    ],
)
def test_a_fault_is_named_with_its_line(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_typed_primers():
    assert listed(typed_pair("5'-gca ttc-3'", "ACGU")) == [("5'-gca ttc-3'/ACGU", "GCATTC", "ACGU")]
    with pytest.raises(InvalidQueryError, match="the reverse primer 'ACE' has 'E' at position 3"):
        typed_pair("ACGT", "ACE")
