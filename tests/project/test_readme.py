"""The README's commands and its Python session print what it shows."""

import contextlib
import doctest
import re
import shlex
import socket
import subprocess
import sysconfig
import time
from pathlib import Path

import seqforest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()
COMMAND = Path(sysconfig.get_path("scripts"), "seqforest")
SHOWN_ADDRESS = "127.0.0.1:50051"


def blocks(language, text=README):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@contextlib.contextmanager
def in_background(words, address):
    with subprocess.Popen(words) as server:
        try:
            deadline = time.monotonic() + 300
            while not answers(address):
                assert server.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
            yield
        finally:
            server.terminate()


def answers(address):
    with (
        contextlib.suppress(seqforest.UnavailableError),
        seqforest.open(f"grpc://{address}") as client,
    ):
        return client.info().records > 0
    return False


def test_commands_and_python_session(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    address = free_address()
    pages = README + (ROOT / "docs" / "scored.md").read_text()
    steps = re.split(
        r"^\$ ", blocks("console", pages).replace(SHOWN_ADDRESS, address), flags=re.MULTILINE
    )
    assert len(steps) > 1
    with contextlib.ExitStack() as servers:
        for step in steps[1:]:
            line, _, shown = step.partition("\n")
            program, *arguments = shlex.split(line, comments=True)
            assert program == "seqforest"
            if arguments[-1] == "&":
                servers.enter_context(in_background([COMMAND, *arguments[:-1]], address))
                continue
            run = subprocess.run([COMMAND, *arguments], capture_output=True, text=True)
            assert (run.returncode, run.stdout) == (0, shown), f"{line}\n{run.stderr}"

        source = blocks("pycon").replace(SHOWN_ADDRESS, address)
        session = doctest.DocTestParser().get_doctest(source, {}, "README.md", None, 0)
        failed, attempted = doctest.DocTestRunner().run(session)
    assert attempted > 0
    assert failed == 0


def test_make_targets_exist():
    pages = README + (ROOT / "docs" / "development.md").read_text()
    named = set(re.findall(r"(?:^|`)make ([a-z-]+)", pages, re.MULTILINE))
    defined = set(re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
    assert {"demo", "test"} <= named <= defined


def test_every_page_is_listed_and_every_link_leads_to_a_file():
    pages = sorted((ROOT / "docs").glob("*.md"))
    assert [page.name for page in pages if f"(docs/{page.name})" not in README] == []
    broken = [
        f"{page.name}: {link}"
        for page in [ROOT / "README.md", *pages]
        for link in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]+)?\)", page.read_text())
        if not (page.parent / link).exists()
    ]
    assert broken == []
