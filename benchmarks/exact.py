"""A million 32-mers, both strands, every hit written: in process and through the router."""

from __future__ import annotations

import filecmp
from collections.abc import Iterator

from benchmarks import answers, peers
from benchmarks.cluster import Cluster, serving
from benchmarks.data import write_queries
from benchmarks.processes import race
from benchmarks.report import Target, WrongAnswerError, note
from benchmarks.workspace import QUERY_LENGTH, SHARDS, Workspace, seqforest_search

_COUNTERS = {
    "seqforest_queries_total": "queries",
    "seqforest_hits_total": "hits",
    "seqforest_page_reads_total": "page reads",
    "seqforest_text_reads_total": "text reads",
    "seqforest_index_read_bytes_total": "bytes read",
}
_CALL_SECONDS = "seqforest_rpc_duration_seconds_sum"
_SHARD_SECONDS = "seqforest_shard_task_duration_seconds_sum"


def run(workspace: Workspace) -> Iterator[Target]:
    genome, folder = workspace.genome, workspace.folder
    count, names = workspace.scaled(1_000_000), list(genome.records)
    queries = write_queries(folder / "exact.fa", genome.draw(count, QUERY_LENGTH, seed=2))
    local, routed = folder / "local.tsv", folder / "routed.tsv"
    vmatch, bowtie = folder / "vmatch.txt", folder / "bowtie.txt"
    peers.bowtie_exact(peers.bowtie_index(genome), queries, bowtie).run()

    with serving(workspace.index) as cluster:
        commands = {
            "in process": seqforest_search(workspace.index, queries, local),
            "through the router": seqforest_search(cluster.target, queries, routed),
            "vmatch": peers.vmatch_exact(peers.vmatch_index(genome), queries, vmatch),
        }
        for command in commands.values():
            command.run()
        hits = answers.read_seqforest(routed, names)
        answers.check_same(hits, answers.read_bowtie(bowtie, names, QUERY_LENGTH), "Bowtie")
        answers.check_same(hits, answers.read_vmatch(vmatch), "Vmatch")
        if not filecmp.cmp(local, routed, shallow=False):
            raise WrongAnswerError("the output in process differs from the router's.")
        note(f"{count:,} queries give Bowtie's and Vmatch's {len(hits):,} hits, by either path")
        _check_metrics(cluster, count, len(hits))
        seconds = race(commands, workspace.runs)
        note("the peak through the router is the client's alone")

    for output in (local, routed, vmatch, bowtie):
        output.unlink()
    for side, bound in (("in process", 4), ("through the router", 2.5)):
        speed = seconds["vmatch"] / seconds[side]
        yield Target(f"exact, {side}: speed against vmatch", speed, "at least", bound)


def _check_metrics(cluster: Cluster, queries: int, hits: int) -> None:
    """Check that a cluster's first search shows in the metrics of all its processes."""
    metrics = cluster.metrics()
    for process, samples in metrics.items():
        shown = (f"{samples[name]:,.0f} {label}" for name, label in _COUNTERS.items())
        note(f"{process}: {', '.join(shown)}; {samples[_CALL_SECONDS]:.2f} s in calls")
    router = metrics.pop("router")
    shards = list(metrics.values())
    facts = {
        f"{SHARDS} shard servers": len(shards) == SHARDS,
        "every query at the router": router["seqforest_queries_total"] == queries,
        "every hit at the router": router["seqforest_hits_total"] == hits,
        "every hit at the shards": sum(shard["seqforest_hits_total"] for shard in shards) == hits,
        "the router's latency": router[_CALL_SECONDS] > 0,
        "the router's fan-out": router["seqforest_fanout_shards_sum"] >= SHARDS,
        "the shards' latency at the router": router[_SHARD_SECONDS] > 0,
        "I/O and latency at every shard": all(
            shard[name] > 0 for shard in shards for name in (*_COUNTERS, _CALL_SECONDS)
        ),
    }
    if missing := [fact for fact, holds in facts.items() if not holds]:
        raise WrongAnswerError(f"/metrics does not show {'; '.join(missing)}.")
