"""A moto server and a Dask cluster, each of real processes on loopback."""

import contextlib
import json
import os
import random
import re
import secrets
import subprocess
import sys
from pathlib import Path

import pytest

import forests
from fixtures.tampering import contents
from seqforest_builder import BuildOptions
from seqforest_builder.budget import Tuning
from seqforest_builder.pipeline import tuned_build
from services.service_processes import ANY_PORT, eventually

RECORDS = {name: bytes(random.Random(name).choices(b"ACGT", k=3000)) for name in ("one", "two")}


@contextlib.contextmanager
def running(log, *arguments):
    with open(log, "wb") as output:
        command = [sys.executable, "-m", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=log.parent)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Sample:
    """Two segments of several partitions in two shards, and what threads make of them."""

    def __init__(self, folder):
        self.records = RECORDS
        (self.input,) = forests.write_inputs(folder, RECORDS, "dna")
        self.index = folder / "index"
        self.events = []
        self.build(self.index, self.events.append)
        self.contents = contents(self.index)
        self.files = {name: data for name, data in self.contents.items() if data is not None}

    def build(self, output, observer=None, source=None, **options):
        chosen = BuildOptions(**{"shards": 2, "memory_bytes": 1 << 30, **options})
        tuning = Tuning(partition_leaves=1200, segment_bytes=1)
        return tuned_build([source or self.input], output, chosen, observer, tuning)


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    return Sample(tmp_path_factory.mktemp("sample"))


@pytest.fixture(scope="session")
def store_log(tmp_path_factory):
    return tmp_path_factory.mktemp("moto") / "log"


@pytest.fixture(scope="session")
def store(store_log):
    """An S3 file system. This process and its children reach the same server."""
    import s3fs

    log = store_log
    with (
        running(log, "moto.server", "--host", "127.0.0.1", "--port", 0),
        pytest.MonkeyPatch.context() as patch,
    ):
        endpoint = eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(use_listings_cache=False)


class Bucket:
    def __init__(self, store, log):
        self.store, self.name, self._log = store, f"test-{secrets.token_hex(4)}", log
        self.index = f"s3://{self.name}/some/index"
        store.call_s3("create_bucket", Bucket=self.name)

    def contents(self):
        found = self.store.find(self.index)
        return {key.split("/", 3)[3]: self.store.cat_file(key) for key in found}

    def fill(self, files):
        self.store.pipe({f"{self.index}/{name}": content for name, content in files.items()})

    def names(self, folder=""):
        return {key.split("/", 3)[3] for key in self.store.find(f"{self.index}/{folder}")}

    def requests(self):
        """Return the method and name of every request so far for an object of the index."""
        return re.findall(
            rf"([A-Z]{{3,}}) /{self.name}/some/index/([^?\s]+)", self._log.read_text()
        )

    def uploads(self):
        return self.store.call_s3("list_multipart_uploads", Bucket=self.name).get("Uploads", [])


@pytest.fixture
def bucket(store, store_log, tmp_path, monkeypatch):
    monkeypatch.setenv("SEQFOREST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("seqforest.index.leases._RELEASE_WAIT_SECONDS", 60)
    return Bucket(store, store_log)


class Cluster:
    def __init__(self, folder: Path, stack):
        import distributed

        self._folder, self._stack, self._started = folder, stack, 0
        file = folder / "scheduler.json"
        self._start("scheduler", "--port", 0, "--scheduler-file", file)
        self.address = json.loads(eventually(lambda: file.exists() and file.read_text()))["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def _start(self, *arguments):
        self._started += 1
        quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", ANY_PORT)
        log = self._folder / f"{self._started}.log"
        self._stack.enter_context(running(log, "dask", *arguments, *quiet))

    def staff(self, count):
        """Return the addresses of at least count workers."""
        options = ("--no-nanny", "--nthreads", 2, "--memory-limit", 0)
        for _ in range(count - len(self.client.nthreads())):
            self._start("worker", self.address, *options, "--local-directory", self._folder)
        self.client.wait_for_workers(count, timeout=120)
        return list(self.client.nthreads())

    def execute(self, source, workers=None):
        """Run source on workers, and return what each leaves in the name result."""

        def execute():
            exec(source, names := {})
            return names.get("result")

        return list(self.client.run(execute, workers=workers).values())


@pytest.fixture(scope="module")
def cluster(store, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)
