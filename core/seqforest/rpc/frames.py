"""Frames between a router and a shard server."""

from __future__ import annotations

from typing import Any

import numpy as np

from seqforest.arrays import Array
from seqforest.errors import InvalidQueryError
from seqforest.search.call import Frame
from seqforest.v1 import shard_pb2 as pb

_DTYPES: dict[pb.ValueType.ValueType, np.dtype[Any]] = {
    pb.VALUE_TYPE_BOOL: np.dtype("?"),
    pb.VALUE_TYPE_UINT8: np.dtype("u1"),
    pb.VALUE_TYPE_UINT16: np.dtype("<u2"),
    pb.VALUE_TYPE_UINT32: np.dtype("<u4"),
    pb.VALUE_TYPE_UINT64: np.dtype("<u8"),
    pb.VALUE_TYPE_INT8: np.dtype("i1"),
    pb.VALUE_TYPE_INT16: np.dtype("<i2"),
    pb.VALUE_TYPE_INT32: np.dtype("<i4"),
    pb.VALUE_TYPE_INT64: np.dtype("<i8"),
}
_TYPES = {dtype: value_type for value_type, dtype in _DTYPES.items()}
# Below this size, looking for a narrower type costs more than it saves.
_NARROWING_BYTES = 1 << 12


def _narrowed(values: Array) -> Array:
    if values.itemsize == 1 or values.min() < 0:
        return values
    narrow = np.min_scalar_type(values.max())
    return values.astype(narrow) if narrow.itemsize < values.itemsize else values


def write_frame(message: pb.Frame, frame: Frame) -> int:
    """Fill the message and return the size of its data in bytes."""
    add, size_bytes = message.columns.add, 0
    for name, values in frame.items():
        packed = values if values.nbytes < _NARROWING_BYTES else _narrowed(values)
        column = add(name=name, type=_TYPES[values.dtype], data=packed.tobytes())
        if packed is not values:
            column.packed_type = _TYPES[packed.dtype]
        size_bytes += packed.nbytes
    return size_bytes


def read_frame(message: pb.Frame) -> Frame:
    """Return writable arrays, as a shard in this process would."""
    try:
        return {
            column.name: np.frombuffer(
                column.data, _DTYPES[column.packed_type or column.type]
            ).astype(_DTYPES[column.type])
            for column in message.columns
        }
    except (KeyError, ValueError):
        raise InvalidQueryError(
            "malformed frame: a column has no known type, or its size does not suit its type."
        ) from None
