"""Analyses of a whole index: repeats beside Vmatch, spectra beside Jellyfish, and growth."""

from __future__ import annotations

import itertools
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.data import Letters, mutate, write_records
from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import BenchmarkError, SkippedError, Target, WrongAnswerError, note
from benchmarks.workspace import Workspace, seqforest_build

_REPEAT_LENGTH, _WORD_LENGTH, _SHARED_LENGTH = 100, 21, 100
_STRAINS, _STRAIN_SYMBOLS = 4, 2_000_000


def _rows(path: Path) -> list[list[bytes]]:
    return [line.split(b"\t") for line in path.read_bytes().splitlines()[1:]]


def supermaximal(workspace: Workspace) -> Iterator[Target]:
    ours, theirs = workspace.folder / "repeats.tsv", workspace.folder / "repeats.txt"
    options = ("--kind", "supermaximal", "--min-length", _REPEAT_LENGTH)
    vmatch = peers.vmatch_index(workspace.genome)
    commands = {
        "seqforest": Command([SEQFOREST, "repeats", workspace.index, *options], stdout=ours),
        "vmatch": peers.vmatch_supermaximal(vmatch, _REPEAT_LENGTH, theirs),
    }
    for command in commands.values():
        command.run()
    # Vmatch lists every pair of a repeat's occurrences. The genome has one record.
    pairs = [
        (int(one[5]), int(one[2]), int(other[2]))
        for _, rows in itertools.groupby(_rows(ours), lambda row: row[0])
        for one, other in itertools.combinations(rows, 2)
    ]
    listed = np.loadtxt(theirs, np.int64, usecols=(0, 2, 6), ndmin=2).tolist()
    if sorted(pairs) != sorted((length, *sorted(starts)) for length, *starts in listed):
        raise WrongAnswerError(f"the {len(pairs):,} pairs differ from Vmatch's {len(listed):,}.")
    note(f"the repeats make Vmatch's {len(pairs):,} pairs")
    seconds = race(commands, workspace.runs)
    speed = seconds["vmatch"] / seconds["seqforest"]
    yield Target("supermaximal: speed against vmatch", speed, "at least", 1)


def spectrum(workspace: Workspace) -> Iterator[Target]:
    if not shutil.which("jellyfish"):
        raise SkippedError("it needs Debian's jellyfish on PATH.")
    ours, folder = workspace.folder / "spectrum.tsv", workspace.folder / "jellyfish"
    options = ("--spectrum", "--length", _WORD_LENGTH)
    count, histo = peers.jellyfish(workspace.genome.fasta, _WORD_LENGTH, folder)
    own = Command([SEQFOREST, "motifs", workspace.index, *options], stdout=ours)
    commands = {"seqforest": own, "jellyfish count": count, "jellyfish histo": histo}
    for command in commands.values():
        command.run()
    if _rows(ours) != [row.split() for row in (folder / "histogram").read_bytes().splitlines()]:
        raise WrongAnswerError("the spectrum differs from Jellyfish's.")
    seconds = race(commands, workspace.runs)
    shutil.rmtree(folder)
    speed = (seconds["jellyfish count"] + seconds["jellyfish histo"]) / seconds["seqforest"]
    yield Target("spectrum: speed against jellyfish", speed, "at least", 5)


def _write_strains(folder: Path, bases: Letters, count: int) -> list[Path]:
    """Two clades, each 0.5% from the bases. Each strain is a further 0.02% from its clade."""
    folder.mkdir(parents=True)
    random, clades, paths = np.random.default_rng(9), [bases.copy(), bases.copy()], []
    for clade in clades:
        mutate(clade, 0.005, random)
    for number in range(count):
        mutate(strain := clades[number % 2].copy(), 0.0002, random)
        paths.append(write_records(folder / f"s{number}.fa", {b"s%d" % number: strain.tobytes()}))
    return paths


def _check_strains(kind: str, output: Path, paths: list[Path]) -> None:
    """Look for a sample of the rows in the files."""
    texts = [path.read_bytes().split()[1] for path in paths]
    if not (rows := _rows(output)):
        raise WrongAnswerError(f"{kind} finds nothing.")
    for _, name, start, end, *_ in rows[:: len(rows) // 8 + 1]:
        word = texts[int(name[1:])][int(start) : int(end)]
        holders = [number for number, text in enumerate(texts) if word in text]
        if holders != list(range(0, len(texts), 1 if kind == "common" else 2)):
            raise WrongAnswerError(f"{kind}: strains {holders} have {name!r} at {int(start)}.")


def _working_mib(command: Command) -> float:
    """Return the most anonymous memory seen, which leaves out the index's mapped pages."""
    peak = 0
    with subprocess.Popen(list(map(str, command.arguments)), stdout=subprocess.DEVNULL) as process:
        status = Path(f"/proc/{process.pid}/status")
        while seen := re.search(r"RssAnon:\s*(\d+)", status.read_text()):
            peak = max(peak, int(seen[1]))
            time.sleep(0.005)
    if process.returncode:
        raise BenchmarkError(f"{command.arguments} failed.")
    return peak / 1024


def strains(workspace: Workspace) -> Iterator[Target]:
    symbols, folder = workspace.scaled(_STRAIN_SYMBOLS), workspace.folder / "strains"
    sizes = {"base": (1, 1), "longer": (10, 1), "more": (1, 10)}
    commands = {}
    for size, (longer, more) in sizes.items():
        bases = workspace.genome.bases[: symbols * longer]
        paths = _write_strains(folder / size, bases, _STRAINS * more)
        seqforest_build(paths, folder / size / "built").run()
        index, output = folder / size / "built" / "index", folder / "rows.tsv"
        asked = {
            "common": [f"--min-length={_SHARED_LENGTH}"],
            "markers": list(map(str, paths[::2])),
        }
        for kind, options in asked.items():
            commands[f"{kind}, {size}"] = Command([SEQFOREST, kind, index, *options], output)
            commands[f"{kind}, {size}"].run()
            _check_strains(kind, output, paths)
    seconds = race(commands, workspace.runs)
    memory = {name: _working_mib(command) for name, command in commands.items()}
    note("working memory: " + "; ".join(f"{name} {mib:.0f} MiB" for name, mib in memory.items()))
    shutil.rmtree(folder)
    for kind, size in itertools.product(("common", "markers"), ("longer", "more")):
        name, base = f"{kind}, {size}", f"{kind}, base"
        yield Target(f"{name} strains: time", seconds[name] / seconds[base], "at most", 12)
        yield Target(f"{name} strains: memory", memory[name] / memory[base], "at most", 1.5)
