"""The requests of an append and a delete, in parts of about CHUNK_BYTES."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from seqforest.arrays import offsets_of
from seqforest.errors import InputError
from seqforest.rpc.columns import PAYLOAD_BYTES
from seqforest.rpc.local_files import CHUNK_BYTES, open_file, unreadable
from seqforest.rpc.text import text_fields
from seqforest.sequences.queries import batch_bounds
from seqforest.urls import is_url
from seqforest.v1 import admin_pb2 as pb

# The most that a name in a list takes beside its bytes.
_FRAME_BYTES = 5

Request = TypeVar("Request")


class Part(NamedTuple, Generic[Request]):
    request: Request
    last: bool


def _stretches(path: str) -> Iterator[pb.InputFile]:
    stretch = pb.InputFile(on_server=is_url(path), **text_fields("name", path))
    if stretch.on_server:
        yield stretch
        return
    with open_file(path) as file:
        try:
            stretch.data = data = file.read(CHUNK_BYTES)
            yield stretch
            while data and (data := file.read(CHUNK_BYTES)):
                yield pb.InputFile(continued=True, data=data)
        except OSError as error:
            raise unreadable(path, error) from None


def append_parts(
    options: pb.AppendRequest, paths: Sequence[str]
) -> Iterator[Part[pb.AppendRequest]]:
    part, size_bytes = pb.AppendRequest(), 0
    part.CopyFrom(options)
    if len(paths) > 1 and not all(map(os.path.isabs, paths)):
        part.working_folder = os.getcwdb()
    for path in paths:
        for stretch in _stretches(path):
            part.files.append(stretch)
            size_bytes += stretch.ByteSize() + _FRAME_BYTES
            if size_bytes >= CHUNK_BYTES:
                yield Part(part, last=False)
                part, size_bytes = pb.AppendRequest(), 0
    yield Part(part, last=True)


def delete_parts(options: pb.DeleteRequest, names: list[bytes]) -> Iterator[Part[pb.DeleteRequest]]:
    lengths = np.fromiter(map(len, names), np.int64, len(names))
    if lengths.max(initial=0) > PAYLOAD_BYTES:
        raise InputError(
            f"a name of {lengths.max():,} bytes is too long to send. Give one name for each record."
        )
    bounds = list(batch_bounds(offsets_of(lengths + _FRAME_BYTES), len(names), CHUNK_BYTES))
    for start, stop in bounds or [(0, 0)]:
        part = pb.DeleteRequest(binary_names=names[start:stop])
        part.MergeFrom(options)
        yield Part(part, last=stop == len(names))
