"""The tasks of a shard server share its cores."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from seqforest import CancelledError
from seqforest.search.call import Call
from seqforest.v1 import shard_pb2 as pb
from seqforest_shard_server.service import ShardService
from services.service_processes import eventually


class BusyShard:
    """A task of the kind "endless" computes until it is stopped, and sends nothing."""

    def __init__(self):
        self.begun, self.computing, self.crowds = [], [], set()

    def start(self, task, call):
        self.begun.append(task.kind)
        while task.kind == "endless":
            self.computing.append(task)
            time.sleep(0.002)
            self.crowds.add(len(self.computing))
            self.computing.pop()
            call.check()
        yield {"answer": np.ones(1, np.int64)}


@pytest.mark.parametrize("cores", [1, 2])
def test_endless_tasks_keep_to_the_cores_and_let_a_short_one_through(cores):
    shard, stop = BusyShard(), threading.Event()
    service = ShardService(SimpleNamespace(get=lambda identity: shard), cores)

    def run(kind, is_active=None):
        request = pb.RunRequest(kind=kind, is_long=True)
        return list(service.Run(request, Call(is_active=is_active)))

    with ThreadPoolExecutor(5) as pool:
        try:
            endless = [pool.submit(run, "endless", lambda: not stop.is_set()) for _ in range(4)]
            eventually(lambda: len(shard.begun) == 4)
            (response,) = pool.submit(run, "short").result(60)
        finally:
            stop.set()
        assert all(isinstance(task.exception(60), CancelledError) for task in endless)
        assert pool.submit(run, "short").result(60) == [response]
    assert (len(response.frames), response.last) == (1, True)
    assert max(shard.crowds) <= cores


class SpinningShard:
    """A task computes for as many milliseconds as its kind says."""

    def __init__(self):
        self.niceness = []

    def start(self, task, call):
        self.niceness.append(os.nice(0))
        call.queries += 1
        until = time.thread_time() + int(task.kind) / 1000
        while time.thread_time() < until:
            call.check()
        yield {"answer": np.ones(1, np.int64)}


@pytest.mark.parametrize(("kind", "steps"), [("0", [0]), ("50", [0, 10])])
def test_a_task_that_turns_out_long_starts_again_at_a_lower_priority(kind, steps):
    shard, call, own = SpinningShard(), Call(), os.nice(0)
    service = ShardService(SimpleNamespace(get=lambda identity: shard), 1)
    (response,) = service.Run(pb.RunRequest(kind=kind), call)
    assert (len(response.frames), response.last, call.queries) == (1, True, 1)
    assert shard.niceness == [min(19, own + step) for step in steps]
    assert os.nice(0) == own
