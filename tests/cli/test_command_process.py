"""What only a real process shows: pipes, signals, terminals, and what gets imported."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

COMMAND = [sys.executable, "-m", "seqforest_cli"]


@pytest.fixture
def index(run, index_of):
    """An index in which A has far more rows than a pipe holds, with its kernels compiled."""
    folder = index_of(f">a\n{'GATTACA' * 20_000}\n", "--shards", 2)
    assert len(run("search", folder, "A").rows) == 100_000
    return folder


def complaints(child):
    """Return the child's messages, less the notice that a cold kernel cache gives."""
    return b"".join(line for line in child.stderr if b"compiling kernels" not in line)


def test_a_closed_pipe_ends_quietly(index):
    with subprocess.Popen(
        [*COMMAND, "search", index, *"A" * 50], stdout=PIPE, stderr=PIPE
    ) as child:
        assert child.stdout.readline().startswith(b"query\t")
        child.stdout.close()
        assert (complaints(child), child.wait(60)) == (b"", 0)


def test_ctrl_c_ends_quietly_while_queries_are_awaited(index):
    argv = [*COMMAND, "search", index, "GATTACAG", "--count", "-f", "-"]
    with subprocess.Popen(argv, stdin=PIPE, stdout=PIPE, stderr=PIPE) as child:
        assert child.stdout.readline() == b"query\tcount\n"
        child.send_signal(signal.SIGINT)
        assert (child.wait(60), complaints(child)) == (-signal.SIGINT, b"")


def test_a_closed_pipe_ends_quietly_while_queries_are_awaited(index):
    argv = [*COMMAND, "search", index, "A", "-f", "-"]
    with subprocess.Popen(argv, stdin=PIPE, stdout=PIPE, stderr=PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert (child.wait(60), complaints(child)) == (0, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_standard_output(index):
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*COMMAND, "search", index, "A"], stdout=full, stderr=PIPE, text=True)
    assert done.returncode == 1
    (message,) = done.stderr.splitlines()
    assert "No space left on device" in message


def test_a_pipe_that_does_not_block_gets_every_row(run, index):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with (
        subprocess.Popen([*COMMAND, "search", index, "A"], stdout=writer),
        open(reader, "rb") as out,
    ):
        os.close(writer)
        rows = out.read()
    assert rows == run("search", index, "A").out


def test_a_terminal_gets_progress_bars(index):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    argv = [*COMMAND, "build", "input.fa", "-o", "again"]
    shown = b""
    with subprocess.Popen(argv, stdout=PIPE, stderr=terminal, env=environment) as child:
        os.close(terminal)
        # Linux reports the closing of the other side as an error.
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert (child.stdout.read(), child.wait(60)) == (b"", 0)
    text = shown.decode()
    assert all(word in text for word in ("━", "100%", "sort", "140,000 suffixes", "built again"))
    assert "done in" not in text


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy"}),
        (
            ["search", "index0", "GATTACAT"],
            {"grpc", "rich", "prometheus_client", "seqforest_builder"}
            | {"seqforest.output.sam", "seqforest.output.alignment", "seqforest.search.pcr"},
        ),
    ],
)
def test_a_command_imports_only_what_it_needs(index, arguments, unwanted):
    argv = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    report = subprocess.run(argv, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "seqforest_cli.main" in imported
    assert imported & unwanted == set()
