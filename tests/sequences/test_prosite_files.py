"""Files of PROSITE patterns."""

from pathlib import Path

import pytest

from seqforest.errors import InputError
from seqforest.search.prosite_syntax import fault_in
from seqforest.sequences.prosite_files import read_patterns, typed_patterns

ZINC, SUGAR = "C-x(2,4)-C-x(3)-[LIVMFYWC]-x(8)-H", "<N-{P}-[ST]-[G>]."
NAMED = [("ZINC", ZINC), ("N-GLY", SUGAR), ("cell", "RGD")]
DATABASE = f"""\
CC   A notice.
//
ID   ZINC_FINGER; PATTERN.
AC   ZINC;
DE   A finger.
PA   {ZINC[:11]}
PA   {ZINC[11:]}
//
ID   A_PROFILE; MATRIX.
AC   PS50000;
MA   /GENERAL_SPEC: LENGTH=9;
//
ID   SUGAR; PATTERN.
AC   N-GLY;
PA   {SUGAR}
//
ID   cell; PATTERN.
PA   RGD
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(data):
        Path("p").write_bytes(data.encode() if isinstance(data, str) else data)
        found = read_patterns("p", fault_in)
        return list(zip(found.names.decode(), found.patterns.decode(), strict=True))

    return read


def rows(form):
    return "".join(form.format(name, pattern) + "\n" for name, pattern in NAMED)


FORMS = {
    "tabs": rows("{}\t{}"),
    "commas": "name,pattern\n" + rows("{},{}"),
    "quoted": "Motifs to look for,\n,\nID,PROSITE pattern\n" + rows('{},"{}"'),
    "semicolons": "sep=;\n" + rows("{};{};a note, with a comma"),
    "blanks": "# a comment\n\nname   pattern\n" + rows("{}   {}"),
    "blanks and notes": rows("{} {} found twice, or more"),
    "name last": "pattern\tname\n" + rows("{1}\t{0}"),
    "utf-16": rows("{}\t{}").replace("\n", "\r\n").encode("utf-16"),
    "fasta": rows(">{} a note\n{}").replace("C-x(3)", "\nC-x(3)"),
    "database": DATABASE,
    "database entries": DATABASE.partition("//\n")[2],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_patterns(read, form):
    assert read(FORMS[form]) == NAMED


def test_a_pattern_alone_is_its_own_name(read):
    assert read(rows("{1}")) == [(pattern, pattern) for _, pattern in NAMED]


def test_blanks_and_typographic_dashes_are_undone(read):
    written = "C \u2013 x(2, 4) - [LI V]"
    assert read(f"{written}\nz {written}\n") == [
        (written, "C-x(2,4)-[LIV]"),
        ("z", "C-x(2,4)-[LIV]"),
    ]
    assert typed_patterns([written]).patterns.decode() == ["C-x(2,4)-[LIV]"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("# nothing\n", "p: the file holds no patterns"),
        ("R-G-D\nZINC,C-x(2,4-C\n", "p:2: .*'ZINC'"),
        ("R-G-D\n\nZINC\tC-?\n", "p:3: .*'ZINC'"),
        ("gap\tC-x(2 4)-C\n", "p:1: .*'gap'"),
        ("R-G-D\nend of list\n", "p:2: 'of' looks like a word"),
        (">a\nR-G-D\n>b\n", "p:3: .*'b'"),
        ("R-G-D\n>a\nR-G-D\n", "p:1: the pattern 'R-G-D' stands above the first header"),
    ],
)
def test_a_fault_is_named_with_its_line(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)
