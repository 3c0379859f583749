"""The writes that an index in this process and a client of a router have in common."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from seqforest.jobs import Observer

Inputs: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

# The earlier generations that a write leaves to roll back to.
DEFAULT_KEEP = 10
MAX_REQUEST_ID_CHARACTERS = 200


@dataclass(frozen=True, kw_only=True)
class Update:
    """What a write did."""

    # Queries see the write from this generation on. If nothing was left to do, the current one.
    generation: int
    # Records; a replaced one counts in both.
    added: int = 0
    removed: int = 0
    # False if nothing was left to do, or an earlier call with the same request id had done it.
    published: bool = True


@dataclass(frozen=True, kw_only=True)
class Generation:
    """One state of an index that is still on disk."""

    number: int
    # What made it: build, append, delete, compact, reshard or rollback.
    change: str
    # Since 1970; 0 for a build, whose files hold no time.
    published_seconds: int
    records: int
    symbols: int
    segments: int
    shards: int
    # Of the files that no later generation uses: what keeping it costs.
    own_bytes: int


class Updater(ABC):
    """Each write publishes one generation, or fails and changes nothing.

    A write that is repeated with the same request_id takes effect once.
    """

    @abstractmethod
    def append(
        self,
        inputs: Inputs,
        *,
        replace: bool = False,
        circular: bool = False,
        qualify_names: bool = False,
        alphabet: str | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        """Add the records of sequence files. With replace, they displace any of the same names.

        alphabet names the index's own, to read so an input that looks like another.
        """

    @abstractmethod
    def delete(
        self, names: str | Iterable[str], *, missing_ok: bool = False, request_id: str | None = None
    ) -> Update:
        """Remove records. Unless missing_ok, a name that no record has fails the whole call."""

    @abstractmethod
    def compact(
        self,
        *,
        keep: int | None = None,
        request_id: str | None = None,
        observer: Observer | None = None,
    ) -> Update:
        """Merge the segments as far as the memory budget allows, and drop deleted records.

        keep leaves only that many earlier generations, and those that readers still use.
        """

    @abstractmethod
    def reshard(self, shards: int | None = None, *, request_id: str | None = None) -> Update:
        """Cut the index into that many shards of equal size; by default, as many as it has."""

    @abstractmethod
    def rollback(self, generation: int, *, request_id: str | None = None) -> Update:
        """Publish the contents of an earlier generation as a new one."""

    @abstractmethod
    def generations(self) -> list[Generation]:
        """List the generations on disk, oldest first. The last is the current one."""
