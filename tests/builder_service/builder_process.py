"""A real builder service for the tests."""

import os
import re
import signal

import numpy as np

from seqforest.builder_client import BuilderClient
from services.service_processes import ANY_PORT, Process, eventually, process_state, scrape, total

FASTA = b">one\nACGTACGTTTGACCA\n>two\nGGGATTACAGATTACA\n"


def random_fasta(bases):
    letters = np.frombuffer(b"ACGT", np.uint8)[np.random.default_rng(5).integers(0, 4, bases)]
    return b">random\n" + letters.tobytes() + b"\n"


def files_of(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


class Builder(Process):
    def __init__(self, folder, *options, listen=ANY_PORT, memory="256M"):
        self.state, self.inputs, self.outputs = folder / "state", folder / "in", folder / "out"
        self.inputs.mkdir(exist_ok=True)
        super().__init__(
            *("builder", "--state", self.state, "--output-root", self.outputs),
            *("--input-root", self.inputs, "--listen", listen, "--metrics", ANY_PORT),
            *("--memory", memory, "--threads", 1, *options),
        )

    def __enter__(self):
        self.ready()
        self.listen, self._metrics = re.search(r"grpc://(\S+) metrics (\S+)", self.log).groups()
        self.target = f"grpc://{self.listen}"
        self.client = BuilderClient(self.target)
        return self

    def measure(self, name, **labels):
        return total(scrape(self._metrics), name, **labels)

    def child(self, job, attempt=1):
        pattern = rf"job {job.id} attempt {attempt} runs in pid (\d+)\n"
        return int(eventually(lambda: re.search(pattern, self.log))[1])

    def freeze(self, job):
        """Stop the job's child and return its pid. Sending returns before the signal lands."""
        os.kill(pid := self.child(job), signal.SIGSTOP)
        eventually(lambda: process_state(pid) == "T")
        return pid

    def uploads(self):
        return list((self.state / "uploads").iterdir())
