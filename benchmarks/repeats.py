"""Builds of input that is all repeats, against the genome's time for each base."""

from __future__ import annotations

import shutil
from collections.abc import Iterator

import numpy as np

from benchmarks import indexes
from benchmarks.data import K12, Letters, mutate
from benchmarks.processes import race
from benchmarks.report import Target
from benchmarks.workspace import Workspace, seqforest_build

_COPIES = 20
_MONOMER, _MONOMERS_IN_UNIT = 171, 12


def run(workspace: Workspace) -> Iterator[Target]:
    folder, genome = workspace.folder / "repeats", workspace.genome
    folder.mkdir()
    fastas, bounds = {genome.name: genome.fasta}, {}
    for number, (name, bound, records) in enumerate(_inputs(workspace)):
        fastas[name], bounds[name] = folder / f"{number}.fa", bound
        entries = (b">r%d\n%s\n" % (i, text.tobytes()) for i, text in enumerate(records))
        fastas[name].write_bytes(b"".join(entries))

    commands, bases = {}, {}
    for name, fasta in fastas.items():
        index = folder / fasta.stem / "index"
        commands[name] = seqforest_build([fasta], index.parent)
        commands[name].run()
        indexes.verify(name, index)
        bases[name] = indexes.count_bases(index)
    seconds = race(commands, workspace.runs)
    shutil.rmtree(folder)
    usual = seconds[genome.name] / bases[genome.name]
    for name, bound in bounds.items():
        slowdown = seconds[name] / bases[name] / usual
        yield Target(f"repeats: time a base, {name}", slowdown, "at most", bound)


def strains(workspace: Workspace, random: np.random.Generator) -> list[Letters]:
    copies = [K12.bases[: workspace.scaled(len(K12.bases))].copy() for _ in range(_COPIES)]
    for copy in copies:
        mutate(copy, 0.001, random)
    return copies


def _inputs(workspace: Workspace) -> Iterator[tuple[str, int, list[Letters]]]:
    """Yield each input's name, bound and records."""
    random, length = np.random.default_rng(6), workspace.scaled(20_000_000)
    strain = K12.bases[: workspace.scaled(len(K12.bases))]
    yield f"{_COPIES} K-12 with 0.1% changes", 3, strains(workspace, random)
    yield f"{_COPIES} identical K-12", 3, [strain] * _COPIES
    yield "one letter", 10, [np.full(length, ord("A"), np.uint8)]

    shorter, longer = b"A", b"AC"
    while len(longer) < length:
        shorter, longer = longer, longer + shorter
    yield "Fibonacci string", 10, [np.frombuffer(longer, np.uint8, length)]

    # Like a centromere: diverged monomers form a unit, whose copies are nearly the same.
    mutate(unit := np.tile(strain[:_MONOMER], _MONOMERS_IN_UNIT), 0.15, random)
    mutate(satellite := np.resize(unit, length), 0.001, random)
    yield "satellite array", 10, [satellite]
