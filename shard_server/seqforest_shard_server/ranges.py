"""The ranges that a shard server has open: its own, and whichever a router names."""

from __future__ import annotations

import contextlib
import gc
import logging
import secrets
import threading
import time
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field

from seqforest.errors import DamagedIndexError, IncompatibleError, NotFoundError, SeqforestError
from seqforest.index.cache import IndexFiles, Reuse, find_index
from seqforest.index.opened import OpenFiles
from seqforest.rpc.identity import RangeKey, describe_identity, identities_of, range_key
from seqforest.rpc.metrics import GenerationMetrics
from seqforest.rpc.switching import WATCH_SECONDS, Complaints, Warming
from seqforest.search.shard import Shard
from seqforest.structures.opening import open_shard
from seqforest.v1.shard_pb2 import ShardIdentity

# Routers renew their leases every ten seconds.
_LEASE_SECONDS = 60.0
# A router's lease on a range follows its first task within this time.
_LINGER_SECONDS = 1.0

logger = logging.getLogger("seqforest.shard_server")


@dataclass(slots=True)
class _Range:
    identity: ShardIdentity
    files: IndexFiles
    shard: Shard
    used: float = field(default_factory=time.monotonic)


class Ranges:
    """A range is never closed under a task: the task's Shard keeps its files mapped."""

    def __init__(
        self,
        index: str,
        cache: str | None,
        number: int,
        first: IndexFiles,
        metrics: GenerationMetrics,
    ) -> None:
        self.number, self.instance = number, secrets.token_hex(8)
        # The latest generation that this server has taken up.
        self.latest = first
        self._index, self._cache, self._metrics = index, cache, metrics
        self._files = OpenFiles()
        self._guard = threading.Lock()
        self._open: dict[RangeKey, _Range] = {}
        self._own: RangeKey | None = None
        # By router: when its lease ends, and on what.
        self._leases: dict[str, tuple[float, frozenset[RangeKey]]] = {}
        self._warming = Warming()
        self._closed = threading.Event()
        self._reuse: Reuse = "if intact"
        self._start()
        if self._own is None and first.url is None:
            # An idle server is ready for a reshard, if it has any files to load the kernels with.
            with contextlib.suppress(SeqforestError):
                self._shard(self.latest, 0)
        self._reuse, self._warming.in_background = "if unchanged", True
        metrics.count_open(lambda: len({key[:3] for key in self._open.copy()}))
        threading.Thread(target=self._watch, name="storage", daemon=True).start()

    def get(self, identity: ShardIdentity) -> Shard:
        """Return a range, which may mean fetching its files."""
        found = self._open.get(range_key(identity)) or self._open_named(identity)
        found.used = time.monotonic()
        return found.shard

    def identities(self) -> list[ShardIdentity]:
        return [found.identity for _, found in sorted(self._open.copy().items())]

    def lease(self, router: str, identities: Iterable[ShardIdentity]) -> None:
        keys = frozenset(map(range_key, identities))
        with self._guard:
            self._leases[router] = time.monotonic() + _LEASE_SECONDS, keys

    def tidy(self) -> None:
        """Close the ranges that nobody needs."""
        now = time.monotonic()
        with self._guard:
            self._leases = {name: lease for name, lease in self._leases.items() if lease[0] > now}
            needed = {self._own}.union(*(keys for _, keys in self._leases.values()))
            unused = [
                self._open.pop(key)
                for key, found in list(self._open.items())
                if key not in needed and now - found.used > _LINGER_SECONDS
            ]
        shards = [weakref.ref(found.shard) for found in unused]
        while unused:
            unused.pop().files.close()
        if any(shard() is not None for shard in shards):
            # A failed task's traceback may be all that keeps removed files taking up the disk.
            gc.collect()

    def close(self) -> None:
        self._closed.set()
        for found in self._open.copy().values():
            found.files.close()
        self.latest.close()

    def _start(self) -> None:
        while True:
            try:
                return self._take_up(self.latest)
            except DamagedIndexError:
                if self.latest.is_current():
                    raise
            # The index was built anew while this server was starting.
            self.latest.close()
            self.latest = find_index(self._index, self._cache)

    def _shard(self, files: IndexFiles, number: int) -> Shard:
        files.fetch(files.manifest.shard_files(number), self._reuse)
        shard = open_shard(files.folder, files.manifest, number, self._files)
        self._warming.see(files.manifest, files.manifest.has_suffixes(number), shard.warm)
        return shard

    def _open_named(self, identity: ShardIdentity) -> _Range:
        def refusal(holding: str) -> IncompatibleError:
            return IncompatibleError(
                f"shard server {self.number} was asked for {describe_identity(identity)}, but "
                f"{holding}. Give the router and the shard servers the same index."
            )

        try:
            files = find_index(self._index, self._cache, identity.generation)
        except NotFoundError:
            raise refusal("its copy of the index lacks that generation") from None
        try:
            identities = identities_of(files.manifest)
            if identity not in identities:
                raise refusal(f"holds no such range in its index {files.manifest.index_id}")
            number = identities.index(identity)
            # The request's own identity would keep the whole request in memory.
            fresh = _Range(identities[number], files, self._shard(files, number))
        except BaseException:
            files.close()
            raise
        with self._guard:
            found = self._open.setdefault(range_key(identity), fresh)
        if found is not fresh:
            files.close()
        return found

    def _take_up(self, files: IndexFiles) -> None:
        """Make these the latest files, and open this server's range of them if it has one."""
        manifest, own = files.manifest, None
        if self.number < manifest.shard_count:
            identity = identities_of(manifest)[self.number]
            own = _Range(identity, files, self._shard(files, self.number))
        with self._guard:
            # The files of a range are closed with it.
            spare = [self.latest] if self._own is None and self.latest is not files else []
            self.latest, self._own = files, None
            if own is not None:
                self._own = range_key(own.identity)
                if self._own in self._open:
                    spare.append(self._open[self._own].files)
                self._open[self._own] = own
        for unneeded in spare:
            unneeded.close()
        self._metrics.show(manifest)

    def _watch(self) -> None:
        complaints = Complaints(logger)
        while not self._closed.wait(WATCH_SECONDS):
            files = None
            try:
                if not self.latest.is_current():
                    files = find_index(self._index, self._cache)
                    self._take_up(files)
                    self._metrics.switches.inc()
                complaints.clear()
            except Exception as error:
                if files is not None:
                    files.close()
                self._metrics.failures.inc()
                complaints.cannot_switch(self.latest, files, error)
