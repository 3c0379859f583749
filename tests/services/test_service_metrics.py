"""Every process's metrics show the work that it did."""

import math
import re
import socket

import pytest

from seqforest import BuildError, NotFoundError, UnavailableError
from seqforest_builder import build
from seqforest_builder.metrics import BuildMetrics
from seqforest_builder.options import BuildOptions
from seqforest_builder.progress import PHASES, Progress
from services.agreement import turned
from services.service_processes import ANY_PORT, eventually, scrape, total

DURATION = "seqforest_rpc_duration_seconds_count"
TASKS = "seqforest_shard_task_duration_seconds_count"


def growth(process, roles, name, **labels):
    """Return a function that says how much the metric has grown since now, over those roles."""

    def read():
        return sum(process.metric(role, name, **labels) for role in roles)

    process.settle()
    before = read()
    return lambda: read() - before


def test_one_count_shows_in_the_router_and_in_one_shard(dna):
    router, shards = ["router"], ["shard 0", "shard 1", "shard 2"]
    once = [
        growth(dna.process, router, DURATION, method="Count", status="OK"),
        growth(dna.process, router, "seqforest_queries_total", method="Count"),
        growth(dna.process, router, "seqforest_hits_total", method="Count"),
        growth(dna.process, router, "seqforest_fanout_shards_sum"),
        growth(dna.process, router, TASKS, kind="count", status="OK"),
        growth(dna.process, shards, DURATION, method="Run", status="OK"),
        growth(dna.process, shards, "seqforest_queries_total"),
        growth(dna.process, shards, "seqforest_hits_total"),
    ]
    reads = [
        growth(dna.process, shards, f"seqforest_{name}_total")
        for name in ("page_reads", "text_reads", "index_read_bytes")
    ]
    assert dna.client.count(dna.records[b"long"][500:532], strand="forward").tolist() == [1]
    eventually(lambda: all(grown() for grown in once))
    assert [grown() for grown in once] == [1] * len(once)
    assert all(grown() > 0 for grown in reads)


@pytest.mark.parametrize(
    ("method", "ask"),
    [
        (
            "CountByDistance",
            lambda client, site: client.count_by_distance(site, mismatches=2).sum(),
        ),
        ("BulkSearch", lambda client, site: len(client.locate(site, edits=2, flank=3))),
        ("BulkPcr", lambda client, site: len(client.pcr([(site, turned(site))], sequences=True))),
    ],
)
def test_an_approximate_call_shows_under_its_method_and_kinds_of_task(dna, method, ask):
    def tasks():
        page = dna.process.page("router")
        kinds = set(re.findall(r'kind="(.*?)"', page))
        assert all(re.fullmatch("[a-z_]+", kind) for kind in kinds)
        return {kind: total(page, TASKS, kind=kind, status="OK") for kind in kinds}

    calls = growth(dna.process, ["router"], DURATION, method=method, status="OK")
    queries = growth(dna.process, ["router"], "seqforest_queries_total", method=method)
    hits = growth(dna.process, ["router"], "seqforest_hits_total", method=method)
    before = tasks()
    rows = ask(dna.client, dna.records[b"long"][500:532])
    dna.process.settle()
    assert (calls(), queries(), hits()) == (1, 1, rows)
    assert rows > 0
    assert {kind for kind, count in tasks().items() if count > before.get(kind, 0)} - {"count"}


def test_a_failure_counts_under_its_status(dna):
    grown = growth(dna.process, ["router"], DURATION, method="GetRecord", status="NOT_FOUND")
    with pytest.raises(NotFoundError):
        dna.client.record("absent")
    assert eventually(grown) == 1


def test_a_build_shows_its_phases(tmp_path):
    (tmp_path / "a.fa").write_text(">a\n" + "GATTACA" * 1000)
    metrics, pages = BuildMetrics(), []
    with metrics.serve(ANY_PORT) as address:

        def observe(progress):
            metrics(progress)
            pages.append(scrape(f"http://{address}/metrics"))

        info = build([tmp_path / "a.fa"], tmp_path / "index", BuildOptions(), observe)
    assert [total(page, "seqforest_build_finished") for page in (pages[0], pages[-1])] == [0, 1]
    metrics.write(tmp_path / "build.prom")
    page = (tmp_path / "build.prom").read_text()
    for phase in PHASES:
        assert total(page, "seqforest_build_phase_seconds", phase=phase) > 0
    assert total(page, "seqforest_build_phase_done", phase="sort") == info.suffixes
    assert total(page, "seqforest_build_read_bytes_total") >= 7000
    assert total(page, "seqforest_build_written_bytes_total") >= info.size_bytes
    for name in ("read_bytes", "written_bytes", "major_faults"):
        assert f"\nseqforest_process_{name}_total " in page


def test_an_unknown_size_is_not_zero(tmp_path):
    metrics = BuildMetrics()
    metrics(Progress("ingest", 5, None, 9, 0))
    metrics.write(tmp_path / "build.prom")
    assert math.isnan(total((tmp_path / "build.prom").read_text(), "seqforest_build_phase_size"))


def test_build_metrics_say_why_they_cannot_be_shown(tmp_path):
    with pytest.raises(BuildError, match="cannot write the metrics"):
        BuildMetrics().write(tmp_path / "absent" / "build.prom")
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(UnavailableError, match="port is in use"),
        BuildMetrics().serve(f"127.0.0.1:{taken.getsockname()[1]}"),
    ):
        pass
