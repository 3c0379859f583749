"""Data and peers from Debian's packages, unpacked into the cache without root."""

from __future__ import annotations

import contextlib
import functools
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import BenchmarkError, note

CACHE = Path(__file__).resolve().parent.parent / ".cache"


@contextlib.contextmanager
def making(folder: Path) -> Iterator[Path]:
    """Yield an empty folder that becomes `folder` once the block has filled it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        partial = Path(scratch, "partial")
        partial.mkdir()
        yield partial
        partial.rename(folder)


def unpacked(package: str) -> Path:
    """Return the root of the package's files."""
    root = CACHE / "debian" / package
    if root.exists():
        return root
    if not shutil.which("apt-get"):
        raise BenchmarkError(f"apt-get is missing. Unpack Debian's {package} into {root}.")
    note(f"downloading Debian's {package}")
    with tempfile.TemporaryDirectory() as download, making(root) as partial:
        _run([*_apt_get(), "download", package], download)
        _run(["dpkg", "-x", str(next(Path(download).glob("*.deb"))), str(partial)], download)
    return root


def program(name: str, package: str) -> Path:
    """Return the program on PATH, or else the package's."""
    return Path(shutil.which(name) or unpacked(package) / "usr/bin" / name)


@functools.cache
def _apt_get() -> list[str]:
    """Return apt-get with fresh package lists of its own."""
    lists = CACHE / "apt-lists"
    (lists / "partial").mkdir(parents=True, exist_ok=True)
    command = ["apt-get", "-qq", "-o", f"Dir::State::Lists={lists}"]
    command += ["-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache="]
    _run([*command, "update"], str(lists))
    return command


def _run(command: list[str], folder: str) -> None:
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if process.returncode:
        raise BenchmarkError(f"{' '.join(command)}\n{process.stderr}")
