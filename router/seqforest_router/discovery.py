"""Finding the shard servers: fixed addresses, and host names that are looked up again and again."""

from __future__ import annotations

import ipaddress
import logging
import socket
import threading
from collections.abc import Sequence

from seqforest.rpc.address import Address
from seqforest_router.placement import Placement

_LOOK_UP_SECONDS = 2.0

logger = logging.getLogger("seqforest.router")


def _is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def look_up(name: Address) -> list[str]:
    found = socket.getaddrinfo(*name, type=socket.SOCK_STREAM)
    return sorted({str(name._replace(host=str(place[0]))) for *_, place in found})


class Discovery:
    """Each name has a thread, as a look-up may take many seconds."""

    def __init__(self, targets: Sequence[str], placement: Placement) -> None:
        self._placement = placement
        parsed = dict.fromkeys(map(Address.parse, targets))
        self._fixed = [str(each) for each in parsed if _is_literal(each.host)]
        self._found: dict[Address, list[str]] = {
            each: [] for each in parsed if not _is_literal(each.host)
        }
        # Whether further servers may yet appear.
        self.is_open_ended = any(name.host != "localhost" for name in self._found)
        # The names that have never had an address, and why.
        self.unresolved = {str(name): f"{name.host} is being looked up." for name in self._found}
        self._guard = threading.Lock()
        self._closed = threading.Event()
        self._tell()
        for name in self._found:
            threading.Thread(target=self._follow, args=(name,), name="look-up", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _tell(self) -> None:
        with self._guard:
            named = {each: name.host for name, found in self._found.items() for each in found}
            self._placement.keep_to({**dict.fromkeys(self._fixed), **named})

    def _follow(self, name: Address) -> None:
        has_failed = False
        while not self._closed.is_set():
            try:
                self._found[name] = look_up(name)
            except (OSError, UnicodeError) as error:
                trouble = f"cannot look up {name.host}: {getattr(error, 'strerror', error)}."
                if not self._found[name]:
                    self.unresolved[str(name)] = trouble
                if not has_failed:
                    logger.warning("%s Trying again every %g seconds.", trouble, _LOOK_UP_SECONDS)
                has_failed = True
            else:
                self._tell()
                self.unresolved.pop(str(name), None)
                has_failed = False
            self._closed.wait(_LOOK_UP_SECONDS)
