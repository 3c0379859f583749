"""A dictionary's folder: the mapped blocks, and the root file whose replacement is the commit."""

from __future__ import annotations

import contextlib
import fcntl
import mmap
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import xxhash

from seqforest.arrays import I64, U8, U32, read_only
from seqforest.errors import (
    BuildError,
    DamagedIndexError,
    IncompatibleError,
    NotFoundError,
    UnavailableError,
)
from seqforest.index.checksums import BAD, BadBlockError, Blocks, check_bytes
from seqforest.index.storage import PARTIAL_SUFFIX, atomic_file, sync_folder
from seqforest.index.tally import new_tally
from seqforest.structures.hdtree.leaves import BLOCK_BYTES, MAX_BLOCKS, Disk
from seqforest.structures.hdtree.splitting import Pool
from seqforest.structures.hdtree.trie import ROWS, Trie

ROOT, LEAVES, LOCK = "root", "leaves", "lock"
BLOCK_SHIFT = BLOCK_BYTES.bit_length() - 1
_MAGIC, _VERSION = b"SQHDTREE", 1
_HEADER = struct.Struct("<8sQQQQ")  # magic, version, word length, RAM limit, blocks
_COUNTS = 8
_REMEDY = "Restore the folder from a copy, or load the dictionary again."


class Settings(NamedTuple):
    """0 stands for any length, and for no limit."""

    word_length: int
    ram_limit_bytes: int


def take_lock(folder: Path, exclusive: bool) -> BinaryIO:
    file = open(folder / LOCK, "ab" if exclusive or not (folder / LOCK).exists() else "rb")  # noqa: SIM115
    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise UnavailableError(
            f"{folder}: the dictionary is open elsewhere, and a writer must have it alone. Close "
            "it there, or try again later."
        ) from None
    return file


def write_root(folder: Path, settings: Settings, trie: Trie, sums: U32, uses: U8) -> None:
    """The blocks must be on the disk by now."""
    header = _HEADER.pack(_MAGIC, _VERSION, *settings, len(sums))
    arrays = trie.counts, trie.rows[: trie.counts[ROWS]], sums, uses
    content = b"".join([header, *(array.tobytes() for array in arrays)])
    with atomic_file(folder / ROOT) as file:
        file.write(content + xxhash.xxh64_intdigest(content).to_bytes(8, "little"))


class Store:
    def __init__(self, folder: Path, writable: bool) -> None:
        if not (folder / ROOT).is_file():
            raise NotFoundError(
                f"{folder}: there is no dictionary. Make one with Dictionary.create."
            )
        self.folder, self.writable = folder, writable
        with contextlib.ExitStack() as opened:
            opened.enter_context(take_lock(folder, writable))
            if not (folder / LEAVES).is_file():
                raise self._damaged(LEAVES, "is missing")
            self._file = opened.enter_context(open(folder / LEAVES, "r+b" if writable else "rb"))
            self.reload()
            self.close = opened.pop_all().close

    def _damaged(self, name: str, cause: str) -> DamagedIndexError:
        return DamagedIndexError(f"{self.folder / name}: {cause}. {_REMEDY}")

    def reload(self) -> None:
        """Go back to the last commit."""
        content = (self.folder / ROOT).read_bytes()
        digest = xxhash.xxh64_intdigest(content[:-8]).to_bytes(8, "little")
        if not content.startswith(_MAGIC) or content[-8:] != digest:
            raise self._damaged(ROOT, "fails its checksum")
        _, version, word_length, ram_limit_bytes, blocks = _HEADER.unpack_from(content)
        if version != _VERSION:
            raise IncompatibleError(
                f"{self.folder / ROOT}: has format {version}, and this seqforest reads format "
                f"{_VERSION}. Upgrade seqforest."
            )
        if self.writable:
            # If a killed writer left its root unsynced, the one before still needs its blocks.
            sync_folder(self.folder)
            for path in self.folder.glob(f"{ROOT}.*{PARTIAL_SUFFIX}"):
                path.unlink()
        self.settings = Settings(word_length, ram_limit_bytes)
        counts = np.frombuffer(content, np.int64, _COUNTS, _HEADER.size).copy()
        rows = np.frombuffer(content, np.int64, counts[ROWS], _HEADER.size + counts.nbytes).copy()
        at = _HEADER.size + counts.nbytes + rows.nbytes
        self.trie = Trie(rows, counts)
        self._sums = np.frombuffer(content, np.uint32, blocks, at).copy()
        self.uses = np.frombuffer(content, np.uint8, blocks, at + 4 * blocks).copy()
        self._states, self._is_fresh = np.zeros((2, blocks), np.uint8)
        self._map_blocks()
        self._list_free(np.flatnonzero(self.uses == 0))

    def _check_size(self) -> None:
        """Touching a map past the file's end would kill the process."""
        size, needed = os.fstat(self._file.fileno()).st_size, len(self.uses) * BLOCK_BYTES
        if size < needed:
            raise self._damaged(LEAVES, f"holds {size} bytes, but {ROOT} says {needed}")

    def _map_blocks(self) -> None:
        self._check_size()
        self._map, self._data = None, np.empty(0, np.uint8)
        if size := len(self.uses) * BLOCK_BYTES:
            access = mmap.ACCESS_WRITE if self.writable else mmap.ACCESS_READ
            self._map = mmap.mmap(self._file.fileno(), size, access=access)
            self._map.madvise(mmap.MADV_RANDOM)
            self._data = np.frombuffer(self._map, np.uint8)
        blocks = Blocks(read_only(self._data), read_only(self._sums), self._states, BLOCK_SHIFT)
        self.disk = Disk(blocks, 0)

    def _list_free(self, blocks: I64) -> None:
        if self.writable:
            self._free = np.empty(len(self.uses) + 1, np.int64)
            self._free[0], self._free[1 : len(blocks) + 1] = len(blocks), blocks[::-1]

    def pool(self) -> Pool:
        return Pool(self.disk, self._data, self.uses, self._is_fresh, self._free, new_tally())

    def grow(self, least_blocks: int) -> None:
        old = len(self.uses)
        added = max(least_blocks, old // 8)
        if old + added > MAX_BLOCKS:
            raise BuildError(f"{self.folder}: a dictionary holds at most 64 GiB. Divide the data.")
        # Real zeros, since a write to a hole in a map kills the process if the disk is full.
        with open(os.dup(self._file.fileno()), "r+b") as file:
            file.seek(old * BLOCK_BYTES)
            for done in range(0, added, 256):
                file.write(bytes(min(256, added - done) * BLOCK_BYTES))
        self._sums = np.pad(self._sums, (0, added))
        self.uses, self._states, self._is_fresh = (
            np.pad(array, (0, added)) for array in (self.uses, self._states, self._is_fresh)
        )
        self._map_blocks()
        self._list_free(np.append(self._free[self._free[0] : 0 : -1], np.arange(old, old + added)))

    def commit(self) -> None:
        if self._map is None:
            return
        for block in np.flatnonzero(self._is_fresh).tolist():
            content = self._data[block * BLOCK_BYTES : (block + 1) * BLOCK_BYTES]
            self._sums[block] = xxhash.xxh64_intdigest(content.data, block) & 0xFFFFFFFF
        self._map.flush()
        os.fsync(self._file.fileno())
        write_root(self.folder, self.settings, self.trie, self._sums, self.uses)
        self._is_fresh[:] = 0
        self._list_free(np.flatnonzero(self.uses == 0))

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        self._check_size()
        try:
            yield
        except BadBlockError:
            offset = int(np.flatnonzero(self._states == BAD)[0]) * BLOCK_BYTES
            raise self._damaged(LEAVES, f"the block at byte {offset} fails its checksum") from None

    def check_blocks(self) -> None:
        self._states[self._is_fresh == 0] = 0
        edges = np.flatnonzero(np.diff(self.uses > 0, prepend=False, append=False)) * BLOCK_BYTES
        with self.reading():
            for start, stop in edges.reshape(-1, 2).tolist():
                check_bytes(self.disk.blocks, start, stop, new_tally())
