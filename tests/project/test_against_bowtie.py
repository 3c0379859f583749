"""On real genomes, the command reports exactly Bowtie's hits, in the stated order."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

import pytest

from peers import require, require_data

LAMBDA = Path(__file__).parents[2] / "examples" / "lambda.fa"


def run(*arguments):
    process = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout


def seqforest(*arguments):
    return run(sys.executable, "-m", "seqforest_cli", *arguments)


def bases_of(fasta):
    return "".join(fasta.splitlines()[1:])


def write_queries(path, genome, count, lengths):
    """Write both ends of the genome and random substrings; one in four has a base replaced."""
    rng = random.Random(1)
    patterns = [genome[:30], genome[-30:], genome[-15:] + genome[:15], "GGCGAATTCGCC"]
    while len(patterns) < count:
        length = rng.choice(lengths)
        start = rng.randrange(len(genome) - length)
        pattern = list(genome[start : start + length])
        if rng.random() < 0.25:
            pattern[rng.randrange(length)] = rng.choice("ACGT")
        patterns.append("".join(pattern))
    path.write_text("".join(f">{number}\n{pattern}\n" for number, pattern in enumerate(patterns)))
    return path


def bowtie_hits(index, queries, names):
    """Return rows of query, record number, start, strand and end, sorted."""
    output = run(require("bowtie"), "-f", "-v0", "-a", "-x", index, queries)
    rows = (line.split("\t")[:5] for line in output.splitlines())
    return sorted(
        (int(query), names.index(name), int(start), strand, int(start) + len(matched))
        for query, strand, name, start, matched in rows
    )


def seqforest_hits(index, queries, names):
    header, *lines = seqforest("search", index, "-f", queries).splitlines()
    assert header.split("\t")[:5] == ["query", "sequence", "start", "end", "strand"]
    return [
        (int(query), names.index(name), int(start), strand, int(end))
        for query, name, start, end, strand in (line.split("\t")[:5] for line in lines)
    ]


def check(tmp_path, fasta, bowtie_index, queries, names, shards):
    expected = bowtie_hits(bowtie_index, queries, names)
    assert {strand for *_, strand, _ in expected} == {"+", "-"}
    seqforest("build", fasta, "-o", tmp_path / "index", "--shards", shards)
    assert seqforest_hits(tmp_path / "index", queries, names) == expected


@pytest.mark.parametrize("shards", [1, 7])
def test_lambda_in_contigs_with_gaps(tmp_path, shards):
    genome = bases_of(LAMBDA.read_text())
    contigs = {
        "left": genome[:9_000] + "N" * 100 + genome[9_000:20_000],
        "middle": genome[20_000:30_000].lower(),
        "right": genome[25_000:],
        "whole": genome,
    }
    fasta = tmp_path / "contigs.fa"
    fasta.write_text("".join(f">{name}\n{bases}\n" for name, bases in contigs.items()))
    run(require("bowtie-build"), fasta, tmp_path / "bowtie")
    queries = write_queries(tmp_path / "queries.fa", genome, 3_000, [6, 8, 12, 31, 32, 33, 500])
    check(tmp_path, fasta, tmp_path / "bowtie", queries, list(contigs), shards)


def test_e_coli(tmp_path):
    packed = require_data("bowtie-examples", "bowtie/examples/genomes/NC_008253.fna.gz")
    bowtie_index = require_data("bowtie-examples", "bowtie/examples/indexes/e_coli.1.ebwt")
    fasta = gzip.decompress(packed.read_bytes()).decode()
    lengths = [10, 12, 20, 32, 64, 65, 150]
    queries = write_queries(tmp_path / "queries.fa", bases_of(fasta), 20_000, lengths)
    names = ["gi|110640213|ref|NC_008253.1|"]
    check(tmp_path, packed, bowtie_index.with_name("e_coli"), queries, names, shards=4)
