"""The ranges that a partial answer lacks, on the wire."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from seqforest.results import MissingRange


def write_missing(reply: Any, missing: Mapping[int, MissingRange]) -> None:
    # A copy, as other threads of the call may be adding to it.
    for lost in sorted(dict(missing).values()):
        reply.missing.add(shard=lost.shard, low=lost.low, high=lost.high)


def read_missing(reply: Any) -> list[MissingRange]:
    return [MissingRange(each.shard, each.low, each.high) for each in getattr(reply, "missing", ())]
