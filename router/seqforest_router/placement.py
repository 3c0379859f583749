"""The shard servers that a router knows, and the ranges that it keeps open on them."""

from __future__ import annotations

import gc
import logging
import threading
import time
from collections.abc import Iterable, Mapping, Sequence

from prometheus_client import CollectorRegistry

from seqforest.errors import SeqforestError, UnavailableError
from seqforest.index.manifest import Manifest
from seqforest.rpc.access import Access
from seqforest.rpc.identity import identities_of
from seqforest_router.remote_shard import RemoteShard, TaskMetrics
from seqforest_router.seating import Seat, Seating
from seqforest_router.shard_server import ShardServer

_TEND_SECONDS = 0.25
_CLOSE_SECONDS = 1.0

logger = logging.getLogger("seqforest.router")


def _distinct(servers: Sequence[ShardServer]) -> tuple[ShardServer, ...]:
    """Keep one address for each process."""
    # A name may have addresses of a family on which its servers do not listen, as localhost does.
    answering = {(each.name, each.address.startswith("[")) for each in servers if each.instance}
    found: dict[str, ShardServer] = {}
    for server in sorted(servers, key=lambda server: (not server.is_up(), not server.is_listed)):
        is_v6 = server.address.startswith("[")
        if (
            server.name is None
            or (server.name, is_v6) in answering
            or (server.name, not is_v6) not in answering
        ):
            found.setdefault(server.instance or server.address, server)
    return tuple(server for server in servers if server in found.values())


class Placement:
    """A thread has each server open the ranges that it should hold, as servers come and go."""

    def __init__(self, registry: CollectorRegistry, access: Access | None = None) -> None:
        self._access = access or Access()
        self.metrics = TaskMetrics(registry)
        # Replaced, never changed, so that it can be read without the guard.
        self._known: tuple[ShardServer, ...] = ()
        self._leaving: list[ShardServer] = []
        self._seatings: dict[RemoteShard, Seating] = {}
        self._guard = threading.Condition()
        self._wake = threading.Event()
        self._is_closed = False
        threading.Thread(target=self._watch, name="placement", daemon=True).start()

    @property
    def servers(self) -> tuple[ShardServer, ...]:
        return _distinct(self._known)

    def add(self, address: str, name: str | None = None) -> ShardServer:
        server = ShardServer(address, name, self._access, self._wake.set)
        with self._guard:
            self._known = (*self._known, server)
        return server

    def keep_to(self, names: Mapping[str, str | None]) -> None:
        """Take these addresses, each with the host name that it came from, as the only ones."""
        with self._guard:
            if self._is_closed:
                return
            for server in self._known:
                server.is_listed = server.address in names
            known = {server.address for server in self._known}
            for address in names:
                if address not in known:
                    self.add(address, names[address])

    def remove(self, server: ShardServer) -> None:
        """Send a server no more tasks, and let go of it when its last has ended."""
        with self._guard:
            self._known = tuple(other for other in self._known if other is not server)
            self._leaving.append(server)
            self._advance(self._seatings.values())
        server.dismiss()

    def retire(self, server: ShardServer) -> bool:
        """Remove a server, unless an open generation or a task needs it."""
        if not server.links and server.streams.load():
            # The unread answers of a failed request last as long as its traceback.
            gc.collect()
        with self._guard:
            if server.links or server.streams.load():
                return False
            self.remove(server)
        return True

    def link(self, manifest: Manifest, serving: Sequence[RemoteShard]) -> list[RemoteShard]:
        """Have each shard opened by a server. serving holds the links that are in use now."""
        links = [
            RemoteShard(number, identity, manifest, self.metrics)
            for number, identity in enumerate(identities_of(manifest))
        ]
        with self._guard:
            previous = {link.number: self._seatings.get(link) for link in serving}
            served_id = serving[0].identity.index_id if serving else None
            seatings = [Seating(link, previous.get(link.number), served_id) for link in links]
            self._seatings.update(zip(links, seatings, strict=True))
            try:
                self._settle(seatings)
            except BaseException:
                self.unlink(links)
                raise
        return links

    def unlink(self, links: Iterable[RemoteShard]) -> None:
        with self._guard:
            for link in links:
                if (seating := self._seatings.pop(link, None)) is not None:
                    seating.close()

    def close(self) -> None:
        with self._guard:
            self._is_closed = True
            servers = [*self._known, *self._leaving]
        for server in servers:
            server.close()
        give_up = time.monotonic() + _CLOSE_SECONDS
        for server in servers:
            server.is_closed(max(0.0, give_up - time.monotonic()))

    def _settle(self, seatings: Sequence[Seating]) -> None:
        while True:
            if self._is_closed:
                raise UnavailableError("the router is stopping.")
            self._advance(seatings)
            if not [seating for seating in seatings if not seating.is_settled()]:
                break
            self._guard.wait(_TEND_SECONDS)
        for seating in seatings:
            seating.begin_serving()

    def _advance(self, seatings: Iterable[Seating]) -> None:
        servers = self.servers
        for seating in seatings:
            for seat in seating.advance(servers):
                threading.Thread(
                    target=self._open, args=(seating, seat), name="prepare", daemon=True
                ).start()

    def _open(self, seating: Seating, seat: Seat) -> None:
        error = None
        try:
            seating.link.prepare(seat.server)
        except SeqforestError as failure:
            error = failure.with_traceback(None)
        with self._guard:
            seating.note(seat, error)
            self._guard.notify_all()

    def _watch(self) -> None:
        while True:
            self._wake.wait(_TEND_SECONDS)
            self._wake.clear()
            with self._guard:
                if self._is_closed:
                    return
                self._advance(self._seatings.values())
                for server in self._known:
                    if not server.is_listed and not self._is_last(server):
                        logger.info("%s no longer has the address %s", server.name, server.address)
                        self.remove(server)
                self._leaving = [server for server in self._leaving if not server.is_closed()]

    def _is_last(self, server: ShardServer) -> bool:
        """Say whether some range would be lost without the server."""
        return server.is_up() and any(link.serving() == [server] for link in server.links.copy())
