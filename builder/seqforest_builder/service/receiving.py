"""The files and names that come with a write."""

from __future__ import annotations

import contextlib
import tempfile
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Self

from seqforest.arrays import Strings
from seqforest.errors import BuildError, InputError
from seqforest.rpc.columns import MAX_MESSAGE_BYTES
from seqforest.rpc.text import read_text
from seqforest.sequences.streams import Relayed, stored_chunks
from seqforest.v1 import admin_pb2 as pb
from seqforest_builder.budget import show_size
from seqforest_builder.service.roots import Roots
from seqforest_builder.service.uploads import check_name, shown, too_large


@dataclass(frozen=True)
class Intake:
    """What the builder accepts."""

    # Of one file, and of one list of names.
    limit_bytes: int
    roots: Roots
    # Where large uploads wait; the system's temporary folder if None.
    folder: str | None


@dataclass
class _Upload:
    name: str
    start: int
    stop: int


class ReceivedFiles:
    """The uploads of one append, end to end in memory or in a file with no name.

    So nothing is left to tidy up, however the call or the process ends.
    """

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._spool = tempfile.SpooledTemporaryFile(MAX_MESSAGE_BYTES, dir=intake.folder)  # noqa: SIM115
        self._seeking = threading.Lock()

    def receive(self, parts: Iterable[pb.AppendRequest], working_folder: str) -> list[str]:
        """Store the files, and return them as inputs under the caller's names."""
        inputs: list[str] = []
        upload = None
        for file in chain.from_iterable(part.files for part in parts):
            if not file.continued:
                name, upload = read_text(file.name, file.name_bytes), None
                if file.on_server:
                    read = partial(stored_chunks, self._intake.roots.input(name))
                else:
                    check_name(name)
                    upload = _Upload(name, self._spool.tell(), self._spool.tell())
                    read = partial(self._read, upload)
                inputs.append(Relayed(name, working_folder, read))
            if upload is not None:
                self._store(upload, file.data)
            elif file.continued or file.data:
                raise InputError("the request has data that belongs to no uploaded file.")
        return inputs

    def _store(self, upload: _Upload, data: bytes) -> None:
        upload.stop += len(data)
        if upload.stop - upload.start > self._intake.limit_bytes:
            raise too_large(upload.name, self._intake.limit_bytes)
        try:
            self._spool.write(data)
            self._spool.flush()
        except OSError as error:
            raise BuildError(
                f"{shown(upload.name)}: the builder cannot store the upload ({error.strerror}). "
                "Make room on its disk, and send the file again."
            ) from None

    def _read(self, upload: _Upload, chunk_bytes: int) -> Iterator[bytes]:
        for start in range(upload.start, upload.stop, chunk_bytes):
            with self._seeking:
                self._spool.seek(start)
                chunk = self._spool.read(min(chunk_bytes, upload.stop - start))
            yield chunk

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # The thread that reads ahead may outlive a write that fails.
        with self._seeking, contextlib.suppress(OSError):
            self._spool.close()


def receive_names(parts: Iterable[pb.DeleteRequest], limit_bytes: int) -> Strings:
    names: list[Strings] = []
    size_bytes = 0
    for part in parts:
        if (size_bytes := size_bytes + part.ByteSize()) > limit_bytes:
            raise InputError(
                f"the builder takes at most {show_size(limit_bytes)} of names at once. "
                "Delete the records in several calls."
            )
        names.append(Strings.of(chain(part.names, part.binary_names)))
    return Strings.concatenate(names)
