"""Which servers hold one range of one generation.

Shard n belongs to all the servers that were started with --shard n. Until one of them has opened
it, any server that can stands in.
"""

from __future__ import annotations

import enum
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

from seqforest.errors import CancelledError, IncompatibleError, SeqforestError, UnavailableError
from seqforest_router.remote_shard import RemoteShard
from seqforest_router.shard_server import ShardServer

_RETRY_SECONDS = 0.25
# After a refusal, unless the server takes up another generation sooner.
_ASK_AGAIN_SECONDS = 5.0
# A server that is up and breaks off this often has refused.
_MAX_BREAKS = 8

logger = logging.getLogger("seqforest.router")


class Stage(enum.Enum):
    WANTED = enum.auto()
    OPENING = enum.auto()
    OPEN = enum.auto()


@dataclass(eq=False)
class Seat:
    server: ShardServer
    # The process that the seat was made for; another may come to have its address.
    instance: str
    stage: Stage = Stage.WANTED
    refusal: str = ""
    breaks: int = 0
    due: float = 0.0
    # The server's latest generation when it was last asked.
    generation: int = 0

    def is_hopeful(self) -> bool:
        return self.server.is_up() and not self.refusal


class Seating:
    """Its user keeps threads from calling it at once."""

    def __init__(self, link: RemoteShard, previous: Seating | None, served_id: str | None) -> None:
        """previous is the same shard in the generation being served, of the index served_id."""
        self.link = link
        self._index_ids = served_id and (served_id, link.identity.index_id)
        self._seats: dict[ShardServer, Seat] = {}
        # Once its own servers have held a shard, it is lost with them: a stand-in would have to
        # fetch and map a second range, and might be the next to fall.
        self._is_home: bool = previous is not None and previous._is_home
        self._is_serving = False
        for server in previous.link.candidates if previous else ():
            self._add(server)

    def advance(self, servers: Sequence[ShardServer]) -> list[Seat]:
        """Follow the servers as they are now, and return the seats to be opened."""
        own = [server for server in servers if server.number == self.link.number]
        for server, seat in list(self._seats.items()):
            is_wanted = server in (own if self._is_home else servers)
            if not is_wanted or seat.instance != server.instance:
                del self._seats[server]
                server.links.discard(self.link)
        for server in own:
            self._add(server)
        if not (self._is_home or self._is_hopeful() or self._own_refusal()):
            free = [server for server in servers if server.is_up() and server not in self._seats]
            free.sort(key=lambda server: server.number or 0)
            if free:
                self._add(free[self.link.number % len(free)])
        now, due = time.monotonic(), []
        for server, seat in self._seats.items():
            has_news = seat.refusal and seat.generation != server.generation
            if seat.stage is Stage.WANTED and server.is_up() and (now >= seat.due or has_news):
                seat.stage, seat.generation = Stage.OPENING, server.generation
                due.append(seat)
        self._publish()
        return due

    def note(self, seat: Seat, error: SeqforestError | None) -> None:
        """Take the outcome of asking a server to open the range."""
        server, link = seat.server, self.link
        if self._seats.get(server) is not seat:
            return
        if error is None:
            seat.stage, seat.refusal = Stage.OPEN, ""
            if server.number == link.number and not self._is_home:
                self._is_home = True
                if self._is_serving:
                    logger.info(
                        "shard %d has moved to the server at %s", link.number, server.address
                    )
        elif isinstance(error, UnavailableError | CancelledError) and seat.breaks < _MAX_BREAKS:
            seat.stage, seat.due = Stage.WANTED, time.monotonic() + _RETRY_SECONDS
            seat.breaks += server.is_up()
        else:
            seat.stage, seat.due = Stage.WANTED, time.monotonic() + _ASK_AGAIN_SECONDS
            was, seat.refusal = (
                seat.refusal,
                f"the server at {server.address} cannot open it: {error}",
            )
            if self._is_serving and not was:
                self._complain(seat)
        self._publish()

    def is_settled(self) -> bool:
        """Say whether a switch can go on, or raise if it cannot.

        One replica is enough. A range that is lost with its servers does not hold up the others.
        """
        if self.link.servers:
            return True
        if self._is_hopeful():
            return False
        if refusal := self._own_refusal():
            raise IncompatibleError(f"{self.link.describe()} has a server, but {refusal}")
        if self._index_ids and (self._is_home or self.link.candidates):
            return True
        cause = ["no other server is up.", *self.link.refusals.values()][-1]
        raise IncompatibleError(f"no shard server holds {self.link.describe()}, and {cause}")

    def begin_serving(self) -> None:
        self._is_serving = True
        for seat in self._seats.values():
            if seat.refusal:
                self._complain(seat)

    def close(self) -> None:
        for server in self._seats:
            server.links.discard(self.link)
        self._seats.clear()

    def _add(self, server: ShardServer) -> None:
        if server not in self._seats:
            self._seats[server] = Seat(server, server.instance)
            server.links.add(self.link)
            server.check_soon()

    def _is_hopeful(self) -> bool:
        return any(seat.is_hopeful() for seat in self._seats.values())

    def _own_refusal(self) -> str:
        """A server of some other index that joins a running router does not count."""
        for server, seat in self._seats.items():
            belongs = not self._index_ids or server.index_id in self._index_ids
            if seat.refusal and server.number == self.link.number and server.is_up() and belongs:
                return seat.refusal
        return ""

    def _complain(self, seat: Seat) -> None:
        if seat.server.number == self.link.number:
            shard, generation = self.link.number, self.link.identity.generation
            logger.warning("shard %d of generation %d: %s", shard, generation, seat.refusal)

    def _publish(self) -> None:
        seats, link = self._seats.values(), self.link
        link.candidates = tuple(seat.server for seat in seats if not seat.refusal)
        link.servers = tuple(seat.server for seat in seats if seat.stage is Stage.OPEN)
        link.refusals = {seat.server: seat.refusal for seat in seats if seat.refusal}
