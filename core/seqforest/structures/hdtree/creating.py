"""Making a dictionary's folder, by bulk loading."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from seqforest.arrays import U8, U32, read_only
from seqforest.errors import BuildError
from seqforest.index.checksums import sum_blocks
from seqforest.index.storage import PARTIAL_SUFFIX, make_folder, sync_folder
from seqforest.structures.hdtree.leaves import BLOCK_BYTES
from seqforest.structures.hdtree.loading import Loader
from seqforest.structures.hdtree.runs import Runs
from seqforest.structures.hdtree.store import (
    BLOCK_SHIFT,
    LEAVES,
    LOCK,
    ROOT,
    Settings,
    take_lock,
    write_root,
)
from seqforest.structures.hdtree.trie import NODES, POINTER_BYTES, POINTERS


def _require_unused(folder: Path) -> None:
    """What an interrupted load has left does not count."""
    names = {name for name in os.listdir(folder) if not name.endswith(PARTIAL_SUFFIX)}
    if names - ({LOCK, LEAVES} if LOCK in names else set()):
        held = "a dictionary" if ROOT in names else "other files"
        raise BuildError(f"{folder}: already holds {held}. Choose a new or empty folder.")


def _fill(runs: Runs, chunks: Iterable[U8], run_bytes: int) -> None:
    pending, size = [np.empty(0, np.uint8)], 0
    for chunk in chunks:
        if size + len(chunk) > run_bytes:
            runs.add(np.concatenate(pending))
            pending, size = [], 0
        pending.append(chunk)
        size += len(chunk)
    runs.add(np.concatenate(pending))


def _write_leaves(path: Path, loader: Loader, runs: Runs) -> list[U32]:
    sums, written = [], 0
    with open(path, "wb") as file:
        for batch in loader.blocks(runs.merged()):
            sums.append(np.empty(len(batch) // BLOCK_BYTES, np.uint32))
            sum_blocks(read_only(batch), BLOCK_SHIFT, written, sums[-1])
            written += file.write(batch.data) // BLOCK_BYTES
        file.flush()
        os.fsync(file.fileno())
    return sums


def create_folder(folder: Path, settings: Settings, chunks: Iterable[U8], run_bytes: int) -> None:
    if folder.exists() and not folder.is_dir():
        raise BuildError(f"{folder}: is a file. Choose a new or empty folder.")
    make_folder(folder)
    _require_unused(folder)
    with take_lock(folder, exclusive=True), tempfile.TemporaryFile(dir=folder) as scratch:
        _require_unused(folder)
        _fill(runs := Runs(scratch, run_bytes, distinct=True), chunks, run_bytes)
        sums = _write_leaves(folder / LEAVES, loader := Loader(), runs)
        limit = settings.ram_limit_bytes // POINTER_BYTES
        if 0 < limit < loader.trie.counts[POINTERS] + loader.trie.counts[NODES]:
            # To stop making nodes at the limit would leave all later keys in a few long chains.
            loader = Loader(loader.depth_within(limit))
            sums = _write_leaves(folder / LEAVES, loader, runs)
        sync_folder(folder)
        write_root(
            folder, settings, loader.trie, np.concatenate(sums), np.concatenate(loader.slots)
        )
