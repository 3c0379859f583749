"""Scored search, beside BLAST, HMMER and plain scans."""

from __future__ import annotations

import math
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scoring_matrices import ScoringMatrix

import seqforest
from benchmarks import exhaustive, families
from benchmarks.cluster import serving
from benchmarks.data import BASES, UNIPROT, Letters, write_queries, write_records
from benchmarks.debian import program
from benchmarks.exhaustive import CORES, NONE, Numbers, on_all_cores
from benchmarks.processes import SEQFOREST, Command, race
from benchmarks.report import SkippedError, Target, WrongAnswerError, note
from benchmarks.workspace import Workspace, seqforest_build

_PVALUE, _COLUMNS, _CALLS = 1e-6, 12, 21


class _Proteins:
    """UniProt as a file, as an index, and as one text with a zero after each record."""

    def __init__(self, workspace: Workspace, group: str) -> None:
        self.folder = workspace.folder / group
        records = dict(list(UNIPROT.records.items())[: workspace.scaled(len(UNIPROT.records))])
        self.folder.mkdir()
        self.fasta = write_records(self.folder / "proteins.fa", records)
        seqforest_build([self.fasta], self.folder / "built").run()
        self.index = self.folder / "built" / "index"
        self.text: Letters = np.frombuffer(b"\0".join([*records.values(), b""]), np.uint8)
        self.names = [name.decode() for name in records]
        self.starts = np.append(0, np.flatnonzero(self.text == 0) + 1)

    def check(self, command: Command, expected: list[Numbers], unit: int) -> None:
        """Compare the best score from every start. expected has both for each query."""
        Command([*command.arguments, "--overlaps"], stdout=self.folder / "all.tsv").run()
        starts = dict(zip(self.names, self.starts.tolist(), strict=False))
        lines = (self.folder / "all.tsv").read_text().splitlines()[1:]
        ours = [
            (int(row[0][1:]), starts[row[1]] + int(row[2]), round(float(row[5]) * unit))
            for row in map(str.split, lines)
        ]
        theirs = [(n, *hit) for n, hits in enumerate(expected) for hit in hits.T.tolist()]
        if ours != theirs:
            raise WrongAnswerError(f"the {len(ours):,} hits differ from a scan's {len(theirs):,}.")
        note(f"recall 100%: the {len(ours):,} starts and scores of an exhaustive scan")

    def pairs(self, expected: list[Numbers]) -> set[tuple[str, str]]:
        return {
            (f"q{number}", self.names[record - 1])
            for number, hits in enumerate(expected)
            for record in self.starts.searchsorted(hits[0], "right").tolist()
        }


def _reaching(scores: Numbers, least: int) -> Numbers:
    return np.stack([starts := np.flatnonzero(scores >= least), scores[starts]])


def peptides(workspace: Workspace) -> Iterator[Target]:
    if not shutil.which("blastp"):
        raise SkippedError("blastp is not on PATH. Install Debian's ncbi-blast+.")
    proteins, matrix = _Proteins(workspace, "peptides"), ScoringMatrix.from_name("PAM30")
    patterns, folder = UNIPROT.draw(50, 12, seed=8), proteins.folder
    queries = write_queries(folder / "queries.fa", patterns)
    table = np.full((256, 256), NONE)
    for a, b in ((a, b) for a in matrix.alphabet for b in "*ABCDEFGHIJKLMNOPQRSTUVWXYZ"):
        table[ord(a), ord(b)] = matrix[a, b if b in matrix.alphabet else "X"]

    def least(pattern: bytes, closeness: int) -> int:
        return math.ceil(int(table[list(pattern), list(pattern)].sum()) * closeness / 100)

    def scan(pattern: bytes) -> Numbers:
        exhaustive.align(
            proteins.text, table[list(pattern)], 9, 1, best := np.empty(size, np.int64)
        )
        return _reaching(best, least(pattern, 40))

    size = len(proteins.text)
    loosest, theirs = on_all_cores(scan, patterns), folder / "blast.tsv"
    Command(["makeblastdb", "-dbtype", "prot", "-in", proteins.fasta]).run()
    options = ("-task", "blastp-short", "-evalue", 20000, "-num_threads", CORES, "-outfmt", 6)
    blast = Command(["blastp", "-db", proteins.fasta, "-query", queries, *options], stdout=theirs)
    blast.run()
    found = {tuple(line.split()[:2]) for line in theirs.read_text().splitlines()}
    commands = {"blastp-short": blast}
    for closeness in (80, 60, 40):
        own = ("-f", queries, "--closeness", closeness)
        command = Command([SEQFOREST, "align", proteins.index, *own], stdout=folder / "ours.tsv")
        expected = [
            hits[:, hits[1] >= least(pattern, closeness)]
            for hits, pattern in zip(loosest, patterns, strict=True)
        ]
        proteins.check(command, expected, 1)
        pairs = proteins.pairs(expected)
        share = len(pairs & found) / max(1, len(pairs))
        note(f"closeness {closeness}: BLAST has {share:.1%} of {len(pairs):,} query-protein pairs")
        commands[f"closeness {closeness}"] = command
        command.run()
    seconds = race(commands, workspace.runs)
    for closeness, bound in ((80, 6), (40, 2)):
        ratio = seconds["blastp-short"] / seconds[f"closeness {closeness}"]
        yield Target(f"peptides: closeness {closeness} against BLAST", ratio, "at least", bound)


def _hmmsearch(models: Path, proteins: _Proteins, *options: str | Path) -> Command:
    files = (models, proteins.fasta)
    arguments = (program("hmmsearch", "hmmer"), "--cpu", CORES, *options, *files)
    return Command(arguments, stdout=proteins.folder / "hmmsearch.txt")


def models(workspace: Workspace) -> Iterator[Target]:
    from pyhmmer.plan7 import HMMFile

    proteins = _Proteins(workspace, "models")
    path = families.write_short_models(proteins.folder / "short.hmm", workspace.scaled(100), seed=8)

    def scan(scores: tuple[Numbers, Numbers]) -> Numbers:
        (rows, moves), best = scores, np.empty(len(proteins.text), np.int64)
        ideal = np.tile(rows.max(axis=1, keepdims=True), 2)
        exhaustive.viterbi(np.frombuffer(b"\1\1" * len(rows), np.uint8), ideal, moves, best)
        least = -(-int(best[0]) * 80 // 100)
        exhaustive.viterbi(proteins.text, rows, moves, best)
        return _reaching(best, least)

    with HMMFile(path) as file:
        expected = on_all_cores(scan, list(map(exhaustive.profile_scores, file)))
    arguments = (SEQFOREST, "hmm", proteins.index, path, "--closeness", 80)
    ours = Command(arguments, stdout=proteins.folder / "ours.tsv")
    proteins.check(ours, expected, 1000)
    ours.run()
    seconds = race({"seqforest": ours, "peer": _hmmsearch(path, proteins, "--max")}, workspace.runs)
    ratio = seconds["peer"] / seconds["seqforest"]
    yield Target("models: speed against hmmsearch --max", ratio, "at least", 10)


def _median_seconds(calls: dict[str, Callable[[], object]], runs: int) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(runs):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - began)
    for name, own in times.items():
        note(f"{name}: {1000 * statistics.median(own):.1f} ms, {1000 * min(own):.1f} at best")
    return {name: statistics.median(own) for name, own in times.items()}


def profiles(workspace: Workspace) -> Iterator[Target]:
    proteins = _Proteins(workspace, "profiles")
    (path := proteins.folder / "Pkinase.hmm").write_bytes(families.tutorial("Pkinase.hmm"))
    table, output = proteins.folder / "table.txt", proteins.folder / "ours.tsv"
    theirs = _hmmsearch(path, proteins, "-E", "1e-3", "--tblout", table)
    with serving(proteins.index) as cluster, seqforest.open(cluster.target) as client:
        ours = Command([SEQFOREST, "hmm", cluster.target, path, "--evalue", "1e-3"], stdout=output)
        ours.run()
        theirs.run()
        rows = [line.split() for line in table.read_text().splitlines() if line[0] != "#"]
        expected = {row[0]: float(row[5]) for row in rows}
        found = {
            row[1]: float(row[5]) for row in map(str.split, output.read_text().splitlines()[1:])
        }
        if found.keys() != expected.keys() or any(
            abs(found[n] - expected[n]) > 0.06 for n in found
        ):
            raise WrongAnswerError(
                f"the {len(found)} proteins or their scores differ from HMMER's."
            )
        note(f"hmmsearch's {len(found)} proteins and scores")
        seconds = race({"command": ours, "hmmsearch": theirs}, workspace.runs)
        seconds |= _median_seconds({"call": lambda: client.hmm(path, evalue=1e-3)}, workspace.runs)
    for side, name in (("command", "the command"), ("call", "an open client")):
        ratio = seconds[side] / seconds["hmmsearch"]
        yield Target(f"profiles: time of {name} against hmmsearch", ratio, "at most", 1.5)


def weights(workspace: Workspace) -> Iterator[Target]:
    counts, [letters] = families.transposon_counts(_COLUMNS), workspace.genome.records.values()
    matrix, text = (
        seqforest.WeightMatrix("MADE1", counts.astype(float)),
        np.frombuffer(letters, np.uint8),
    )
    scores = np.rint(1000 * np.log2((counts + 0.2) / (counts.sum(axis=1)[:, None] + 0.8) * 4))
    words = np.zeros(1, np.int32)
    for column in scores.astype(np.int32):
        words = np.add.outer(words, column).ravel()
    least = int(np.sort(words)[-int(_PVALUE * len(words)) - 1]) + 1
    strands = np.full((2, _COLUMNS, 256), NONE)
    strands[0][:, list(BASES)], strands[1][:, list(BASES)] = scores, scores[::-1, ::-1]

    def scan_strand(rows: Numbers) -> Numbers:
        starts = np.empty(len(text), np.int64)
        return starts[: exhaustive.weigh(text, rows, least, starts)]

    def scan() -> list[Numbers]:
        return on_all_cores(scan_strand, list(strands))

    with serving(workspace.index) as cluster, seqforest.open(cluster.target) as client:
        found = client.pwm(matrix, pvalue=_PVALUE)
        ours = [(row.start, row.strand) for row in found]
        if ours != sorted((at, sign) for sign, own in zip("+-", scan(), strict=True) for at in own):
            raise WrongAnswerError(f"the {len(ours):,} sites differ from those of a scan.")
        note(f"the {len(ours):,} sites of a scan")
        calls = {"service": lambda: client.pwm(matrix, pvalue=_PVALUE), "scan": scan}
        seconds = _median_seconds(calls, _CALLS)
    yield Target(
        "weights: speed against a scan", seconds["scan"] / seconds["service"], "at least", 20
    )
