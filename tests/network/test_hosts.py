"""A cluster whose every process has a network namespace, and only the files that it needs."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from benchmarks.network import network
from benchmarks.report import SkippedError
from benchmarks.servers import Server, wait_for
from certificates import READ_TOKEN, Authority, tokens_file
from peers import seqforest
from seqforest.index.manifest import read_manifest
from seqforest_builder import BuildOptions, build
from services.conftest import letters
from services.service_processes import only

SHARD_HOSTS = {"first": 0, "second": 1, "spare": 0}
QUERIES = ["AACGTAC", "CATGCAT", "TTGACCA", "GGATCCANNACGT"]


@pytest.fixture
def hosts():
    try:
        with network(["client", "router", *SHARD_HOSTS]) as made:
            yield made
    except SkippedError as reason:
        pytest.skip(str(reason))


def test_shards_on_hosts_of_their_own_are_found_by_name_and_called_over_mutual_tls(hosts, tmp_path):
    index, fasta = tmp_path / "index", tmp_path / "input.fa"
    fasta.write_bytes(b">one\n%s\n" % letters(1, b"ACGT", 200_000))
    build([fasta], index, BuildOptions(shards=2))
    manifest, expected = read_manifest(index), seqforest("search", index, *QUERIES, "--edits=1")
    authority = Authority(tmp_path / "tls", "shards.test", hosts["router"].address)
    (token := tmp_path / "token").write_text(READ_TOKEN)
    names = tmp_path / "hosts"

    def name(*listed):
        names.write_text("".join(f"{hosts[each].address} shards.test\n" for each in listed))

    def start(host, files, command, *options):
        folder, listen = only(files, index, tmp_path / host), "--listen=0.0.0.0:50051"
        arguments = command, folder, listen, *authority.options(), *options
        server = Server(tmp_path / f"{host}.log", *arguments, prefix=hosts[host].prefix(names))
        return stack.enter_context(server)

    def ask(command, *arguments):
        target = f"grpcs://{hosts['router'].address}:50051"
        access = f"--tls-ca={authority.ca}", f"--token-file={token}", "--timeout=60"
        words = [sys.executable, "-m", "seqforest_cli", command, target, *arguments, *access]
        return subprocess.run([*hosts["client"].prefix(), *words], capture_output=True, text=True)

    def search():
        done = ask("search", *QUERIES, "--edits=1")
        return done.stdout if done.returncode == 0 else done.stderr

    with ExitStack() as stack:
        name("first", "second")
        options = "--shard=shards.test:50051", f"--tokens={tokens_file(tmp_path)}"
        router = start("router", manifest.router_files(), "router", *options)
        servers = {
            host: start(host, manifest.shard_files(shard), "shard-server", f"--shard={shard}")
            for host, shard in SHARD_HOSTS.items()
        }
        router.ready()
        assert search() == expected

        name(*SHARD_HOSTS)
        wait_for(lambda: "2 replicas serving" in ask("status").stdout, "the new address")
        with hosts["first"].cut_off():
            assert search() == expected
            wait_for(lambda: "degraded" in ask("status").stdout, "the router to notice")
        assert servers["second"].stop() == 0
        assert f"shard 1 ({manifest.describe_range(1)}) is unavailable" in search()
