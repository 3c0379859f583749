"""Real genomes and proteins, and the seeded inputs made from them."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from random import Random
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from benchmarks.debian import CACHE, making, unpacked

# ASCII, in upper case.
Letters: TypeAlias = NDArray[np.uint8]

BASES = b"ACGT"
AMINO_ACIDS = b"ACDEFGHIKLMNPQRSTVWY"
_BASES = np.frombuffer(BASES, np.uint8)
_COMPLEMENTS = np.frombuffer(bytes.maketrans(b"ACGT", b"TGCA"), np.uint8)
# Three tables, which between them take each base to each other one. N stays N.
_SUBSTITUTES = np.array(
    [list(bytes.maketrans(b"ACGT", others)) for others in (b"CGTA", b"GTAC", b"TACG")], np.uint8
)


@dataclass(frozen=True)
class Genome:
    name: str
    package: str
    # Under usr/share/doc in the package.
    path: str
    # The letters that a drawn query may hold.
    letters: bytes = BASES

    @property
    def folder(self) -> Path:
        """Where the genome and the peers' lasting indexes of it are kept."""
        return CACHE / "genomes" / self.name

    @cached_property
    def fasta(self) -> Path:
        if not self.folder.exists():
            packed = unpacked(self.package) / "usr/share/doc" / self.path
            with making(self.folder) as partial:
                (partial / "genome.fa").write_bytes(gzip.decompress(packed.read_bytes()))
        return self.folder / "genome.fa"

    @cached_property
    def records(self) -> dict[bytes, bytes]:
        """The sequences by name, read without seqforest's help."""
        records = {}
        for entry in self.fasta.read_bytes().removeprefix(b">").split(b"\n>"):
            header, _, lines = entry.partition(b"\n")
            records[header.split()[0]] = lines.replace(b"\n", b"").upper()
        return records

    @cached_property
    def bases(self) -> Letters:
        """Every A, C, G and T of the records, end to end."""
        others = bytes(set(range(256)) - set(b"ACGT"))
        return np.frombuffer(b"".join(self.records.values()).translate(None, others), np.uint8)

    def pieces(self, length: int, count: int) -> dict[bytes, bytes]:
        """Cut records of one length from the start of the bases."""
        rows = self.bases[: count * length].reshape(count, length)
        return {b"piece%d" % number: row.tobytes() for number, row in enumerate(rows)}

    def draw(self, count: int, length: int, seed: int) -> list[bytes]:
        """Draw substrings uniformly from those that hold only the plain letters."""
        text = np.frombuffer(b"-".join(self.records.values()), np.uint8)
        plain = np.frombuffer(self.letters, np.uint8)
        windows = np.lib.stride_tricks.sliding_window_view(text, length)
        random = np.random.default_rng(seed)
        drawn: list[bytes] = []
        while len(drawn) < count:
            rows = windows[random.integers(len(windows), size=count - len(drawn))]
            drawn += rows[np.isin(rows, plain).all(axis=1)].view(f"S{length}").ravel().tolist()
        return drawn


CHRX = Genome("chrX", "smalt-examples", "smalt/test/data/hs37chrXtrunc.fa.gz")
ECOLI = Genome("ecoli-536", "bowtie-examples", "bowtie/examples/genomes/NC_008253.fna.gz")
CONTIGS = Genome("contigs", "smalt-examples", "smalt/test/data/contigs.fa.gz")
K12 = Genome("K-12", "ragout-examples", "ragout/examples/E.Coli/references/MG1655-K12.fasta.gz")
DH1 = Genome("DH1", "ragout-examples", "ragout/examples/E.Coli/references/DH1.fasta.gz")
UNIPROT = Genome("UniProt", "mmseqs2-examples", "mmseqs2/example-data/DB.fasta.gz", AMINO_ACIDS)


def reverse_complement(letters: Letters) -> Letters:
    """Return the other strand of a text, or of each row of a table."""
    return _COMPLEMENTS[letters[..., ::-1]]


def mutate(text: Letters, share: float, random: np.random.Generator) -> None:
    """Substitute, in place, about that share of the bases."""
    places = random.integers(len(text), size=round(len(text) * share))
    text[places] = _SUBSTITUTES[random.integers(3, size=len(places)), text[places]]


def with_errors(
    pieces: Iterable[bytes], length: int, most: int, kinds: str, seed: int
) -> list[bytes]:
    """Return a read of that length from the start of each piece, with from 0 to most errors.

    Each error is of one of the kinds: X substitutes a base, I inserts one and D deletes one.
    A piece needs a base to spare for each deletion.
    """
    random, reads = Random(seed), []
    for piece in pieces:
        read = bytearray(piece)
        for at in sorted(random.sample(range(length), random.randint(0, most))):
            kind = random.choice(kinds)
            if kind == "X":
                read[at] = random.choice([base for base in BASES if base != read[at]])
            elif kind == "I":
                read.insert(at, random.choice(BASES))
            else:
                del read[at]
        reads.append(bytes(read[:length]))
    return reads


def write_queries(path: Path, patterns: Iterable[bytes]) -> Path:
    """Write the patterns as FASTA, named q0, q1 and so on."""
    path.write_bytes(b"".join(b">q%d\n%s\n" % numbered for numbered in enumerate(patterns)))
    return path


def write_records(path: Path, records: Mapping[bytes, bytes]) -> Path:
    path.write_bytes(b"".join(b">%s\n%s\n" % record for record in records.items()))
    return path


def write_at_rich(path: Path, length: int, seed: int) -> Path:
    """Write synthetic DNA that is 80% A and T, and overlay a tenth with A, T or AT tracts."""
    random = np.random.default_rng(seed)
    text = random.choice(_BASES, length, p=[0.4, 0.1, 0.1, 0.4])
    units = [np.frombuffer(unit, np.uint8) for unit in (b"A", b"T", b"AT")]
    for start in random.integers(length - 60, size=length // 400):
        size = random.integers(20, 60)
        text[start : start + size] = np.resize(units[start % 3], size)
    path.write_bytes(b">synthetic\n" + text.tobytes() + b"\n")
    return path
