"""Output that must wait for its turn, and may be more than memory holds."""

from __future__ import annotations

import tempfile
from typing import IO

from seqforest.output.columns import Sink

SPOOL_BYTES = 16 << 20

_CHUNK_BYTES = 1 << 20


class Spool:
    def __init__(self, memory_bytes: int) -> None:
        self._memory_bytes = memory_bytes
        self._held = bytearray()
        # What came before the held bytes.
        self._file: IO[bytes] | None = None

    def write(self, data: bytes | memoryview) -> None:
        self._held += data
        if len(self._held) <= self._memory_bytes:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            while self._held:
                del self._held[: self._file.write(self._held)]
        except OSError as error:
            raise OSError(
                f"cannot keep the rows of a query in a temporary file: {error.strerror}. "
                "Point TMPDIR at a folder with more room, or cap the hits."
            ) from None

    def drain(self, sink: Sink) -> None:
        """Pass on all that was written, and start afresh."""
        file, held, self._file, self._held = self._file, self._held, None, bytearray()
        if file is not None:
            with file:
                file.seek(0)
                while chunk := file.read(_CHUNK_BYTES):
                    sink(chunk)
        if held:
            sink(memoryview(held))
