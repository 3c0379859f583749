"""On real genomes, the command reports exactly Bowtie's hits, in the stated order."""

import gzip
import random
from pathlib import Path

import pytest

from peers import require, require_data, run, seqforest

LAMBDA = Path(__file__).parents[2] / "examples" / "lambda.fa"


def bases_of(fasta):
    return "".join(fasta.splitlines()[1:])


def write_queries(path, genome, count, lengths, mismatches):
    """Write both ends of the genome and random substrings, some with a base too many replaced."""
    rng = random.Random(1)
    patterns = [genome[:30], genome[-30:], genome[-15:] + genome[:15], "GGCGAATTCGCC"]
    while len(patterns) < count:
        length = rng.choice(lengths)
        start = rng.randrange(len(genome) - length)
        pattern = list(genome[start : start + length])
        for at in rng.sample(range(length), rng.randint(0, mismatches + 1)):
            pattern[at] = rng.choice("ACGT")
        patterns.append("".join(pattern))
    path.write_text("".join(f">{number}\n{pattern}\n" for number, pattern in enumerate(patterns)))
    return path


def bowtie_hits(index, queries, names, mismatches):
    """Return rows of query, record number, start, strand, end and distance, sorted."""
    output = run(require("bowtie"), "-f", "-v", mismatches, "-a", "-x", index, queries)
    rows = (line.split("\t") for line in output.splitlines())
    return sorted(
        (
            int(query),
            names.index(name),
            int(start),
            strand,
            int(start) + len(read),
            changes.count(">"),
        )
        for query, strand, name, start, read, _, _, changes in rows
    )


def seqforest_hits(index, queries, names, mismatches):
    output = seqforest("search", index, "-f", queries, "--mismatches", mismatches)
    header, *rows = (line.split("\t")[:6] for line in output.splitlines())
    assert header == ["query", "sequence", "start", "end", "strand", "distance"]
    return [
        (int(query), names.index(name), int(start), strand, int(end), int(distance))
        for query, name, start, end, strand, distance in rows
    ]


def check(tmp_path, fasta, bowtie_index, genome, names, shards, searches):
    """Each search is a number of mismatches, a number of queries and their lengths."""
    seqforest("build", fasta, "-o", tmp_path / "index", "--shards", shards)
    for mismatches, count, lengths in searches:
        queries = write_queries(tmp_path / "queries.fa", genome, count, lengths, mismatches)
        expected = bowtie_hits(bowtie_index, queries, names, mismatches)
        assert {row[3] for row in expected} == {"+", "-"}
        assert {row[5] for row in expected} == set(range(mismatches + 1))
        assert seqforest_hits(tmp_path / "index", queries, names, mismatches) == expected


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
    searches = [(0, 3_000, [6, 8, 12, 31, 32, 33, 500]), (3, 300, [12, 20, 31, 32, 33, 500])]
    check(tmp_path, fasta, tmp_path / "bowtie", genome, list(contigs), shards, searches)


def test_e_coli(tmp_path):
    packed = require_data("bowtie-examples", "bowtie/examples/genomes/NC_008253.fna.gz")
    bowtie_index = require_data("bowtie-examples", "bowtie/examples/indexes/e_coli.1.ebwt")
    genome = bases_of(gzip.decompress(packed.read_bytes()).decode())
    searches = [
        (0, 20_000, [10, 12, 20, 32, 64, 65, 150]),
        (1, 2_000, [12, 20, 32, 64, 65, 150]),
        (2, 1_000, [14, 20, 32, 64, 65, 150]),
        (3, 1_000, [16, 20, 32, 64, 65, 150]),
    ]
    names = ["gi|110640213|ref|NC_008253.1|"]
    check(tmp_path, packed, bowtie_index.with_name("e_coli"), genome, names, 4, searches)
