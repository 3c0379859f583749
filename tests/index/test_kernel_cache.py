"""The kernel cache saves time when it can, and never stops a run or serves stale code."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from seqforest.jit import inlined

@inlined
def step():
    return {step}
"""
CALLER = """
from seqforest.jit import kernel
from seqforest_trial_callee import step

@kernel
def advance(number):
    return number + step()

print(advance(40))
"""


@pytest.fixture
def run(tmp_path):
    """Run a kernel in a new process. Return its result, and whether it was compiled."""

    def in_new_process(cache, step=2):
        (tmp_path / "seqforest_trial_callee.py").write_text(CALLEE.format(step=step))
        (tmp_path / "caller.py").write_text(CALLER)
        done = subprocess.run(
            [sys.executable, tmp_path / "caller.py"],
            env={**os.environ, "SEQFOREST_KERNEL_CACHE": str(cache)},
            capture_output=True,
            text=True,
            check=True,
        )
        return int(done.stdout), "compiling kernels" in done.stderr

    return in_new_process


def test_a_corrupt_entry_is_replaced_and_an_edited_callee_is_noticed(run, tmp_path):
    cache = tmp_path / "cache"
    assert run(cache) == (42, True)
    (entry,) = cache.glob("*-*")
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert run(cache) == (42, True)
    assert run(cache) == (42, False)
    assert run(cache, step=10) == (50, True)


def test_a_folder_that_cannot_be_made_costs_only_time(run, tmp_path):
    (tmp_path / "file").write_text("kept")
    assert run(tmp_path / "file" / "cache") == (42, True)
    assert (tmp_path / "file").read_text() == "kept"
