"""The folder in which a cache keeps its copies of the index at one URL.

    segments/HASH/       a segment's files. HASH covers their digests, so indexes never mix
    generations/HASH/    an index folder: a manifest, and a link to each of its segments
    recent               the generations that the last opening saw, kept for the next command
    lock                 held while any of these is made or removed

A generation is in use while some process has a Hold on its manifest.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import xxhash

from seqforest.index.history import Hold
from seqforest.index.locks import locked_file
from seqforest.index.manifest import GENERATIONS, MANIFEST, SEGMENTS, FileEntry, Manifest

_RECENT = "recent"
_LOCK = "lock"


def _segment_hashes(manifest: Manifest) -> dict[str, str]:
    files: dict[str, list[FileEntry]] = defaultdict(list)
    for file in manifest.files:
        files[file.path.rpartition("/")[0]].append(file)
    return {
        folder: xxhash.xxh3_128_hexdigest(
            "".join(f"{file.path} {file.size_bytes} {file.digest}\n" for file in own).encode()
        )
        for folder, own in files.items()
    }


def _children(folder: Path) -> list[Path]:
    return list(folder.iterdir()) if folder.is_dir() else []


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Copies:
    def __init__(self, root: Path) -> None:
        self._root = root
        # The files that this process has found intact, by their segment's hash and their name.
        self._checked: dict[str, dict[str, tuple[int, ...]]] = {}

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        with locked_file(self._root / _LOCK, wait=True):
            yield

    def hold(self, current: Manifest, wanted: Manifest) -> tuple[Path, Hold]:
        """Return a folder for wanted, with those of its files that are here already."""
        self._root.mkdir(parents=True, exist_ok=True)
        with self._locked():
            manifests = [wanted] if wanted is current else [wanted, current]
            folders = [self._make(manifest) for manifest in manifests]
            held = Hold(folders[0] / MANIFEST)
            with open(self._root / _RECENT, "w") as recent:
                recent.writelines(f"{folder.name}\n" for folder in folders)
            with contextlib.suppress(OSError):
                self._evict()
        return folders[0], held

    def _make(self, manifest: Manifest) -> Path:
        """Nothing is synced, since each opening mends whatever a crash has left."""
        content = manifest.encode()
        folder = self._root / GENERATIONS / xxhash.xxh3_128_hexdigest(content)
        (folder / SEGMENTS).mkdir(parents=True, exist_ok=True)
        for name, segment in _segment_hashes(manifest).items():
            (self._root / SEGMENTS / segment).mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                (folder / name).symlink_to(f"../../../{SEGMENTS}/{segment}")
        path = folder / MANIFEST
        if not path.exists() or path.read_bytes() != content:
            # In place, because others' holds are locks on this very file.
            path.write_bytes(content)
        return folder

    def evict(self) -> None:
        """Remove what no generation that is in use or recent needs."""
        # Whatever is left goes at the next opening.
        with contextlib.suppress(OSError), self._locked():
            self._evict()

    def _evict(self) -> None:
        recent = (self._root / _RECENT).read_text(errors="replace").split()
        needed: set[str] = set()
        for folder in _children(self._root / GENERATIONS):
            if folder.is_dir() and (folder.name in recent or not self._remove_unheld(folder)):
                needed.update(link.resolve().name for link in _children(folder / SEGMENTS))
        for folder in _children(self._root / SEGMENTS):
            if folder.name not in needed:
                shutil.rmtree(folder, ignore_errors=True)
        for segment in set(self._checked) - needed:
            del self._checked[segment]

    def _remove_unheld(self, folder: Path) -> bool:
        try:
            with locked_file(folder / MANIFEST, wait=False):
                shutil.rmtree(folder, ignore_errors=True)
        except OSError:
            return False
        return True

    def _stamps(self, path: Path) -> dict[str, tuple[int, ...]]:
        return self._checked.setdefault(os.path.basename(os.path.realpath(path.parent)), {})

    def note_checked(self, path: Path, status: os.stat_result) -> None:
        self._stamps(path)[path.name] = _stamp(status)

    def was_checked(self, path: Path, status: os.stat_result) -> bool:
        return self._stamps(path).get(path.name) == _stamp(status)


@cache
def copies_of(cache_folder: Path, shown_url: str) -> Copies:
    return Copies(cache_folder / xxhash.xxh3_64_hexdigest(shown_url.encode(errors="replace")))
