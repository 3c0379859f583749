"""What the files in deploy/ say, as their own tools read them."""

import functools
import json
import os
import re
import shlex
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import yaml

from peers import require, run
from seqforest_cli.main import parse

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
JOBS = {
    "router": "seqforest-router",
    "shard-server": "seqforest-shard",
    "builder": "seqforest-builder",
}


class Launch(NamedTuple):
    """One run of the seqforest command."""

    argv: list[str]
    variables: dict[str, str]

    @property
    def command(self):
        return self.argv[0]

    @property
    def environment(self):
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("SEQFOREST_") or name == "SEQFOREST_KERNEL_CACHE"
        }
        return inherited | self.variables

    def parse(self):
        with mock.patch.dict(os.environ, self.environment, clear=True):
            return parse(self.argv)

    @property
    def options(self):
        return self.parse()[1]


def port(address):
    return int(address.rpartition(":")[2])


def prometheus_file(name):
    return yaml.safe_load((DEPLOY / "prometheus" / name).read_text())


def alerts():
    return [rule for group in prometheus_file("alerts.yml")["groups"] for rule in group["rules"]]


def panels():
    dashboard = json.loads((DEPLOY / "grafana/dashboards/seqforest.json").read_text())
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]


def dockerfile():
    """Return each instruction and the rest of its line."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)


def image_variables():
    words = [word for kind, rest in dockerfile() if kind == "ENV" for word in shlex.split(rest)]
    return dict(word.split("=", 1) for word in words if word.startswith("SEQFOREST_"))


@functools.cache
def compose_services():
    command = [require("docker-compose"), "--file", DEPLOY / "compose.yaml", "config"]
    return json.loads(run(*command, "--format", "json"))["services"]


def compose_launches():
    launches = {}
    for name, service in compose_services().items():
        if service["image"].startswith("seqforest:"):
            argv = service["command"]
            if service["entrypoint"]:
                argv = shlex.split(argv[0].partition("seqforest ")[2])
            launches[name] = Launch(argv, service.get("environment", {}))
    return launches


@functools.cache
def _kustomized():
    return list(yaml.safe_load_all(run(require("kubectl"), "kustomize", DEPLOY / "kubernetes")))


def resources(*kinds):
    return [each for each in _kustomized() if not kinds or each["kind"] in kinds]


def pods():
    workloads = resources("Deployment", "StatefulSet")
    return {each["metadata"]["name"]: each["spec"]["template"] for each in workloads}


def container(pod):
    (only,) = pod["spec"]["containers"]
    return only


def kubernetes_launches():
    maps = {each["metadata"]["name"]: each["data"] for each in resources("ConfigMap")}
    launches = {}
    for name, pod in pods().items():
        variables, server = {}, container(pod)
        for source in server["envFrom"]:
            if "configMapRef" in source:
                variables |= maps[source["configMapRef"]["name"]]
        for each in server.get("env", []):
            path = each["valueFrom"]["fieldRef"]["fieldPath"]
            label = re.fullmatch(r"metadata\.labels\['(.*)'\]", path)[1]
            variables[each["name"]] = pod["metadata"]["labels"][label]
        launches[name] = Launch(server["args"], variables)
    return launches


def _settings(path):
    return re.findall(r"^(\w+)=(.*)", path.read_text(), re.MULTILINE)


def systemd_launches():
    launches = {}
    for unit in sorted((DEPLOY / "systemd").glob("*.service")):
        settings, variables = _settings(unit), {}
        for key, value in settings:
            if key == "EnvironmentFile" and not value.startswith("-"):
                variables |= _settings(unit.with_name(Path(value).name))
        line = dict(settings)["ExecStart"].replace("%i", "0")
        launches[unit.stem] = Launch(shlex.split(line)[1:], variables)
    return launches
