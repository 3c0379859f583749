"""Every structure on one genome and one set of queries, beside the figures of its paper."""

from __future__ import annotations

import filecmp
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import seqforest
from benchmarks.data import UNIPROT, write_queries, write_records
from benchmarks.processes import SEQFOREST, Command, median_seconds
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import QUERY_LENGTH, Workspace, seqforest_search
from seqforest.index.manifest import read_manifest
from seqforest.index.opened import OpenFiles
from seqforest.index.structure_manifest import StructureManifest
from seqforest.results import FOREST, STRUCTURES
from seqforest.structures import SuffixTree
from seqforest.structures.shard import open_plot

_QUERIES, _LONE_QUERIES, _JUMP_QUERIES = 100_000, 11, 1200
_HEADINGS = ("", "build", "peak", "bytes a symbol", "search", "pages a query", "alone", "the paper")
_PAPERS = {
    "forest": "",
    "sttd64": "13.4 bytes; 440 M bases in 30 min",
    "stdf64": "13.4 bytes; 440 M bases in 28 min",
    "spine": "under 12 bytes; 12 to 19 us for a prefix",
    "hdtree": "leaves over 85% used; RAM 0.25% of the data; 1 read for a miss",
    "acgt-words": "0.64 of a suffix tree's nodes; 36 ms for a 50-mer",
}


def _pages(index: seqforest.Searcher, patterns: Sequence[bytes]) -> float:
    index.traced(trace := seqforest.Trace()).locate(patterns, strand="forward")
    return trace.cost.page_reads / len(patterns)


def _figures(folder: Path) -> dict[str, float]:
    manifest = cast(StructureManifest, read_manifest(folder))
    return open_plot(folder, manifest, 0, OpenFiles()).reader.figures()


def _note_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        note("  ".join(map(str.ljust, row, widths)).rstrip())


def _jumps(name: str, folder: Path, patterns: list[bytes]) -> Iterator[list[str]]:
    with SuffixTree(folder) as tree:
        for length in (7, 11, 15):
            counts = tree.jump_histogram([each[:length] for each in patterns[:_JUMP_QUERIES]])
            yield [f"{name}, {length}-mers", *(f"{count:,}" for count in counts)]


def run(workspace: Workspace) -> Iterator[Target]:
    (folder := workspace.folder / "structures").mkdir()
    genome, fasta = workspace.genome, workspace.genome.fasta
    if workspace.small:
        fasta = write_records(folder / "part.fa", genome.pieces(len(genome.bases) // 5, 1))
    patterns = genome.draw(workspace.scaled(_QUERIES), QUERY_LENGTH, seed=9)
    queries, tiny = (
        write_queries(folder / "q.fa", patterns),
        write_queries(folder / "t.fa", patterns[:300]),
    )
    rows, sizes, figures = [list(_HEADINGS)], {}, {}
    jumps = [["jumps of up to", *(f"10^{power}" for power in range(1, 8)), "more nodes"]]
    for name in STRUCTURES:
        index, output = folder / "built" / "index", folder / f"{name}.tsv"
        for source in (tiny, fasta):
            # The first round loads the kernels into their cache.
            arguments = (SEQFOREST, "build", source, "-o", index, "--structure", name)
            built = Command(arguments, folder=index.parent).run()
            (search := seqforest_search(index, queries, output)).run()
        if not filecmp.cmp(output, folder / f"{FOREST}.tsv", shallow=False):
            raise WrongAnswerError(f"the hits of {name} differ from the forest's.")
        seconds = median_seconds([search.run() for _ in range(workspace.runs)])
        with seqforest.open(index) as opened:
            sizes[name] = opened.info().size_bytes / opened.info().suffixes
            alone = statistics.median(_pages(opened, [each]) for each in patterns[:_LONE_QUERIES])
            pages = f"{_pages(opened, patterns):.1f}", f"{alone:,.0f}"
        cells = f"{built.seconds:.1f} s", f"{built.peak_bytes >> 20:,} MiB", f"{sizes[name]:.2f}"
        rows.append([name, *cells, f"{seconds:.2f} s", *pages, _PAPERS[name]])
        if name != FOREST:
            figures[name] = _figures(index)
        if name in ("sttd64", "stdf64"):
            jumps += _jumps(name, index, patterns)
    _note_table(rows)
    if not workspace.small:
        arguments = (SEQFOREST, "build", UNIPROT.fasta, "-o", index, "--structure", "sttd64")
        Command(arguments, folder=index.parent).run()
        figures["sttd64 on UniProt"] = _figures(index)
    _note_table(jumps)
    for name, own in figures.items():
        note(f"{name}: " + ", ".join(f"{key} {value:.4g}" for key, value in own.items()))
    words, tree = figures["acgt-words"], figures["sttd64"]["nodes a symbol"]
    shares = (words[key] / tree for key in ("nodes a symbol", "nodes and positions a symbol"))
    note(
        "acgt-words has {:.3f} of a suffix tree's nodes; {:.2f} with one a position".format(*shares)
    )
    yield Target("structures: size of spine", sizes["spine"], "under", 12, " bytes a base")
