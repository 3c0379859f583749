"""However a caller gives up, the shards stop; until then, other callers are served."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from seqforest import DeadlineError, SeqforestError
from seqforest.async_client import AsyncClient
from seqforest.client import Client
from seqforest.v1 import search_pb2 as pb
from services.conftest import letters
from services.service_processes import eventually

SHARDS = ("shard 0", "shard 1", "shard 2")
# No seed helps with these, and they have no hits: the shards compute for hours and send nothing.
LOOSE = {"edits": 790}
HARD = [letters(7, b"ACGT", 2400)] * 400


def shard_sum(dna, name, **labels):
    return sum(dna.process.metric(shard, name, **labels) for shard in SHARDS)


@contextmanager
def stopping(dna):
    """Yield a wait for the shards to be hard at work. Afterwards, they must cut that work short."""

    def cut_short():
        name = "seqforest_rpc_duration_seconds_count"
        statuses = ("CANCELLED", "DEADLINE_EXCEEDED")
        return sum(shard_sum(dna, name, status=status) for status in statuses)

    def busy():
        seconds = shard_sum(dna, "process_cpu_seconds_total") - idle_seconds
        return seconds > 0.1 and shard_sum(dna, "seqforest_rpc_running")

    dna.process.settle()
    before, idle_seconds = cut_short(), shard_sum(dna, "process_cpu_seconds_total")
    yield lambda: eventually(busy)
    dna.process.settle()
    assert cut_short() > before


@pytest.mark.parametrize("method", ["Search", "BulkSearch", "Count", "CountByDistance"])
def test_cancelling_a_call(dna, method):
    request = getattr(pb, f"{method}Request")(queries={"binary_patterns": HARD}, matching=LOOSE)
    with stopping(dna) as at_work:
        start = getattr(dna.stub, method)
        call = start(request) if method == "BulkSearch" else start.future(request)
        at_work()
        assert call.cancel()


def test_closing_an_iterator(dna):
    # The filler completes the first batch, whose rows would otherwise wait for a hard query.
    easy, filler, hard = dna.records[b"long"][:6000], letters(8, b"ACGT", 1000), HARD[0][:610]
    with stopping(dna) as at_work:
        parts = dna.client.iter_locate([easy, filler, *[hard] * 4000], edits=200)
        assert len(next(parts))
        at_work()
        parts.close()


@pytest.mark.parametrize("method", ["count", "locate"])
def test_closing_a_client_that_other_threads_wait_on(dna, method):
    with stopping(dna) as at_work, ThreadPoolExecutor(1) as pool:
        with Client(dna.target) as client:
            waiting = pool.submit(getattr(client, method), HARD * 3, **LOOSE)
            at_work()
            pattern = dna.records[b"long"][:40]
            assert dna.client.count(pattern, mismatches=2).tolist() == [1]
        assert isinstance(waiting.exception(60), SeqforestError | ValueError)


@pytest.mark.parametrize("method", ["count", "locate"])
def test_cancelling_a_coroutine(dna, method):
    async def give_up():
        async with AsyncClient(dna.target) as client:
            with stopping(dna) as at_work:
                task = asyncio.create_task(getattr(client, method)(HARD * 3, **LOOSE))
                await asyncio.to_thread(at_work)
                task.cancel()
                with pytest.raises(asyncio.CancelledError):
                    await task

    asyncio.run(give_up())


def test_a_caller_that_dies(dna):
    script = (
        "import sys, seqforest\n"
        f"seqforest.open(sys.argv[1]).locate([sys.argv[2]] * {len(HARD)}, **{LOOSE})"
    )
    command = [sys.executable, "-c", script, dna.target, HARD[0]]
    with stopping(dna) as at_work, subprocess.Popen(command) as caller:
        try:
            at_work()
        finally:
            caller.kill()


@pytest.mark.parametrize("method", ["count", "locate"])
def test_a_deadline(dna, method):
    with Client(dna.target, timeout_seconds=0.5) as client:
        with pytest.raises(DeadlineError):
            getattr(client, method)(HARD, **LOOSE)
        # On a loaded machine the deadline may pass before any shard has begun.
        dna.process.settle()
