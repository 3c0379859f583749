"""The other end of a request, whether it came by gRPC or by HTTP."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from seqforest.search.call import Call


class Caller(Protocol):
    """The part of grpc.ServicerContext that serving a request needs."""

    def invocation_metadata(self) -> Iterable[tuple[str, str | bytes]]:
        """Return the headers, with names in lower case."""

    def auth_context(self) -> Mapping[str, Iterable[bytes]]:
        """Has the key x509_pem_cert if the caller showed a certificate, which was verified."""

    def peer(self) -> str: ...

    def time_remaining(self) -> float: ...

    def is_active(self) -> bool: ...

    def add_callback(self, callback: Callable[[], None]) -> bool:
        """Have callback run when the request is over. Return False if it already is."""


@dataclass(slots=True, kw_only=True)
class ServedCall(Call):
    caller: Caller
    # The name of the caller's token, which is no secret.
    user: str = ""
    request_bytes: int = 0

    def on_end(self, callback: Callable[[], Any]) -> None:
        """Run callback when the call is over, also if it is cancelled or already has been."""
        if not self.caller.add_callback(callback):
            callback()
