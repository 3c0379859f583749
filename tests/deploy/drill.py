"""The pods of deploy/kubernetes as processes on loopback, and real Prometheus servers."""

import json
import re
import shutil
import subprocess
import sys
import urllib.error
import urllib.parse
import urllib.request

import yaml

from deploy import shipped
from peers import require
from services.service_processes import eventually

ANY_PORT = "127.0.0.1:0"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Program:
    def __init__(self, command, log, environment=None):
        self._log = log
        with log.open("w") as file:
            self._process = subprocess.Popen(command, stderr=file, env=environment)

    def wait_for(self, pattern):
        def found():
            has_ended = self._process.poll() is not None
            match = re.search(pattern, text := self._log.read_text())
            assert match or not has_ended, text
            return match

        # The first start on a machine compiles the kernels.
        return eventually(found, 600)

    def close(self):
        self._process.kill()
        self._process.wait()


class Pod(Program):
    """Has a pod's own arguments and variables, but for addresses and paths."""

    def __init__(self, name, folder, index, *more):
        self.name, launch = name, shipped.kubernetes_launches()[name]
        self.job = shipped.JOBS[launch.command]

        def moved(text):
            return re.sub(r"0\.0\.0\.0:\d+", ANY_PORT, text).replace("/etc/seqforest", str(folder))

        argv = [moved(word) for word in launch.argv if not re.match("--(shard|builder)=", word)]
        variables = {key: moved(value) for key, value in launch.variables.items()}
        environment = shipped.Launch(argv, variables | {"SEQFOREST_INDEX": str(index)}).environment
        command = [sys.executable, "-m", "seqforest_cli", *argv, *map(str, more)]
        super().__init__(command, folder / f"{name}.log", environment)

    @property
    def grpc(self):
        return self.wait_for(r"listening on grpcs://(\S+) ")[1]

    @property
    def http(self):
        return self.wait_for(r" metrics https://(\S+)/metrics")[1]


def _at_fixed_addresses(config, pods):
    for job in config["scrape_configs"]:
        targets = [pod.http for pod in pods if pod.job == job["job_name"]]
        job["static_configs"] = [{"targets": targets}]


def _as_kubernetes_lists_them(config, pods):
    """Discovery makes a target of each port of each pod, for the job's rules to relabel."""
    (job,) = config["scrape_configs"]
    (discovery,) = job.pop("kubernetes_sd_configs")
    (selector,) = discovery["selectors"]
    job["static_configs"] = []
    for pod in pods:
        template = shipped.pods()[pod.name]
        labels = template["metadata"]["labels"]
        assert selector["label"] in [f"{key}={value}" for key, value in labels.items()]
        for port in shipped.container(template)["ports"]:
            facts = {"name": pod.name, "phase": "Running", "container_port_name": port["name"]}
            facts |= {"label_" + re.sub(r"\W", "_", key): value for key, value in labels.items()}
            meta = {f"__meta_kubernetes_pod_{key}": value for key, value in facts.items()}
            job["static_configs"].append({"targets": [getattr(pod, port["name"])], "labels": meta})


CONFIGURATIONS = {
    "prometheus.yml": _at_fixed_addresses,
    "kubernetes.yml": _as_kubernetes_lists_them,
}


class Prometheus(Program):
    """Runs a shipped configuration, with other targets and a faster pace."""

    def __init__(self, name, folder, ca, pods):
        folder.mkdir()
        config = shipped.prometheus_file(name)
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        CONFIGURATIONS[name](config, pods)
        (folder / name).write_text(yaml.safe_dump(config))
        shutil.copy(shipped.DEPLOY / "prometheus/alerts.yml", folder)
        shutil.copy(ca, folder)
        command = [
            require("prometheus"),
            f"--config.file={folder / name}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address={ANY_PORT}",
        ]
        super().__init__(command, folder / "log")
        self._address = None

    def ask(self, endpoint, parameters):
        if self._address is None:
            self.wait_for("Server is ready")
            self._address = self.wait_for(r'msg="Listening on" .*address=(\S+)\s')[1]
        url = f"http://{self._address}/api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}"
        try:
            with _DIRECT.open(url, timeout=60) as reply:
                return json.load(reply)["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def query(self, expression, at=None):
        """Return the labels and value of each series, now or at a Unix time."""
        result = self.ask("query", {"query": expression, **({"time": at} if at else {})})["result"]
        return [(each["metric"], float(each["value"][1])) for each in result]
