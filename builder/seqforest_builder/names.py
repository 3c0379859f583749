"""Refusing two records of one name, in bounded memory."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from seqforest.arrays import U64
from seqforest.errors import InputError
from seqforest_builder.spool import Spool

_SUSPECTS_AT_ONCE = 1 << 16


def _repeated_hashes(spool: Spool, share: int, shares: int) -> U64:
    parts = (rows["name_hash"][:-1] for _, rows in spool.row_chunks())
    hashes = np.concatenate([part[part % np.uint64(shares) == share] for part in parts])
    hashes.sort()
    return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])


def _first_repeat(spool: Spool, suspects: U64) -> tuple[int, int] | None:
    """Different names may share a hash, so compare the names themselves."""
    seen: dict[bytes, int] = {}
    for start, rows in spool.row_chunks():
        for record in (start + np.flatnonzero(np.isin(rows["name_hash"][:-1], suspects))).tolist():
            if (first := seen.setdefault(spool.name(record), record)) != record:
                return first, record
    return None


def check_names(spool: Spool, inputs: Sequence[str], room_bytes: int) -> None:
    shares = 32 * spool.records // room_bytes + 1
    for share in range(shares):
        suspects = _repeated_hashes(spool, share, shares)
        for start in range(0, len(suspects), _SUSPECTS_AT_ONCE):
            if pair := _first_repeat(spool, suspects[start : start + _SUSPECTS_AT_ONCE]):
                raise _refusal(spool, inputs, *pair)


def _refusal(spool: Spool, inputs: Sequence[str], first: int, second: int) -> InputError:
    earlier, later = (spool.rows(record, record + 1)[0] for record in (first, second))
    paths = [inputs[row["source"]] for row in (earlier, later)]
    earlier_path, later_path = ("standard input" if path == "-" else path for path in paths)
    name = spool.name(second).decode("utf-8", "replace")[:200]
    if earlier["source"] == later["source"]:
        place = f"on line {earlier['line']}"
        remedy = (
            "Rename one record so that hits identify a single sequence; a name ends at the first "
            "space. (--qualify-names tells apart only the records of different files.)"
        )
    else:
        place = f"at {earlier_path}:{earlier['line']}"
        remedy = "Rename one record, or pass --qualify-names to prefix each name with its file's."
    return InputError(
        f"{later_path}:{later['line']}: the name {name!r} already appears {place}. {remedy}"
    )
