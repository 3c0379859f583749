"""The lock on a local output, whose file its holder removes."""

import contextlib
import fcntl
import shutil

import pytest

from seqforest.errors import BuildError
from seqforest.index.locks import locked_file


def test_a_lock_file_removed_between_opening_and_locking_gives_no_second_holder(
    tmp_path, monkeypatch
):
    path, flock = tmp_path / "lock", fcntl.flock
    with contextlib.ExitStack() as holders:

        def overtaken(file, operation):
            monkeypatch.undo()
            path.unlink()
            holders.enter_context(locked_file(path, wait=False))
            flock(file, operation)

        monkeypatch.setattr(fcntl, "flock", overtaken)
        with pytest.raises(BlockingIOError):
            holders.enter_context(locked_file(path, wait=False))


@pytest.mark.parametrize("phase", ["sort", "publish"])
def test_a_build_whose_folder_was_replaced_leaves_the_new_index_alone(sample, tmp_path, phase):
    index, later = tmp_path / "index", []

    def replace(progress):
        if progress.phase == phase and not later:
            shutil.rmtree(index)
            sample.build(index, shards=1)
            later.extend(sorted(index.rglob("*")))

    with pytest.raises(BuildError, match="lost its lock"):
        sample.build(index, replace)
    assert sorted(index.rglob("*")) == later
