"""Prometheus scrapes a cluster over TLS, through ordinary work and then through faults.

One drill leaves its history in each Prometheus, and the tests query that.
"""

import math
import random
import re
import ssl
import time
import urllib.request
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

import seqforest
from certificates import WRITE_TOKEN, Authority, tokens_file
from deploy import shipped
from deploy.drill import CONFIGURATIONS, Pod, Prometheus
from peers import require
from seqforest.builder_client import BuilderClient
from seqforest.client import Client
from seqforest.credentials import Credentials
from seqforest_builder import BuildOptions, build
from services.service_processes import eventually

TEXT = "".join(random.Random(0).choices("ACGT", k=400_000))
SELECTOR = re.compile(r"\b(?:seqforest_\w+|process_\w+|up)\b(?:\{[^}]*\})?")
TARGETS = {
    f"{panel['title']} {target['refId']}": target
    for panel in shipped.panels()
    for target in panel["targets"]
}
ALERTS = {rule["alert"]: rule["expr"] for rule in shipped.alerts()}


def write_secrets(folder):
    """Lay out the Secrets as the pods mount them. The certificate names no host or address."""
    authority = Authority(folder / "tls")
    cert, key = authority.issue("components", "seqforest")
    files = {
        "ca": authority.ca.rename(folder / "tls/ca.crt"),
        "cert": cert.rename(folder / "tls/tls.crt"),
        "key": key.rename(folder / "tls/tls.key"),
    }
    (folder / "tokens").mkdir()
    tokens_file(folder / "tokens")
    return Credentials(**files, server_name="seqforest", token=WRITE_TOKEN)


def start_pods(stack, folder, index):
    def start(name, *more):
        return stack.enter_context(closing(Pod(f"seqforest-{name}", folder, index, *more)))

    shards = [start("shard-0"), start("shard-1")]
    builder = start("builder", "--state", folder / "jobs", "--output-root", folder / "built")
    router = start("router", "--builder", builder.grpc, "--shard", *(pod.grpc for pod in shards))
    pods = [router, builder, *shards]
    for pod in pods:
        pod.wait_for("ready on ")
    return pods


def probe(pod):
    """Return the status of each of the pod's probes. A kubelet neither shows nor checks a name."""
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    server, statuses = shipped.container(shipped.pods()[pod.name]), []
    for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
        get = server[kind]["httpGet"]
        url = f"{get['scheme'].lower()}://{getattr(pod, get['port'])}{get['path']}"
        with urllib.request.build_opener(*handlers).open(url, timeout=60) as reply:
            statuses.append(reply.status)
    return statuses


def after_a_scrape(servers, pods):
    """Return a time by which every server has a sample, taken after this call, of every pod."""
    fresh = f"timestamp(seqforest_ready) > {time.time()}"
    eventually(lambda: all(len(server.query(fresh)) == len(pods) for server in servers))
    return time.time()


def settled_time(servers, pods):
    """Return a time at which every pod's latest scrape has succeeded.

    On a busy machine a scrape may time out, which ends its series as from when it began.
    """

    def attempt():
        at = after_a_scrape(servers, pods)
        after_a_scrape(servers, pods)
        return all(len(server.query("up == 1", at)) == len(pods) for server in servers) and at

    return eventually(attempt)


def work(client):
    for start in range(0, 100, 20):
        assert len(client.locate([TEXT[start : start + 20]], max_hits=10)) == 1
        assert client.count([TEXT[start : start + 20]])[0] == 1
    with pytest.raises(seqforest.NotFoundError):
        client.record("absent")


def damage(path):
    """Flip a byte in every page, so also in a block that no server has checked yet."""
    with path.open("r+b") as file:
        data = file.read()
        for offset in range(2048, len(data), 4096):
            file.seek(offset)
            file.write(bytes([data[offset] ^ 1]))


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    require("prometheus")
    folder = tmp_path_factory.mktemp("drill")
    index, credentials = folder / "index", write_secrets(folder)
    for name, symbols in (("long", TEXT), ("short", "GATTACA" * 100)):
        (folder / name).write_text(f">{name}\n{symbols}\n")
    build([folder / "long"], index, BuildOptions(shards=2))
    trees = list(index.glob("segments/*/tree-*"))
    with ExitStack() as stack:
        pods = router, builder, *shards = start_pods(stack, folder, index)
        servers = {
            name: stack.enter_context(
                closing(Prometheus(name, folder / name, credentials.ca, pods))
            )
            for name in CONFIGURATIONS
        }
        probes = [status for pod in pods for status in probe(pod)]
        client = stack.enter_context(Client(f"grpcs://{router.grpc}", credentials=credentials))
        client.append([folder / "short"])
        with BuilderClient(f"grpcs://{builder.grpc}", credentials=credentials) as jobs:
            jobs.wait(jobs.submit(jobs.upload_files([folder / "short"]), "new").id)
        # A rate needs two samples that differ.
        work(client)
        after_a_scrape(servers.values(), pods)
        work(client)
        healthy_at = settled_time(servers.values(), pods)

        for path in trees:
            damage(path)
        with pytest.raises(seqforest.DamagedIndexError):
            client.locate(list("ACGT"))
        for pod in shards:
            pod.close()
        lost = "sum(seqforest_shard_replicas) == 0 and sum(up) == 2"
        eventually(lambda: all(server.query(lost) for server in servers.values()))
        for _ in range(2):
            with pytest.raises(seqforest.UnavailableError):
                client.count([TEXT[:20]])
            broken_at = settled_time(servers.values(), [router, builder])
        yield SimpleNamespace(
            servers=servers, probes=probes, healthy_at=healthy_at, broken_at=broken_at
        )


@pytest.fixture(params=CONFIGURATIONS)
def prometheus(drill, request):
    return drill.servers[request.param]


def series(prometheus, selector):
    return prometheus.ask("series", {"match[]": selector})


def test_the_probes_need_no_token_or_certificate(drill):
    assert drill.probes == [200] * 12


def test_each_server_is_one_target_of_its_own_job(prometheus):
    jobs = sorted(labels["job"] for labels in series(prometheus, "up"))
    assert jobs == ["seqforest-builder", "seqforest-router", "seqforest-shard", "seqforest-shard"]


@pytest.mark.parametrize("name", TARGETS)
def test_the_panel_has_numbers_and_a_legend(drill, prometheus, name):
    expression = TARGETS[name]["expr"].replace("$__rate_interval", "1h")
    found = prometheus.query(expression, drill.healthy_at)
    assert any(math.isfinite(value) for _, value in found)
    for labels, _ in found:
        assert set(re.findall(r"{{(\w+)}}", TARGETS[name]["legendFormat"])) <= set(labels)


@pytest.mark.parametrize("name", ALERTS)
def test_the_alert_finds_its_series_and_their_labels(prometheus, name):
    selectors = SELECTOR.findall(ALERTS[name])
    assert selectors
    grouped = set(re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", ALERTS[name]))))
    for selector in selectors:
        found = series(prometheus, selector)
        assert found, selector
        assert all(grouped <= set(labels) for labels in found), selector


def test_the_alerts_tell_the_faults_from_health(drill, prometheus):
    def holding(at):
        # Speed depends on how busy the machine is.
        return {name for name in ALERTS if prometheus.query(ALERTS[name], at)} - {"SeqforestSlow"}

    assert holding(drill.healthy_at) == set()
    assert holding(drill.broken_at) == {
        "SeqforestShardUnavailable",
        "SeqforestErrors",
        "SeqforestDamagedIndex",
        "SeqforestServerDown",
    }


def test_prometheus_runs_the_rules_and_raises_an_alert(prometheus):
    def rules():
        groups = prometheus.ask("rules", {})["groups"]
        return {rule["name"]: rule for group in groups for rule in group["rules"]}

    eventually(lambda: rules()["SeqforestDamagedIndex"]["state"] == "firing")
    assert {name: rule["health"] for name, rule in rules().items()} == dict.fromkeys(ALERTS, "ok")
