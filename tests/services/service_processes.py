"""Real server processes for the tests, and ways to look at them."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from seqforest.rpc.channel import open_channel

COMMAND = (sys.executable, "-m", "seqforest_cli")
ANY_PORT = "127.0.0.1:0"
LISTENING = re.compile(
    r"^seqforest: (router|builder|shard \d+) pid (\d+) listening on grpcs?://(\S+)"
    r"(?: metrics (\S+))?$",
    re.M,
)


def eventually(condition, timeout_seconds=60):
    """Return the first true value of condition. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + timeout_seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def process_state(pid):
    """Return the letter that ps shows, such as T for a stopped process."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]


def free_ports(count):
    """Return the first of count consecutive free ports, below those that port 0 draws from."""
    for first in range(20_000 + os.getpid() % 1000 * 10, 32_000, count):
        try:
            with ExitStack() as stack:
                for port in range(first, first + count):
                    stack.enter_context(socket.create_server(("127.0.0.1", port)))
        except OSError:
            continue
        return first
    raise AssertionError("no free ports")


def is_running(pid):
    try:
        return process_state(pid) != "Z"
    except OSError:
        return False


def scrape(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        return reply.read().decode()


def total(text, name, **labels):
    """Sum the samples of that name that have those labels."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


class Process:
    def __init__(self, *arguments):
        self.popen = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True
        )
        self.log = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stderr as lines:
            for line in lines:
                self.log += line

    def wait_for(self, text):
        # The first start on a machine compiles the kernels.
        eventually(lambda: text in self.log or not self._reader.is_alive(), 600)
        assert text in self.log, self.log
        return self

    def ready(self):
        return self.wait_for("seqforest: ready on grpc")

    def _listening(self, role):
        self.wait_for(" listening on ")
        lines = LISTENING.findall(self.log)
        # A role's latest process; with no role, this process itself.
        return lines[0] if role is None else [line for line in lines if line[0] == role][-1]

    def pid(self, role):
        return int(self._listening(role)[1])

    def address(self, role=None):
        return self._listening(role)[2]

    def page(self, role):
        return scrape(self._listening(role)[3])

    def metric(self, role, name, **labels):
        return total(self.page(role), name, **labels)

    def roles(self):
        return [role for role, *_ in LISTENING.findall(self.log)]

    def settle(self):
        """Wait until no process has a request open, so that their metrics stand still."""
        name = "seqforest_rpc_running"
        eventually(lambda: not any(self.metric(role, name) for role in self.roles()))

    def wait(self):
        """Return the exit status, once the process and all that share its stderr have ended."""
        status = self.popen.wait(120)
        eventually(lambda: not self._reader.is_alive())
        return status

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.popen.terminate()
        try:
            self.wait()
        finally:
            self.popen.kill()


def serve(index, *options):
    return Process("serve", index, "--listen", ANY_PORT, "--metrics", ANY_PORT, *options)


def shard_server(index, number, listen=ANY_PORT, *options):
    ports = "--listen", listen, "--metrics", ANY_PORT
    return Process("shard-server", index, "--shard", number, *ports, *options)


def router(index, addresses, *options):
    ports = "--listen", ANY_PORT, "--metrics", ANY_PORT
    return Process("router", index, *ports, *options, "--shard", *addresses)


def only(files, index, folder):
    """Copy those files of an index to a folder."""
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(index / name, folder / name)
    return folder


def health(address, credentials=None):
    with open_channel(address, credentials) as channel:
        reply = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    return reply.ServingStatus.Name(reply.status)


@contextmanager
def frozen(process):
    process.popen.send_signal(signal.SIGSTOP)
    try:
        # Sending returns before the signal lands, and other threads answer calls until it has.
        os.waitid(os.P_PID, process.popen.pid, os.WSTOPPED | os.WNOWAIT)
        yield
    finally:
        process.popen.send_signal(signal.SIGCONT)
