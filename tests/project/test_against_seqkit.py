"""On real sequences, the command reports exactly the hits of `seqkit locate`."""

import gzip
import random
from pathlib import Path

import pytest

from naive import IUPAC
from near_queries import mutated
from peers import require, require_data, run, seqforest

LAMBDA = Path(__file__).parents[2] / "examples" / "lambda.fa"


def bases_of(fasta):
    return b"".join(fasta.splitlines()[1:])


def write_fasta(path, sequences):
    path.write_bytes(b"".join(b">%d\n%s\n" % numbered for numbered in enumerate(sequences)))
    return path


def pieces(rng, genome, count, lengths):
    starts = rng.sample(range(len(genome) - max(lengths)), count)
    return [genome[start : start + rng.choice(lengths)] for start in starts]


def seqkit_hits(fasta, queries, *options):
    """Return rows of query, record, start, strand, end and the letters that matched, sorted."""
    lines = run(require("seqkit"), "locate", "-f", queries, *options, fasta).splitlines()[1:]
    return sorted(
        (int(query), int(record), int(first) - 1, strand, int(last), matched)
        for record, query, _, strand, first, last, matched in map(str.split, lines)
    )


def check(index, queries, patterns, expected, *options):
    """Distances must be those between each pattern and the letters that seqkit shows."""
    assert {strand for _, _, _, strand, _, _ in expected} == {"+", "-"}
    lines = seqforest("search", index, "-f", queries, *options).splitlines()[1:]
    assert [
        (int(query), int(record), int(start), strand, int(end), int(distance))
        for query, record, start, end, strand, distance in map(str.split, lines)
    ] == [(*place, distance_of(patterns[place[0]], matched)) for *place, matched in expected]


def distance_of(pattern, matched):
    pairs = zip(pattern, matched.encode(), strict=True)
    return sum(base not in IUPAC[code] for code, base in pairs)


@pytest.fixture(scope="module")
def genomes(tmp_path_factory):
    """Lambda, and a stretch of E. coli. They hold no N, which seqkit would take for a mismatch."""
    packed = require_data("bowtie-examples", "bowtie/examples/genomes/NC_008253.fna.gz")
    e_coli = bases_of(gzip.decompress(packed.read_bytes()))
    records = [bases_of(LAMBDA.read_bytes()), e_coli[1_200_000:1_260_000]]
    folder = tmp_path_factory.mktemp("genomes")
    fasta = write_fasta(folder / "genomes.fa", records)
    seqforest("build", fasta, "-o", folder / "index", "--shards", 3)
    return fasta, folder / "index", b"".join(records)


@pytest.mark.parametrize(
    ("mismatches", "count", "lengths"),
    [(1, 200, [7, 12, 33]), (3, 60, [13, 20, 70]), (5, 12, [20])],
)
def test_mismatches(genomes, tmp_path, mismatches, count, lengths):
    fasta, index, bases = genomes
    rng = random.Random(mismatches)
    patterns = [
        mutated(rng, piece, rng.randint(0, mismatches + 1), b"ACGT", indels=False)
        for piece in pieces(rng, bases, count, lengths)
    ]
    queries = write_fasta(tmp_path / "queries.fa", patterns)
    expected = seqkit_hits(fasta, queries, "-m", mismatches)
    check(index, queries, patterns, expected, "--mismatches", mismatches)


def test_iupac_codes(genomes, tmp_path):
    fasta, index, bases = genomes
    rng = random.Random(0)
    codes = {base: [x for x in b"RYSWKMBDHVN" if base in IUPAC[x]] for base in b"ACGT"}
    patterns = [
        bytes(rng.choice(codes[base]) if rng.random() < 0.5 else base for base in piece)
        for piece in pieces(rng, bases, 30, [10, 20, 60])
    ]
    patterns += [b"NNNNNNNNNNNNGAATTC", b"GGCCNNNNNGGCC", b"GCCNNNNNGGC", b"RGATCYNNNNNNNNNNNN"]
    queries = write_fasta(tmp_path / "queries.fa", patterns)
    check(index, queries, patterns, seqkit_hits(fasta, queries, "-d"))
