"""What one 28-mer with mismatches reads of an index of 15 M bases, beside the HD-tree's figures."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import seqforest
from benchmarks import answers, peers
from benchmarks.cluster import Cluster, serving
from benchmarks.data import write_queries
from benchmarks.report import Target, note
from benchmarks.workspace import Workspace, seqforest_build

_LENGTH = 28
# By the number of mismatches: the mean disk reads in table 4.4 of Qiang Xue's dissertation.
_HD_TREE_READS = {1: 18, 2: 143, 3: 616}


def run(workspace: Workspace) -> Iterator[Target]:
    """Report only: the two counts differ too much in kind for one to be the other's target."""
    folder, bases = workspace.folder, workspace.genome.bases[: workspace.scaled(15_000_000)]
    text, fasta, output = bases.tobytes(), folder / "pages.fa", folder / "bowtie.txt"
    fasta.write_bytes(b">bases\n" + text + b"\n")
    starts = np.random.default_rng(15).integers(len(text) - _LENGTH, size=workspace.scaled(1_000))
    patterns = [text[start : start + _LENGTH] for start in starts]
    queries = write_queries(folder / "pages-queries.fa", patterns)
    seqforest_build([fasta], folder / "pages").run()
    peers.bowtie_build(fasta, folder / "pages-bowtie").run()

    with serving(folder / "pages" / "index") as cluster, seqforest.open(cluster.target) as client:
        for mismatches, theirs in _HD_TREE_READS.items():
            before = _reads(cluster)
            # One query a call, so that no two share a read.
            parts = [client.locate([x], strand="forward", mismatches=mismatches) for x in patterns]
            pages, texts = (_reads(cluster) - before) / len(patterns)

            hits = seqforest.Hits.concatenate(parts)
            numbers = np.repeat(np.arange(len(parts)), list(map(len, parts)))
            places = [np.zeros_like(numbers), hits.start, hits.reverse, hits.end, hits.distance]
            peers.bowtie_mismatches(folder / "pages-bowtie", queries, mismatches, output).run()
            expected = answers.read_bowtie(output, [b"bases"], _LENGTH, distances=True)
            forward = expected[expected[:, answers.COLUMNS.index("reverse")] == 0]
            answers.check_same(np.column_stack([numbers, *places]), forward, "Bowtie")
            note(
                f"K = {mismatches}, mean of {len(patterns):,} queries: {pages:.1f} tree pages and "
                f"{texts:.1f} text reads for {len(hits) / len(patterns):.1f} hits; "
                f"the HD-tree read {theirs} pages"
            )
    yield from ()


def _reads(cluster: Cluster) -> NDArray[np.float64]:
    """Return the visits to tree pages and to the text so far, over all processes."""
    names = ("seqforest_page_reads_total", "seqforest_text_reads_total")
    processes = cluster.metrics().values()
    return np.array([sum(samples[name] for samples in processes) for name in names])
