"""Index phage lambda in four shards, serve it, search through the router, show metrics, stop."""

import contextlib
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import threading
import urllib.request
from collections.abc import Iterable, Iterator
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

SEQFOREST = Path(sysconfig.get_path("scripts"), "seqforest")
METRICS = {
    "calls": "seqforest_rpc_duration_seconds_count",
    "seconds": "seqforest_rpc_duration_seconds_sum",
    "queries": "seqforest_queries_total",
    "hits": "seqforest_hits_total",
    "page reads": "seqforest_page_reads_total",
    "text reads": "seqforest_text_reads_total",
    "bytes read": "seqforest_index_read_bytes_total",
}


def run(line: str, *, shown: bool = True) -> str:
    """Run a seqforest command and return its output."""
    if shown:
        print(f"\n$ seqforest {line}", flush=True)
    process = subprocess.run([SEQFOREST, *line.split()], stdout=subprocess.PIPE, text=True)
    if process.returncode:
        sys.exit(f"demo: `seqforest {line}` failed.")
    if shown:
        print(process.stdout, end="", flush=True)
    return process.stdout


def relay(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, end="", flush=True)


@contextlib.contextmanager
def serve(index: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Start the servers on free ports. Yield the router's target and each process's metrics URL."""
    line = f"serve {index} --listen 127.0.0.1:0 --metrics 127.0.0.1:0"
    print(f"\n$ seqforest {line} &", flush=True)
    with subprocess.Popen([SEQFOREST, *line.split()], stderr=subprocess.PIPE, text=True) as server:
        assert server.stderr
        urls = {}
        later_messages = threading.Thread(target=relay, args=[server.stderr])
        try:
            for message in server.stderr:
                relay([message])
                if listening := re.search(r"(router|shard \d+) pid .* metrics (\S+)", message):
                    urls[listening[1]] = listening[2]
                if ready := re.search(r"ready on (\S+)", message):
                    break
            else:
                sys.exit("demo: the servers did not start.")
            later_messages.start()
            yield ready[1], urls
        finally:
            server.terminate()
            if later_messages.is_alive():
                later_messages.join()
    if server.returncode:
        sys.exit(f"demo: the servers stopped with status {server.returncode}.")


def show_metrics(urls: dict[str, str]) -> None:
    print(f"\n{'/metrics':<8}", *(f"{label:>10}" for label in METRICS))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for process, url in urls.items():
        with direct.open(url, timeout=30) as page:
            families = text_string_to_metric_families(page.read().decode())
        samples = [sample for family in families for sample in family.samples]
        totals = (sum(s.value for s in samples if s.name == name) for name in METRICS.values())
        print(f"{process:<8}", *(f"{round(total, 4):>10g}" for total in totals))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("lambda.fa", "queries.fa", "primers.tsv"):
            shutil.copy(Path(__file__).with_name(name), name)
        run("build lambda.fa -o lambda.idx --shards 4")
        in_process = run("search lambda.idx -f queries.fa", shown=False)
        with serve("lambda.idx") as (target, metrics_urls):
            routed = run(f"search {target} -f queries.fa")
            run(f"search {target} GAATTC GGATCC AAGCTT --count --strand forward")
            run(f"search {target} TATCACCGCCAGAGGTA --mismatches 3 --format alignment")
            run(f"pcr {target} -f primers.tsv --mismatches 2 --exact-end 3")
            show_metrics(metrics_urls)
    if routed != in_process or len(routed.splitlines()) < 2:
        sys.exit("demo: the router's hits are missing, or differ from those found in process.")
    print("\nThe servers have stopped. A search without them gives the same hits.")


if __name__ == "__main__":
    main()
