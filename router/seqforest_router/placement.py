"""Which server answers for which shard.

Shard n belongs to the server that was started with --shard n. While there is none, any server that
can open the range stands in.
"""

from __future__ import annotations

import gc
import logging
import threading
from collections.abc import Iterable, Sequence

from prometheus_client import CollectorRegistry

from seqforest.errors import (
    CancelledError,
    IncompatibleError,
    SeqforestError,
    UnavailableError,
)
from seqforest.index.manifest import Manifest
from seqforest.rpc.identity import identities_of
from seqforest.rpc.switching import Complaints
from seqforest_router.remote_shard import Answer, RemoteShard, TaskMetrics
from seqforest_router.shard_server import ShardServer

logger = logging.getLogger("seqforest.router")


class Placement:
    def __init__(self, registry: CollectorRegistry) -> None:
        # Replaced, never changed, so that it can be read without the guard.
        self.servers: tuple[ShardServer, ...] = ()
        self._guard = threading.Lock()
        self._metrics = TaskMetrics(registry)
        self._complaints = Complaints(logger)

    def add(self, address: str) -> ShardServer:
        server = ShardServer(address)
        with self._guard:
            self.servers = (*self.servers, server)
        return server

    def retire(self, server: ShardServer) -> bool:
        """Let go of a server, unless an open generation or a task needs it."""
        if not server.links and server.streams.is_busy():
            # The unread answers of a failed request last as long as its traceback.
            gc.collect()
        with self._guard:
            if server.links or server.streams.is_busy():
                return False
            self.servers = tuple(other for other in self.servers if other is not server)
        server.close()
        return True

    def link(self, manifest: Manifest, serving: Sequence[RemoteShard]) -> list[RemoteShard]:
        """Have each shard opened by a server. serving holds the links that are in use now.

        A range that is lost with its server does not hold up the others.
        """
        links = self.unplaced(manifest)
        begun: list[Answer | None] = []
        try:
            present = {link.number: link.server for link in serving}
            choices = [self._choices(link.number, present.get(link.number)) for link in links]
            # All first choices work at once.
            begun = [
                self._begin(link, servers[0]) if servers else None
                for link, servers in zip(links, choices, strict=True)
            ]
            for link, servers, answer in zip(links, choices, begun, strict=True):
                self._settle(link, servers, answer, present.get(link.number))
        except BaseException:
            for answer in filter(None, begun):
                answer.close()
            self.unlink(links)
            raise
        return links

    def unplaced(self, manifest: Manifest) -> list[RemoteShard]:
        return [
            RemoteShard(number, identity, manifest, self._metrics)
            for number, identity in enumerate(identities_of(manifest))
        ]

    def unlink(self, links: Iterable[RemoteShard]) -> None:
        for server in self.servers:
            server.links.difference_update(links)
            server.preparing.difference_update(links)

    def bring_home(self, links: Sequence[RemoteShard]) -> None:
        """Move ranges from stand-ins to their own servers, as these come up."""
        for link in links:
            own = self._own(link.number)
            if own is None or not own.is_up() or link.server.number == link.number:
                continue
            try:
                if self.prepare(link, own):
                    stand_in, link.server = link.server, own
                    stand_in.links.discard(link)
                    logger.info("shard %d has moved to the server at %s", link.number, own.address)
            except SeqforestError as error:
                self._complaints.warn(f"cannot move shard {link.number} to {own.address}", error)

    def prepare(self, link: RemoteShard, server: ShardServer) -> bool:
        """Have a server open the range. Return False if it is down, and raise if it refuses."""
        return self._finish(link, server, self._begin(link, server))

    def close(self) -> None:
        for server in self.servers:
            server.close()

    def _own(self, number: int) -> ShardServer | None:
        claimants = [server for server in self.servers if server.number == number]
        up = [server for server in claimants if server.is_up()]
        if len(up) > 1:
            trouble = f"the servers at {up[0].address} and {up[1].address} both hold shard {number}"
            self._complaints.warn(trouble, "only one is used.")
        return next(iter(up or claimants), None)

    def _choices(self, number: int, present: ShardServer | None) -> list[ShardServer]:
        own = self._own(number)
        if own is not None and own is present:
            return [own]
        others = [server for server in self.servers if server.is_up() and server is not own]
        others.sort(key=lambda server: server.number or 0)
        turn = number % max(1, len(others))
        others = sorted(others[turn:] + others[:turn], key=lambda server: server is not present)
        return others if own is None else [own, *others]

    def _settle(
        self,
        link: RemoteShard,
        servers: Sequence[ShardServer],
        first_answer: Answer | None,
        present: ShardServer | None,
    ) -> None:
        cause, refusing = "no other server is up.", []
        for server in servers:
            try:
                answer = first_answer if server is servers[0] else self._begin(link, server)
                if self._finish(link, server, answer):
                    link.server = server
                    return
            except SeqforestError as error:
                cause = f"the server at {server.address} cannot open it: {error}"
                if server.number == link.number:
                    raise IncompatibleError(
                        f"{link.describe()} has a server, but {cause}"
                    ) from None
                refusing.append(server)
        if present is None or present in refusing or not self._attach(link, present):
            raise IncompatibleError(f"no shard server holds {link.describe()}, and {cause}")
        link.server = present

    def _attach(self, link: RemoteShard, server: ShardServer) -> bool:
        with self._guard:
            if server in self.servers:
                server.links.add(link)
            return server in self.servers

    def _begin(self, link: RemoteShard, server: ShardServer) -> Answer | None:
        if not server.is_up() or not self._attach(link, server):
            return None
        server.preparing.add(link)
        return link.prepare(server)

    def _finish(self, link: RemoteShard, server: ShardServer, answer: Answer | None) -> bool:
        opened = False
        try:
            if answer is not None:
                list(answer)
                opened = True
        except (UnavailableError, CancelledError):
            pass
        finally:
            server.preparing.discard(link)
            if not opened:
                server.links.discard(link)
        return opened
