"""The command lines of Vmatch, Bowtie, MUMmer, Jellyfish, PEPMatch and GenomeTools."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from benchmarks.data import Genome
from benchmarks.debian import CACHE, making, program
from benchmarks.processes import Command
from benchmarks.report import note

_CORES = len(os.sched_getaffinity(0))
_PEPMATCH_VERSION = "1.17.2"
_PEPMATCH_SEED = 3
_MKVTREE_OPTIONS = ("-dna", "-pl", "-suf", "-tis", "-ois", "-bwt", "-bck", "-lcp", "-sti1")


def mkvtree(genome: Genome, folder: Path, *tables: str) -> Command:
    files = ("-db", genome.fasta, "-indexname", folder / "index")
    return Command(
        [program("mkvtree", "vmatch"), *files, *_MKVTREE_OPTIONS, *tables], folder=folder
    )


def suffixerator(fastas: list[Path], folder: Path, budget_mib: int) -> Command:
    """gt needs too many libraries to be unpacked as the others are, so it must be on PATH."""
    options = ("-dna", "-suf", "-lcp", "-memlimit", f"{budget_mib}MB")
    files = ("-indexname", folder / "index", "-db")
    return Command(["gt", "suffixerator", *options, *files, *fastas], folder=folder)


def vmatch_index(genome: Genome, *, approximate: bool = False) -> Path:
    """Return the folder of Vmatch's index, which is built once and kept."""
    tables = ["-skp"] if approximate else []
    folder = genome.fasta.with_name("".join(["vmatch", *tables]))
    if not folder.exists():
        note(f"building Vmatch's index of {genome.name}")
        with making(folder) as partial:
            mkvtree(genome, partial, *tables).run()
    return folder


def vmatch_exact(folder: Path, queries: Path, output: Path) -> Command:
    options = ("-complete", "-d", "-p", "-q", queries)
    return Command([program("vmatch", "vmatch"), *options, folder / "index"], stdout=output)


def vmatch_edits(
    folder: Path, queries: Path, edits: int, output: Path, cap_seconds: float | None = None
) -> Command:
    options = ("-complete", "-e", edits, "-d", "-p", "-q", queries)
    vmatch = program("vmatch", "vmatch")
    return Command([vmatch, *options, folder / "index"], stdout=output, cap_seconds=cap_seconds)


def vmatch_matches(folder: Path, queries: Path, min_length: int, output: Path) -> Command:
    options = ("-l", min_length, "-d", "-p", "-q", queries)
    return Command([program("vmatch", "vmatch"), *options, folder / "index"], stdout=output)


def vmatch_supermaximal(folder: Path, min_length: int, output: Path) -> Command:
    options = ("-supermax", "-l", min_length)
    return Command([program("vmatch", "vmatch"), *options, folder / "index"], stdout=output)


def mummer(reference: Path, queries: Path, min_length: int, output: Path) -> Command:
    options = ("-maxmatch", "-n", "-b", "-c", "-l", min_length)
    return Command([program("mummer", "mummer"), *options, reference, queries], stdout=output)


def jellyfish(fasta: Path, length: int, folder: Path) -> tuple[Command, Command]:
    """Return count and histo, which writes folder/histogram. Jellyfish must be on PATH."""
    table = ("-s", fasta.stat().st_size, "-t", _CORES, "-o", folder / "counts")
    count = ("jellyfish", "count", "-m", length, *table, fasta)
    # Counts above --high would be lumped together.
    histo = ("jellyfish", "histo", "-t", _CORES, "--high", 10**6, folder / "counts")
    return Command(count, folder=folder), Command(histo, stdout=folder / "histogram")


def bowtie_build(fasta: Path, folder: Path) -> Command:
    builder = program("bowtie-build", "bowtie")
    return Command([builder, "--threads", _CORES, fasta, folder / "index"], folder=folder)


def bowtie_index(genome: Genome) -> Path:
    """Return the folder of Bowtie's index, which is built once and kept."""
    folder = genome.fasta.with_name("bowtie")
    if not folder.exists():
        note(f"building Bowtie's index of {genome.name}")
        with making(folder) as partial:
            bowtie_build(genome.fasta, partial).run()
    return folder


def bowtie_exact(folder: Path, queries: Path, output: Path) -> Command:
    """Bowtie as an oracle: it prints only the query, strand, record and start."""
    options = ("-p", _CORES, "-f", "-v0", "-a", "--suppress", "5,6,7,8", "-x", folder / "index")
    return Command([program("bowtie", "bowtie"), *options, queries], stdout=output)


def bowtie_mismatches(folder: Path, queries: Path, mismatches: int, output: Path) -> Command:
    options = ("-p", _CORES, "-f", "-v", mismatches, "-a", "-x", folder / "index")
    return Command([program("bowtie", "bowtie"), *options, queries], stdout=output)


def _pepmatch_program(name: str) -> Path:
    """Return a program of PEPMatch, which is installed once in a virtual environment of its own."""
    venv = CACHE / f"pepmatch-{_PEPMATCH_VERSION}"
    if not (venv / ".installed").exists():
        note(f"installing PEPMatch {_PEPMATCH_VERSION}")
        Command([sys.executable, "-m", "venv", "--clear", venv]).run()
        Command([venv / "bin/pip", "install", "--quiet", f"pepmatch=={_PEPMATCH_VERSION}"]).run()
        (venv / ".installed").touch()
    return venv / "bin" / name


def pepmatch_index(proteins: Genome) -> Path:
    """Return the folder of PEPMatch's index, which is built once and kept."""
    folder = proteins.fasta.with_name(f"pepmatch-{_PEPMATCH_VERSION}")
    if not folder.exists():
        builder = _pepmatch_program("pepmatch-preprocess")
        note(f"building PEPMatch's index of {proteins.name}")
        with making(folder) as partial:
            Command([builder, "-p", proteins.fasta, "-k", _PEPMATCH_SEED, "-P", partial]).run()
    return folder


def pepmatch(proteins: Genome, queries: Path, mismatches: int, output: Path) -> Command:
    """output must end in .tsv. -v keeps the sequence version out of the proteins' names."""
    index = ("-p", proteins.fasta, "-k", _PEPMATCH_SEED, "-P", pepmatch_index(proteins))
    options = ("-q", queries, "-m", mismatches, "-v", "-f", "tsv", "-o", output)
    return Command([_pepmatch_program("pepmatch-match"), *index, *options])
