"""The command lines of Vmatch, Bowtie and GenomeTools."""

from __future__ import annotations

import os
from pathlib import Path

from benchmarks.data import Genome
from benchmarks.debian import making, program
from benchmarks.processes import Command
from benchmarks.report import note

_CORES = len(os.sched_getaffinity(0))
_MKVTREE_OPTIONS = ("-dna", "-pl", "-suf", "-tis", "-ois", "-bwt", "-bck", "-lcp", "-sti1")


def mkvtree(genome: Genome, folder: Path) -> Command:
    files = ("-db", genome.fasta, "-indexname", folder / "index")
    return Command([program("mkvtree", "vmatch"), *files, *_MKVTREE_OPTIONS], folder=folder)


def suffixerator(fastas: list[Path], folder: Path, budget_mib: int) -> Command:
    """gt needs too many libraries to be unpacked as the others are, so it must be on PATH."""
    options = ("-dna", "-suf", "-lcp", "-memlimit", f"{budget_mib}MB")
    files = ("-indexname", folder / "index", "-db")
    return Command(["gt", "suffixerator", *options, *files, *fastas], folder=folder)


def vmatch_index(genome: Genome) -> Path:
    """Return the folder of Vmatch's index, which is built once and kept."""
    folder = genome.fasta.with_name("vmatch")
    if not folder.exists():
        note(f"building Vmatch's index of {genome.name}")
        with making(folder) as partial:
            mkvtree(genome, partial).run()
    return folder


def vmatch_exact(folder: Path, queries: Path, output: Path) -> Command:
    options = ("-complete", "-d", "-p", "-q", queries)
    return Command([program("vmatch", "vmatch"), *options, folder / "index"], stdout=output)


def bowtie_index(genome: Genome) -> Path:
    """Return the folder of Bowtie's index, which is built once and kept."""
    folder = genome.fasta.with_name("bowtie")
    if not folder.exists():
        note(f"building Bowtie's index of {genome.name}")
        with making(folder) as partial:
            builder = program("bowtie-build", "bowtie")
            Command([builder, "--threads", _CORES, genome.fasta, partial / "index"]).run()
    return folder


def bowtie_exact(folder: Path, queries: Path, output: Path) -> Command:
    """Bowtie as an oracle: it prints only the query, strand, record and start."""
    options = ("-p", _CORES, "-f", "-v0", "-a", "--suppress", "5,6,7,8", "-x", folder / "index")
    return Command([program("bowtie", "bowtie"), *options, queries], stdout=output)
