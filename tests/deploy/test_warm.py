"""What can be checked of warm without compiling, which takes minutes."""

from collections import defaultdict

import pytest

from seqforest_cli import warming
from seqforest_cli.main import main, parse


@pytest.mark.parametrize("alphabet", warming._LETTERS)
def test_every_command_that_it_runs_parses(alphabet):
    commands = warming._forest_commands(alphabet)
    lines = warming._command_lines(commands, "index", defaultdict(lambda: "ACGT"))
    assert {parse(line)[0].prog for line in lines} >= {"seqforest search", "seqforest verify"}


def test_it_fails_at_once_where_it_could_keep_nothing(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SEQFOREST_KERNEL_CACHE", str(tmp_path / "file" / "kernels"))
    assert main(["warm"]) == 1
    assert f"cannot write to the kernel cache, {tmp_path}/file/kernels" in capsys.readouterr().err
