"""The one shape of every data file: named sections in checksummed blocks. See docs/format.md."""

from __future__ import annotations

import contextlib
import mmap
import os
import resource
import struct
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import xxhash
from numpy.typing import DTypeLike

from seqforest.arrays import I64, U8, U32, Array, read_only
from seqforest.errors import DamagedIndexError, UnavailableError
from seqforest.index.checksums import BAD, BadBlockError, Blocks, check_bytes, sum_blocks
from seqforest.index.manifest import FORMAT_VERSION, MANIFEST, REMEDY, FileEntry
from seqforest.index.tally import new_tally

MAGIC = b"SQFOREST"
_HEADER = struct.Struct("<8sQ")  # magic, format version
_SECTION = struct.Struct("<24sQQQ")  # name, bytes per item, offset, items
_TRAILER = struct.Struct("<QQQ")  # block size, blocks, sections; the digest follows
_DIGEST_BYTES = 8
_ALIGNMENT = 64
_OPEN_FILES = 1 << 16
_COPY_BYTES = 1 << 22
_WRITE_BACK_BYTES = 1 << 23
# The kernel cuts one read-ahead request to the device's limit, which may be this low.
_READ_AHEAD_BYTES = 1 << 17


class Section(NamedTuple):
    width: int
    offset: int
    items: int

    @property
    def stop(self) -> int:
        return self.offset + self.width * self.items


class ContainerWriter:
    """Writes a file front to back, never seeking."""

    def __init__(self, file: BinaryIO, block_size: int) -> None:
        self._file = file
        self._block_size = block_size
        self._sections: dict[str, Section] = {}
        self._sums: list[U32] = []
        self._blocks = 0
        self._written_back = 0
        self._partial = bytearray()  # the start of the block that is not yet whole
        self._write(np.frombuffer(_HEADER.pack(MAGIC, FORMAT_VERSION), np.uint8))

    @property
    def _offset(self) -> int:
        return self._blocks * self._block_size + len(self._partial)

    def add(self, name: str, array: Array) -> None:
        self.add_chunks(name, array.itemsize, [array])

    def add_chunks(
        self, name: str, width: int, chunks: Iterable[Array], *, on_block: bool = False
    ) -> None:
        self._pad(self._block_size if on_block else _ALIGNMENT)
        start = self._offset
        for chunk in chunks:
            self._write(np.ascontiguousarray(chunk).view(np.uint8))
            if self._offset - self._written_back >= _WRITE_BACK_BYTES:
                self._write_back()
        self._sections[name] = Section(width, start, (self._offset - start) // width)

    def finish(self, path: str) -> FileEntry:
        self._pad(self._block_size)
        tail = b"".join(
            [sums.tobytes() for sums in self._sums]
            + [_SECTION.pack(name.encode(), *section) for name, section in self._sections.items()]
            + [_TRAILER.pack(self._block_size, self._blocks, len(self._sections))]
        )
        digest = xxhash.xxh64_intdigest(tail)
        self._file.write(tail + digest.to_bytes(_DIGEST_BYTES, "little"))
        return FileEntry(path, self._offset + len(tail) + _DIGEST_BYTES, f"{digest:016x}")

    def _write_back(self) -> None:
        """Start the disk on what is written so far, so that the closing fsync waits for little.

        Linux starts writing the dirty pages of this range, and keeps them cached meanwhile.
        """
        if hasattr(os, "posix_fadvise"):
            size = self._offset - self._written_back
            os.posix_fadvise(self._file.fileno(), self._written_back, size, os.POSIX_FADV_DONTNEED)
        self._written_back = self._offset

    def _pad(self, alignment: int) -> None:
        self._write(np.zeros(-self._offset % alignment, np.uint8))

    def _write(self, data: U8) -> None:
        self._file.write(data.data)
        if self._partial:
            missing = self._block_size - len(self._partial)
            self._partial += data[:missing].data
            if len(self._partial) < self._block_size:
                return
            self._sum(np.frombuffer(bytes(self._partial), np.uint8))
            data = data[missing:]
        whole = len(data) - len(data) % self._block_size
        self._sum(data[:whole])
        self._partial = bytearray(data[whole:].data)

    def _sum(self, data: U8) -> None:
        sums = np.empty(len(data) // self._block_size, np.uint32)
        sum_blocks(read_only(data), self._block_size.bit_length() - 1, self._blocks, sums)
        self._sums.append(sums)
        self._blocks += len(sums)


@cache
def _allow_open_files() -> None:
    """Each map holds a descriptor, and the usual soft limit is far below the hard one."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


class Container:
    """A mapped data file. Nothing is read until it is needed, and nothing is believed unchecked."""

    def __init__(self, folder: Path, entry: FileEntry) -> None:
        self.path = folder / entry.path
        self._entry = entry
        _allow_open_files()
        try:
            with open(self.path, "rb") as file:
                self._check_size(os.fstat(file.fileno()).st_size)
                self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
            raise self.damaged(f"cannot be opened ({error.strerror})") from None
        except OSError as error:
            raise UnavailableError(
                f"{self.path}: cannot be opened ({error.strerror}). Check its permissions, and "
                "this process's limits on open files and memory maps."
            ) from None
        self._map.madvise(mmap.MADV_RANDOM)
        self._data = np.frombuffer(self._map, np.uint8)

    def damaged(self, cause: str) -> DamagedIndexError:
        return DamagedIndexError(f"{self.path}: {cause}. {REMEDY}")

    def misdescribed(self, fields: str) -> DamagedIndexError:
        """For a file that passes its checksums, so that the fault is the manifest's."""
        return DamagedIndexError(
            f"{self.path}: the manifest gives the wrong {fields} for this file. Restore "
            f"{MANIFEST} from a copy, or build the index again with --force."
        )

    def _check_size(self, size: int) -> None:
        if size != self._entry.size_bytes:
            raise self.damaged(
                f"holds {size} bytes, but the manifest says {self._entry.size_bytes}"
            )

    def check_size(self) -> None:
        """Call before each request: touching a map past the file's end would kill the process."""
        self._check_size(self._map.size())

    @cached_property
    def _layout(self) -> tuple[Blocks, dict[str, Section]]:
        end = len(self._map) - _DIGEST_BYTES
        block_size, blocks, count = _TRAILER.unpack_from(self._map, end - _TRAILER.size)
        body = min(block_size * blocks, end)
        self.read_ahead(body, end)
        digest = xxhash.xxh64_intdigest(self._data[body:end].data)
        stored = int.from_bytes(self._map[end:], "little")
        if digest != stored or f"{digest:016x}" != self._entry.digest:
            raise self.damaged(f"the tables from byte {body} on do not match the manifest's digest")
        table = self._map[body + 4 * blocks : body + 4 * blocks + count * _SECTION.size]
        sections = {
            name.rstrip(b"\0").decode(): Section(*fields)
            for name, *fields in _SECTION.iter_unpack(table)
        }
        sums = np.frombuffer(self._map, np.uint32, blocks, body)
        states = np.zeros(blocks, np.uint8)
        return Blocks(self._data, sums, states, block_size.bit_length() - 1), sections

    @property
    def blocks(self) -> Blocks:
        return self._layout[0]

    def section(self, name: str) -> Section:
        if (section := self._layout[1].get(name)) is None:
            raise self.damaged(f"has no section {name!r}")
        return section

    def unchecked(self, name: str, dtype: DTypeLike) -> Array:
        """Return a section for kernels that call ensure_bytes on what they read."""
        section = self.section(name)
        return self._data[section.offset : section.stop].view(dtype)

    def read(self, name: str, dtype: DTypeLike, start: int = 0, stop: int | None = None) -> Array:
        """Return items [start, stop) of a section, checked."""
        width, offset, items = self.section(name)
        stop = items if stop is None else min(stop, items)
        self.check(offset + start * width, offset + stop * width)
        return self.unchecked(name, dtype)[start:stop]

    def chunks(self, name: str, dtype: DTypeLike) -> Iterator[Array]:
        """Yield a section in checked chunks, each leaving resident memory after its turn."""
        width, _, items = self.section(name)
        step = _COPY_BYTES // width
        for start in range(0, items, step):
            yield self.read(name, dtype, start, start + step)
            self.release()

    def load(self, name: str, dtype: DTypeLike) -> Array:
        """Copy a section into memory, where huge pages make random reads cheaper."""
        array, start = np.empty(self.section(name).items, dtype), 0
        for chunk in self.chunks(name, dtype):
            array[start : start + len(chunk)] = chunk
            start += len(chunk)
        return read_only(array)

    def check(self, start: int, stop: int, io: I64 | None = None) -> None:
        if stop - start > mmap.PAGESIZE:
            self.read_ahead(start, stop)
        try:
            check_bytes(self.blocks, start, stop, new_tally() if io is None else io)
        except BadBlockError:
            raise blame([self]) from None

    def check_all(self) -> None:
        body = len(self.blocks.sums) << self.blocks.shift
        for start in range(0, body, 8 * _COPY_BYTES):
            self.check(start, min(start + 8 * _COPY_BYTES, body))
            self.release()

    def read_ahead(self, start: int, stop: int) -> None:
        for offset in range(start - start % mmap.PAGESIZE, stop, _READ_AHEAD_BYTES):
            self._map.madvise(mmap.MADV_WILLNEED, offset, min(_READ_AHEAD_BYTES, stop - offset))

    def release(self) -> None:
        """Drop the mapped pages from resident memory; they stay in the page cache."""
        self._map.madvise(mmap.MADV_DONTNEED)


def blame(files: Iterable[Container]) -> DamagedIndexError:
    """Name the file and offset behind a BadBlockError."""
    for file in files:
        bad = np.flatnonzero(file.blocks.states == BAD)
        if len(bad):
            offset = int(bad[0]) << file.blocks.shift
            return file.damaged(f"the block at byte {offset} fails its checksum")
    raise AssertionError("a kernel reported a bad block that no file has")
