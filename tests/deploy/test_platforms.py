"""Each platform's own checker accepts its files, and the files agree with each other."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path, PurePosixPath

import kubernetes_validate
import pytest

from deploy import shipped
from deploy.shipped import DEPLOY, ROOT, container, port
from peers import require

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
IMAGE = f"seqforest:{PROJECT['project']['version']}"


def test_hadolint_has_nothing_to_say():
    hadolint = shutil.which("hadolint") or require(str(Path(sys.executable).with_name("hadolint")))
    command = [hadolint, "--failure-threshold=style", DEPLOY / "Dockerfile"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_the_build_context_holds_all_that_the_wheel_needs():
    kept = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "constraints.txt", PROJECT["project"]["readme"]}
    needed |= {*PROJECT["project"]["license-files"], *(each.split("/")[0] for each in packages)}
    assert set(kept) == needed


def test_the_image_runs_as_the_pods_user_and_exposes_their_ports():
    last = dict(shipped.dockerfile())
    ports = set()
    for pod in shipped.pods().values():
        context = pod["spec"]["securityContext"]
        assert last["USER"] == f"{context['runAsUser']}:{context['runAsGroup']}" != "0:0"
        assert container(pod)["image"] == IMAGE
        ports |= {each["containerPort"] for each in container(pod)["ports"]}
    assert set(map(int, last["EXPOSE"].split())) == ports


def test_compose_routes_to_and_scrapes_the_ports_that_listen():
    launches = shipped.compose_launches()
    servers = {name: each.options for name, each in launches.items() if name != "index"}
    router = servers["router"]
    listening = {f"{name}:{port(each.listen)}" for name, each in servers.items()}
    assert {*router.shards, router.builder, f"router:{port(router.listen)}"} == listening
    shards = sorted(servers[address.split(":")[0]].shard for address in router.shards)
    assert shards == list(range(launches["index"].options.shards))
    scraped = set()
    for job in shipped.prometheus_file("compose.yml")["scrape_configs"]:
        targets = [each for group in job.get("static_configs", []) for each in group["targets"]]
        for group in job.get("dns_sd_configs", []):
            targets += [f"{name}:{group['port']}" for name in group["names"]]
        scraped |= {(job["job_name"], target) for target in targets}
    assert scraped == {
        (shipped.JOBS[launches[name].command], f"{name}:{port(each.metrics)}")
        for name, each in servers.items()
    }


def test_compose_mounts_what_exists_and_publishes_only_on_loopback():
    services = shipped.compose_services()
    assert {services[name]["image"] for name in shipped.compose_launches()} == {IMAGE}
    for service in services.values():
        for volume in service["volumes"]:
            assert volume["type"] == "volume" or (ROOT / volume["source"]).exists()
        assert {each.get("host_ip") for each in service.get("ports", [])} <= {"127.0.0.1"}


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_manifests_fit_the_schemas(version):
    # The command of this name passes a kind for which it has no schema.
    checked = {kubernetes_validate.validate(each, version, True) for each in shipped.resources()}
    assert checked == {version}


def selected(labels):
    pods = shipped.pods().items()
    return {name for name, pod in pods if labels.items() <= pod["metadata"]["labels"].items()}


def test_the_router_finds_every_shard_and_the_builder():
    launches = shipped.kubernetes_launches()
    behind = {}
    for service in shipped.resources("Service"):
        names = selected(service["spec"]["selector"])
        assert names, service
        for each in service["spec"]["ports"]:
            behind[f"{service['metadata']['name']}:{each['port']}"] = names
            for name in names:
                options = launches[name].options
                bound = {"grpc": port(options.listen), "http": port(options.metrics)}
                declared = container(shipped.pods()[name])["ports"]
                assert {one["name"]: one["containerPort"] for one in declared} == bound
                assert each["port"] == bound[each["targetPort"]]
    router = launches["seqforest-router"].options
    shards = [launches[name].options.shard for each in router.shards for name in behind[each]]
    assert sorted(shards) == list(range(len(shipped.resources("StatefulSet"))))
    assert behind[router.builder] == {"seqforest-builder"}


def test_each_budget_and_selector_covers_its_own_workload_alone():
    budgets = shipped.resources("PodDisruptionBudget")
    for each in budgets + shipped.resources("Deployment", "StatefulSet"):
        assert selected(each["spec"]["selector"]["matchLabels"]) == {each["metadata"]["name"]}
    covered = {each["metadata"]["name"] for each in budgets}
    assert set(shipped.pods()) - covered == {"seqforest-builder"}


def test_each_pod_has_its_files_and_the_time_to_drain():
    for name, launch in shipped.kubernetes_launches().items():
        pod, options = shipped.pods()[name], launch.options
        server = container(pod)
        mounts = {each["mountPath"]: each["name"] for each in server["volumeMounts"]}
        files = [options.tls_cert, options.tls_key, options.tls_ca, vars(options).get("tokens")]
        folders = {str(PurePosixPath(path).parent) for path in files if path}
        assert set(mounts) == folders | {"/tmp", shipped.image_variables()["SEQFOREST_CACHE"]}
        stop_seconds = server["lifecycle"]["preStop"]["sleep"]["seconds"] + options.drain_seconds
        assert stop_seconds < pod["spec"]["terminationGracePeriodSeconds"]
    for workload in shipped.resources("Deployment", "StatefulSet"):
        spec = workload["spec"]
        volumes = [each["name"] for each in spec["template"]["spec"]["volumes"]]
        volumes += [each["metadata"]["name"] for each in spec.get("volumeClaimTemplates", [])]
        mounted = [each["name"] for each in container(spec["template"])["volumeMounts"]]
        assert sorted(mounted) == sorted(volumes)


def test_systemd_accepts_the_units(tmp_path):
    analyze = require("systemd-analyze")
    folder = shutil.copytree(DEPLOY / "systemd", tmp_path / "units")
    units = sorted(folder.glob("*.service"))
    for unit in units:
        # The program must exist.
        unit.write_text(unit.read_text().replace("/opt/seqforest/bin/seqforest", sys.executable))
    names = [str(unit).replace("@.", "@0.") for unit in units]
    command = [analyze, "verify", "--man=no", "--recursive-errors=no", *names]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (len(names), done.returncode) == (3, 0), done.stderr


def test_prometheus_scrapes_the_ports_of_the_units():
    jobs = shipped.prometheus_file("prometheus.yml")["scrape_configs"]
    scraped = {
        (job["job_name"], port(target))
        for job in jobs
        for group in job["static_configs"]
        for target in group["targets"]
    }
    launches = shipped.systemd_launches().values()
    assert scraped == {
        (shipped.JOBS[each.command], port(each.options.metrics)) for each in launches
    }
