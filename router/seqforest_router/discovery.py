"""A router's start: waiting for the shard servers, and refusing those that are wrong."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from seqforest.errors import DeadlineError, IncompatibleError, SeqforestError, UnavailableError
from seqforest.rpc.switching import Complaints
from seqforest_router.placement import Placement
from seqforest_router.shard_server import ShardServer, State

if TYPE_CHECKING:
    from seqforest.index.cache import IndexFiles

# After this long, other servers stand in for those that do not answer.
_PATIENCE_SECONDS = 10.0
_RETRY_SECONDS = 1.0

logger = logging.getLogger("seqforest.router")


def _check_numbers(placement: Placement) -> None:
    found: dict[int | None, ShardServer] = {}
    for server in placement.servers:
        error = server.error
        if error is not None and not isinstance(error, UnavailableError | DeadlineError):
            raise error
        if server.is_up() and found.setdefault(server.number, server) is not server:
            raise IncompatibleError(
                f"the servers at {found[server.number].address} and {server.address} both hold "
                f"shard {server.number}. Give one address for each shard."
            )


def _check_index(placement: Placement, files: IndexFiles) -> None:
    manifest = files.manifest
    for server in placement.servers:
        if server.is_up() and server.index_id != manifest.index_id:
            # It may only have yet to notice that the index was built anew.
            links = placement.unplaced(manifest)
            try:
                placement.prepare(links[(server.number or 0) % len(links)], server)
            except SeqforestError:
                raise IncompatibleError(
                    f"the shard server at {server.address} holds index {server.index_id}, and no "
                    f"shard of index {manifest.index_id}, generation {manifest.generation}. "
                    "Start the router and the shard servers on the same index."
                ) from None
            finally:
                placement.unlink(links)


def start_when_possible(
    placement: Placement,
    shard_count: int,
    find: Callable[[], IndexFiles],
    start: Callable[[], None],
    pause: Callable[[], bool],
) -> bool:
    """Call start once the servers can hold every shard. Return False if pause said to stop.

    In the middle of a reshard, some servers may be gone already and others not yet there.
    """
    complaints, patient_until, due = Complaints(logger), time.monotonic() + _PATIENCE_SECONDS, 0.0
    while True:
        servers, now = placement.servers, time.monotonic()
        absent = [server for server in servers if not server.is_up()]
        _check_numbers(placement)
        numbers = {server.number for server in servers if server not in absent}
        impatient = now > patient_until
        enough = not absent or numbers.issuperset(range(shard_count)) or (impatient and numbers)
        if enough and now >= due and all(server.state is State.DOWN for server in absent):
            with closing(find()) as files:
                _check_index(placement, files)
            try:
                start()
            except IncompatibleError:
                if not absent:
                    raise
                due = time.monotonic() + _RETRY_SECONDS
            else:
                for server in absent:
                    logger.warning("going on without a shard server for now: %s", server.error)
                return True
        for server in absent if impatient else ():
            complaints.warn(f"waiting for the shard server at {server.address}", str(server.error))
        if not pause():
            return False
