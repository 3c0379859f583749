"""Searches with three errors, every hit written: in process, through the router and by a peer."""

from __future__ import annotations

import filecmp
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from benchmarks import answers, peers
from benchmarks.cluster import serving
from benchmarks.data import BASES, UNIPROT, with_errors, write_queries
from benchmarks.processes import Command, race
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import Workspace, seqforest_build, seqforest_search

_ERRORS = 3
_READ_LENGTH = 100
_VMATCH_CAP_SECONDS = 60
# Vmatch would need most of an hour for all the queries with edits, so it judges only the first.
_JUDGED_BY_VMATCH = 200
_LOCAL, _ROUTED = "in process", "through the router"


def reads(workspace: Workspace) -> Iterator[Target]:
    pieces = workspace.genome.draw(workspace.scaled(100_000), _READ_LENGTH, seed=11)
    patterns = with_errors(pieces, _READ_LENGTH, _ERRORS, "X", seed=11)
    yield from _against_bowtie(workspace, "reads", patterns, 8)


def guides(workspace: Workspace) -> Iterator[Target]:
    patterns = workspace.genome.draw(workspace.scaled(2_000), 20, seed=12)
    yield from _against_bowtie(workspace, "guides", patterns, 4)


def _against_bowtie(
    workspace: Workspace, group: str, patterns: list[bytes], bound: float
) -> Iterator[Target]:
    genome, output = workspace.genome, workspace.folder / "bowtie.txt"
    queries, names = write_queries(workspace.folder / f"{group}.fa", patterns), list(genome.records)
    bowtie = peers.bowtie_mismatches(peers.bowtie_index(genome), queries, _ERRORS, output)
    bowtie.run()
    expected = answers.read_bowtie(output, names, len(patterns[0]), distances=True)

    def check(rows: Path) -> None:
        answers.check_same(answers.read_seqforest(rows, names, distances=True), expected, "Bowtie")
        note(f"{len(patterns):,} queries give Bowtie's {len(expected):,} hits, by either path")

    seconds = _race(workspace, workspace.index, queries, "--mismatches", check, {"bowtie": bowtie})
    output.unlink()
    yield from _targets(group, seconds, "bowtie", bound)


def epitopes(workspace: Workspace) -> Iterator[Target]:
    folder, names = workspace.folder, list(UNIPROT.records)
    patterns = UNIPROT.draw(workspace.scaled(20_000), 15, seed=13)
    queries, output = write_queries(folder / "epitopes.fa", patterns), folder / "pepmatch.tsv"
    seqforest_build([UNIPROT.fasta], folder / "proteins").run()
    pepmatch = peers.pepmatch(UNIPROT, queries, _ERRORS, output)
    pepmatch.run()
    expected = answers.read_pepmatch(output, names)

    def check(rows: Path) -> None:
        hits = answers.read_seqforest(rows, names, distances=True)
        answers.check_same(hits, expected, "PEPMatch")
        note(f"{len(patterns):,} queries give PEPMatch's {len(hits):,} hits, by either path")

    index = folder / "proteins" / "index"
    seconds = _race(workspace, index, queries, "--mismatches", check, {"pepmatch": pepmatch})
    yield from _targets("epitopes", seconds, "pepmatch", 8)


def edits(workspace: Workspace) -> Iterator[Target]:
    genome, folder, names = workspace.genome, workspace.folder, list(workspace.genome.records)
    pieces = genome.draw(workspace.scaled(10_000), _READ_LENGTH + _ERRORS, seed=14)
    patterns = with_errors(pieces, _READ_LENGTH, _ERRORS, "XID", seed=14)
    queries = write_queries(folder / "edits.fa", patterns)
    vmatch_index, output = peers.vmatch_index(genome, approximate=True), folder / "vmatch.txt"

    judged = workspace.scaled(_JUDGED_BY_VMATCH)
    first = write_queries(folder / "first.fa", patterns[:judged])
    usage = peers.vmatch_edits(vmatch_index, first, _ERRORS, output).run()
    note(f"vmatch takes {usage.seconds:.1f} s for the first {judged} queries")
    expected = answers.read_vmatch(output, distances=True)
    # Vmatch lets an alignment cover N at the cost of an edit.
    texts = list(genome.records.values())
    places = expected.tolist()
    expected = expected[[not texts[n][start:end].strip(BASES) for _, n, start, _, end, _ in places]]
    substituted = folder / "mismatches.tsv"
    mismatches = seqforest_search(workspace.index, queries, substituted, "--mismatches", _ERRORS)
    mismatches.run()

    def check(rows: Path) -> None:
        hits = answers.read_seqforest(rows, names, distances=True)
        numbers = hits[:, answers.COLUMNS.index("query")]
        answers.check_covered(expected, hits, "Vmatch", "seqforest")
        answers.check_covered(hits[numbers < judged], expected, "seqforest", "Vmatch")
        ungapped = answers.read_seqforest(substituted, names, distances=True)
        answers.check_covered(ungapped, hits, "--mismatches", "--edits")
        if lost := set(range(len(patterns))) - set(numbers.tolist()):
            raise WrongAnswerError(f"q{min(lost)} has no hit, though it comes from the genome.")
        note(
            f"{len(patterns):,} queries give {len(hits):,} hits by either path, and "
            f"{len(ungapped):,} with mismatches alone; the first agree with Vmatch's "
            f"{len(expected):,} alignments"
        )

    cap_seconds = workspace.scaled(_VMATCH_CAP_SECONDS)
    vmatch = peers.vmatch_edits(vmatch_index, queries, _ERRORS, output, cap_seconds)
    others = {"with mismatches": mismatches, "vmatch": vmatch}
    seconds = _race(workspace, workspace.index, queries, "--edits", check, others)
    if seconds["vmatch"] >= cap_seconds:
        note(f"vmatch was stopped after {cap_seconds} s, so the speed against it is a lower bound")
    yield from _targets("edits", seconds, "vmatch", 10)
    slowdown = seconds[_LOCAL] / seconds["with mismatches"]
    yield Target("edits: time against own with mismatches", slowdown, "at most", 3)


def _race(
    workspace: Workspace,
    index: Path,
    queries: Path,
    option: str,
    check: Callable[[Path], None],
    others: Mapping[str, Command],
) -> dict[str, float]:
    """Search by both paths and check the rows. Then time both paths and the other commands."""
    local, routed = workspace.folder / "local.tsv", workspace.folder / "routed.tsv"
    with serving(index) as cluster:
        ours = {
            _LOCAL: seqforest_search(index, queries, local, option, _ERRORS),
            _ROUTED: seqforest_search(cluster.target, queries, routed, option, _ERRORS),
        }
        for command in ours.values():
            command.run()
        if not filecmp.cmp(local, routed, shallow=False):
            raise WrongAnswerError("the output in process differs from the router's.")
        check(local)
        seconds = race({**ours, **others}, workspace.runs)
    local.unlink()
    routed.unlink()
    return seconds


def _targets(group: str, seconds: dict[str, float], peer: str, bound: float) -> Iterator[Target]:
    speed, slowdown = seconds[peer] / seconds[_LOCAL], seconds[_ROUTED] / seconds[_LOCAL]
    yield Target(f"{group}, {_LOCAL}: speed against {peer}", speed, "at least", bound)
    yield Target(f"{group}, {_ROUTED}: time against {_LOCAL}", slowdown, "at most", 1.5)
