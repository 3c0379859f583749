"""Running the command in this process, on files in a temporary folder."""

import io
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from seqforest_cli.main import main


class Outcome(NamedTuple):
    status: int
    out: bytes
    err: str

    @property
    def rows(self):
        """The cells of each line below the header of a command that succeeded."""
        assert self.status == 0, self.err
        return [line.split("\t") for line in self.out.decode().split("\n")[1:-1]]

    @property
    def hits(self):
        return [(row[1], int(row[2]), int(row[3]), row[4]) for row in self.rows]

    @property
    def error(self):
        """The one message of a command that failed before its first result."""
        assert (self.status, self.out) == (1, b"")
        assert self.err.count("seqforest: error: ") == 1
        return self.err.partition("seqforest: error: ")[2]


@pytest.fixture
def run(capfdbinary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*argv, stdin=None):
        Path("stdin").write_bytes(stdin or b"")
        with open("stdin", "rb") as file, monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", io.TextIOWrapper(file))
            status = main([str(argument) for argument in argv])
        out, err = capfdbinary.readouterr()
        return Outcome(status, out, err.decode())

    return run


@pytest.fixture
def index_of(run):
    numbers = itertools.count()

    def index_of(content, *options, name="input.fa"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        folder = f"index{next(numbers)}"
        outcome = run("build", name, "-o", folder, *options)
        assert (outcome.status, outcome.out) == (0, b""), outcome.err
        return folder

    return index_of
