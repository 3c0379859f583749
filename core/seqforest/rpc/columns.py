"""Integer columns and packed strings of the public service, in as few bytes as they need."""

from __future__ import annotations

import numpy as np

from seqforest.arrays import I64, Array, Strings, offsets_of
from seqforest.errors import InvalidQueryError
from seqforest.v1 import search_pb2 as pb

# gRPC's default limit on a received message, and what is left of it for bulk data.
MAX_MESSAGE_BYTES = 4 << 20
PAYLOAD_BYTES = MAX_MESSAGE_BYTES - (1 << 12)

_UNSIGNED = {width: np.dtype(f"<u{width}") for width in (1, 2, 4, 8)}


def write_column(column: pb.Column, values: Array) -> None:
    """Pack values, which must not be negative."""
    if not len(values):
        return
    low, high = int(values.min()), int(values.max())
    if low == high:
        column.base = low
        return
    column.width = width = next(width for width in _UNSIGNED if (high - low) >> 8 * width == 0)
    if high >> 8 * width:
        column.base = low
        values = values - low
    column.data = values.astype(_UNSIGNED[width]).tobytes()


def read_column(column: pb.Column, rows: int) -> I64:
    data, width, base = column.data, column.width, column.base
    if (width and width not in _UNSIGNED) or len(data) != rows * width or base >> 63:
        raise InvalidQueryError(
            f"malformed column: {len(data)} bytes do not hold {rows} values "
            f"of width {width} and base {base}."
        )
    if not width:
        return np.full(rows, base, np.int64)
    values = np.frombuffer(data, _UNSIGNED[width]).astype(np.int64)
    if base:
        values += base
    return values


def write_strings(packed: pb.PackedStrings, strings: Strings) -> None:
    packed.count = len(strings)
    write_column(packed.lengths, strings.lengths)
    packed.data = strings.data.tobytes()


def read_strings(packed: pb.PackedStrings, data: bytes = b"") -> Strings:
    """Unpack strings, whose bytes may have come apart. The caller bounds packed.count."""
    data = data or packed.data
    lengths = read_column(packed.lengths, packed.count)
    offsets = offsets_of(lengths)
    # Seen as unsigned, a negative length is too large; and lengths this small cannot overflow.
    if offsets[-1] != len(data) or lengths.view(np.uint64).max(initial=0) > len(data):
        raise InvalidQueryError(
            f"malformed packed strings: the lengths do not add up to the {len(data)} bytes of data."
        )
    return Strings(np.frombuffer(data, np.uint8), offsets)
