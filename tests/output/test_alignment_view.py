"""The alignment view of made-up hits."""

import io
import re

import numpy as np

from seqforest import Hits, Queries
from seqforest.arrays import Strings
from seqforest.matching import Matching
from seqforest.output.alignment import AlignmentWriter


def view(query, matched, cigar, *, alphabet="dna", reverse=False, flanks=(), name="q", **options):
    style = {key: options.pop(key) for key in ("width", "colour") if key in options}
    distance = sum(map(int, re.findall(r"(\d+)[XID]", cigar or "")))
    hits = Hits(
        *(np.array([value]) for value in (0, 0, 95, 95 + len(matched), reverse, distance)),
        names=Strings.of(["chr"]),
        cigar=cigar and Strings.of([cigar]),
        matched=Strings.of([matched]),
        **{key: Strings.of([text]) for key, text in zip(("before", "after"), flanks, strict=False)},
    )
    out = io.BytesIO()
    writer = AlignmentWriter(out.write, alphabet, Matching(**options), **style)
    writer.write(hits, Queries(Strings.of([query]), Strings.of([name])))
    return out.getvalue().decode()


def test_differences_gaps_pam_and_flanks():
    assert view("GATTACAY", "GCTACGACAGG", "1=1X1I3=1D5=", pam="ngg", flanks=("TT", "CN")) == (
        "q  chr [95, 106) +  distance 3\n"
        "  query         GATTAC-AY NGG\n"
        "                |x-|||-|: :||\n"
        "  record  95 tt GC-TACGAC AGG cn 106\n\n"
    )


def test_the_reverse_strand_reads_like_the_query():
    assert view("GATT", "TTTCGUU", "2=1I5=", reverse=True, pam="TTTV", pam_side=5) == (
        "q  chr [95, 102) -  distance 1\n"
        "  query      TTTV GATT\n"
        "             |||: |-||\n"
        "  record 102 TTTC G-UU 95\n\n"
    )


def test_long_alignments_wrap():
    lines = view("ACGT" * 20, "ACGT" * 20, "80=", width=47, flanks=("G" * 40, "")).splitlines()
    assert max(map(len, lines)) == 47
    shown = [line.split() for line in lines if line.startswith("  record")]
    assert "".join("".join(words[2:-1]) for words in shown) == "g" * 40 + "ACGT" * 20
    assert [(int(words[1]), int(words[-1])) for words in shown] == [
        (95, 95),
        (95, 114),
        (114, 144),
        (144, 174),
        (174, 175),
    ]


def test_text_cannot_act_on_the_terminal():
    name = "é\x1b[2J\x9b\udcff"
    assert view(
        b"a\tb", b"a\x1bb", "1=1X1=", alphabet="text", flanks=(b"\n", b"\xe9"), name=name
    ) == (
        "é\\x1b[2J\\xc2\\x9b\\xff  chr [95, 98) +  distance 1\n"
        "  query       a\\t  b\n"
        "              |x   |\n"
        "  record 95 \\na\\x1bb\\xe9 98\n\n"
    )


def test_a_prosite_hit_has_no_marks():
    assert view("R-x-D", "RGD", None, alphabet="protein", prosite=True, flanks=("MK", "")) == (
        "q  chr [95, 98) +  distance 0\n  pattern R-x-D\n  record 95 mk RGD 98\n\n"
    )


def test_colour_adds_nothing_but_colour():
    arguments = ("GATTACAY", "GCTACGACAGG", "1=1X1I3=1D5=")
    plain, painted = (view(*arguments, pam="NGG", colour=colour) for colour in (False, True))
    assert "\x1b[1;31mx\x1b[0m" in painted
    assert re.sub(r"\x1b\[[\d;]*m", "", painted) == plain
