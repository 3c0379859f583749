"""search --format sam, read by samtools."""

import random
import subprocess
from pathlib import Path

import pytest

from peers import require

TWO_SITES = ">a\nCCGATTACAGGGATCACACC\n"


def samtools(*arguments):
    done = subprocess.run([require("samtools"), *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return [line.split("\t") for line in done.stdout.splitlines() if not line.startswith("@")]


def sam_rows(outcome):
    assert outcome.status == 0, outcome.err
    Path("out.sam").write_bytes(outcome.out)
    return samtools("view", "out.sam")


def test_sam_has_one_primary_row(run, index_of):
    search = ["search", index_of(TWO_SITES), "GATTACA", "AAAAAAA", "GATCACA", "--mismatches", 1]
    rows = sam_rows(run(*search, "--format", "sam", "--unmapped"))
    assert [" ".join(row) for row in rows] == [
        "GATTACA 0 a 3 255 7M * 0 0 GATTACA * NM:i:0",
        "GATTACA 256 a 12 255 7M * 0 0 GATTACA * NM:i:1",
        "AAAAAAA 4 * 0 0 * * 0 0 AAAAAAA *",
        "GATCACA 256 a 3 255 7M * 0 0 GATCACA * NM:i:1",
        "GATCACA 0 a 12 255 7M * 0 0 GATCACA * NM:i:0",
    ]
    assert sam_rows(run(*search[:2], "AAAAAAA", "--format", "sam")) == []


def test_sam_across_an_origin_and_with_forbidden_names(run, index_of):
    index = index_of(">ring(1)\nTACGGGGCAT\n", "--circular")
    found = run("search", index, "-f", "-", "--format", "sam", stdin=b"name,seq\n@a b,CATTAC\n")
    assert b"@SQ\tSN:ring%281%29\tLN:10\tTP:circular\n" in found.out
    assert [row[:6] for row in sam_rows(found)] == [
        ["%40a%20b", "0", "ring%281%29", "8", "255", "6M"]
    ]


@pytest.mark.parametrize(
    "options",
    [
        "--mismatches 3",
        "--mismatches 2 --cigar --pam NRG",
        "--edits 2",
        "--edits 2 --pam TV --pam-side 5",
    ],
)
def test_samtools_works_out_the_same_distances(run, index_of, options):
    rng = random.Random(options)
    genome = "".join(rng.choices("ACGT", k=6000))
    with open("queries.fa", "w") as file:
        for number in range(300):
            query = list(genome[(start := rng.randrange(5900)) : start + rng.randint(11, 16)])
            query[rng.randrange(10)] = rng.choice(["", "A", "CG", "N", "Y", "u"])
            file.write(f">q{number}\n{''.join(query)}\n")
    index = index_of(f">a\n{genome[:2500]}\n>b\n{genome[2500:]}\n", "--shards", 2)
    search = ["search", index, "-f", "queries.fa", *options.split()]
    rows, table = sam_rows(run(*search, "--format", "sam")), run(*search).rows
    assert len(rows) > 30
    assert [
        [row[0], row[2], str(int(row[3]) - 1), "+-"[int(row[1]) >> 4 & 1], row[11][5:]]
        for row in rows
    ] == [[*row[:3], *row[4:6]] for row in table]
    primary = [row[0] for row in rows if not int(row[1]) & 256]
    assert primary == list(dict.fromkeys(row[0] for row in rows))
    samtools("sort", "-o", "out.bam", "out.sam")
    samtools("index", "out.bam")
    # calmd complains on standard error of each NM that it corrects.
    recomputed = samtools("calmd", "out.bam", "input.fa")
    assert sorted(row[:12] for row in recomputed) == sorted(rows)
    assert all(row[12].startswith("MD:Z:") for row in recomputed)
