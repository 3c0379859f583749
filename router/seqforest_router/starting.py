"""A router's start: waiting until the shard servers can hold every shard."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable

from seqforest.errors import IncompatibleError
from seqforest.rpc.switching import Complaints
from seqforest_router.discovery import Discovery
from seqforest_router.placement import Placement
from seqforest_router.shard_server import State

# After this long, other servers stand in for those that do not answer.
_PATIENCE_SECONDS = 10.0
_RETRY_SECONDS = 1.0

logger = logging.getLogger("seqforest.router")


def start_when_possible(
    placement: Placement,
    discovery: Discovery | None,
    shard_count: int,
    start: Callable[[], None],
    pause: Callable[[], bool],
) -> bool:
    """Call start once the servers can hold every shard. Return False if pause said to stop.

    In the middle of a reshard, some servers may be gone already and others not yet there.
    It raises only if waiting cannot help.
    """
    complaints, patient_until, due = Complaints(logger), time.monotonic() + _PATIENCE_SECONDS, 0.0
    while True:
        may_grow = discovery is not None and (discovery.is_open_ended or bool(discovery.unresolved))
        servers, now = placement.servers, time.monotonic()
        absent = [server for server in servers if not server.is_up()]
        numbers = {server.number for server in servers if server not in absent}
        missing = [number for number in range(shard_count) if number not in numbers]
        objections = [server.objection for server in absent if server.objection]
        is_final = not may_grow and len(objections) == len(absent)
        if missing and is_final and objections:
            raise objections[0]
        states, impatient = {server.state for server in absent}, now > patient_until
        enough = not missing or is_final or (impatient and numbers and State.STARTING not in states)
        if enough and now >= due and (impatient or State.UNASKED not in states):
            try:
                start()
            except IncompatibleError as error:
                if is_final:
                    raise
                complaints.warn("cannot start yet", error)
                due = time.monotonic() + _RETRY_SECONDS
            else:
                for trouble in filter(None, (server.trouble for server in absent)):
                    logger.warning("going on without a shard server for now: %s", trouble)
                return True
        if impatient:
            for server in absent:
                complaints.warn(f"waiting for the shard server at {server.address}", server.trouble)
            if missing:
                remedy = f"start one with --shard {missing[0]}, at an address that the router has."
                complaints.warn(f"shard {missing[0]} has no server yet", remedy)
        if not pause():
            return False
