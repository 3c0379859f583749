"""pcr, from the arguments to the printed rows."""

import json
from pathlib import Path

import pytest

PRIMERS = ("GACCT", "CTGCA")
TWO_PRODUCTS = ">a\nGACCTAATGCAGAATGCAG\n"
HEADER = "query sequence start end strand length forward_mismatches reverse_mismatches"


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        (TWO_PRODUCTS, "", ["a 0 12 + 12 0 0", "a 0 19 + 19 0 0"]),
        (TWO_PRODUCTS, "--max-length 12 --sequences", ["a 0 12 + 12 0 0 GACCTAATGCAG"]),
        (TWO_PRODUCTS, "--min-length 13", ["a 0 19 + 19 0 0"]),
        (">a\nGGCTGCATTAGGTCGGGGGG", "--sequences", ["a 2 14 - 12 0 0 GACCTAATGCAG"]),
        (">a\nGACCTAA\n>b\nTGCAG", "", []),
        (">a\nGACCAAATGCAG", "--mismatches 1", ["a 0 12 + 12 1 0"]),
        (">a\nGACCAAATGCAG", "--mismatches 1 --exact-end 1", []),
    ],
)
def test_products(run, index_of, shards, content, options, rows):
    found = run("pcr", index_of(content, "--shards", shards), *PRIMERS, *options.split())
    assert found.out.decode().startswith(HEADER.replace(" ", "\t"))
    assert [" ".join(row) for row in found.rows] == [f"GACCT/CTGCA {row}" for row in rows]


def test_two_pairs_in_a_file_give_what_two_runs_do(run, index_of):
    index = index_of(TWO_PRODUCTS)
    pairs = {"one": PRIMERS, "two": ("CCTAA", "GCATT")}
    Path("p.tsv").write_text("".join(f"{name}\t{f}\t{r}\n" for name, (f, r) in pairs.items()))
    alone = [[name, *row[1:]] for name in pairs for row in run("pcr", index, *pairs[name]).rows]
    assert {row[0] for row in alone} == {"one", "two"}
    assert run("pcr", index, "-f", "p.tsv").rows == alone


def test_a_product_across_the_origin_in_each_format(run, index_of):
    index = index_of(">ring\nATGCAGGGGGACCTA\n", "--circular")

    def printed(*options):
        primers = b"name;forward;reverse\n=a b;5'-gac ct-3';CTGCA\n"
        return run("pcr", index, "-f", "-", "--format", *options, stdin=primers).out.decode()

    assert printed("csv") == HEADER.replace(" ", ",") + "\n'=a b,ring,9,21,+,12,0,0\n"
    assert json.loads(printed("jsonl", "--sequences"))["product"] == "GACCTAATGCAG"
    assert printed("bed") == "ring\t9\t15\t=a%20b\t0\t+\nring\t0\t6\t=a%20b\t0\t+\n"
    assert printed("gff").splitlines()[2] == (
        "ring\tseqforest\tPCR_product\t10\t21\t.\t+\t.\t"
        "Name=%3Da b;length=12;forward_mismatches=0;reverse_mismatches=0"
    )
    assert printed("fasta") == (
        ">=a%20b::ring:9-21(+) length=12 forward_mismatches=0 reverse_mismatches=0\nGACCTAATGCAG\n"
    )


def test_a_cap_is_never_silent(run, index_of):
    pcr = ["pcr", index_of(TWO_PRODUCTS), *PRIMERS, "--max-products"]
    capped = run(*pcr, 1)
    assert capped.hits == [("a", 0, 12, "+")]
    assert "1 pair truncated at 1 product: GACCT/CTGCA." in capped.err
    assert "truncated" not in run(*pcr, 2).err


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("", "give FORWARD and REVERSE"),
        ("primers.csv", "goes after -f"),
        ("-f - -f -", "only once"),
        ("GACCT CTGCA --min-length 6000", "raise --max-length"),
        ("GACCT CTGCA --exact-end 9999999", "--exact-end must be"),
        ("GACCT CTGCA --sequences --format bed", "use tsv"),
    ],
)
def test_wrong_usage(run, arguments, remedy):
    outcome = run("pcr", "absent", *arguments.split())
    assert (outcome.status, outcome.out) == (2, b"")
    assert remedy in outcome.err.partition("error: ")[2]


def test_bad_primers_are_refused_before_any_row(run, index_of):
    pcr = ["pcr", index_of(TWO_PRODUCTS)]
    assert "reverse primer 'CTECA' has 'E'" in run(*pcr, "GACCT", "CTECA").error
    assert "NNNNN" in run(*pcr, "GACCT", "NNNNN").error
    assert "mismatches" in run(*pcr, *PRIMERS, "--mismatches", 4).error
    assert "input:1: " in run(*pcr, *PRIMERS, "-f", "-", stdin=b"a_F,GACCT\n").error
    protein = index_of(">p\nMKLLILLR\n", "--alphabet", "protein")
    assert "DNA index" in run("pcr", protein, *PRIMERS).error
