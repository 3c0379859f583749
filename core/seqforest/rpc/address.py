"""Where a server listens."""

from __future__ import annotations

import errno
import ipaddress
import re
import socket
from typing import NamedTuple

from seqforest.errors import UnavailableError

LOOPBACK = "127.0.0.1"
_HOST_AND_PORT = re.compile(r"(?:(?:\[([^\s\]]+)\]|([^\s:/\[\]]*)):)?([0-9]{1,5})")
# A name such as localhost may stand for an address of a family that this machine lacks.
_NO_SUCH_INTERFACE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)


class Address(NamedTuple):
    host: str
    port: int

    @staticmethod
    def parse(text: str) -> Address:
        """Read HOST:PORT. Without a host, the address is on loopback."""
        match = _HOST_AND_PORT.fullmatch(text)
        if not match or int(match[3]) > 65535:
            raise UnavailableError(f"{text!r} is not HOST:PORT, such as {LOOPBACK}:50051.")
        return Address(match[1] or match[2] or LOOPBACK, int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    """Judge by the spelling alone, as what another name stands for may change."""
    try:
        number = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(number, "ipv4_mapped", None) or number).is_loopback


def binds_loopback(address: Address, purpose: str) -> bool:
    """Say whether a server that listens there can be reached only from this machine."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    except OSError as error:
        raise cannot_listen(address, purpose, error) from None
    return all(is_loopback(str(place[0])) for *_, place in found)


def cannot_listen(address: Address, purpose: str, error: OSError) -> UnavailableError:
    if error.errno == errno.EADDRINUSE:
        advice = "the port is in use. Stop the program that holds it, or choose another port."
    else:
        advice = f"{error.strerror or error}. Choose another address."
    return UnavailableError(f"cannot serve {purpose} on {address}: {advice}")


def check_free(address: Address, purpose: str) -> None:
    """Raise unless a server can listen there.

    gRPC does not say why a bind failed, and is content with one address of a name that has two.
    """
    try:
        candidates = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        failures = 0
        for family, kind, _, _, place in candidates:
            try:
                with socket.socket(family, kind) as probe:
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                    probe.bind(place)
            except OSError as error:
                failures += 1
                if error.errno not in _NO_SUCH_INTERFACE or failures == len(candidates):
                    raise
    except OSError as error:
        raise cannot_listen(address, purpose, error) from None
