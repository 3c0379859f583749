"""A shard server's side of Run, and the router's link to it."""

import gc
from contextlib import closing, contextmanager

import grpc
import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from seqforest.index.manifest import read_manifest
from seqforest.rpc.channel import open_channel
from seqforest.rpc.frames import read_frame, write_frame
from seqforest.rpc.identity import identities_of
from seqforest.search.call import Call, Task
from seqforest.v1 import shard_pb2 as pb
from seqforest.v1.shard_pb2_grpc import ShardServiceStub
from seqforest_router.placement import Placement
from seqforest_router.stream import Stream
from services.service_processes import eventually

# More than one frame of the first record.
LENGTH = 1_200_000
TASK = Task("extract", {"span": np.array([0, 0, LENGTH], np.uint64)})


@pytest.fixture
def run(dna):
    with open_channel(dna.process.address("shard 0")) as channel:
        yield lambda *requests: list(ShardServiceStub(channel).Run(iter(requests)))


@pytest.fixture
def request_(dna):
    request = pb.RunRequest(shard=identities_of(read_manifest(dna.folder))[0], kind=TASK.kind)
    write_frame(request.frame, TASK.frame)
    return request


@contextmanager
def link(dna, number, server):
    with closing(Placement(CollectorRegistry())) as placement:
        eventually(placement.add(dna.process.address(f"shard {server}")).is_up)
        links = placement.link(read_manifest(dna.folder), [])
        remote = links.pop(number)
        placement.unlink(links)
        yield remote


def letters(frames):
    return b"".join(frame["letters"].tobytes() for frame in frames)


def test_a_stream_takes_one_task_after_another(run, request_):
    once = run(request_)
    assert [response.last for response in once] == [False] * (len(once) - 1) + [True]
    assert run(request_, request_) == once * 2


def test_a_task_may_outgrow_the_default_limit_on_messages(run, request_):
    expected = run(request_)
    write_frame(request_.frame, {"unused": np.zeros(30 << 20, np.uint8)})
    assert run(request_) == expected


def test_a_cursor_skips_frames(dna, run, request_):
    first, *rest = (frame for response in run(request_) for frame in response.frames)
    request_.cursor = 1
    assert [frame for response in run(request_) for frame in response.frames] == rest
    assert rest
    assert letters(map(read_frame, [first, *rest])) == dna.records[b"long"]


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"shard": {"index_id": "another"}}, "FAILED_PRECONDITION"),
        ({"shard": {"generation": 99}}, "FAILED_PRECONDITION"),
        ({"shard": {"fingerprint": 1}}, "FAILED_PRECONDITION"),
        ({"shard": {"first_key": 1}}, "FAILED_PRECONDITION"),
        ({"shard": {"last_key": 2**64 - 1}}, "FAILED_PRECONDITION"),
        ({"kind": "divine"}, "INVALID_ARGUMENT"),
        ({"kind": "count"}, "INVALID_ARGUMENT"),
        ({"cursor": 2**64 - 1}, "INVALID_ARGUMENT"),
        ({"frame": {"columns": [{"name": "untyped"}]}}, "INVALID_ARGUMENT"),
        (
            {"frame": {"columns": [{"type": "VALUE_TYPE_INT64", "data": b"abc"}]}},
            "INVALID_ARGUMENT",
        ),
        ({"timeout_seconds": -1}, "DEADLINE_EXCEEDED"),
    ],
)
def test_a_wrong_task_is_refused(run, request_, change, status):
    request_.MergeFrom(pb.RunRequest(**change))
    with pytest.raises(grpc.RpcError) as caught:
        run(request_)
    assert caught.value.code().name == status


def test_a_server_opens_another_s_range_when_asked_and_closes_it_later(dna):
    def ranges():
        with open_channel(dna.process.address("shard 1")) as channel:
            return list(ShardServiceStub(channel).Describe(pb.DescribeRequest()).ranges)

    identities = identities_of(read_manifest(dna.folder))
    with link(dna, 0, server=1) as remote:
        assert len(letters(remote.start(TASK, Call()))) == LENGTH
        eventually(lambda: ranges() == identities[:2])
    eventually(lambda: ranges() == identities[1:2])


def test_unread_streams_do_not_hold_up_a_later_one(dna):
    with link(dna, 0, server=0) as remote:
        answers = [remote.start(TASK, Call()) for _ in range(40)]
        for answer in reversed(answers):
            assert len(letters(answer)) == LENGTH


@pytest.mark.parametrize("let_go", [lambda answers: answers[0].close(), list.clear])
def test_a_task_starts_unread_and_stops_when_let_go(dna, let_go):
    def tasks(**labels):
        name = "seqforest_rpc_duration_seconds_count"
        return dna.process.metric("shard 1", name, method="Run", **labels)

    small = Task("extract", {"span": np.array([0, 0, 9], np.uint64)})
    finished, cancelled = tasks(status="OK"), tasks(status="CANCELLED")
    with link(dna, 1, server=1) as remote:
        unread = remote.start(small, Call())
        eventually(lambda: tasks(status="OK") > finished)
        assert letters(unread) == dna.records[b"long"][:9]
        # Every query stands for "C", so the answer is far larger than gRPC's buffers.
        probes = {
            "ids": np.arange(0, 4000, 2, np.uint32),
            "lengths": np.ones(2000, np.uint32),
            "words": np.full(2000, 1 << 62, np.uint64),
            "keep": np.zeros(1, np.uint64),
        }
        answers = [remote.start(Task("locate", probes), Call())]
        next(answers[0])
        let_go(answers)
        eventually(lambda: tasks(status="CANCELLED") > cancelled)


def test_a_task_resumes_when_a_reused_stream_breaks(dna):
    with link(dna, 0, server=0) as remote:
        assert len(letters(remote.start(TASK, Call()))) == LENGTH
        answer = remote.start(TASK, Call())
        first = next(answer)
        answer._stream.cancel()
        same = letters([first, *answer]) == dna.records[b"long"]
        assert same


def test_dropped_tasks_leave_no_streams_behind(dna):
    with link(dna, 0, server=0) as remote:
        for _ in range(20):
            remote.start(TASK, Call())
        eventually(lambda: not any(type(each) is Stream for each in gc.get_objects()))
