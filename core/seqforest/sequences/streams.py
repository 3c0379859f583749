"""Reading a file, a URL, a pipe or standard input as chunks of decompressed bytes."""

from __future__ import annotations

import contextlib
import io
import re
import sys
from collections.abc import Callable, Generator, Iterator
from itertools import chain
from typing import Any, BinaryIO, TypeAlias

from seqforest.errors import InputError
from seqforest.urls import is_url, read_url, shown

Chunks: TypeAlias = Iterator[bytes]

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9](?:1A|\x17r))|(?P<xz>\xfd7zXZ\x00)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_MAGIC_BYTES = 6
# A download is sometimes compressed a second time on its way.
_MAX_LAYERS = 2
_COMPRESSED_CHUNK_BYTES = 1 << 17

_BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_BGZF_MAX_BLOCK_BYTES = 1 << 16


class Relayed(str):
    """An input as a remote caller named it, which messages and the index use. It is no path here.

    read takes a chunk size and yields the stored bytes.
    """

    read: Callable[[int], Chunks]
    working_folder: str

    def __new__(cls, name: str, working_folder: str, read: Callable[[int], Chunks]) -> Relayed:
        self = super().__new__(cls, name)
        self.working_folder, self.read = working_folder, read
        return self


def stored_chunks(path: str, chunk_bytes: int) -> Chunks:
    """Yield an input as it is stored, in chunks that are never empty."""
    if isinstance(path, Relayed):
        yield from path.read(chunk_bytes)
    elif is_url(path):
        yield from read_url(path, chunk_bytes)
    else:
        with _open(path) as file:
            while chunk := file.read(chunk_bytes):
                yield chunk


def _open(path: str) -> contextlib.AbstractContextManager[BinaryIO]:
    if path != "-":
        return open(path, "rb")
    if sys.stdin is None:
        raise InputError("standard input is closed. Name a file, or pipe one in.")
    return contextlib.nullcontext(sys.stdin.buffer)


class Stream:
    """One input. The path "-" is standard input. Nothing seeks, so pipes work too."""

    def __init__(self, path: str, chunk_bytes: int) -> None:
        self.path = path
        self.name = "standard input" if path == "-" else shown(path)
        # Counted before decompression, so that it compares with the size of the file.
        self.bytes_read = 0
        self._chunk_bytes = chunk_bytes

    def chunks(self) -> Generator[bytes, None, None]:
        """Yield the contents in chunks that are never empty."""
        try:
            with contextlib.closing(self._read()) as stored:
                chunks: Chunks = stored
                for _ in range(_MAX_LAYERS):
                    head, chunks = peek(chunks, _MAGIC_BYTES)
                    if magic := _MAGIC.match(head):
                        chunks = self._decompress(chunks, str(magic.lastgroup))
                yield from chunks
        except FileNotFoundError:
            raise InputError(f"{self.name}: no such file. Check the path.") from None
        except IsADirectoryError:
            raise InputError(
                f"{self.name}: this is a folder. Name the files in it, as in "
                f"{self.name.rstrip('/')}/*."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.name}: cannot be read: {error.strerror or error}. "
                "Check the path and its permissions."
            ) from None

    def _read(self) -> Generator[bytes, None, None]:
        for chunk in stored_chunks(self.path, self._chunk_bytes):
            self.bytes_read += len(chunk)
            yield chunk

    def _decompress(self, chunks: Chunks, method: str) -> Chunks:
        try:
            if method == "gzip":
                yield from _gunzip(chunks, self._chunk_bytes)
            else:
                members = _unpack_members(chunks, _decompressor(method), self._chunk_bytes)
                yield from _gathered(members, self._chunk_bytes)
        except EOFError:
            raise InputError(
                f"{self.name}: the {method} data is truncated: it stops at byte "
                f"{self.bytes_read:,}, before its end mark. Download or copy the file again."
            ) from None
        except _CorruptError as error:
            raise InputError(
                f"{self.name}: the {method} data is damaged before byte {self.bytes_read:,} "
                f"({error}). Download or copy the file again."
            ) from None


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """Return the first size bytes, or all there are, and the chunks from their beginning."""
    taken: list[bytes] = []
    parts, missing = [], size
    while missing > 0 and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        parts.append(chunk[:missing])
        missing -= len(chunk)
    return b"".join(parts), chain(taken, chunks)


def _gathered(chunks: Chunks, size: int) -> Chunks:
    """Join small chunks until they hold half of size or more."""
    parts, held = [], 0
    for chunk in chunks:
        parts.append(chunk)
        held += len(chunk)
        if 2 * held >= size:
            yield b"".join(parts)
            parts, held = [], 0
    if held:
        yield b"".join(parts)


class _CorruptError(Exception):
    """A decompressor refused its input."""


class _ChunkFile(io.RawIOBase):
    """Chunks as a file that remembers its last bytes."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")
        self.tail = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            chunk = next(self._chunks, b"")
            self.tail = (self.tail + chunk[-_BGZF_MAX_BLOCK_BYTES:])[-_BGZF_MAX_BLOCK_BYTES:]
            self._rest = memoryview(chunk)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _gunzip(chunks: Chunks, size: int) -> Chunks:
    from gzip import BadGzipFile

    from isal import igzip, isal_zlib

    source = _ChunkFile(chunks)
    try:
        with igzip.open(io.BufferedReader(source), "rb") as file:  # type: ignore[no-untyped-call]
            while chunk := file.read(size):
                yield chunk
    except (BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
        raise _CorruptError(error) from None
    # bgzip cut between two blocks is valid gzip; only the lack of its empty last block shows it.
    for header in _BGZF_HEADER.finditer(source.tail):
        block_end = header.start() + int.from_bytes(header[1], "little") + 1
        if block_end == len(source.tail) and not source.tail.endswith(bytes(4)):
            raise EOFError


def _decompressor(method: str) -> Callable[[], Any]:
    if method == "bzip2":
        import bz2

        return bz2.BZ2Decompressor
    if method == "xz":
        import lzma

        return lzma.LZMADecompressor
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    # Genomes are often packed with `zstd --long=31`, which the default limit refuses.
    return lambda: zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: 31})


def _unpack_members(chunks: Chunks, start_member: Callable[[], Any], size: int) -> Chunks:
    """Decompress members laid end to end.

    bz2.open and lzma.open will not do: they take a damaged later member for the end of the file.
    """
    source = _ChunkFile(chunks)
    member = None
    while data := source.read(_COMPRESSED_CHUNK_BYTES):
        while data or (member is not None and not member.needs_input):
            if member is None:
                if not (data := data.lstrip(b"\0")):  # padding
                    break
                member = start_member()
            try:
                chunk = member.decompress(data, size)
            except Exception as error:  # the three libraries share no narrower class
                raise _CorruptError(error) from None
            yield chunk
            data = b""
            if member.eof:
                data, member = member.unused_data, None
    if member is not None:
        raise EOFError
