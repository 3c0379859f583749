"""Which generation a client asks for."""

from __future__ import annotations

import threading
from typing import Any, TypeVar

from seqforest.errors import NotFoundError
from seqforest.rpc.requests import clamped
from seqforest.v1 import search_pb2 as pb

Request = TypeVar("Request")


class View:
    """Exactly one generation, or else the latest and at least min_generation."""

    def __init__(self, min_generation: int = 0, generation: int | None = None) -> None:
        if generation is not None and generation < 1:
            raise NotFoundError(f"there is no generation {generation}. The first is 1.")
        self.min_generation = clamped(max(min_generation, 0))
        self.generation = clamped(generation or 0)
        self._raising = threading.Lock()

    def note_write(self, generation: int) -> None:
        with self._raising:
            self.min_generation = max(self.min_generation, generation)

    def marked(self, request: Request) -> Request:
        message: Any = request
        if self.generation:
            message.snapshot.generation, message.snapshot.hold = self.generation, True
        # A page token names its own generation, which may be older than a write made since.
        elif self.min_generation and not getattr(request, "page_token", b""):
            message.snapshot.min_generation = self.min_generation
        return request

    def pin_request(self) -> pb.InfoRequest:
        """Ask which generation answers now, and have it held."""
        return self.marked(pb.InfoRequest(snapshot=pb.Snapshot(hold=True)))
